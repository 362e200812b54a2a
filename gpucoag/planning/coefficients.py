"""The coefficients in time of all the rates that are sums of terms, on knots that they share."""

from dataclasses import dataclass

import numpy as np

from gpucoag.arrays import Floats, Ints
from gpucoag.planning.scheme import KERNEL, Scheme

_PERIODS_PER_KNOT = 8  # so that few periods hold a knot
_MOST_PERIODS = 2**17


@dataclass(frozen=True, eq=False, kw_only=True)
class Coefficients:
    """The coefficients are linear in time between the knots.

    To spare the compiled code a search, the run's time is cut into many equal periods.

    Attributes:
        values: The coefficients by knot, form and column. Zeros pad a law's columns.
        firsts: The first column of each rate law.
        period_knots: The last knot before each period, and before two more beyond the end.
    """

    knots: Floats
    values: Floats
    firsts: list[int]
    period_knots: Ints
    periods_per_time: float

    @classmethod
    def of(cls, scheme: Scheme, jump_width: int) -> "Coefficients":
        """`jump_width` is the most terms that the rate of any process has."""
        firsts = []
        columns = 0
        for law in range(len(scheme.laws)):
            firsts.append(columns)
            if scheme.terms(law):
                columns += scheme.kernel_width if law == KERNEL else jump_width

        knots = np.unique(np.concatenate([[0.0], *(terms.knots for terms in scheme.all_terms)]))
        values = np.zeros((len(knots), len(scheme.forms), columns))
        for law, first in enumerate(firsts):
            for form, terms in enumerate(scheme.terms(law)):
                values[:, form, first : first + len(terms.moments)] = terms.at(knots)

        periods = min(_PERIODS_PER_KNOT * len(knots), _MOST_PERIODS)
        periods_per_time = periods / (knots[-1] or 1)
        period_of_knot = np.floor(knots * periods_per_time)
        knot_before = np.searchsorted(period_of_knot, np.arange(periods + 2)) - 1
        return cls(
            knots=knots,
            values=values,
            firsts=firsts,
            period_knots=np.clip(knot_before, 0, len(knots) - 2),
            periods_per_time=periods_per_time,
        )

    @property
    def periods(self) -> int:
        return len(self.period_knots) - 2
