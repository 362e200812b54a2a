"""A linear combination of two runs at different N, which reads like one run."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import ClassVar

import numpy as np

from gpucoag.arrays import Flags, Floats, Ints
from gpucoag.fields.columns import Columns
from gpucoag.fields.estimate import Estimate
from gpucoag.fields.field import ALL_OUTPUTS
from gpucoag.planning.scheme import Part
from gpucoag.results.estimator import Estimator
from gpucoag.results.powers import Series
from gpucoag.results.record import Record, largest_batch


class CombinedEstimator(Estimator):
    """Combines the estimates of two independent runs. Labels and events are those of the run at the larger N."""

    def __init__(self, larger: Estimator, smaller: Estimator, coefficients: tuple[float, float], keys: Ints) -> None:
        super().__init__(larger.setup, larger.tally, keys, larger.divisor, larger.index)
        self._larger = Estimator(larger.setup, larger.tally, keys, larger.divisor, larger.index)
        self._smaller = Estimator(smaller.setup, smaller.tally, keys, smaller.divisor, smaller.index)
        self._coefficients = coefficients

    def by_size(self, part: Part, outputs: slice = ALL_OUTPUTS) -> Estimate:
        larger = self._larger.by_size(part, outputs)
        smaller = self._smaller.by_size(part, outputs)
        return self._combine(larger, smaller, self._is_fixed_start[outputs, None])

    def columns(
        self, part: Part, columns: Columns, outputs: slice = ALL_OUTPUTS, is_exact: Flags | bool = False
    ) -> Estimate:
        larger = self._larger.columns(part, columns, outputs)
        smaller = self._smaller.columns(part, self._in_smaller(columns), outputs)
        return self._combine(larger, smaller, is_exact)

    def channel_ratio(self, part: Part, name: str, channels: slice, outputs: slice = ALL_OUTPUTS) -> Estimate:
        larger = self._larger.channel_ratio(part, name, channels, outputs)
        smaller = self._smaller.channel_ratio(part, name, channels, outputs)
        return self._combine(larger, smaller, is_exact=False)

    def variance_error(self, series: Series, name: str) -> Callable[[], Floats]:
        larger_coefficient, smaller_coefficient = self._coefficients
        replica_ratio = self._larger.tally.replicas / self._smaller.tally.replicas
        errors = (self._larger.variance_error(series, name), self._smaller.variance_error(series, name))
        return partial(_in_quadrature, errors, weights=(larger_coefficient**2, smaller_coefficient**2 * replica_ratio))

    def _in_smaller(self, columns: Columns) -> Columns:
        """Return the same columns in the smaller run. It has fewer cells for percentiles, which moves what follows."""
        layout = self._larger.setup.model.observables.layout
        shift = self._smaller.setup.model.observables.layout.count - layout.count
        places = np.arange(layout.count)
        places[layout.percentile_cells.stop :] += shift
        return int(places[columns]) if isinstance(columns, int) else places[columns]

    def _combine(self, larger: Estimate, smaller: Estimate, is_exact: Flags | bool) -> Estimate:
        """Combine two estimates. The variance is that of one replica, with as many replicas as the larger N has."""
        larger_coefficient, smaller_coefficient = self._coefficients
        from_larger = larger_coefficient**2 * larger.variance
        from_smaller = smaller_coefficient**2 * smaller.variance * larger.replicas / smaller.replicas
        return Estimate(
            mean=larger_coefficient * larger.mean + smaller_coefficient * smaller.mean,
            variance=from_larger + from_smaller,
            replicas=larger.replicas,
            nonzero=larger.nonzero,
            _exact=is_exact,
        )


@dataclass(frozen=True, eq=False)
class CombinedRecord(Record):
    """The record of an extrapolation in N.

    Attributes:
        larger: The run at the problem's own N.
        smaller: The run at a smaller N.
        coefficients: What the larger and the smaller run's estimates are multiplied by.
    """

    larger: Record
    smaller: Record
    coefficients: tuple[float, float]

    is_one_run: ClassVar[bool] = False

    @classmethod
    def of(cls, larger: Record, smaller: Record, coefficients: tuple[float, float]) -> "CombinedRecord":
        return cls(
            job=larger.job,
            tallies=larger.tallies,
            goal=larger.goal,
            replica_ranges=larger.replica_ranges,
            backend=larger.backend,
            seconds=larger.seconds + smaller.seconds,
            ended_by=larger.ended_by,
            batch=largest_batch([larger.batch, smaller.batch]),
            larger=larger,
            smaller=smaller,
            coefficients=coefficients,
        )

    @cached_property
    def keys(self) -> Ints:
        return np.union1d(self.larger.keys, self.smaller.keys)

    @cached_property
    def estimators(self) -> list[Estimator]:
        pairs = zip(self.larger.estimators, self.smaller.estimators, strict=True)
        return [CombinedEstimator(larger, smaller, self.coefficients, self.keys) for larger, smaller in pairs]


def _in_quadrature(errors: Sequence[Callable[[], Floats]], weights: Sequence[float]) -> Floats:
    return np.asarray(np.hypot.reduce([weight * error() for error, weight in zip(errors, weights, strict=True)]))
