"""Puts particles with exact sizes into their buckets, and takes them out. See kernels/exact/products.cuh.

*Contents* are by particle, side and field. A particle's record is all 0 in a system that does not have it.
"""

from typing import NamedTuple

import numpy as np

from gpucoag.arrays import Flags, Floats, Ints
from gpucoag.backends.lockstep.ensemble import Ensemble
from gpucoag.backends.lockstep.labels import SHARED, label_of
from gpucoag.backends.lockstep.particles import NOTHING, Particles
from gpucoag.backends.lockstep.records import members_of
from gpucoag.planning.exact.records import sizes_of
from gpucoag.planning.plan import Plan


class Population(NamedTuple):
    """Any number of particles from each replica of a batch, in the order of their rows."""

    rows: Ints
    contents: Floats

    @property
    def places(self) -> Ints:
        """Each particle's place among those of its replica."""
        return np.arange(len(self.rows)) - np.searchsorted(self.rows, self.rows)


def is_in_system(label: Ints, side: int) -> Flags:
    return np.asarray((label == SHARED) | (label == label_of(0, side)))


def own_contents(label: Ints, contents: Floats) -> Floats:
    """Returns the contents without the records of the systems that these labels do not belong to."""
    is_present = np.stack([is_in_system(label, side) for side in range(contents.shape[1])], axis=1)
    return np.where(is_present[:, :, None], contents, 0)


def _slots_by_label(plan: Plan, contents: Floats, may_pair: Flags | bool) -> Ints:
    """Returns by label and particle the bucket that it goes to, or NOTHING.

    The records of both systems stay a pair if they lie within the margin of one bucket.
    """
    assert plan.exact
    buckets = plan.exact.buckets
    sizes = sizes_of(plan.scheme.dynamics.fields, contents).T  # by side and particle
    own_slots = buckets.slots_of(sizes)
    slots = np.full((plan.labels, len(contents)), NOTHING)
    if not plan.scheme.has_sides:
        slots[SHARED] = own_slots[0]
        return slots
    common = buckets.slots_of(np.sqrt(sizes[0] * sizes[1]))
    fits = ((sizes >= buckets.lows[common]) & (sizes < buckets.highs[common])).all(axis=0)
    is_pair = fits & may_pair & plan.scheme.shares_particles
    slots[SHARED] = np.where(is_pair, common, NOTHING)
    slots[SHARED + 1 :] = np.where(is_pair, NOTHING, own_slots)
    return slots


def place(ensemble: Ensemble, rows: Ints, contents: Floats, may_pair: Flags | bool = True) -> None:
    """Inserts one particle into each of these replicas. A record below the least size is left out."""
    for label, slots in enumerate(_slots_by_label(ensemble.plan, contents, may_pair)):
        exists = slots != NOTHING
        if exists.any():
            ensemble.insert(label, Particles.new(rows, slots, contents).subset(exists))


def population_of(ensemble: Ensemble) -> Population:
    """Returns a copy of all particles of all replicas."""
    assert ensemble.records
    occupied = ensemble.occupied(np.arange(len(ensemble.counts)))
    group, member = members_of(occupied.counts.ravel())
    owner, label = np.divmod(group, ensemble.plan.labels)
    first_place = np.where(label == SHARED, 0, occupied.counts[owner, SHARED])
    contents = ensemble.records.read(occupied.rows[owner], occupied.size[owner], first_place + member)
    return Population(occupied.rows[owner], own_contents(label, contents))


def populate(ensemble: Ensemble, population: Population) -> None:
    """Replaces all particles of all replicas."""
    assert ensemble.records
    plan = ensemble.plan
    slots = _slots_by_label(plan, population.contents, may_pair=True)
    label, particle = np.nonzero(slots)
    rows = population.rows[particle]
    slot = ensemble.places.slot_for(rows, slots[label, particle])

    ensemble.records.clear()  # or growing particles would leave pages behind in every bucket
    for side in range(ensemble.records.sides):
        chosen = np.flatnonzero(is_in_system(label, side))
        lists = rows[chosen] * plan.dense + slot[chosen]
        order = np.argsort(lists, kind="stable")  # which keeps the ⊙ particles first, and alike in both systems
        chosen = chosen[order]
        places = np.arange(len(order)) - np.searchsorted(lists[order], lists[order])
        ensemble.records.write(rows[chosen], slot[chosen], places, side, population.contents[particle[chosen], side])

    counts = np.zeros_like(ensemble.counts)
    np.add.at(counts, (rows, slot, label), 1)
    if plan.scheme.has_cleanup:
        strangers = counts[:, :, SHARED + 1 :].min(axis=2)
        counts[:, :, SHARED] += strangers
        counts[:, :, SHARED + 1 :] -= strangers[:, :, None]
    changes = counts - ensemble.counts
    rows, slot, label = np.nonzero(changes)
    ensemble.change(rows, slot, slot, label, changes[rows, slot, label])
    ensemble.check_range(np.arange(len(counts)))
