"""Each particle's amounts, for a batch of replicas. See kernels/records.cuh."""

from collections.abc import Sequence

import numpy as np

from gpucoag.arrays import Flags, Floats, Ints
from gpucoag.planning.mixing_tables import MixingTables
from gpucoag.planning.plan import Plan

_PAGE = 32


class Records:
    """Each system's list for each class, with the ⊙ particles first. A class keeps the pages that it once needed.

    `lengths` are a class's counts by row and label, before the change. Contents are by row, side and component.
    """

    def __init__(self, replicas: int, slots: int, sides: int, components: int) -> None:
        self.sides = sides
        self._pages = np.zeros((replicas, slots, 1), dtype=np.int32)  # page 0 stands for those that were never written
        self._amounts = np.zeros((2 * _PAGE, sides, components))
        self._used = 1

    def _at(self, rows: Ints, slot: Ints, place: Ints) -> Ints:
        page = self._pages[rows, slot, np.clip(place // _PAGE, 0, self._pages.shape[2] - 1)]
        return np.asarray(page.astype(np.int64) * _PAGE + place % _PAGE)

    def read(self, rows: Ints, slot: Ints, place: Ints) -> Floats:
        return np.asarray(self._amounts[self._at(rows, slot, place)])

    def write(self, rows: Ints, slot: Ints, place: Ints, side: int, amounts: Floats) -> None:
        if not len(rows):
            return
        if (missing := place.max() // _PAGE + 1 - self._pages.shape[2]) > 0:
            self._pages = np.pad(self._pages, ((0, 0), (0, 0), (0, missing + self._pages.shape[2] // 2)))
        wanted, pages = np.ravel_multi_index((rows, slot, place // _PAGE), self._pages.shape), self._pages.reshape(-1)
        if len(new := np.unique(wanted[pages[wanted] == 0])):
            pages[new] = self._used + np.arange(len(new))
            self._used += len(new)
        if self._used * _PAGE > len(self._amounts):
            self._amounts = np.pad(self._amounts, ((0, 2 * self._used * _PAGE - len(self._amounts)), (0, 0), (0, 0)))
        self._amounts[self._at(rows, slot, place), side] = amounts

    def move(self, rows: Ints, slot: Ints, source: Ints, target: Ints, side: int, where: Flags | slice) -> None:
        self.write(
            rows[where], slot[where], target[where], side, self.read(rows[where], slot[where], source[where])[:, side]
        )

    def remove(self, label: Ints | int, rows: Ints, slot: Ints, member: Ints, lengths: Ints) -> None:
        """The last of its kind takes its place, so that all other pairs stay together."""
        label, shared = np.broadcast_to(label, rows.shape), lengths[:, 0]
        for side, own in enumerate(lengths.T[1 : 1 + self.sides]):
            self.move(rows, slot, shared - 1, member, side, label == 0)
            hole = np.where(label == 0, shared - 1, shared + member)
            self.move(rows, slot, shared + own - 1, hole, side, ((label == 0) & (own > 0)) | (label == 1 + side))

    def insert(self, label: Ints | int, rows: Ints, slot: Ints, contents: Floats, lengths: Ints) -> None:
        """A ⊕ or a ⊖ goes to the end of its list. If the other list is longer, that pairs it."""
        label, shared = np.broadcast_to(label, rows.shape), lengths[:, 0]
        for side, own in enumerate(lengths.T[1 : 1 + self.sides]):
            self.move(rows, slot, shared, shared + own, side, (label == 0) & (own > 0))
            has, place = (label == 0) | (label == 1 + side), np.where(label == 0, shared, shared + own)
            self.write(rows[has], slot[has], place[has], side, contents[has, side])


def members_of(lengths: Ints) -> tuple[Ints, Ints]:
    """For lists of these lengths, each record's list and its place in it."""
    owner = np.arange(len(lengths)).repeat(lengths)
    return owner, np.arange(len(owner)) - (np.cumsum(lengths) - lengths)[owner]


def fresh_amounts(tables: MixingTables, mixture: int, side: int, slot: Ints, fraction: Floats) -> Floats:
    """Those of new particles of a start or a source. A uniform number chooses each one's mode."""
    mode = (fraction[:, None] >= tables.mode_ends[mixture, side, slot]).sum(axis=1)
    return np.asarray(tables.compositions[mixture, side, mode] * tables.classes.sizes[slot, None])


def mixed_rates(
    plan: Plan, law: int, side: Ints | int, time: Floats, particles: Sequence[tuple[Ints, Floats]]
) -> Floats:
    """A rate that depends on composition, for one or two particles in each row, given by their slots and contents."""
    assert plan.mixing
    rates = np.zeros(len(particles[0][0]))
    for each in np.unique(side).tolist():
        these = np.broadcast_to(side == each, rates.shape)
        rates[these] = plan.mixing.values(
            law, each, time[these], [(slot[these], own[these, each]) for slot, own in particles]
        )[0]
    return rates
