"""Rates that change in time. See kernels/timing.cuh and kernels/terms.cuh."""

from typing import NamedTuple

import numpy as np

from gpucoag.arrays import Flags, Floats, Ints
from gpucoag.backends.faults import bad_factor
from gpucoag.planning.plan import Plan


class Moments(NamedTuple):
    """The time of an attempt in each of some replicas, and the clock's segment that it lies in."""

    time: Floats
    segment: Ints

    def subset(self, chosen: Flags | Ints) -> "Moments":
        return Moments(self.time[chosen], self.segment[chosen])


def time_share(plan: Plan, law: int, forms: Ints | int, now: Moments) -> Floats | float:
    """Returns a time factor, or its slope, over its bound. It refuses one that leaves that bound."""
    if plan.scheme.laws[law].time_factor is None:
        return 1.0
    shares = np.zeros(len(now.time))
    for form in np.unique(forms).tolist():
        factor = plan.scheme.time_factors[law][form]
        assert factor
        has_form = np.broadcast_to(forms == form, shares.shape)
        times = now.time[has_form]
        share = factor(times) * plan.clock.per_bound[now.segment[has_form], law, form]
        least = -1 if factor.signed else 0
        is_bounded = (share >= least) & (share <= 1)
        if not is_bounded.all():
            raise bad_factor(plan, law, form, times[~is_bounded][0])
        shares[has_form] = share
    return shares


def sum_of_terms(plan: Plan, law: int, form: Ints | int, now: Moments, entries: Floats) -> Floats:
    """Returns a varying rate over the segment's bound. `entries` are its tables' values by row and term."""
    table = plan.coefficients
    knot = np.searchsorted(table.knots[1:-1], now.time, "right")
    fraction = (now.time - table.knots[knot]) / (table.knots[knot + 1] - table.knots[knot])
    total = np.zeros(len(entries))
    for column, term_entries in enumerate(entries.T, table.firsts[law]):
        before = table.values[knot, form, column]
        after = table.values[knot + 1, form, column]
        total += term_entries * (before + fraction * (after - before))
    return np.asarray(total * (1 / plan.clock.term_bounds[now.segment, law, form]))
