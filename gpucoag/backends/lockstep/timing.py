"""Factors in time. See kernels/timing.cuh."""

from typing import NamedTuple

import numpy as np

from gpucoag.arrays import Flags, Floats, Ints
from gpucoag.backends.faults import bad_factor
from gpucoag.planning.plan import Plan


class Moments(NamedTuple):
    time: Floats
    segment: Ints

    def __call__(self, chosen: Flags | Ints) -> "Moments":
        return Moments(self.time[chosen], self.segment[chosen])


def time_share(plan: Plan, law: int, form: Ints | int, now: Moments) -> Floats | float:
    """A time factor, or its slope, over its bound."""
    if plan.model.laws[law].time_factor is None:
        return 1.0
    share = np.zeros(len(now.time))
    for each in np.unique(form).tolist():
        time_factor, these = plan.scheme.time_factors[law][each], np.broadcast_to(form == each, share.shape)
        assert time_factor
        share[these] = time_factor(now.time[these]) / plan.clock.bounds[now.segment[these], law, each]
        for time in now.time[these & ~((share <= 1) & (share >= -time_factor.signed))]:
            raise bad_factor(plan, law, each, time)
    return share


def sum_of_terms(plan: Plan, law: int, form: Ints | int, now: Moments, entries: Floats) -> Floats:
    """Over the segment's bound. `entries` are by row and term. See kernels/terms.cuh."""
    table, total = plan.coefficients, np.zeros(len(entries))
    knot = np.searchsorted(table.knots[1:-1], now.time, "right")
    beyond = (now.time - table.knots[knot]) / (table.knots[knot + 1] - table.knots[knot])
    for column, own in enumerate(entries.T, table.firsts[law]):
        before, after = table.values[knot, form, column], table.values[knot + 1, form, column]
        total += own * (before + beyond * (after - before))
    return np.asarray(total * (1 / plan.clock.term_bounds[now.segment, law, form]))
