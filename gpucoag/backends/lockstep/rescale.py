"""Doubles or halves replicas with weights. See kernels/rescale.cuh."""

import numpy as np

from gpucoag.arrays import Flags, Ints
from gpucoag.backends.lockstep.ensemble import Ensemble, Occupied
from gpucoag.backends.lockstep.labels import MINUS, SHARED, label_of
from gpucoag.backends.lockstep.random import halving_bits
from gpucoag.backends.lockstep.records import Records, members_of


def rescale_replicas(ensemble: Ensemble, rows: Ints, segments: Ints, seed: int, replicas: range) -> None:
    """Rescales replicas that have just begun a segment. `segments` has one for every replica of the batch.

    Halving keeps every second particle of a class. One bit says which for both systems, but under Independent each
    has its own.
    """
    plan = ensemble.plan
    is_doubled = plan.clock.levels[segments] > plan.clock.levels[segments - 1]
    occupied = ensemble.occupied(rows)
    owner, slot, counts = occupied
    doubles = is_doubled[owner]
    upper_bit, lower_bit = halving_bits(segments[owner], slot, owner.view(np.uint64) + replicas.start, seed)
    if plan.scheme.shares_particles:
        lower_bit = upper_bit

    if ensemble.records:
        for side in range(ensemble.records.sides):
            bit = lower_bit if side == MINUS else upper_bit
            _rescale_records(ensemble.records, occupied, side, doubles, bit)

    shared = counts[:, SHARED]
    for label, count in enumerate(counts.T):
        bit = lower_bit if label == label_of(0, MINUS) else upper_bit
        halved = _halved(shared, bit)
        if label != SHARED:  # these follow the ⊙ particles in their system's list
            halved = _halved(shared + count, bit) - halved
        kept = np.where(doubles, 2 * count, halved)
        ensemble.change(owner, slot, slot, label, kept - count)
    ensemble.check_range(rows)
    ensemble.accounts[rows] *= np.where(is_doubled[rows], 2, 0.5)[:, None, None, None]


def _halved(length: Ints, bit: Ints) -> Ints:
    """Returns how many of a list are kept: those at even places if the bit is 1, and those at odd ones if it is 0."""
    return (length + bit) >> 1


def _rescale_records(records: Records, occupied: Occupied, side: int, doubles: Flags, bit: Ints) -> None:
    """Repeats or thins one system's list of each class. `doubles` and `bit` are by occupied class."""
    length = occupied.counts[:, SHARED] + occupied.counts[:, label_of(0, side)]
    owner, place = members_of(np.where(doubles, 2 * length, _halved(length, bit)))
    source = np.where(doubles[owner], place // 2, 2 * place + 1 - bit[owner])
    records.copy(occupied.rows[owner], occupied.size[owner], side, source=source, target=place)
