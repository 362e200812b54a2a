"""The labelled particles of a batch of replicas, as counts by label and size. See kernels/ensemble.cuh."""

from typing import NamedTuple

import numpy as np

from gpucoag.arrays import Flags, Floats, Ints, Words
from gpucoag.backends.faults import out_of_range
from gpucoag.backends.lockstep.prefix_sums import PrefixSums
from gpucoag.backends.lockstep.random import high_product
from gpucoag.backends.lockstep.sizes import NOTHING, sizes_for
from gpucoag.model.processes.process import ACCOUNT_ENTRIES
from gpucoag.planning.majorant import SUM_LIMIT
from gpucoag.planning.plan import Plan
from gpucoag.planning.process_tables import PROCESS_SUM_LIMIT

SHARED = 0
PLUS, MINUS = 0, 1  # the sides


def label_of(pair: Ints | int, side: Ints | Flags | int) -> Ints:
    return np.asarray(1 + 2 * pair + side)


def opposite(label: Ints) -> Ints:
    return ((label - 1) ^ 1) + 1


class Particles(NamedTuple):
    """One particle from each of some replicas."""

    rows: Ints
    slot: Ints
    size: Ints
    rest: Ints  # below one particle's tickets if the draw fell on the first of its slot

    def __call__(self, chosen: Flags) -> "Particles":
        return Particles(*(column[chosen] for column in self))


class Ensemble:
    def __init__(self, plan: Plan, replicas: int) -> None:
        self.plan, self._signed, self.sizes = plan, plan.scheme.is_signed, sizes_for(plan, replicas)
        slots = plan.dense + plan.borrowed
        self.counts = np.zeros((replicas, slots, plan.labels), dtype=np.int64)
        self.sums = PrefixSums(replicas, plan.trees, plan.bases, slots)
        self.accounts = np.zeros((replicas, plan.labels, len(plan.model.processes), len(ACCOUNT_ENTRIES)))
        self._population = np.zeros(replicas, dtype=np.int64)
        self._tickets = np.ascontiguousarray(plan.tickets.transpose(0, 2, 1))
        self._limits = np.where(np.arange(plan.bases) < plan.pair_bases, SUM_LIMIT, PROCESS_SUM_LIMIT)[:, None]

    def tickets(self, majorant: int, size: Ints) -> Ints:
        """By basis, then row."""
        return np.asarray(self._tickets[majorant].take(self.sizes.cell_of(size), axis=1))

    def totals(self, rows: Ints, tree: Ints | int) -> Floats:
        """The tickets of a tree's particles for the kernel's terms, by basis and then row."""
        return self.sums.totals(rows, tree)[: self.plan.pair_bases].astype(np.float64)

    def particle_at(self, rows: Ints, tree: Ints | int, basis: Ints | int, target: Ints) -> Particles:
        slot, rest = self.sums.find(rows, tree, basis, target)
        return Particles(rows, slot, self.sizes.size_in(rows, slot), rest)

    def draw(self, rows: Ints, tree: Ints | int, basis: Ints | int, fraction: Words) -> Particles:
        return self.particle_at(rows, tree, basis, high_product(fraction, self.sums.total(rows, tree, basis)))

    def change(self, particles: Particles, label: Ints | int, amount: Ints | int) -> None:
        rows, slot, size, _ = particles
        if not len(rows):
            return
        place = np.asarray((rows * self.counts.shape[1] + slot) * self.plan.labels + label, dtype=np.int64)
        self.counts.reshape(-1)[place] += amount
        self.sums.add(rows, label, slot, self.tickets(0, size) * amount)
        if self.plan.moves:
            np.add.at(self._population, rows, amount)
        for pair in range(self.plan.slopes):
            if np.any(is_base := np.equal(label, SHARED)):
                self.sums.add(rows, self.plan.labels + pair, slot, self.tickets(1 + pair, size) * (amount * is_base))

    def remove(self, label: Ints | int, particles: Particles) -> None:
        self.change(particles, label, -1)
        large = particles.slot >= self.plan.dense
        if large.any():
            rows, slot = particles.rows[large], particles.slot[large]
            emptied = ~self.counts[rows, slot].any(axis=1)
            self.sizes.give_back(rows[emptied], slot[emptied])

    def remove_if(self, does: Flags, label: Ints | int, particles: Particles) -> None:
        self.remove(label if isinstance(label, int) else label[does], particles(does))

    def insert_if(self, does: Flags, label: Ints, rows: Ints, size: Ints) -> None:
        self.insert(label[does], rows[does], size[does])

    def insert(self, label: Ints | int, rows: Ints, size: Ints) -> None:
        """Add particles, and clean up: ⊕ and ⊖ of one size become a ⊙, or cancel if they are signed."""
        if self.plan.moves:
            label, rows, size = (np.broadcast_to(each, rows.shape)[size != NOTHING] for each in (label, rows, size))
        new = Particles(rows, self.sizes.slot_for(rows, size), size, size)
        if not self.plan.scheme.has_cleanup or (isinstance(label, int) and label == SHARED):
            self.change(new, label, 1)
        else:
            label = np.broadcast_to(label, rows.shape)
            meets = (label != SHARED) & (self.counts[rows, new.slot, opposite(label)] > 0)
            self.change(new(~meets), label[~meets], 1)
            if not self._signed:
                self.change(new(meets), SHARED, 1)
            self.remove(opposite(label[meets]), new(meets))
        if self._signed or self.sizes.rounds:
            self.check_range(rows)

    def check_range(self, rows: Ints) -> None:
        is_beyond = (self.sums.nodes[rows, :, 0] >= self._limits.T).any()
        if is_beyond or (self.plan.moves and (self._population[rows] > self.plan.most_particles).any()):
            raise out_of_range(self.plan)

    def occupied(self, rows: Ints) -> tuple[Ints, Ints, Ints]:
        """Row, size and counts by label of every occupied slot, in the order of rows and slots."""
        counts = self.counts[rows, : self.sizes.slots_in_use]
        index, slot = np.nonzero(counts @ np.ones(self.plan.labels, dtype=np.int64))
        return rows[index], self.sizes.size_in(rows[index], slot), counts[index, slot]
