"""The labelled particles of a batch of replicas, as counts by label and size. See kernels/ensemble.cuh."""

from typing import NamedTuple

import numpy as np

from gpucoag.arrays import Flags, Ints, Words
from gpucoag.backends.engine import SUM_LIMIT, OutOfSlotsError, out_of_range
from gpucoag.backends.lockstep.prefix_sums import PrefixSums
from gpucoag.backends.lockstep.random import high_product
from gpucoag.planning.cells import cell_of
from gpucoag.planning.plan import Plan

SHARED, PLUS, MINUS = 0, 1, 2


def opposite(label: Ints) -> Ints:
    return ((label - 1) ^ 1) + 1


class Particles(NamedTuple):
    """One particle from each of some replicas."""

    rows: Ints
    slot: Ints
    size: Ints
    rest: Ints  # below one particle's weight if the draw fell on the first of its slot

    def __call__(self, chosen: Flags) -> "Particles":
        return Particles(*(column[chosen] for column in self))


class Ensemble:
    """A label given as an array is never SHARED."""

    def __init__(self, plan: Plan, replicas: int, borrowed: int) -> None:
        self.plan, self._signed = plan, plan.method == "tangent"
        slots = plan.dense + borrowed
        self.counts = np.zeros((replicas, slots, plan.labels), dtype=np.int64)
        self.sums = PrefixSums(replicas, plan.labels + len(plan.slopes), plan.bases, slots)
        self._weights = np.ascontiguousarray(plan.weights.transpose(0, 2, 1))
        self._sizes = np.zeros((replicas, borrowed), dtype=np.int64)  # 0 in a free slot
        self._free = np.tile(np.arange(borrowed), (replicas, 1))  # a stack, with its top at `_taken`
        self._taken = np.zeros(replicas, dtype=np.int64)
        self._ever_taken = 0

    def start(self) -> None:
        """Fill the first replica, then copy it."""
        start, first = self.plan.problem._start, np.zeros(len(self.plan.problem._start.sizes), dtype=np.int64)
        large = start.sizes >= self.plan.dense
        slots = np.where(large, self.plan.dense + np.cumsum(large) - 1, start.sizes)
        self._taken[:] = self._ever_taken = int(large.sum())
        self._sizes[:, : self._ever_taken] = start.sizes[large]
        for label in (PLUS, MINUS) if self.plan.method == "independent" else (SHARED,):
            self._change(Particles(first, slots, start.sizes, first), label, start.counts)
        self.counts[1:], self.sums.nodes[1:] = self.counts[0], self.sums.nodes[0]

    def weights(self, majorant: int, size: Ints) -> Ints:
        """By basis, then row."""
        return np.asarray(self._weights[majorant].take(cell_of(size), axis=1))

    def size_in(self, rows: Ints, slot: Ints) -> Ints:
        large = np.flatnonzero(slot >= self.plan.dense)
        size = slot.copy()
        size[large] = self._sizes[rows[large], slot[large] - self.plan.dense]
        return size

    def particle_at(self, rows: Ints, tree: Ints | int, basis: Ints, target: Ints) -> Particles:
        slot, rest = self.sums.find(rows, tree, basis, target)
        return Particles(rows, slot, self.size_in(rows, slot), rest)

    def draw(self, rows: Ints, tree: Ints | int, basis: Ints, fraction: Words) -> Particles:
        return self.particle_at(rows, tree, basis, high_product(fraction, self.sums.total(rows, tree, basis)))

    def _change(self, particles: Particles, label: Ints | int, amount: Ints | int) -> None:
        rows, slot, size, _ = particles
        if not len(rows):
            return
        place = np.asarray((rows * self.counts.shape[1] + slot) * self.plan.labels + label, dtype=np.int64)
        self.counts.reshape(-1)[place] += amount
        self.sums.add(rows, label, slot, self.weights(0, size) * amount)
        if isinstance(label, int) and label == SHARED:
            for source in range(len(self.plan.slopes)):
                self.sums.add(rows, self.plan.labels + source, slot, self.weights(1 + source, size) * amount)

    def remove(self, label: Ints | int, particles: Particles) -> None:
        self._change(particles, label, -1)
        large = particles.slot >= self.plan.dense
        if large.any():
            rows, slot = particles.rows[large], particles.slot[large]
            emptied = ~self.counts[rows, slot].any(axis=1)
            self._give_back(rows[emptied], slot[emptied] - self.plan.dense)

    def insert(self, label: Ints | int, rows: Ints, size: Ints) -> None:
        """Add particles, and clean up: ⊕ and ⊖ of one size become a ⊙, or cancel if they are signed."""
        new = Particles(rows, self._slot_for(rows, size), size, size)
        if not self.plan.cleanup or (isinstance(label, int) and label == SHARED):
            self._change(new, label, 1)
        else:
            labels = np.broadcast_to(label, rows.shape)
            meets = self.counts[rows, new.slot, opposite(labels)] > 0
            self._change(new(~meets), labels[~meets], 1)
            if not self._signed:
                self._change(new(meets), SHARED, 1)
            self.remove(opposite(labels[meets]), new(meets))
        if self._signed and (self.sums.totals(rows, label) >= SUM_LIMIT).any():
            raise out_of_range()

    def _slot_for(self, rows: Ints, size: Ints) -> Ints:
        large = np.flatnonzero(size >= self.plan.dense)
        if not len(large):
            return size
        if size.max() > self.plan.domain.largest:
            raise out_of_range()
        owners, wanted = rows[large], size[large]
        matches = self._sizes[owners, : self._ever_taken + 1] == wanted[:, None]
        place, missing = matches.argmax(axis=1), ~matches.any(axis=1)
        place[missing] = self._borrow(owners[missing], wanted[missing])
        slot = size.copy()
        slot[large] = self.plan.dense + place
        return slot

    def _borrow(self, rows: Ints, size: Ints) -> Ints:
        if (self._taken[rows] == self._free.shape[1]).any():
            raise OutOfSlotsError
        place = self._free[rows, self._taken[rows]]
        self._taken[rows] += 1
        self._ever_taken = int(self._taken[rows].max(initial=self._ever_taken))
        self._sizes[rows, place] = size
        return place

    def _give_back(self, rows: Ints, place: Ints) -> None:
        self._sizes[rows, place] = 0
        self._taken[rows] -= 1
        self._free[rows, self._taken[rows]] = place

    def occupied(self, rows: Ints) -> tuple[Ints, Ints, Ints]:
        """Row, size and counts by label of every occupied slot, in the order of rows and slots."""
        counts = self.counts[rows, : self.plan.dense + self._ever_taken]
        index, slot = np.nonzero(counts @ np.ones(self.plan.labels, dtype=np.int64))
        return rows[index], self.size_in(rows[index], slot), counts[index, slot]
