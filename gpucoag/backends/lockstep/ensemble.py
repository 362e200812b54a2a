"""The labelled particles of a batch of replicas, as counts by label and size. See kernels/ensemble.cuh."""

from typing import NamedTuple

import numpy as np

from gpucoag.arrays import Flags, Floats, Ints, Words
from gpucoag.backends.faults import out_of_range
from gpucoag.backends.lockstep.bucket_places import BucketPlaces
from gpucoag.backends.lockstep.grid_sizes import GridSizes
from gpucoag.backends.lockstep.labels import PLUS, SHARED, opposite
from gpucoag.backends.lockstep.particles import NOTHING, Particles
from gpucoag.backends.lockstep.prefix_sums import PrefixSums
from gpucoag.backends.lockstep.random import high_product
from gpucoag.backends.lockstep.records import Records
from gpucoag.backends.lockstep.sizes import Mergers, Places, Sizes
from gpucoag.backends.lockstep.whole_sizes import WholeSizes
from gpucoag.model.processes.process import ACCOUNT_ENTRIES
from gpucoag.planning.grid_slots import GridSlots
from gpucoag.planning.majorant import SUM_LIMIT
from gpucoag.planning.plan import Plan
from gpucoag.planning.process_tables import PROCESS_SUM_LIMIT
from gpucoag.planning.whole_slots import WholeSlots


class Occupied(NamedTuple):
    """The occupied slots of some replicas, in the order of rows and then of slots."""

    rows: Ints
    size: Ints
    counts: Ints  # by occupied slot and label


def _places_for(plan: Plan, replicas: int) -> Places:
    if plan.exact:
        return BucketPlaces(plan.exact)
    if isinstance(plan.slots, WholeSlots):
        return WholeSizes(plan, plan.slots, replicas)
    assert isinstance(plan.slots, GridSlots)
    return GridSizes(plan, plan.slots)


class Ensemble:
    """Keeps the counts, their prefix sums and the records in step. A *row* is a replica's index in the batch.

    Attributes:
        counts: The particles by row, slot and label.
        sums: The trees of prefix sums. Tree t is that of label t, and the base's trees under the slopes follow.
        accounts: What the processes have done, by row, label, process and entry.
        records: The particles' fields, if there are components or exact sizes.
    """

    def __init__(self, plan: Plan, replicas: int) -> None:
        model = plan.model
        slots = plan.dense + plan.borrowed
        self.plan = plan
        self.places = _places_for(plan, replicas)
        self.counts = np.zeros((replicas, slots, plan.labels), dtype=np.int64)
        self.sums = PrefixSums(replicas, plan.trees, plan.bases, slots)
        self.accounts = np.zeros((replicas, plan.labels, len(model.processes), len(ACCOUNT_ENTRIES)))
        self.records: Records | None = None
        if plan.slots.records.fields:
            self.records = Records(replicas, slots, len(plan.scheme.sides), plan.slots.records.fields)
        self._population = np.zeros(replicas, dtype=np.int64)  # kept only if there are processes
        self._tickets = np.ascontiguousarray(plan.tickets.transpose(0, 2, 1))  # by majorant, basis and cell
        self._sum_limits = np.where(np.arange(plan.bases) < plan.pair_bases, SUM_LIMIT, PROCESS_SUM_LIMIT)

    @property
    def sizes(self) -> Sizes:
        """The size space, unless sizes are exact."""
        assert isinstance(self.places, Sizes)
        return self.places

    def tickets(self, majorant: int, size: Ints) -> Ints:
        """Returns the tickets of one particle of each size, by basis and row."""
        return np.asarray(self._tickets[majorant].take(self.places.cell_of(size), axis=1))

    def totals(self, rows: Ints, tree: Ints | int) -> Floats:
        """Returns the tickets of all a tree's particles for the kernel's terms, by basis and row."""
        return self.sums.totals(rows, tree)[: self.plan.pair_bases].astype(np.float64)

    def particle_at(self, rows: Ints, tree: Ints | int, basis: Ints | int, target: Ints) -> Particles:
        """Returns the particles that hold the tickets with these numbers."""
        slot, offset = self.sums.find(rows, tree, basis, target)
        if not self.records:
            return Particles(rows, slot, self.places.size_in(rows, slot), offset)
        member = offset // np.maximum(self._tickets[0, basis, slot], 1)
        first_place = np.where(np.equal(tree, SHARED), 0, self.counts[rows, slot, SHARED])
        contents = self.records.read(rows, slot, first_place + member)
        return Particles(rows, slot, size=slot, offset=member, contents=contents)

    def draw(self, rows: Ints, tree: Ints | int, basis: Ints | int, fraction: Words) -> Particles:
        """Draws a particle of a tree in proportion to its tickets."""
        return self.particle_at(rows, tree, basis, high_product(fraction, self.sums.total(rows, tree, basis)))

    def change(self, rows: Ints, slot: Ints, size: Ints, label: Ints | int, amount: Ints | int) -> None:
        """Adds an amount to one count in each row, and to its prefix sums. It leaves the records alone."""
        if not len(rows):
            return
        plan = self.plan
        flat_index = np.asarray((rows * self.counts.shape[1] + slot) * plan.labels + label, dtype=np.int64)
        self.counts.reshape(-1)[flat_index] += amount
        self.sums.add(rows, label, slot, self.tickets(0, size) * amount)
        if plan.model.processes:
            np.add.at(self._population, rows, amount)
        if plan.slopes:
            is_base = np.equal(label, SHARED)
            if np.any(is_base):
                base_amount = np.where(is_base, amount, 0)
                for pair in range(plan.slopes):
                    self.sums.add(rows, plan.labels + pair, slot, self.tickets(1 + pair, size) * base_amount)

    def remove(self, label: Ints | int, particles: Particles) -> None:
        rows, slot = particles.rows, particles.slot
        if not len(rows):
            return
        if self.records:
            self.records.remove(label, rows, slot, particles.offset, self.counts[rows, slot])
        self._count_out(rows, slot, particles.size, label)

    def _count_out(self, rows: Ints, slot: Ints, size: Ints, label: Ints | int) -> None:
        """Lowers a count by one, and gives back a borrowed slot that this empties."""
        self.change(rows, slot, size, label, -1)
        is_borrowed = slot >= self.plan.dense
        if is_borrowed.any():
            rows, slot = rows[is_borrowed], slot[is_borrowed]
            is_empty = ~self.counts[rows, slot].any(axis=1)
            self.places.give_back(rows[is_empty], slot[is_empty])

    def remove_if(self, does: Flags, label: Ints | int, particles: Particles) -> None:
        if not isinstance(label, int):
            label = label[does]
        self.remove(label, particles.subset(does))

    def remove_pair(self, label: Ints | int, x: Particles, y: Particles, mergers: Mergers) -> None:
        """Removes those of x and y that their merge takes."""
        if self.records:  # removing a record moves the last one, so the later of two in one list goes first
            swaps = (y.offset > x.offset) & (x.slot == y.slot) & mergers.takes_x & mergers.takes_y
            first_member = np.where(swaps, y.offset, x.offset)
            second_member = np.where(swaps, x.offset, y.offset)
            x = x._replace(offset=first_member)
            y = y._replace(offset=second_member)
        self.remove_if(mergers.takes_x, label, x)
        self.remove_if(mergers.takes_y, label, y)

    def insert_if(self, does: Flags, label: Ints, particles: Particles) -> None:
        self.insert(label[does], particles.subset(does))

    def insert_paired(self, may: Flags, one: Particles, other: Particles, side_of_one: Ints | int = PLUS) -> Flags:
        """Inserts what the two systems have made of one ⊙ as a pair, where it lies in one class. Returns where it did.

        This matters only for records. The cleanup would give the same counts, but would pair strangers.
        """
        if not (self.records and self.plan.scheme.has_cleanup):
            return np.zeros_like(may)
        does = may & (one.size == other.size)
        is_from_one = np.reshape(side_of_one, (-1, 1)) == np.arange(self.records.sides)  # by row and side
        contents = np.where(is_from_one[:, :, None], one.amounts, other.amounts)
        self.insert(SHARED, one._replace(contents=contents).subset(does))
        return np.asarray(does)

    def insert(self, label: Ints | int, particles: Particles) -> None:
        """Adds particles, and skips any of the size NOTHING."""
        scheme = self.plan.scheme
        if self.plan.model.processes:
            exists = particles.size != NOTHING
            label = np.broadcast_to(label, exists.shape)[exists]
            particles = particles.subset(exists)
        rows, size = particles.rows, particles.size
        slot = self.places.slot_for(rows, size)
        if self.records:
            self.records.insert(label, rows, slot, particles.amounts, self.counts[rows, slot])

        are_all_shared = isinstance(label, int) and label == SHARED
        if scheme.has_cleanup and not are_all_shared:
            self._count_in_with_cleanup(rows, slot, size, np.broadcast_to(label, rows.shape))
        else:
            self.change(rows, slot, size, label, 1)
        if scheme.is_signed or self.places.rounds:  # otherwise the mass bounds every sum
            self.check_range(rows)

    def _count_in_with_cleanup(self, rows: Ints, slot: Ints, size: Ints, label: Ints) -> None:
        """Raises a count by one. A ⊕ and a ⊖ of one size become a ⊙, or cancel if they are signed."""
        opposite_label = opposite(label)
        meets = (label != SHARED) & (self.counts[rows, slot, opposite_label] > 0)
        stays = ~meets
        self.change(rows[stays], slot[stays], size[stays], label[stays], 1)

        rows, slot, size = rows[meets], slot[meets], size[meets]
        if not self.plan.scheme.is_signed:
            self.change(rows, slot, size, SHARED, 1)
        self._count_out(rows, slot, size, opposite_label[meets])

    def check_range(self, rows: Ints) -> None:
        """Stops the run if a sum of tickets or a population has outgrown its limit."""
        if (self.sums.all_totals(rows) >= self._sum_limits).any():
            raise out_of_range(self.plan)
        if self.plan.model.processes and (self._population[rows] > self.plan.most_particles).any():
            raise out_of_range(self.plan)

    def occupied(self, rows: Ints) -> Occupied:
        counts = self.counts[rows, : self.places.slots_in_use]
        totals = counts @ np.ones(self.plan.labels, dtype=np.int64)  # faster than a sum along so short an axis
        index, slot = np.nonzero(totals)
        return Occupied(rows=rows[index], size=self.places.size_in(rows[index], slot), counts=counts[index, slot])
