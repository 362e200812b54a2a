"""Whether replicas that only reject can still change. See kernels/idle.cuh."""

import numpy as np

from gpucoag.arrays import Flags, Ints
from gpucoag.backends.lockstep.ensemble import SHARED, Ensemble


def can_change(ensemble: Ensemble, rows: Ints) -> Flags:
    plan = ensemble.plan
    can = np.zeros(len(ensemble.counts), dtype=bool)
    has_source = len(plan.model.processes) > plan.movers
    can[rows] = has_source | ensemble.sums.nodes[rows, :, 0, plan.pair_bases :].any(axis=(1, 2))
    owner, size, counts = ensemble.occupied(rows)
    shared = counts[:, SHARED]
    if not plan.scheme.has_sides:
        cases = [(form, shared, shared) for form in range(len(plan.scheme.forms))]
        cases.append((0, counts[:, 1:].sum(axis=1), shared))
    else:
        cases = [(side, *(shared + counts[:, 1 + side],) * 2) for side in range(2)]
    first = np.arange(len(owner))
    for gap in range(len(owner)):  # pairs each slot with the one this far on in the same replica
        first = first[first + gap < len(owner)]
        first = first[(owner[first] == owner[first + gap]) & ~can[owner[first]]]
        if not len(first):
            break
        second = first + gap
        for form, one, other in cases:
            itself = gap == 0 and one is other
            meet = ((one[first] > 0) & (other[second] > itself)) | ((one[second] > 0) & (other[first] > itself))
            can[owner[first][meet & ensemble.sizes.can_merge(form, size[first], size[second])]] = True
    return can[rows]
