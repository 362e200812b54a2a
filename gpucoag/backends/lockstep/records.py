"""Each particle's amounts, for a batch of replicas. See kernels/records.cuh."""

from collections.abc import Sequence

import numpy as np

from gpucoag.arrays import Flags, Floats, Ints
from gpucoag.backends.lockstep.labels import SHARED, label_of
from gpucoag.backends.lockstep.particles import Particles
from gpucoag.planning.mixing_tables import MixingTables
from gpucoag.planning.plan import Plan

_PAGE = 32  # records; the size of a page changes no result
_NO_PAGE = 0  # stands for every page that was never written


class Records:
    """Keeps each system's list for each class, with the ⊙ particles first. A class keeps the pages that it once needed.

    A *place* is an index in such a list. Contents are by row, side and component.
    """

    def __init__(self, replicas: int, slots: int, sides: int, components: int) -> None:
        self.sides = sides
        self._page_table = np.full((replicas, slots, 1), _NO_PAGE, dtype=np.int32)
        self._pool = np.zeros((2 * _PAGE, sides, components))
        self._used_pages = 1

    def clear(self) -> None:
        """Forgets all records, and takes back their pages."""
        self._page_table[:] = _NO_PAGE
        self._used_pages = 1

    def _in_pool(self, rows: Ints, slot: Ints, place: Ints) -> Ints:
        last_page = self._page_table.shape[2] - 1
        page = self._page_table[rows, slot, np.clip(place // _PAGE, 0, last_page)]
        return np.asarray(page.astype(np.int64) * _PAGE + place % _PAGE)

    def _allocate(self, rows: Ints, slot: Ints, place: Ints) -> None:
        """Gives these places a page. The table and the pool grow by more than is needed, so that they seldom grow."""
        table_width = self._page_table.shape[2]
        missing_width = place.max() // _PAGE + 1 - table_width
        if missing_width > 0:
            self._page_table = np.pad(self._page_table, ((0, 0), (0, 0), (0, missing_width + table_width // 2)))

        pages = self._page_table.reshape(-1)
        wanted = np.ravel_multi_index((rows, slot, place // _PAGE), self._page_table.shape)
        new = np.unique(wanted[pages[wanted] == _NO_PAGE])
        pages[new] = self._used_pages + np.arange(len(new))
        self._used_pages += len(new)

        needed = self._used_pages * _PAGE
        if needed > len(self._pool):
            self._pool = np.pad(self._pool, ((0, 2 * needed - len(self._pool)), (0, 0), (0, 0)))

    def read(self, rows: Ints, slot: Ints, place: Ints) -> Floats:
        """Returns the contents at these places, on both sides."""
        return np.asarray(self._pool[self._in_pool(rows, slot, place)])

    def write(self, rows: Ints, slot: Ints, place: Ints, side: int, amounts: Floats) -> None:
        if len(rows):
            self._allocate(rows, slot, place)
            self._pool[self._in_pool(rows, slot, place), side] = amounts

    def copy(self, rows: Ints, slot: Ints, side: int, source: Ints, target: Ints) -> None:
        """Copies one side's records within their lists. All are read before any is written."""
        self.write(rows, slot, target, side, self.read(rows, slot, source)[:, side])

    def _copy_if(self, does: Flags, rows: Ints, slot: Ints, side: int, source: Ints, target: Ints) -> None:
        if does.any():
            self.copy(rows[does], slot[does], side, source[does], target[does])

    def remove(self, label: Ints | int, rows: Ints, slot: Ints, member: Ints, counts: Ints) -> None:
        """Removes a record. The last of its label takes its place, so that all other pairs stay together.

        `counts` are those of its class by row and label, before the change.
        """
        label = np.broadcast_to(label, rows.shape)
        is_shared = label == SHARED
        shared = counts[:, SHARED]
        for side in range(self.sides):
            side_label = label_of(0, side)
            unpaired = counts[:, side_label]
            self._copy_if(is_shared, rows, slot, side, source=shared - 1, target=member)
            # The list's last record fills the hole that is left.
            hole = np.where(is_shared, shared - 1, shared + member)
            has_hole = (is_shared & (unpaired > 0)) | (label == side_label)
            self._copy_if(has_hole, rows, slot, side, source=shared + unpaired - 1, target=hole)

    def insert(self, label: Ints | int, rows: Ints, slot: Ints, contents: Floats, counts: Ints) -> None:
        """Inserts a record. A ⊕ or a ⊖ goes to the end of its list, and if the other list is longer, that pairs it.

        `counts` are those of its class by row and label, before the change.
        """
        label = np.broadcast_to(label, rows.shape)
        is_shared = label == SHARED
        shared = counts[:, SHARED]
        for side in range(self.sides):
            side_label = label_of(0, side)
            unpaired = counts[:, side_label]
            # The first unpaired record makes room for a ⊙.
            self._copy_if(is_shared & (unpaired > 0), rows, slot, side, source=shared, target=shared + unpaired)
            place = np.where(is_shared, shared, shared + unpaired)
            gains = is_shared | (label == side_label)
            self.write(rows[gains], slot[gains], place[gains], side, contents[gains, side])


def members_of(lengths: Ints) -> tuple[Ints, Ints]:
    """Enumerates the records of lists with these lengths. Returns each record's list, and its place in it."""
    owner = np.arange(len(lengths)).repeat(lengths)
    list_starts = np.cumsum(lengths) - lengths
    return owner, np.arange(len(owner)) - list_starts[owner]


def fresh_amounts(tables: MixingTables, mixture: int, side: int, slot: Ints, fraction: Floats) -> Floats:
    """Returns the amounts of new particles of the start or of a source. A uniform number chooses each one's mode."""
    mode = (fraction[:, None] >= tables.mode_ends[mixture, side, slot]).sum(axis=1)
    return np.asarray(tables.compositions[mixture, side, mode] * tables.classes.sizes[slot, None])


def mixed_rates(plan: Plan, law: int, sides: Ints | int, time: Floats, particles: Sequence[Particles]) -> Floats:
    """Evaluates a rate that depends on composition, for one or two particles in each row."""
    assert plan.mixing
    rates = np.zeros(len(time))
    for side in np.unique(sides).tolist():
        on_side = np.broadcast_to(sides == side, rates.shape)
        inputs = [(particle.size[on_side], particle.amounts[on_side, side]) for particle in particles]
        rates[on_side] = plan.mixing.values(law, side, time[on_side], inputs)[0]
    return rates
