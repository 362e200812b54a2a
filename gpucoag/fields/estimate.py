"""A mean over replicas, with its uncertainty."""

import copy
from collections.abc import Callable, Collection, Iterator
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from gpucoag import checks
from gpucoag.arrays import Flags, Floats, Ints
from gpucoag.errors import InputError
from gpucoag.fields.binning import bin_edges
from gpucoag.fields.deferred import DeferredArray
from gpucoag.reprs import counted

LEAST_NONZERO = 30  # the usual rule of thumb for a mean to be about normal
_LEAST_REPLICAS_IF_ALL_NONZERO = 5  # where no replica gives 0 the values are not sparse, and Student's t serves sooner
_UPPER_QUANTILE = 0.975  # of a two-sided 95% interval
_MOST_BINS = 10**7
_MOST_IN_REPR = 6  # values; a larger estimate shows only its shape
_CEILING_SLACK = 1e-9  # keeps rounding from raising a whole number to the next


@dataclass(frozen=True, eq=False)
class Estimate:
    """Arrays by time, or by time and size.

    An index selects from all of them at once, as it would from `mean`, and gives an `Estimate` again. So does
    iteration. `np.asarray` gives the mean, as does `float` for a single value. NumPy's functions act on the mean.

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
    variance_standard_error: DeferredArray = DeferredArray()  # noqa: RUF009 (it is slow with many output times)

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
        values = self._kept_samples()
        if values.ndim > 1:  # a single value has no times to choose from
            values = values[:, output]
        if values.ndim > 1:
            raise InputError(
                "A histogram is of one quantity, and this estimate has many sizes. Choose one by [:, index]."
            )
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

    def __getitem__(self, index: Any) -> "Estimate":
        index = copy.deepcopy(index)  # the caller may change a mask before the deferred arrays are made
        return Estimate(
            mean=self.mean[index],
            variance=self.variance[index],
            replicas=self.replicas,
            nonzero=None if self.nonzero is None else self.nonzero[index],
            samples=partial(_samples_at, self, index),
            _exact=np.broadcast_to(self._exact, self.mean.shape)[index],
            variance_standard_error=partial(_variance_error_at, self, index),
        )

    def __len__(self) -> int:
        if self.mean.ndim == 0:
            raise TypeError("This estimate is of a single value, and has no length.")
        return len(self.mean)

    def __iter__(self) -> Iterator["Estimate"]:
        return (self[index] for index in range(len(self)))

    def __bool__(self) -> bool:
        """Always true, whatever the length, so that `if estimate` tells one from None."""
        return True

    def __array__(self, dtype: DTypeLike | None = None, copy: bool | None = None) -> np.ndarray:
        return np.array(self.mean, dtype=dtype) if copy else np.asarray(self.mean, dtype=dtype)

    def __array_function__(
        self, function: Callable[..., Any], types: Collection[type], args: tuple[Any, ...], kwargs: dict[str, Any]
    ) -> Any:
        """Hand NumPy's functions the mean. `np.mean` would otherwise call the attribute `mean` as a method."""
        plain_args = tuple(_mean_of(value) for value in args)
        plain_kwargs = {name: _mean_of(value) for name, value in kwargs.items()}
        other_types = tuple(kind for kind in types if not issubclass(kind, Estimate))
        # An array's own method does not dispatch again, which would never end for estimates within a list.
        return np.asarray(self.mean).__array_function__(function, other_types, plain_args, plain_kwargs)

    def __float__(self) -> float:
        return float(self.mean)

    def __repr__(self) -> str:
        replicas = counted(self.replicas, "replica")
        if self.mean.ndim > 1 or self.mean.size > _MOST_IN_REPR:
            return f"<Estimate of shape {self.mean.shape} from {replicas}>"
        mean = _listed(self.mean, digits=6)
        return f"<Estimate from {replicas}: mean {mean}, standard error {_listed(self.standard_error, digits=2)}>"


def least_nonzero(estimate: Estimate) -> Ints:
    """Bound the count of non-zero values from below. By Cauchy and Schwarz it is at least (Σv)²/Σv²."""
    replicas = estimate.replicas
    with np.errstate(all="ignore"):
        bound = replicas / (1 + (1 - 1 / replicas) * estimate.variance / estimate.mean**2)
    return np.asarray(np.ceil(np.nan_to_num(bound) - _CEILING_SLACK), dtype=np.int64)


def _mean_of(value: Any) -> Any:
    return value.mean if isinstance(value, Estimate) else value


def _samples_at(estimate: Estimate, index: Any) -> Floats | None:
    if estimate.samples is None:
        return None
    # With the replicas last, every kind of index treats the other axes as it treats those of the mean.
    by_axis = index if isinstance(index, tuple) else (index,)
    replicas_last = np.moveaxis(estimate.samples, 0, -1)
    return np.moveaxis(replicas_last[(*by_axis, slice(None))], -1, 0)


def _variance_error_at(estimate: Estimate, index: Any) -> Floats | None:
    errors = estimate.variance_standard_error
    return None if errors is None else errors[index]


def _listed(numbers: Floats, digits: int) -> str:
    texts = [f"{number:.{digits}g}" for number in np.ravel(numbers)]
    return texts[0] if np.ndim(numbers) == 0 else f"[{', '.join(texts)}]"
