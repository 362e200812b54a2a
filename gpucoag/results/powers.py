"""Exact sums of the observables' first four powers, from which their variances get standard errors."""

from collections.abc import Sequence
from dataclasses import dataclass
from enum import IntEnum
from functools import cached_property
from typing import NamedTuple

import numpy as np

from gpucoag.arrays import Floats
from gpucoag.planning.scheme import Part, Scheme
from gpucoag.results.deferred_sums import DeferredSums
from gpucoag.results.dyadic_array import DyadicArray
from gpucoag.results.exact_products import POWERS, power_sums

_LEAST_REPLICAS = 4  # with fewer, the kurtosis is the same whatever the values are


class Series(IntEnum):
    """What the powers are taken of. A plain run has only the first, and the tangent method the first two."""

    UPPER = 0
    DIFFERENCE = 1
    LOWER = 2
    MIDPOINT = 3  # of the two sides

    @classmethod
    def of(cls, part: Part, scheme: Scheme) -> "Series":
        if part == Part.LOWER and not scheme.has_sides:  # both systems are the base
            return cls.UPPER
        return cls[part.name]


class _Shape(NamedTuple):
    """The central moments of a series, by time. They are those of the sample, with the divisor L."""

    variance: Floats
    kurtosis: Floats  # the fourth moment over the square of the variance; 0 where that is 0


@dataclass(frozen=True)
class PowerSums:
    """Σv to Σv⁴ over some replicas.

    Attributes:
        sums: By time, named observable, `Series` and power, in the units of a replica's values.
    """

    replicas: int
    sums: DeferredSums

    @classmethod
    def of(cls, scheme: Scheme, values: Floats) -> "PowerSums":
        """Sum values that are by replica, time, `Part` and named observable."""
        by_part = values.transpose(2, 1, 3, 0)
        series = [by_part[Part.UPPER]]
        if scheme.divisors:
            series.append(by_part[Part.DIFFERENCE])
        if scheme.has_sides:
            series.append(by_part[Part.LOWER])
            series.append((by_part[Part.UPPER] + by_part[Part.LOWER]) / 2)
        return cls(replicas=len(values), sums=DeferredSums.of(power_sums, np.stack(series, axis=2)))

    @classmethod
    def loaded(cls, replicas: int, sums: DyadicArray) -> "PowerSums":
        return cls(replicas=replicas, sums=DeferredSums(power_sums, loaded=sums))

    @classmethod
    def combine(cls, parts: Sequence["PowerSums | None"]) -> "PowerSums | None":
        """Add up the parts. If one is missing, so is the total."""
        present = [part for part in parts if part is not None]
        if len(present) < len(parts):
            return None
        sums = DeferredSums.combine([part.sums for part in present])
        return cls(replicas=sum(part.replicas for part in present), sums=sums)

    def variance_error(self, series: Series, observable: int, unit: float) -> Floats:
        """Return the standard error of the sample variance of the observable with this index, by time.

        `unit` is what a summed 1 stands for.
        """
        shape = self._shape(series, observable)
        return shape.variance * self._bessel_factor * np.sqrt(self._relative_variance(shape)) * unit * unit

    def deviation_error(self, series: Series, observable: int) -> Floats:
        """Return the standard error of the standard deviation, by time and by the delta method."""
        shape = self._shape(series, observable)
        return np.asarray(np.sqrt(shape.variance * self._bessel_factor * self._relative_variance(shape)) / 2)

    def deviation_difference_error(self, observable: int) -> Floats:
        """Return the standard error of the upper side's standard deviation less the lower side's, by time.

        For the centred sides U and V with the deviations s and r, a replica adds U²/2s − V²/2r to that difference.
        """
        upper, difference, lower, midpoint = (self._shape(series, observable) for series in Series)
        scale = np.maximum(upper.variance, lower.variance)  # which keeps the fourth moments from overflowing
        scale = np.where(scale > 0, scale, 1)

        def fourth_moment(shape: _Shape) -> Floats:
            return shape.kurtosis * (shape.variance / scale) ** 2

        # The mean of U²V² follows from (U + V)⁴ + (U − V)⁴ = 2U⁴ + 12U²V² + 2V⁴.
        of_sides = fourth_moment(upper) + fourth_moment(lower)
        mixed_moment = (16 * fourth_moment(midpoint) + fourth_moment(difference) - 2 * of_sides) / 12
        upper_variance = upper.variance / scale
        lower_variance = lower.variance / scale
        deviations = np.sqrt(upper_variance * lower_variance)
        cross_term = np.divide(mixed_moment, deviations, out=np.zeros_like(scale), where=deviations > 0) - deviations
        own_terms = upper_variance * (upper.kurtosis - 1) + lower_variance * (lower.kurtosis - 1)
        variance = scale * np.maximum(own_terms - 2 * cross_term, 0) / 4
        return np.asarray(np.sqrt(variance * self._bessel_factor / self.replicas))

    @cached_property
    def _totals(self) -> DyadicArray:
        return self.sums.total()

    @property
    def _bessel_factor(self) -> float:
        """What makes a sample's variance unbiased. It is NaN if the replicas are too few for an error."""
        return self.replicas / (self.replicas - 1) if self.replicas >= _LEAST_REPLICAS else np.nan

    def _relative_variance(self, shape: _Shape) -> Floats:
        """Return the variance of the sample variance over its square, which is (κ − (L − 3)/(L − 1))/L."""
        count = self.replicas
        return np.maximum(shape.kurtosis - (count - 3) / max(count - 1, 1), 0) / count

    def _shape(self, series: Series, observable: int) -> _Shape:
        """The sums are centred before they are rounded, so nothing is lost if the mean dwarfs the deviation."""
        count = self.replicas
        first, second, third, fourth = (self._totals[:, observable, series, power] for power in range(POWERS))
        first_squared = first * first
        scatter = second * count - first_squared  # L² times the variance
        quartic = (  # L⁴ times the fourth moment
            fourth * count**3
            - third * first * (4 * count**2)
            + second * first_squared * (6 * count)
            - first_squared * first_squared * 3
        )
        return _Shape(variance=scatter.rounded(count**2), kurtosis=quartic.over(scatter * scatter))
