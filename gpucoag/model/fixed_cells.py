"""Percentiles in cells that do not follow the grid. Runs that were saved with these cells go on with them."""

from collections.abc import Mapping
from functools import cached_property

import numpy as np

from gpucoag.arrays import Floats, Ints
from gpucoag.model.histogram import Histogram
from gpucoag.model.percentiles import Percentiles, where_defined
from gpucoag.sizes.modes import Params

# Saved runs have a column for each cell, so these numbers cannot change.
_CELLS_PER_DECADE = 48  # of diameter, in a physical problem
_FIRST_DECADE = -10  # so those cells span from 0.1 nm
_LAST_DECADE = -1  # to 10 cm
_CELLS_PER_DOUBLING = 4  # of the size in monomers, in any other problem
_DOUBLINGS = 100


class FixedCellPercentiles(Percentiles):
    """They are interpolated in the logarithm of the size or the diameter. The columns move with the shape."""

    def of(self, columns: Floats, params: Params) -> dict[str, Floats]:
        histograms = self._histograms(columns)
        return {name: self._size_at(histograms[name], share) for name, (share, _) in self.wanted.items()}

    def changes(
        self, columns: Floats, changes: Floats, params: Params, moved: Mapping[str, float], particles: float
    ) -> dict[str, Floats]:
        results = {}
        for name, histogram in self._histograms(columns).items():
            share, by_mass = self.wanted[name]
            cell_changes = self._cells(changes, by_mass)
            step = histogram.small_step(cell_changes)
            upper = self._size_at(Histogram(self._edges, histogram.amounts + step * cell_changes), share)
            lower = self._size_at(Histogram(self._edges, histogram.amounts - step * cell_changes), share)
            results[name] = (upper - lower) / np.maximum(2 * step[..., 0], 1e-300)
        return results

    @cached_property
    def _size_edges(self) -> Floats:
        """The cells' edges: diameters in m, or sizes half way between whole multiples of the grid's unit."""
        if self.space.is_physical:
            steps = np.arange(_FIRST_DECADE * _CELLS_PER_DECADE, _LAST_DECADE * _CELLS_PER_DECADE + 1)
            return np.asarray(10.0 ** (steps / _CELLS_PER_DECADE))
        steps = np.arange(_DOUBLINGS * _CELLS_PER_DOUBLING)
        multiples = np.unique(np.ceil(2.0 ** (steps / _CELLS_PER_DOUBLING)))
        return np.asarray((multiples - 0.5) * self._grid.unit)

    @cached_property
    def _edges(self) -> Floats:
        return np.log(self._size_edges)

    @property
    def _cell_count(self) -> int:
        return len(self._size_edges) - 1

    def _shares(self, keys: Ints, params: Params) -> Floats:
        return self.space.bin_shares(keys, self._size_edges, params)

    def _size_at(self, histogram: Histogram, share: float) -> Floats:
        return where_defined(np.exp(histogram.quantile(share)), histogram)
