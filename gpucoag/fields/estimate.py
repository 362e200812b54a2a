"""A mean over replicas, with its uncertainty."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from gpucoag import checks
from gpucoag.arrays import Flags, Floats, Ints
from gpucoag.errors import InputError
from gpucoag.fields.binning import bin_edges
from gpucoag.fields.deferred import DeferredArray

LEAST_NONZERO = 30  # the usual rule of thumb for a mean to be about normal
_LEAST_REPLICAS_IF_ALL_NONZERO = 5  # where no replica gives 0 the values are not sparse, and Student's t serves sooner
_UPPER_QUANTILE = 0.975  # of a two-sided 95% interval
_MOST_BINS = 10**7
_CEILING_SLACK = 1e-9  # keeps rounding from raising a whole number to the next


@dataclass(frozen=True, eq=False)
class Estimate:
    """Arrays by time, or by time and size.

    Attributes:
        mean: The mean over replicas.
        variance: The variance of one replica's value; NaN if there is only one replica.
        nonzero: How many replicas had a value other than zero. None where that is not counted, as for μ⁺ and μ⁻.
        samples: Each replica's value, by replica and then as `mean`; None unless the run kept them.
        variance_standard_error: The standard error of `variance`, for observables and their derivatives; otherwise
            None. It is NaN with fewer than 4 replicas, and for an older version's run that did not keep them.
    """

    mean: Floats
    variance: Floats
    replicas: int
    nonzero: Ints | None = None
    samples: DeferredArray = DeferredArray()  # noqa: RUF009 (those by size are large, and seldom read)
    _exact: Flags | bool = False  # known to have no sampling error, as at time 0
    variance_standard_error: Floats | None = None

    @property
    def standard_deviation(self) -> Floats:
        """The standard deviation of one replica's value."""
        return np.sqrt(self.variance)

    def quantiles(self, shares: ArrayLike) -> Floats:
        """Return quantiles of the replicas' values, by share and then time. The run must have kept the values."""
        return np.asarray(np.quantile(self._kept_samples(), np.asarray(shares, dtype=np.float64), axis=0))

    def histogram(self, output: int = -1, bins: int = 20) -> tuple[Ints, Floats]:
        """Return the counts and edges of the replicas' values at the output time with this index.

        The run must have kept the values. If they lie on a lattice, as counts of particles do, each bin holds equally
        many of its points, and there may be fewer bins than `bins`.
        """
        values = self._kept_samples()[:, output]
        if values.ndim > 1:
            raise InputError("A histogram is of one quantity, and this estimate has many sizes. Take one from samples.")
        if not np.issubdtype(type(bins), np.integer):  # edges, or one of NumPy's rules
            return np.histogram(values, bins)
        return np.histogram(values, bin_edges(values, checks.whole("bins", bins, 1, _MOST_BINS)))

    def _kept_samples(self) -> Floats:
        if self.samples is None:
            raise InputError("This needs each replica's value. Run with keep_replicas, or keep_densities for sizes.")
        return self.samples

    @cached_property
    def standard_error(self) -> Floats:
        return np.sqrt(self.variance / self.replicas)

    @cached_property
    def half_width(self) -> Floats:
        """The half-width of the 95% confidence interval, from Student's t."""
        from scipy.special import stdtrit

        degrees_of_freedom = max(self.replicas - 1, 1)
        return np.asarray(stdtrit(degrees_of_freedom, _UPPER_QUANTILE) * self.standard_error)

    @cached_property
    def interval(self) -> tuple[Floats, Floats]:
        """The lower and upper end of the 95% confidence interval."""
        return self.mean - self.half_width, self.mean + self.half_width

    @cached_property
    def trusted(self) -> Flags:
        """False where the interval rests on too few non-zero replicas: under 30, unless all of 5 or more."""
        nonzero = least_nonzero(self) if self.nonzero is None else self.nonzero
        trusted = nonzero >= LEAST_NONZERO
        if self.replicas >= _LEAST_REPLICAS_IF_ALL_NONZERO:
            trusted = trusted | ((nonzero == self.replicas) & (self.variance > 0))
        if self.replicas > 1:
            trusted = trusted | self._exact
        return np.asarray(trusted)


def least_nonzero(estimate: Estimate) -> Ints:
    """Bound the count of non-zero values from below. By Cauchy and Schwarz it is at least (Σv)²/Σv²."""
    replicas = estimate.replicas
    with np.errstate(all="ignore"):
        bound = replicas / (1 + (1 - 1 / replicas) * estimate.variance / estimate.mean**2)
    return np.asarray(np.ceil(np.nan_to_num(bound) - _CEILING_SLACK), dtype=np.int64)


def estimate_at(estimate: Estimate, outputs: slice) -> Estimate:
    """Return the estimate at some of its output times."""
    is_exact = np.broadcast_to(estimate._exact, estimate.mean.shape)  # noqa: SLF001
    variance_error = estimate.variance_standard_error
    return replace(
        estimate,
        mean=estimate.mean[outputs],
        variance=estimate.variance[outputs],
        nonzero=None if estimate.nonzero is None else estimate.nonzero[outputs],
        samples=None if estimate.samples is None else estimate.samples[:, outputs],
        _exact=is_exact[outputs],
        variance_standard_error=None if variance_error is None else variance_error[outputs],
    )
