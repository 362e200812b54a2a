"""The coefficients in time of all the rates that are sums of terms, on knots that they share."""

import itertools
from dataclasses import dataclass

import numpy as np

from gpucoag.arrays import Floats, Ints
from gpucoag.planning.scheme import Scheme

_MOST_PERIODS = 2**17


@dataclass(frozen=True, eq=False)
class Coefficients:
    """They are straight between the knots.

    Attributes:
        values: By knot, form and column. A law's columns begin at its entry of `firsts`, and zeros pad them.
        period_knots: By each of many equal periods, and two more: the last knot before it. That spares a search.
    """

    knots: Floats
    values: Floats
    firsts: list[int]
    period_knots: Ints
    periods_per_time: float

    @classmethod
    def of(cls, scheme: Scheme, jump_width: int) -> "Coefficients":
        terms = [scheme.terms(law) for law in range(len(scheme.model.laws))]
        widths = [(jump_width if law else scheme.kernel_width) * bool(own) for law, own in enumerate(terms)]
        *firsts, columns = itertools.accumulate(widths, initial=0)
        knots = np.unique(np.concatenate([[0.0], *(each.knots for own in terms for each in own)]))
        values = np.zeros((len(knots), len(scheme.forms), columns))
        for first, own in zip(firsts, terms, strict=True):
            for form, each in enumerate(own):
                values[:, form, first : first + len(each.moments)] = each.at(knots)
        periods = min(8 * len(knots), _MOST_PERIODS)
        per_time = periods / (knots[-1] or 1)
        before = np.searchsorted(np.floor(knots * per_time), np.arange(periods + 2)) - 1
        return cls(knots, values, firsts, np.clip(before, 0, len(knots) - 2), per_time)
