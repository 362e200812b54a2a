"""Each replica's first state. See kernels/start.cuh."""

import numpy as np

from gpucoag.arrays import Ints
from gpucoag.backends.lockstep.ensemble import Ensemble
from gpucoag.backends.lockstep.particles import Particles
from gpucoag.backends.lockstep.random import start_phases, uniform
from gpucoag.backends.lockstep.records import fresh_amounts, members_of
from gpucoag.planning.start import START_BITS


def start_replicas(ensemble: Ensemble, seed: int, replicas: range) -> None:
    plan, phases = ensemble.plan, start_phases(seed, replicas)
    phase, signed_phase = ((each >> (64 - START_BITS)).view(np.int64) for each in phases)

    def counts(row: int, form: int, shifts: Ints) -> Ints:
        own, above = plan.start.tail_sums[row : row + 2, form]
        return np.asarray(((own + shifts) >> START_BITS) - ((above + shifts) >> START_BITS))

    sides = len(plan.scheme.sides)
    for row, size in enumerate(plan.start_sizes):
        upper, lower = counts(row, 0, phase), counts(row, sides - 1, phase)
        if ensemble.records and plan.mixing:  # a class's particles are dealt out to its modes in proportion
            offsets = uniform(phases[1] + np.uint64(int(size) * 0x9E3779B97F4A7C15 % 2**64))
            for side, count in enumerate((upper, lower)[:sides]):
                rows, place = members_of(count)
                slot = np.full_like(rows, size)
                amounts = fresh_amounts(plan.mixing, 0, side, slot, (place + offsets[rows]) / count[rows])
                ensemble.records.write(rows, slot, place, side, amounts)
        shared = np.minimum(upper, lower) if plan.scheme.shares_particles else 0 * upper
        slopes = [counts(row, sides + pair, signed_phase) for pair in range(plan.slopes)]
        others = [np.maximum(sign * slope, 0) for slope in slopes for sign in (1, -1)] or [
            upper - shared,
            lower - shared,
        ]
        for label, own in enumerate([shared, *others]):
            if len(rows := np.flatnonzero(own)):
                sizes = np.full_like(rows, size)
                ensemble.change(Particles(rows, ensemble.sizes.slot_for(rows, sizes), sizes, sizes), label, own[rows])
