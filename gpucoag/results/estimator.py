"""The estimates that one tally gives."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from gpucoag.arrays import Flags, Floats, Ints
from gpucoag.fields.columns import Columns
from gpucoag.fields.estimate import Estimate, least_nonzero
from gpucoag.fields.field import ALL_OUTPUTS
from gpucoag.planning.gas_scales import GasScales
from gpucoag.planning.job import Setup
from gpucoag.planning.scheme import Part
from gpucoag.results.exact_sums import mean_and_scatter
from gpucoag.results.kept_counts import LABEL_ORDER, Keep
from gpucoag.results.powers import PowerSums, Series
from gpucoag.results.ratios import RatioOfMeans
from gpucoag.results.size_samples import size_samples
from gpucoag.results.tally import EVENT_NAMES, HALF_BITS, Column, Event, Tally

LABEL_COLUMNS = {"plus": Column.SUM_PLUS, "minus": Column.SUM_MINUS, "shared": Column.SUM_SHARED}
_SQUARE_COLUMNS = {
    Part.DIFFERENCE: Column.DIFFERENCE_SQUARED,
    Part.UPPER: Column.UPPER_SQUARED,
    Part.LOWER: Column.LOWER_SQUARED,
}
_SAFE_PRODUCT = 2.0**62  # a product below this fits into int64, with room for the rounding of its estimate
_LEAST_GROUPS = 2  # that a jackknife needs


@dataclass(frozen=True, eq=False)
class _SparseRows:
    """The rows of a tally at some output times, and their places in a table by time and size."""

    sums: Ints  # by row and `Column`
    time_index: Ints
    size_index: Ints
    shape: tuple[int, int]

    def to_dense(self, values: np.ndarray) -> np.ndarray:
        """Lay out one value for each row by time and size, with zeros where there is no row."""
        table = np.zeros(self.shape, dtype=values.dtype)
        table[self.time_index, self.size_index] = values
        return table


class Estimator:
    """Turns the exact sums of one tally into means and variances, in the units of the answer.

    Variances come from exact integers, so they suffer no cancellation. The *scatter* of L values is L Σv² − (Σv)²,
    which is L (L − 1) times their variance.

    Attributes:
        keys: The keys of the sizes that make the axis "size".
        divisor: What turns a difference into a derivative: ε, or the gain.
        index: The place of its tally among the run's, and so of its parameter.
        scheme: The one that has filled the tally.
        pair: The parameter's pair of labels in that scheme.
    """

    def __init__(self, setup: Setup, tally: Tally, keys: Ints, divisor: float, index: int) -> None:
        self.setup = setup
        self.tally = tally
        self.keys = keys
        self.divisor = divisor
        self.index = index
        self.scheme, self.pair = setup.tally_sources[index]
        self._model = setup.model
        self._has_fixed_start = setup.model.start.rounded is not None
        self._is_fixed_start = (np.array(setup.model.times) == 0) & self._has_fixed_start  # by time

    def by_size(self, part: Part, outputs: slice = ALL_OUTPUTS) -> Estimate:
        """Estimate the density or its derivative, by time and size."""
        replicas = self.tally.replicas
        rows = self._rows_at(outputs)
        unit = self._unit(part, self._model.space.density_of_one) * self._weights[outputs]
        if self._model.gas:
            mean, variance = self._compressed_counts(rows, part, self._gas_scales.at(outputs))
        else:
            mean, variance = self._counts(rows, part)
        variance *= self._variance_per_scatter * unit * unit
        samples = None
        if self.tally.kept_counts and self.tally.keep == Keep.SIZES:
            counts = self.tally.kept_counts
            samples = partial(
                size_samples, counts, self.scheme, self.pair, part, outputs=outputs, keys=self.keys, unit=unit
            )
        return Estimate(
            mean=mean * unit,
            variance=variance,
            replicas=replicas,
            nonzero=rows.to_dense(rows.sums[:, Column.NONZERO]) if part == self.scheme.main_part else None,
            samples=samples,
            _exact=self._is_fixed_start[outputs, None],
        )

    def _counts(self, rows: _SparseRows, part: Part) -> tuple[Floats, Floats]:
        """Return the mean and the scatter of the count whose squares a part has, by time and size."""
        shared = rows.sums[:, Column.SUM_SHARED]
        plus = rows.sums[:, Column.SUM_PLUS]
        minus = rows.sums[:, Column.SUM_MINUS]
        counts = self.scheme.squared_parts(shared, plus, minus)[part]
        scatter = self._scatter_of_counts(counts, rows.sums, part)
        return rows.to_dense(counts / self.tally.replicas), rows.to_dense(scatter)

    def _compressed_counts(self, rows: _SparseRows, part: Part, scales: GasScales) -> tuple[Floats, Floats]:
        """Return a part's mean and scatter per actual volume of a gas whose density changes, by time and size."""
        if self.scheme.is_signed and part == Part.LOWER:  # both systems are the base
            part = Part.UPPER
        scale = scales.upper if part == Part.UPPER else scales.lower
        mean, scatter = self._counts(rows, part)
        if part != Part.DIFFERENCE or not scales.shift.any():
            return scale * mean, scale**2 * scatter

        upper_mean, upper_scatter = self._counts(rows, Part.UPPER)
        _, lower_scatter = self._counts(rows, Part.LOWER)
        # The lower count is the upper one less the difference, so its scatter gives the covariance of those two.
        twice_cross_term = scatter + (upper_scatter - lower_scatter)
        scatter = scale**2 * scatter + scales.shift**2 * upper_scatter + scale * scales.shift * twice_cross_term
        return scale * mean + scales.shift * upper_mean, np.maximum(scatter, 0)

    @cached_property
    def _gas_scales(self) -> GasScales:
        return GasScales.of(self.scheme, self.pair)

    def columns(
        self, part: Part, columns: Columns, outputs: slice = ALL_OUTPUTS, is_exact: Flags | bool = False
    ) -> Estimate:
        """Estimate some columns of the replicas' values, by time and then by the axes of `columns`."""
        tally = self.tally
        unit = self._unit(part, self._unit_of_value(columns))
        mean, scatter = self._mean_and_scatter(part, columns, outputs)
        return Estimate(
            mean=mean * unit,
            variance=scatter * self._variance_per_scatter * unit * unit,
            replicas=tally.replicas,
            nonzero=tally.value_nonzero[outputs, columns] if part == self.scheme.main_part else None,
            samples=None if tally.kept is None else tally.kept[:, outputs, part, columns] * unit,
            _exact=is_exact,
        )

    def _mean_and_scatter(self, part: Part, columns: Columns, outputs: slice) -> tuple[Floats, Floats]:
        """Return those of some columns as they were tallied, by time and then by the axes of `columns`."""
        means = []
        scatters = []
        sum_blocks = self.tally.value_sums.blocks_of(outputs, part, columns)
        square_blocks = self.tally.value_squares.blocks_of(outputs, part, columns)
        for sums, squares in zip(sum_blocks, square_blocks, strict=True):
            mean, scatter = mean_and_scatter(self.tally.replicas, sums, squares)
            means.append(mean)
            scatters.append(scatter)
        return np.concatenate(means), np.concatenate(scatters)

    def channel_ratio(self, part: Part, name: str, channels: slice, outputs: slice = ALL_OUTPUTS) -> Estimate:
        """Estimate one of the observables' `channel_ratios` or its derivative, by time and channel."""
        replicas = self.tally.replicas
        ratio = self._model.observables.channel_ratios[name]

        def moments(of_part: Part, columns: Ints) -> tuple[Floats, Floats]:
            mean, scatter = self._mean_and_scatter(of_part, columns[channels], outputs)
            return mean, mean**2 + scatter / replicas**2

        mean, residual_square = RatioOfMeans(ratio, moments).mean_and_residual_square(part)
        unit = self._unit(part, 1)
        # A ratio is far from 0 even if it rests on one particle, so its own values do not show how sparse it is.
        numerator = self.columns(part, ratio.numerator[channels], outputs)
        return Estimate(
            mean=mean * unit,
            variance=residual_square * replicas**2 * self._variance_per_scatter * unit * unit,
            replicas=replicas,
            nonzero=least_nonzero(numerator) if numerator.nonzero is None else numerator.nonzero,
        )

    def observable(self, part: Part, name: str) -> Estimate:
        """Estimate an observable or its derivative, by time."""
        is_exact = self._is_fixed_start
        if name == "moment1" and self._has_fixed_start:  # every replica keeps the mass that it starts with
            is_exact = np.ones_like(is_exact)
        estimate = self.columns(part, self._model.observables[name].column, is_exact=is_exact)
        return replace(estimate, variance_standard_error=self.variance_error(Series.of(part, self.scheme), name))

    def variance_error(self, series: Series, name: str) -> Callable[[], Floats]:
        """Return what computes the standard error of one replica's variance of an observable or its derivative.

        That is by time. The function refers only to the sums, so that an estimate is small to keep or to pickle.
        """
        if self._powers is None:
            return partial(np.full, len(self._model.times), np.nan)
        unit = self.unit_of(Part.DIFFERENCE if series == Series.DIFFERENCE else Part.UPPER, name)
        return partial(self._powers.variance_error, series, self._model.observables.names.index(name), unit)

    def unit_of(self, part: Part, name: str) -> float:
        """Return what a tallied 1 stands for in this part of an observable."""
        return self._unit(part, self._unit_of_value(self._model.observables[name].column))

    def observables(self, part: Part) -> dict[str, Estimate]:
        return {name: self.observable(part, name) for name in self._model.observables.names}

    def spread(self, part: Part, name: str) -> Estimate:
        """Estimate an observable's standard deviation between replicas, or the central difference of that, by time.

        Its error comes from a jackknife, so the estimate's `replicas` are the jackknife's groups. In a run with too
        many values for those, it comes from the fourth moments.
        """
        column = self._model.observables[name].column
        value = self._part_of_sides(
            part,
            upper=self.observable(Part.UPPER, name).standard_deviation,
            lower=self.observable(Part.LOWER, name).standard_deviation,
        )
        if self.tally.groups is None and self._powers is not None:
            replicas = self.tally.replicas
            variance = replicas * self._deviation_error(self._powers, part, name) ** 2
        else:
            upper, lower = self._leave_one_out_deviations[name]
            replicas = len(upper)
            variance = _jackknife_variance(self._part_of_sides(part, upper, lower) * self._unit_of_value(column))
        if part == self.scheme.main_part:
            nonzero = self.tally.value_nonzero[:, column]
        else:
            nonzero = np.full(len(value), self.tally.replicas)
        nonzero = np.where(np.isfinite(variance), nonzero, 0)
        return Estimate(mean=value, variance=variance, replicas=replicas, nonzero=nonzero)

    def _deviation_error(self, powers: PowerSums, part: Part, name: str) -> Floats:
        index = self._model.observables.names.index(name)
        if part == Part.DIFFERENCE:
            return powers.deviation_difference_error(index) * self.unit_of(part, name)
        return powers.deviation_error(Series.of(part, self.scheme), index) * self.unit_of(part, name)

    @cached_property
    def _powers(self) -> PowerSums | None:
        """The tally's sums of powers. A run from an older version has none, unless it kept its values."""
        if self.tally.powers is None and self.tally.kept is not None:
            return PowerSums.of(self.scheme, self.tally.kept[..., list(self._model.observables.named.values())])
        return self.tally.powers

    def label_count(self, label: str) -> Floats:
        """Return the mean number of a replica's particles that have this label, by time."""
        rows = self.tally.by_size
        total = np.zeros(len(self._model.times), dtype=np.int64)
        np.add.at(total, rows.outputs, rows.sums[:, LABEL_COLUMNS[label]])
        return total / self.tally.replicas

    def label_samples(self) -> dict[str, Ints] | None:
        """Return each replica's number of particles with each label, by replica and time, if they were kept."""
        counts = self.tally.kept_counts
        if counts is None:
            return None
        return {label: counts.labels[:, :, LABEL_ORDER.index(label)].copy() for label in LABEL_COLUMNS}

    def label_density(self, label: str) -> Floats:
        """Return the mean density of the particles that have this label, by time and size."""
        unit = self._model.space.density_of_one / self.tally.replicas * self._weights
        unit = unit * self._model.compressions[:, None]
        rows = self._rows_at(ALL_OUTPUTS)
        return np.asarray(rows.to_dense(rows.sums[:, LABEL_COLUMNS[label]]) * unit)

    @cached_property
    def events(self) -> dict[str, Ints]:
        """The count of each kind of event and rejection up to each time, over all replicas."""
        kinds = list(Event)
        if not self._model.processes:
            kinds = [kind for kind in kinds if kind < Event.SOURCE]
        return {EVENT_NAMES[kind]: self.tally.events[:, kind].cumsum() for kind in kinds}

    def _unit(self, part: Part, unit_of_value: float) -> float:
        """Return what a tallied 1 stands for in this part."""
        return unit_of_value / self.divisor if part == Part.DIFFERENCE else unit_of_value

    def _unit_of_value(self, columns: Columns) -> float:
        """Return the factor that turns a replica's value into the answer's.

        A sum over particles becomes a density. A derived observable or a largest particle is final as it is.
        """
        if isinstance(columns, int) and not self._model.observables.layout.is_sum(columns):
            return 1
        return self._model.space.density_of_one

    def _part_of_sides(self, part: Part, upper: Floats, lower: Floats) -> Floats:
        if part == Part.DIFFERENCE:
            return (upper - lower) / self.divisor
        return upper if part == Part.UPPER else lower

    @property
    def _variance_per_scatter(self) -> float:
        replicas = self.tally.replicas
        return 1 / (replicas * (replicas - 1)) if replicas > 1 else np.nan

    @cached_property
    def _weights(self) -> Floats:
        """What a particle stands for, relative to one of a run without weights, by time and size."""
        model = self._model
        if not model.is_weighted:
            return np.ones((len(model.times), 1))
        volumes = 2.0 ** self.setup.forecast.rescaling.levels_at(model.times)
        return model.space.weighting.weights(model.space.sizes(self.keys)) / volumes[:, None]

    @cached_property
    def _leave_one_out_deviations(self) -> dict[str, Floats]:
        """Each observable's standard deviation without one group of replicas, by (upper, lower), group and time."""
        names = self._model.observables.names
        if self.tally.groups is None:
            unknown = np.full((2, _LEAST_GROUPS, len(self._model.times)), np.nan)
            return dict.fromkeys(names, unknown)
        deviations = self.tally.groups.leave_one_out_deviations()  # by group, time, side and observable
        return dict(zip(names, deviations.transpose(3, 2, 0, 1), strict=True))

    def _rows_at(self, outputs: slice) -> _SparseRows:
        rows = self.tally.by_size
        times = range(len(self._model.times))[outputs]
        selected: slice | Flags = slice(None)
        if outputs != ALL_OUTPUTS:
            selected = (rows.outputs >= times.start) & (rows.outputs < times.stop)
        return _SparseRows(
            sums=rows.sums[selected],
            time_index=rows.outputs[selected] - times.start,
            size_index=np.searchsorted(self.keys, rows.size_keys[selected]),
            shape=(len(times), len(self.keys)),
        )

    def _scatter_of_counts(self, counts: Ints, sums: Ints, part: Part) -> Floats:
        """Return each row's scatter, given its counts summed over the replicas."""
        replicas = self.tally.replicas
        low = sums[:, _SQUARE_COLUMNS[part]]
        high = sums[:, _SQUARE_COLUMNS[part] + 1]
        scatter: Floats = (replicas * ((high << HALF_BITS) + low) - counts * counts).astype(np.float64)
        # Python's integers are slow, so they take only the rows that may have overflowed.
        is_large = replicas * (high * 2.0**HALF_BITS + low) >= _SAFE_PRODUCT
        squares = (high[is_large].astype(object) << HALF_BITS) + low[is_large].astype(object)
        scatter[is_large] = replicas * squares - counts[is_large].astype(object) ** 2
        return scatter


def _jackknife_variance(leave_one_out: Floats) -> Floats:
    """Return the variance of a jackknife's pseudo-values, from a statistic with each group left out in turn."""
    groups = len(leave_one_out)
    if groups < _LEAST_GROUPS:
        return np.full(leave_one_out.shape[1:], np.nan)
    return np.asarray((groups - 1) * groups * leave_one_out.var(axis=0))
