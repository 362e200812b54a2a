"""A linear combination of two runs at different N, which reads like one run."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from gpucoag.arrays import Ints
from gpucoag.fields.estimate import Estimate
from gpucoag.fields.field import ALL_OUTPUTS
from gpucoag.planning.scheme import Part
from gpucoag.results.estimator import Estimator
from gpucoag.results.record import Record, largest_batch


class CombinedEstimator(Estimator):
    """Labels and events are those of the run at the problem's own N."""

    def __init__(
        self, own: Estimator, smaller: Estimator, coefficients: tuple[float, float], keys: Ints, channels: slice
    ) -> None:
        super().__init__(own.setup, own.tally, keys, channels, own.step)
        self._parts = [Estimator(each.setup, each.tally, keys, channels, each.step) for each in (own, smaller)]
        self._coefficients = coefficients

    def _combined(self, own: Estimate, smaller: Estimate, is_exact: Any) -> Estimate:
        one, other = self._coefficients
        variance = one**2 * own.variance + other**2 * smaller.variance * own.replicas / smaller.replicas
        return Estimate(one * own.mean + other * smaller.mean, variance, own.replicas, own.nonzero, _exact=is_exact)

    def by_size(self, part: Part, outputs: slice = ALL_OUTPUTS) -> Estimate:
        own, smaller = (each.by_size(part, outputs) for each in self._parts)
        return self._combined(own, smaller, self._at_start[outputs, None])

    def columns(self, part: Part, columns: int | slice | Ints, is_exact: Any = False) -> Estimate:
        own, smaller = (each.columns(part, columns) for each in self._parts)
        return self._combined(own, smaller, is_exact)

    def spreads(self, part: Part) -> dict[str, Estimate]:
        return {}  # the mean field has none


@dataclass(frozen=True, eq=False)
class CombinedRecord(Record):
    own: Record
    smaller: Record
    coefficients: tuple[float, float]
    is_one_run = False

    @classmethod
    def of(cls, own: Record, smaller: Record, coefficients: tuple[float, float]) -> "CombinedRecord":
        seconds = own.seconds + smaller.seconds
        return cls(
            own.job,
            own.tallies,
            own.goal,
            own.replica_ranges,
            own.backend,
            seconds,
            own.ended_by,
            own,
            smaller,
            coefficients,
            batch=largest_batch([own.batch, smaller.batch]),
        )

    @cached_property
    def keys(self) -> Ints:
        return np.union1d(self.own.keys, self.smaller.keys)

    @cached_property
    def estimators(self) -> list[Estimator]:
        pairs = zip(self.own.estimators, self.smaller.estimators, strict=True)
        return [
            CombinedEstimator(own, smaller, self.coefficients, self.keys, self.own.channels) for own, smaller in pairs
        ]
