"""Percentiles of the distribution, interpolated between the classes of the grid."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from gpucoag.arrays import Floats, Ints
from gpucoag.formula.slopes import differenced
from gpucoag.model.histogram import Histogram
from gpucoag.sizes.grid import Grid
from gpucoag.sizes.grid_space import GridSpace
from gpucoag.sizes.modes import Params
from gpucoag.sizes.physical_space import PhysicalSpace
from gpucoag.sizes.space import SizeSpace

# A derivative needs the slope of the size by the share, which is measured across a window of shares. A replica has
# gaps between its particles, which only a window that holds several of them averages out.
_WINDOW_IN_STANDARD_ERRORS = 0.5  # to each side, of a replica's share below the percentile; the bias is of order 1/N
_NARROWEST_WINDOW = 1e-5  # as a part of the share beyond the percentile; the mean field has no gaps, and takes this
_WIDEST_WINDOW = 0.5  # likewise


class Percentile(NamedTuple):
    share: float  # of the particles, or of their mass, that lies below it
    by_mass: bool


@dataclass(frozen=True, eq=False)
class Percentiles:
    """The percentiles that are wanted, by name. Each is a diameter in m if the problem is physical, or else a size.

    A replica needs columns for them: the number in each cell, and then the mass. Either is left out if no percentile
    needs it. A cell is one class, and reaches half way to the next on each side.

    Attributes:
        keys: The classes that have cells. A problem has none until a run is planned, which knows how far it reaches.
    """

    wanted: Mapping[str, Percentile]
    space: SizeSpace
    keys: range = range(0)

    def with_cells(self, keys: range) -> "Percentiles":
        """Returns the same percentiles with a cell for each of these classes."""
        return Percentiles(self.wanted, self.space, keys)

    @property
    def columns(self) -> int:
        return len(self._kinds) * self._cell_count

    def values(self, keys: Ints, params: Params) -> Floats:
        """Returns what one particle adds to each cell, by key and column."""
        if not self.columns:
            return np.zeros((len(keys), 0))
        return self._by_kind(self._shares(keys, params), self.space.sizes(keys)[:, None])

    def of(self, columns: Floats, params: Params) -> dict[str, Floats]:
        """Returns each percentile, from sums that have the columns on their last axis. It is 0 without particles."""
        return {
            name: self._as_reported(self._size_at(histogram, self.wanted[name].share), params)
            for name, histogram in self._histograms(columns).items()
        }

    def changes(
        self, columns: Floats, changes: Floats, params: Params, moved: Mapping[str, float], particles: float
    ) -> dict[str, Floats]:
        """Returns the first-order change of each percentile.

        Args:
            changes: Those of the columns.
            moved: The changes of the parameters that go with them, since a size's diameter may have parameters too.
            particles: How many the columns were counted from. It is infinite for the mean field.
        """
        results = {}
        for name, histogram in self._histograms(columns).items():
            share, by_mass = self.wanted[name]
            share_change = histogram.share_change(share, self._cells(changes, by_mass))
            change = -share_change * self._slope_by_share(histogram, share, params, particles)
            for parameter in self.space.names.intersection(moved):
                change += moved[parameter] * self._slope_by_shape(histogram, share, params, parameter)
            results[name] = np.where(histogram.total == 0, 0.0, change)
        return results

    def of_densities(self, densities: Floats, params: Params, wrt: Sequence[str]) -> dict[str, Floats]:
        """Returns each percentile of the mean field by row and time, from densities by row, time and one of `keys`.

        Row 0 has the values, and each parameter of `wrt` has a row of derivatives.
        """
        if not self.wanted:
            return {}
        columns = self._by_kind(densities, self.space.sizes(np.array(self.keys)))
        values = self.of(columns[:1], params)
        if not wrt:
            return values
        slopes = self.changes(columns[:1], columns[1:], params, {}, particles=math.inf)
        for row, parameter in enumerate(wrt, 1):
            if parameter in self.space.names:  # it moves the diameters too
                for name, slope in self.changes(columns[0], columns[row], params, {parameter: 1.0}, math.inf).items():
                    slopes[name][row - 1] = slope
        return {name: np.concatenate([values[name], slopes[name]]) for name in self.wanted}

    def slopes_by_density(self, name: str, densities: Floats, params: Params) -> Floats:
        """Returns one percentile's derivative by each density of the mean field. Both are by time and one of `keys`."""
        share, by_mass = self.wanted[name]
        sizes = self.space.sizes(np.array(self.keys))
        histogram = self._histograms(self._by_kind(densities, sizes))[name]
        by_share = self._slope_by_share(histogram, share, params, particles=math.inf)
        slopes = -histogram.share_slopes(share) * by_share[:, None]
        if by_mass:
            slopes = slopes * sizes
        return np.where(histogram.total[:, None] == 0, 0.0, slopes)

    @property
    def _grid(self) -> Grid:
        assert isinstance(self.space, GridSpace)
        return self.space.grid

    @property
    def _cell_count(self) -> int:
        return len(self.keys)

    @cached_property
    def _edges(self) -> Floats:
        sizes = self._grid.sizes(np.arange(self.keys.start - 1, self.keys.stop + 1))
        return np.asarray((sizes[:-1] + sizes[1:]) / 2)

    def _shares(self, keys: Ints, params: Params) -> Floats:
        """Returns the share of a key's particles that lies in each cell, by key and cell."""
        return np.asarray(keys[:, None] == np.array(self.keys), dtype=np.float64)

    @cached_property
    def _kinds(self) -> list[bool]:
        """For each group of columns, whether it holds mass."""
        return sorted({percentile.by_mass for percentile in self.wanted.values()})

    def _by_kind(self, numbers: Floats, sizes: np.ndarray) -> Floats:
        """Returns the columns of these numbers of particles, which have the cells on their last axis."""
        return np.concatenate([numbers * sizes if by_mass else numbers for by_mass in self._kinds], axis=-1)

    def _cells(self, columns: Floats, by_mass: bool) -> Floats:
        """Returns one group of the columns."""
        first = self._kinds.index(by_mass) * self._cell_count
        return columns[..., first : first + self._cell_count]

    def _histograms(self, columns: Floats) -> dict[str, Histogram]:
        """Returns the histogram that each percentile is read from. The solver's amounts may dip below 0."""
        by_kind = {kind: Histogram(self._edges, np.maximum(self._cells(columns, kind), 0)) for kind in self._kinds}
        return {name: by_kind[percentile.by_mass] for name, percentile in self.wanted.items()}

    def _size_at(self, histogram: Histogram, share: float) -> Floats:
        sizes = histogram.quantile(share)
        if not self.space.is_physical:
            sizes = self._near_multiples(sizes)
        return where_defined(sizes, histogram)

    def _near_multiples(self, sizes: Floats) -> Floats:
        """Narrows each class that holds just one multiple of the grid's unit to the width of a monomer.

        A grid that is placed on a large size then gives the percentiles of one that has the monomer as its unit.
        """
        unit = self._grid.unit
        multiples = np.rint(sizes / unit)
        is_one_multiple = multiples < 2 * self._grid.resolution
        return np.where(is_one_multiple, multiples * unit + (sizes / unit - multiples), sizes)

    def _as_reported(self, sizes: Floats, params: Params) -> Floats:
        """Turns volumes into diameters. A size of 0 or NaN stays as it is."""
        if not isinstance(self.space, PhysicalSpace):
            return sizes
        diameters = sizes.copy()
        diameters[sizes > 0] = self.space.shape.diameters(sizes[sizes > 0], params)
        return diameters

    def _slope_by_share(self, histogram: Histogram, share: float, params: Params, particles: float) -> Floats:
        beyond = min(share, 1 - share)
        window = _WINDOW_IN_STANDARD_ERRORS * math.sqrt(share * (1 - share) / particles)
        window = min(max(window, _NARROWEST_WINDOW * beyond), _WIDEST_WINDOW * beyond)
        upper = self._as_reported(self._size_at(histogram, share + window), params)
        lower = self._as_reported(self._size_at(histogram, share - window), params)
        return (upper - lower) / (2 * window)

    def _slope_by_shape(self, histogram: Histogram, share: float, params: Params, parameter: str) -> Floats:
        volumes = self._size_at(histogram, share)
        is_finite = np.isfinite(volumes)
        slopes = differenced(lambda moved: self._as_reported(np.nan_to_num(volumes), moved), params, parameter)
        return np.where(is_finite, slopes, np.nan)


def where_defined(sizes: Floats, histogram: Histogram) -> Floats:
    """Puts 0 for the percentile where there are no particles, and NaN where their amounts are unknown."""
    sizes = np.where(histogram.total == 0, 0.0, sizes)
    return np.where(np.isfinite(histogram.total), sizes, np.nan)
