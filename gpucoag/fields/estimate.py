"""A mean over replicas, with its uncertainty."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from gpucoag.arrays import Flags, Floats, Ints
from gpucoag.errors import InputError

LEAST_NONZERO = 30


@dataclass(frozen=True, eq=False)
class Estimate:
    """Arrays by time, or by time and size.

    Attributes:
        mean: The mean over replicas.
        variance: The variance of one replica's value; NaN if there is only one replica.
        nonzero: How many replicas had a value other than zero. None where that is not counted, as for μ⁺ and μ⁻.
        samples: Each replica's value, by replica and time, for observables of a run that kept them.
    """

    mean: Floats
    variance: Floats
    replicas: int
    nonzero: Ints | None = None
    samples: Floats | None = None
    _exact: Flags | bool = False  # known to have no sampling error, as at time 0

    @property
    def standard_deviation(self) -> Floats:
        """Between replicas."""
        return np.sqrt(self.variance)

    def _at(self, outputs: slice) -> "Estimate":
        nonzero = None if self.nonzero is None else self.nonzero[outputs]
        samples = None if self.samples is None else self.samples[:, outputs]
        exact = np.broadcast_to(self._exact, self.mean.shape)[outputs]
        return Estimate(self.mean[outputs], self.variance[outputs], self.replicas, nonzero, samples, exact)

    def quantiles(self, shares: ArrayLike) -> Floats:
        """Of the replicas' values, by share and then time. The run must have kept them."""
        return np.asarray(np.quantile(self._kept(), np.asarray(shares, dtype=np.float64), axis=0))

    def histogram(self, output: int = -1, bins: int = 20) -> tuple[Ints, Floats]:
        """Counts and edges of the replicas' values at the output time with this index. The run must have kept them."""
        values = self._kept()[:, output]
        low, high = float(values.min()), float(values.max())
        # Values that differ by rounding alone go into one bin.
        margin = (abs(high) or 1) / 2 * (high - low <= 1e-12 * abs(high))
        return np.histogram(values, bins, (low - margin, high + margin))

    def _kept(self) -> Floats:
        if self.samples is None:
            raise InputError("This needs each replica's value of an observable. Run with keep_replicas.")
        return self.samples

    @cached_property
    def standard_error(self) -> Floats:
        return np.sqrt(self.variance / self.replicas)

    @cached_property
    def half_width(self) -> Floats:
        """Of the 95% confidence interval, from Student's t."""
        from scipy.special import stdtrit

        return np.asarray(stdtrit(max(self.replicas - 1, 1), 0.975) * self.standard_error)

    @cached_property
    def interval(self) -> tuple[Floats, Floats]:
        """The lower and upper end of the 95% confidence interval."""
        return self.mean - self.half_width, self.mean + self.half_width

    @cached_property
    def trusted(self) -> Flags:
        """False where the interval rests on too few non-zero replicas: under 30, unless all of 5 or more."""
        nonzero = self._least_nonzero() if self.nonzero is None else self.nonzero
        every_one = (nonzero == self.replicas) & (self.replicas >= 5) & (self.variance > 0)
        return np.asarray((nonzero >= LEAST_NONZERO) | every_one | (self._exact & (self.replicas > 1)))

    def _least_nonzero(self) -> Ints:
        """By Cauchy and Schwarz, at least (Σv)²/Σv² of the values are not zero."""
        with np.errstate(all="ignore"):
            bound = self.replicas / (1 + (1 - 1 / self.replicas) * self.variance / self.mean**2)
        return np.asarray(np.ceil(np.nan_to_num(bound) - 1e-9), dtype=np.int64)
