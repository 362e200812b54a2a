"""Doubles or halves replicas with weights. See kernels/rescale.cuh."""

import numpy as np

from gpucoag.arrays import Ints
from gpucoag.backends.lockstep.ensemble import MINUS, SHARED, Ensemble, label_of
from gpucoag.backends.lockstep.particles import Particles
from gpucoag.backends.lockstep.random import halving_bits
from gpucoag.backends.lockstep.records import members_of


def rescale_replicas(ensemble: Ensemble, rows: Ints, segment: Ints, seed: int, replicas: range) -> None:
    """`segment` is by replica of the batch, and has just begun."""
    plan = ensemble.plan
    doubles = plan.clock.levels[segment] > plan.clock.levels[segment - 1]
    owner, slot, counts = ensemble.occupied(rows)
    bit, own_bit = halving_bits(segment[owner], slot, owner.view(np.uint64) + replicas.start, seed)
    shared = counts[:, SHARED]
    for side in range(ensemble.records.sides if ensemble.records else 0):
        assert ensemble.records
        used, length = own_bit if side and not plan.scheme.shares_particles else bit, shared + counts[:, 1 + side]
        index, place = members_of(np.where(doubles[owner], 2 * length, (length + used) >> 1))
        source = np.where(doubles[owner[index]], place // 2, 2 * place + 1 - used[index])
        ensemble.records.move(owner[index], slot[index], source, place, side, slice(None))
    for label, count in enumerate(counts.T):
        used = own_bit if label == label_of(0, MINUS) and not plan.scheme.shares_particles else bit
        halved = (count + used) >> 1 if label == SHARED else ((shared + count + used) >> 1) - ((shared + used) >> 1)
        ensemble.change(Particles(owner, slot, slot, slot), label, np.where(doubles[owner], count, halved - count))
    ensemble.check_range(rows)
    ensemble.accounts[rows] *= np.where(doubles[rows], 2, 0.5)[:, None, None, None]
