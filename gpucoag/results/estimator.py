"""The estimates that one tally gives."""

import functools
from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np

from gpucoag.arrays import Floats, Ints
from gpucoag.fields.composition import Composition, composition_of
from gpucoag.fields.estimate import Estimate
from gpucoag.fields.field import ALL_OUTPUTS
from gpucoag.fields.spectrum import Spectrum
from gpucoag.model.model import require_finite_system
from gpucoag.planning.job import Setup
from gpucoag.planning.scheme import Part
from gpucoag.results.exact_sums import SCALE_BITS
from gpucoag.results.tally import EVENT_NAMES, HALF_BITS, Column, Event, Tally

_SQUARE_COLUMNS = (Column.DIFFERENCE_SQUARED, Column.UPPER_SQUARED, Column.LOWER_SQUARED)
LABEL_COLUMNS = {"plus": Column.SUM_PLUS, "minus": Column.SUM_MINUS, "shared": Column.SUM_SHARED}


class Estimator:
    """Variances come from exact integers, so they suffer no cancellation."""

    def __init__(self, setup: Setup, tally: Tally, keys: Ints, channels: slice, step: float) -> None:
        self.setup, self.tally, self.step = setup, tally, step
        self._keys, self._channels, self._observables = keys, channels, setup.model.observables
        self._density = setup.model.space.density_of_one
        self._is_fixed = setup.model.start.rounded is not None
        self._at_start = (np.array(setup.model.times) == 0) & self._is_fixed
        self.scheme = setup.schemes[0]
        self._main = self.scheme.main_part

    def _unit(self, part: Part) -> float:
        return self._density / self.step if part == Part.DIFFERENCE else self._density

    @cached_property
    def _weights(self) -> Floats:
        """By time and size: what a particle stands for, relative to one of a run without weights."""
        model = self.setup.model
        if not model.is_weighted:
            return np.ones((len(model.times), 1))
        volumes = 2.0 ** self.setup.forecast.rescaling.levels_at(model.times)
        return model.space.weighting.weights(model.space.sizes(self._keys)) / volumes[:, None]

    def _rows_at(self, outputs: slice) -> tuple[Ints, Callable[[np.ndarray], np.ndarray]]:
        """The tally's rows at these output times, and what lays out a value for each of them by time and size."""
        rows, times = self.tally.by_size, range(len(self._at_start))[outputs]
        kept = (rows.outputs >= times.start) & (rows.outputs < times.stop) if outputs != ALL_OUTPUTS else ALL_OUTPUTS
        places = rows.outputs[kept] - times.start, np.searchsorted(self._keys, rows.size_keys[kept])

        def spread_out(values: np.ndarray) -> np.ndarray:
            table = np.zeros((len(times), len(self._keys)), dtype=values.dtype)
            table[places] = values
            return table

        return rows.sums[kept], spread_out

    def by_size(self, part: Part, outputs: slice = ALL_OUTPUTS) -> Estimate:
        (rows, spread_out), replicas = self._rows_at(outputs), self.tally.replicas
        unit = self._unit(part) * self._weights[outputs]
        shared, plus, minus = rows[:, : Column.NONZERO].T
        sums = self.scheme.parts(shared, plus, minus)[part]
        low, high = rows[:, _SQUARE_COLUMNS[part] :][:, :2].T
        scatter = (replicas * ((high << HALF_BITS) + low) - sums * sums).astype(np.float64)
        wide = replicas * (high * 2.0**HALF_BITS + low) >= 2.0**62
        squares = (high[wide].astype(object) << HALF_BITS) + low[wide].astype(object)
        scatter[wide] = replicas * squares - sums[wide].astype(object) ** 2
        variance = spread_out(scatter)
        variance *= self._per_scatter * unit * unit
        return Estimate(
            spread_out(sums / replicas) * unit,
            variance,
            replicas,
            spread_out(rows[:, Column.NONZERO]) if part == self._main else None,
            _exact=self._at_start[outputs, None],
        )

    @property
    def _per_scatter(self) -> float:
        replicas = self.tally.replicas
        return 1 / (replicas * (replicas - 1)) if replicas > 1 else np.nan

    def columns(self, part: Part, columns: int | slice | Ints, is_exact: Any = False) -> Estimate:
        """By time, and then by the axes of `columns`."""
        tally, unit = self.tally, self._unit(part)
        if isinstance(columns, int) and columns >= self._observables.sums:
            unit = 1 / self.step if part == Part.DIFFERENCE else 1
        sums, squares = tally.value_sums[:, part, columns], tally.value_squares[:, part, columns]
        scatter = ((tally.replicas * squares - sums * sums) / (1 << 2 * SCALE_BITS)).astype(np.float64)
        return Estimate(
            (sums / (tally.replicas << SCALE_BITS)).astype(np.float64) * unit,
            scatter * self._per_scatter * unit * unit,
            tally.replicas,
            tally.value_nonzero[:, columns] if part == self._main else None,
            None if tally.kept is None else tally.kept[:, :, part, columns] * unit,
            is_exact,
        )

    def observables(self, part: Part) -> dict[str, Estimate]:
        return {
            name: self.columns(part, column, self._at_start | (name == "moment1" and self._is_fixed))
            for name, column in self._observables.named.items()
        }

    def spectrum(self, part: Part) -> Spectrum[Estimate] | None:
        observables, first, end = self._observables, self._channels.start, self._channels.stop
        if not len(observables.channels):
            return None
        number, volume = (
            self.columns(part, slice(each.start + first, each.start + end))
            for each in (observables.number_columns, observables.volume_columns)
        )
        return Spectrum(observables.channels[first : end + 1], number, volume)

    def composition(self, part: Part) -> Composition[Estimate] | None:
        return composition_of(self._observables, self._channels, functools.partial(self.columns, part))

    def spreads(self, part: Part) -> dict[str, Estimate]:
        """Each observable's standard deviation between replicas, or the central difference of that."""
        require_finite_system(self.setup.model, "A spread between replicas")
        upper, lower = self.observables(Part.UPPER), self.observables(Part.LOWER)
        groups, found = self.tally.groups, {}
        partial = (
            groups.leave_one_out_deviations() if groups else np.full((2, len(self._at_start), 2, len(upper)), np.nan)
        )

        def of_sides(plus: Floats, minus: Floats) -> Floats:
            if part == Part.DIFFERENCE:
                return (plus - minus) / self.step
            return plus if part == Part.UPPER else minus

        for place, (name, column) in enumerate(self._observables.named.items()):
            value = of_sides(upper[name].standard_deviation, lower[name].standard_deviation)
            unit = self._density if column < self._observables.sums else 1
            without = of_sides(partial[..., 0, place], partial[..., 1, place]) * unit
            # The variance of the jackknife's pseudo-values, of which there is one for each group.
            variance = (len(without) - 1) * len(without) * without.var(axis=0) if len(without) > 1 else value * np.nan
            nonzero = (
                self.tally.value_nonzero[:, column] if part == self._main else np.full(len(value), self.tally.replicas)
            )
            found[name] = Estimate(value, variance, len(without), nonzero * np.isfinite(variance))
        return found

    def labels(self) -> dict[str, Floats]:
        rows = self.tally.by_size
        totals = {name: np.zeros(len(self._at_start), dtype=np.int64) for name in LABEL_COLUMNS}
        for name, total in totals.items():
            np.add.at(total, rows.outputs, rows.sums[:, LABEL_COLUMNS[name]])
        return {name: total / self.tally.replicas for name, total in totals.items()}

    def label_densities(self) -> dict[str, Floats]:
        unit, (sums, spread_out) = self._density / self.tally.replicas * self._weights, self._rows_at(ALL_OUTPUTS)
        return {name: spread_out(sums[:, column]) * unit for name, column in LABEL_COLUMNS.items()}

    def events(self) -> dict[str, Ints]:
        kinds = list(Event) if self.setup.model.processes else list(Event)[: Event.SOURCE]
        return {EVENT_NAMES[event]: self.tally.events[:, event].cumsum() for event in kinds}
