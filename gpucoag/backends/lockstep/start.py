"""Each replica's first state. See kernels/start.cuh."""

import numpy as np

from gpucoag.arrays import Ints
from gpucoag.backends.lockstep.ensemble import Ensemble, Particles
from gpucoag.backends.lockstep.random import start_phases
from gpucoag.planning.start import START_BITS


def start_replicas(ensemble: Ensemble, seed: int, replicas: range) -> None:
    plan = ensemble.plan
    phase, signed_phase = ((each >> (64 - START_BITS)).view(np.int64) for each in start_phases(seed, replicas))

    def counts(row: int, form: int, phases: Ints) -> Ints:
        own, above = plan.start[row : row + 2, 1 + form]
        return np.asarray(((own + phases) >> START_BITS) - ((above + phases) >> START_BITS))

    sides = len(plan.scheme.sides)
    for row, size in enumerate(plan.start[:-1, 0]):
        upper, lower = counts(row, 0, phase), counts(row, sides - 1, phase)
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
