"""Whether replicas that only reject can still change. See kernels/idle.cuh."""

from typing import NamedTuple

import numpy as np

from gpucoag.arrays import Flags, Ints
from gpucoag.backends.lockstep.ensemble import Ensemble
from gpucoag.backends.lockstep.labels import MINUS, PLUS, SHARED, label_of
from gpucoag.planning.scheme import Scheme


class _Meeting(NamedTuple):
    """Two sets of particles that can merge at one form of the kernel, as their counts by occupied slot."""

    form: int
    one: Ints
    other: Ints
    is_one_set: bool  # in which a particle cannot meet itself


def can_change(ensemble: Ensemble, rows: Ints) -> Flags:
    """Says for each of these replicas whether any event has a rate other than 0."""
    plan = ensemble.plan
    has_source = len(plan.scheme.jumping_processes) > plan.movers
    if has_source:
        return np.ones(len(rows), dtype=bool)
    is_live = np.zeros(len(ensemble.counts), dtype=bool)
    is_live[rows] = ensemble.sums.all_totals(rows)[:, :, plan.pair_bases :].any(axis=(1, 2))

    owner, size, counts = ensemble.occupied(rows)
    meetings = _meetings(plan.scheme, counts)
    first = np.arange(len(owner))
    for gap in range(len(owner)):  # pairs each occupied slot with the one this far on in the same replica
        first = first[first + gap < len(owner)]
        first = first[(owner[first] == owner[first + gap]) & ~is_live[owner[first]]]
        if not len(first):
            break
        second = first + gap
        for form, one, other, is_one_set in meetings:
            needed = 2 if is_one_set and gap == 0 else 1
            forwards = (one[first] > 0) & (other[second] >= needed)
            backwards = (one[second] > 0) & (other[first] >= needed)
            merges = (forwards | backwards) & ensemble.places.can_merge(form, size[first], size[second])
            is_live[owner[first][merges]] = True
    return is_live[rows]


def _meetings(scheme: Scheme, counts: Ints) -> list[_Meeting]:
    shared = counts[:, SHARED]
    meetings = []
    if scheme.has_sides:
        for side in (PLUS, MINUS):
            system = shared + counts[:, label_of(0, side)]
            meetings.append(_Meeting(side, system, system, is_one_set=True))
    else:
        for form in range(len(scheme.forms)):
            meetings.append(_Meeting(form, shared, shared, is_one_set=True))
        signed = counts[:, SHARED + 1 :].sum(axis=1)
        meetings.append(_Meeting(0, signed, shared, is_one_set=False))
    return meetings
