"""How far percentiles depend on their interpolation between the classes.

That error comes and goes as a percentile crosses a class, so Richardson extrapolation cannot see it. It is large where
the distribution is not smooth on the scale of a class, as at a single size. The measure of it is how far a percentile
moves if the same amounts are interpolated in cells twice as wide.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gpucoag.accuracy.labelled import Labelled
from gpucoag.arrays import Floats, Ints
from gpucoag.model.histogram import Histogram
from gpucoag.model.model import Model
from gpucoag.model.observables import hidden_name
from gpucoag.model.percentiles import Percentiles
from gpucoag.sizes.modes import Params


@dataclass(frozen=True, eq=False)
class _PairedClasses(Percentiles):
    """Each cell is two classes. Whole sizes keep their own cells, which define a percentile and so have no error."""

    parity: int = 0  # of the key that begins a pair

    @cached_property
    def _first_classes(self) -> Ints:
        """The place among the classes at which each cell begins."""
        keys = np.array(self.keys)
        is_first = keys % 2 == self.parity
        if not self.space.is_physical:
            is_first |= keys <= 2 * self._grid.resolution
        is_first[0] = True
        return np.flatnonzero(is_first)

    @cached_property
    def _edges(self) -> Floats:
        return super()._edges[[*self._first_classes, -1]]

    def _cells(self, columns: Floats, by_mass: bool) -> Floats:
        return np.add.reduceat(super()._cells(columns, by_mass), self._first_classes, axis=-1)


class _UnresolvedSpikes(Percentiles):
    """A derivative is doubled in a spike, whose width is the grid's own. So it counts as wholly uncertain there."""

    def _slope_by_share(self, histogram: Histogram, share: float, params: Params, particles: float) -> Floats:
        is_unresolved = histogram.is_in_spike(share)
        if not self.space.is_physical:
            is_unresolved &= histogram.quantile(share) > self._grid.sizes(2 * self._grid.resolution - 1)
        return np.where(is_unresolved, 2, 1) * super()._slope_by_share(histogram, share, params, particles)


def interpolation_error(model: Model, keys: Ints, densities: Floats, numbers: Labelled) -> Labelled:
    """Returns its magnitude in each number of a solution. It is 0 in those that rest on no percentile.

    Args:
        densities: The solution's density and its derivatives, by row, time and consecutive key.
    """
    percentiles = model.observables.percentiles
    errors = numbers.filled(0)
    if not percentiles.wanted:
        return errors

    cells = range(keys[0], keys[-1] + 1)
    variants = [
        _PairedClasses(percentiles.wanted, percentiles.space, cells, parity=0),
        _PairedClasses(percentiles.wanted, percentiles.space, cells, parity=1),
        _UnresolvedSpikes(percentiles.wanted, percentiles.space, cells),
    ]
    for variant in variants:
        shift = abs(_interpolated_by(variant, model, densities, numbers) - numbers)
        errors.array[:] = np.fmax(errors.array, shift.array)
    return errors


def interpolation_error_of_counts(model: Model, keys: Ints, densities: Floats, numbers: Labelled) -> Labelled:
    """Returns the same for a run, whose keys may have gaps.

    A run's percentiles are means over replicas, so the variants are compared with those of its mean counts instead.
    """
    percentiles = model.observables.percentiles
    if not percentiles.wanted or not len(keys):
        return numbers.filled(0)
    cells = range(max(keys[0] - 1, 1), keys[-1] + 2)
    filled = np.zeros((*densities.shape[:-1], len(cells)))
    filled[..., keys - cells.start] = densities
    with np.errstate(all="ignore"):
        usual = _interpolated_by(Percentiles(percentiles.wanted, percentiles.space, cells), model, filled, numbers)
        return interpolation_error(model, np.array(cells), filled, usual)


def _interpolated_by(variant: Percentiles, model: Model, densities: Floats, numbers: Labelled) -> Labelled:
    """Returns the numbers with this variant's percentiles, and with the formulas of those."""
    observables = model.observables
    inputs = {name: numbers.observable(name) for name in numbers.observables if observables[name].is_sum}
    inputs |= {hidden_name(name): numbers.observable(name) for name in model.feedback.variables}
    for name, rows in variant.of_densities(densities, model.params, numbers.parameters).items():
        inputs[hidden_name(name)] = rows
    moved = observables.with_derived(inputs, model.params, numbers.parameters)
    changed = numbers.with_array(numbers.array.copy())
    for name in moved.keys() & numbers.observables:
        changed.observable(name)[:] = moved[name]
    return changed
