"""Exact sums of the products of a run's observables and derivatives, from which their covariances follow.

At each time a replica has one *series* for each named observable at λ, and then as many for each parameter's
differences. They span all of a job's plans, since replicas of the same number share their random stream.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gpucoag.arrays import Floats
from gpucoag.planning.scheme import Part, Scheme
from gpucoag.results.deferred_sums import DeferredSums
from gpucoag.results.dyadic_array import DyadicArray
from gpucoag.results.exact_products import product_sums

MOST_COVARIANCES = 100_000  # over all output times; with more, their sums would slow down every batch


def series_count(scheme: Scheme) -> int:
    """Return how many series there are in the whole run that this scheme is a part of."""
    parameters = len(scheme.model.wrt) if scheme.divisors else 0
    return len(scheme.model.observables.named) * (1 + parameters)


def covariance_count(scheme: Scheme) -> int:
    """Return how many pairs of different series that run has, over all its output times."""
    series = series_count(scheme)
    return len(scheme.model.times) * series * (series - 1) // 2


def has_joint_sums(scheme: Scheme) -> bool:
    if not scheme.divisors.keys() <= set(scheme.model.wrt):  # a difference between schedules only measures an error
        return False
    return covariance_count(scheme) <= MOST_COVARIANCES


def has_all_series(scheme: Scheme) -> bool:
    """Say whether this scheme is the only one of its run."""
    return not scheme.divisors or len(scheme.divisors) == len(scheme.model.wrt)


def series_of(scheme: Scheme, values: Floats) -> Floats:
    """Return one scheme's series, by time, series and replica. The values at λ come from a run's first scheme.

    `values` is by replica, time, tally, `Part` and named observable.
    """
    by_tally = values.transpose(2, 3, 1, 4, 0)
    series = []
    if not scheme.divisors or scheme.model.wrt[0] in scheme.divisors:
        at_lambda = by_tally[0, Part.UPPER]
        if scheme.has_sides:
            (step,) = scheme.steps.values()
            at_lambda = step.upper_share * at_lambda + (1 - step.upper_share) * by_tally[0, Part.LOWER]
        series.append(at_lambda)
    for pair in range(len(scheme.divisors)):
        series.append(by_tally[pair, Part.DIFFERENCE])
    return np.concatenate(series, axis=1)


@dataclass(frozen=True)
class JointSums:
    """Σ a b over some replicas, for each pair of series.

    Attributes:
        sums: By time and pair, in the units of a replica's values. The pairs are the lower triangle, row by row. A
            series of ones comes first, whose products are the count of replicas and the other series' plain sums.
    """

    replicas: int
    sums: DeferredSums

    @classmethod
    def of(cls, series: Floats) -> "JointSums":
        """Sum series that are by time, series and replica."""
        with_ones = np.concatenate([np.ones_like(series[:, :1]), series], axis=1)
        return cls(replicas=series.shape[-1], sums=DeferredSums.of(product_sums, with_ones))

    @classmethod
    def loaded(cls, replicas: int, sums: DyadicArray) -> "JointSums":
        return cls(replicas=replicas, sums=DeferredSums(product_sums, loaded=sums))

    @classmethod
    def combine(cls, parts: Sequence["JointSums | None"]) -> "JointSums | None":
        """Add up the parts. If one is missing, so is the total."""
        present = [part for part in parts if part is not None]
        if len(present) < len(parts):
            return None
        sums = DeferredSums.combine([part.sums for part in present])
        return cls(replicas=sum(part.replicas for part in present), sums=sums)

    def covariance(self, first: int, second: int) -> Floats:
        """Return the sample covariance of the series with these indices, by time. It needs two replicas."""
        count = self.replicas
        plain_sums = self._entry(0, 1 + first) * self._entry(0, 1 + second)
        return (self._entry(1 + first, 1 + second) * count - plain_sums).rounded(count * (count - 1))

    @cached_property
    def _totals(self) -> DyadicArray:
        return self.sums.total()

    def _entry(self, one: int, other: int) -> DyadicArray:
        row = max(one, other)
        return self._totals[:, row * (row + 1) // 2 + min(one, other)]
