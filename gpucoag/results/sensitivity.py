"""The estimates that one tally gives."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gpucoag.arrays import Floats, Ints
from gpucoag.planning.job import Job
from gpucoag.results.estimate import Estimate
from gpucoag.results.exact_sums import SCALE_BITS
from gpucoag.results.tally import HALF_BITS, Column, Event, Tally

DIFFERENCE, UPPER, LOWER = range(3)
_SQUARE_COLUMNS = (Column.DIFFERENCE_SQUARED, Column.UPPER_SQUARED, Column.LOWER_SQUARED)
LABEL_COLUMNS = {"plus": Column.SUM_PLUS, "minus": Column.SUM_MINUS, "shared": Column.SUM_SHARED}


class Estimator:
    """Variances come from exact integers, so they suffer no cancellation."""

    def __init__(self, job: Job, tally: Tally, sizes: Ints, step: float) -> None:
        self.job, self.tally, self._sizes = job, tally, sizes
        unit = job.problem.concentration / job.problem.particles
        self._units = (unit / step, unit, unit)
        self._at_start = np.array(job.problem.times) == 0
        self._main = UPPER if job.method.name == "plain" else DIFFERENCE

    def _spread(self, values: np.ndarray) -> np.ndarray:
        rows = self.tally.by_size
        table = np.zeros((len(self._at_start), len(self._sizes)), dtype=values.dtype)
        table[rows.outputs, np.searchsorted(self._sizes, rows.sizes)] = values
        return table

    def by_size(self, quantity: int) -> Estimate:
        rows, replicas, unit = self.tally.by_size.sums, self.tally.replicas, self._units[quantity]
        shared, plus, minus = rows[:, : Column.NONZERO].T
        real = self.job.method.name != "tangent"
        sums = (plus - minus, shared + real * plus, shared + real * minus)[quantity]
        low, high = rows[:, _SQUARE_COLUMNS[quantity] :][:, :2].T
        scatter = (replicas * ((high << HALF_BITS) + low) - sums * sums).astype(np.float64)
        wide = replicas * (high * 2.0**HALF_BITS + low) >= 2.0**62
        squares = (high[wide].astype(object) << HALF_BITS) + low[wide].astype(object)
        scatter[wide] = replicas * squares - sums[wide].astype(object) ** 2
        return Estimate(
            self._spread(sums / replicas * unit),
            self._spread(scatter) * self._per_scatter * unit * unit,
            replicas,
            self._spread(rows[:, Column.NONZERO]) if quantity == self._main else None,
            _exact=self._at_start[:, None],
        )

    @property
    def _per_scatter(self) -> float:
        replicas = self.tally.replicas
        return 1 / (replicas * (replicas - 1)) if replicas > 1 else np.nan

    def observables(self, quantity: int) -> dict[str, Estimate]:
        tally, unit = self.tally, self._units[quantity]
        sums, squares = tally.value_sums[:, quantity], tally.value_squares[:, quantity]
        mean = (sums / (tally.replicas << SCALE_BITS)).astype(np.float64) * unit
        scatter = ((tally.replicas * squares - sums * sums) / (1 << 2 * SCALE_BITS)).astype(np.float64)
        return {
            name: Estimate(
                mean[:, index],
                scatter[:, index] * self._per_scatter * unit * unit,
                tally.replicas,
                tally.value_nonzero[:, index] if quantity == self._main else None,
                None if tally.kept is None else tally.kept[:, :, quantity, index] * unit,
                self._at_start | (name == "moment1"),
            )
            for index, name in enumerate(self.job.problem._observables)
        }

    def labels(self) -> dict[str, Floats]:
        return {name: self.label_counts(name).sum(axis=1) / self.tally.replicas for name in LABEL_COLUMNS}

    def label_counts(self, name: str) -> Ints:
        return self._spread(self.tally.by_size.sums[:, LABEL_COLUMNS[name]])

    def label_densities(self) -> dict[str, Floats]:
        unit = self._units[UPPER] / self.tally.replicas
        return {name: self.label_counts(name).astype(np.float64) * unit for name in LABEL_COLUMNS}

    def events(self) -> dict[str, Ints]:
        return {event.name.lower(): self.tally.events[:, event].cumsum() for event in Event}


@dataclass(frozen=True)
class Observed:
    """An observable's sum over the distribution, by time: its derivative, and its value in each system."""

    derivative: Estimate
    plus: Estimate
    minus: Estimate


class Sensitivity:
    """The response to one parameter. Arrays are by time, then by the result's sizes.

    Under the tangent method `plus` and `minus` are both the base process, and the labels count the
    signed particles and the base.
    """

    def __init__(self, estimator: Estimator, parameter: str) -> None:
        self._estimator = estimator
        job = estimator.job
        self.parameter = parameter
        self.epsilon = None if job.method.name == "tangent" else job.steps[parameter]
        self.weight = job.steps[parameter] if job.method.name == "tangent" else None

    @cached_property
    def derivative(self) -> Estimate:
        """∂μ_t(x)/∂λ."""
        return self._estimator.by_size(DIFFERENCE)

    @cached_property
    def plus(self) -> Estimate:
        """μ⁺, the density at λ + ε/2."""
        return self._estimator.by_size(UPPER)

    @cached_property
    def minus(self) -> Estimate:
        """μ⁻, the density at λ - ε/2."""
        return self._estimator.by_size(LOWER)

    @property
    def total_variance(self) -> Floats:
        """One replica's variance of the derivative, summed over all sizes."""
        return np.asarray(self.derivative.variance.sum(axis=1))

    @cached_property
    def observables(self) -> dict[str, Observed]:
        """ "moment0", "moment1", "moment2", then the problem's own under their formulas."""
        derivative, plus, minus = map(self._estimator.observables, (DIFFERENCE, UPPER, LOWER))
        return {name: Observed(derivative[name], plus[name], minus[name]) for name in derivative}

    @cached_property
    def labels(self) -> dict[str, Floats]:
        """The mean number of "plus" (⊕), "minus" (⊖) and "shared" (⊙) particles, by time."""
        return self._estimator.labels()

    @cached_property
    def label_densities(self) -> dict[str, Floats]:
        """μ⊕, μ⊖ and μ⊙ by time and size, under the keys of `labels`."""
        return self._estimator.label_densities()

    @cached_property
    def events(self) -> dict[str, Ints]:
        """The count of each kind of event and rejection up to each time, over all replicas."""
        return self._estimator.events()
