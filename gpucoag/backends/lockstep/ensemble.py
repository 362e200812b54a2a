"""The labelled particles of a batch of replicas, as counts by label and size. See kernels/ensemble.cuh."""

import numpy as np

from gpucoag.arrays import Flags, Floats, Ints, Words
from gpucoag.backends.faults import out_of_range
from gpucoag.backends.lockstep.particles import Particles
from gpucoag.backends.lockstep.prefix_sums import PrefixSums
from gpucoag.backends.lockstep.random import high_product
from gpucoag.backends.lockstep.records import Records
from gpucoag.backends.lockstep.sizes import NOTHING, Mergers, sizes_for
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


class Ensemble:
    def __init__(self, plan: Plan, replicas: int) -> None:
        self.plan, self._signed, self.sizes = plan, plan.scheme.is_signed, sizes_for(plan, replicas)
        slots = plan.dense + plan.borrowed
        self.counts = np.zeros((replicas, slots, plan.labels), dtype=np.int64)
        self.sums = PrefixSums(replicas, plan.trees, plan.bases, slots)
        self.accounts = np.zeros((replicas, plan.labels, len(plan.model.processes), len(ACCOUNT_ENTRIES)))
        sides, components = len(plan.scheme.sides), len(plan.model.space.components)
        self.records = Records(replicas, slots, sides, components) if components else None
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
        if not self.records:
            return Particles(rows, slot, self.sizes.size_in(rows, slot), rest)
        member = rest // np.maximum(self._tickets[0, basis, slot], 1)
        before = np.where(np.equal(tree, SHARED), 0, self.counts[rows, slot, SHARED])
        return Particles(rows, slot, slot, member, self.records.read(rows, slot, before + member))

    def draw(self, rows: Ints, tree: Ints | int, basis: Ints | int, fraction: Words) -> Particles:
        return self.particle_at(rows, tree, basis, high_product(fraction, self.sums.total(rows, tree, basis)))

    def change(self, particles: Particles, label: Ints | int, amount: Ints | int) -> None:
        rows, slot, size = particles[:3]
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
        if self.records:
            rows, slot = particles[:2]
            self.records.remove(label, rows, slot, particles.rest, self.counts[rows, slot])
        self._count_out(label, particles)

    def _count_out(self, label: Ints | int, particles: Particles) -> None:
        self.change(particles, label, -1)
        large = particles.slot >= self.plan.dense
        if large.any():
            rows, slot = particles.rows[large], particles.slot[large]
            emptied = ~self.counts[rows, slot].any(axis=1)
            self.sizes.give_back(rows[emptied], slot[emptied])

    def remove_if(self, does: Flags, label: Ints | int, particles: Particles) -> None:
        self.remove(label if isinstance(label, int) else label[does], particles(does))

    def remove_pair(self, label: Ints | int, x: Particles, y: Particles, mergers: Mergers) -> None:
        if self.records:  # removing a record moves the last one, so the later of two in one list goes first
            swaps = (y.rest > x.rest) & (x.slot == y.slot) & mergers.takes_x & mergers.takes_y
            x, y = x._replace(rest=np.where(swaps, y.rest, x.rest)), y._replace(rest=np.where(swaps, x.rest, y.rest))
        self.remove_if(mergers.takes_x, label, x)
        self.remove_if(mergers.takes_y, label, y)

    def insert_if(self, does: Flags, label: Ints, particles: Particles) -> None:
        self.insert(label[does], particles(does))

    def insert_paired(self, may: Flags, one: Particles, other: Particles, is_minus: Flags | bool = False) -> Flags:
        """What the two systems have made of one ⊙ stays a pair if it lies in one class. Says where it does."""
        if not (self.records and self.plan.scheme.has_cleanup):
            return np.zeros_like(may)
        does, in_order = may & (one.size == other.size), np.reshape(is_minus, (-1, 1, 1)) == np.array([[False], [True]])
        self.insert(SHARED, one._replace(contents=np.where(in_order, one.body[1], other.body[1]))(does))
        return np.asarray(does)

    def insert(self, label: Ints | int, particles: Particles) -> None:
        """Add particles, and clean up: ⊕ and ⊖ of one size become a ⊙, or cancel if they are signed."""
        if self.plan.moves:
            is_real = particles.size != NOTHING
            label, particles = np.broadcast_to(label, is_real.shape)[is_real], particles(is_real)
        rows, size = particles.rows, particles.size
        new = Particles(rows, self.sizes.slot_for(rows, size), size, size)
        if self.records:
            self.records.insert(label, rows, new.slot, particles.body[1], self.counts[rows, new.slot])
        if not self.plan.scheme.has_cleanup or (isinstance(label, int) and label == SHARED):
            self.change(new, label, 1)
        else:
            label = np.broadcast_to(label, rows.shape)
            meets = (label != SHARED) & (self.counts[rows, new.slot, opposite(label)] > 0)
            self.change(new(~meets), label[~meets], 1)
            if not self._signed:
                self.change(new(meets), SHARED, 1)
            self._count_out(opposite(label[meets]), new(meets))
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
