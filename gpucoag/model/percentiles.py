"""Percentiles of the distribution, from its amounts in narrow cells."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from gpucoag.arrays import Floats, Ints
from gpucoag.sizes.grid_space import GridSpace
from gpucoag.sizes.modes import Params
from gpucoag.sizes.space import SizeSpace

# The cells do not depend on the start, so that saved runs keep their columns.
_CELLS_PER_DECADE = 48  # of diameter, in a physical problem
_FIRST_DECADE = -10  # so those cells span from 0.1 nm
_LAST_DECADE = -1  # to 10 cm
_CELLS_PER_DOUBLING = 4  # of the size in monomers, in any other problem
_DOUBLINGS = 100

_HALVINGS = 43  # of a cell, which place a percentile to 1e-13 of its width
_RELATIVE_STEP = 1e-5  # of a central difference, as a share of the cells' sum


class Percentile(NamedTuple):
    share: float  # of the particles, or of their mass, that lies below it
    by_mass: bool


@dataclass(frozen=True, eq=False)
class Percentiles:
    """The percentiles that are wanted, by name.

    Its columns are the number in each cell, and then the mass. Either is left out if no percentile needs it.
    """

    wanted: Mapping[str, Percentile]
    space: SizeSpace

    @cached_property
    def _edges(self) -> Floats:
        """The cells' edges: diameters in m, or sizes half way between whole multiples of the grid's unit."""
        if self.space.is_physical:
            steps = np.arange(_FIRST_DECADE * _CELLS_PER_DECADE, _LAST_DECADE * _CELLS_PER_DECADE + 1)
            return np.asarray(10.0 ** (steps / _CELLS_PER_DECADE))
        assert isinstance(self.space, GridSpace)
        steps = np.arange(_DOUBLINGS * _CELLS_PER_DOUBLING)
        multiples = np.unique(np.ceil(2.0 ** (steps / _CELLS_PER_DOUBLING)))
        return np.asarray((multiples - 0.5) * self.space.grid.unit)

    @cached_property
    def _groups(self) -> dict[bool, slice]:
        """The columns of each kind of cell that is needed, by whether it holds mass."""
        groups = {}
        for place, by_mass in enumerate(sorted({percentile.by_mass for percentile in self.wanted.values()})):
            cells = len(self._edges) - 1
            groups[by_mass] = slice(place * cells, (place + 1) * cells)
        return groups

    @property
    def columns(self) -> int:
        if not self.wanted:
            return 0
        return len(self._groups) * (len(self._edges) - 1)

    def values(self, keys: Ints, params: Params) -> Floats:
        """Returns what one particle adds to each cell, by key and column."""
        if not self.wanted:
            return np.zeros((len(keys), 0))
        shares = self.space.bin_shares(keys, self._edges, params)
        sizes = self.space.sizes(keys)[:, None]
        return np.hstack([shares * sizes if by_mass else shares for by_mass in self._groups])

    def of(self, columns: Floats, changes: Floats | None = None) -> dict[str, Floats]:
        """Returns each percentile by name, from sums that have the cells' columns on their last axis.

        If the changes of those sums are given, it returns the first-order change of each percentile instead.
        """
        results = {}
        for name, percentile in self.wanted.items():
            group = self._groups[percentile.by_mass]
            cells = np.maximum(columns[..., group], 0)
            if changes is None:
                results[name] = self._size_at(percentile.share, cells)
            else:
                results[name] = self._change_at(percentile.share, cells, changes[..., group])
        return results

    def _change_at(self, share: float, cells: Floats, changes: Floats) -> Floats:
        """Returns the derivative of `_size_at` along the changes, by a central difference."""
        total_change = np.maximum(np.abs(changes).sum(axis=-1, keepdims=True), 1e-150)
        step = _RELATIVE_STEP * cells.sum(axis=-1, keepdims=True) / total_change
        upper = self._size_at(share, cells + step * changes)
        lower = self._size_at(share, cells - step * changes)
        return np.asarray((upper - lower) / np.maximum(2 * step[..., 0], 1e-300))

    def _size_at(self, share: float, cells: Floats) -> Floats:
        """Returns the size below which this share of the cells' sum lies. It is 0 if there are no particles.

        Within a cell, the cumulative sum is a monotone cubic Hermite interpolant in the logarithm of the size.
        """
        log_edges = np.log(self._edges)
        log_widths = np.diff(log_edges)
        cumulative = cells.cumsum(axis=-1)
        target = share * cumulative[..., -1:]
        cell = np.minimum((cumulative < target).sum(axis=-1, keepdims=True), cells.shape[-1] - 1)

        # The padding puts an empty cell at each end, so a cell's own density is one place further on.
        padding = [(0, 0)] * (cells.ndim - 1) + [(1, 1)]
        densities = np.pad(cells / log_widths, padding)
        before = _pick(densities, cell)
        inside = _pick(densities, cell + 1)
        after = _pick(densities, cell + 2)
        with np.errstate(all="ignore"):
            # These are the harmonic means with the neighbours, over the cell's own density.
            first_slope = np.clip(2 * before / (inside + before), 0, 2)
            last_slope = np.clip(2 * after / (inside + after), 0, 2)
            share_of_cell = 1 - (_pick(cumulative, cell) - target) / _pick(cells, cell)

        position = _invert_cubic(share_of_cell, first_slope, last_slope)
        sizes = np.exp(log_edges[cell] + position * log_widths[cell])
        sizes = np.where(target == 0, 0.0, sizes)
        return np.where(np.isfinite(target), sizes, np.nan)[..., 0]


def _pick(by_cell: Floats, cell: Ints) -> Floats:
    return np.take_along_axis(by_cell, cell, axis=-1)


def _invert_cubic(value: Floats, first_slope: Floats, last_slope: Floats) -> Floats:
    """Bisects for where the cubic from (0, 0) to (1, 1), with these slopes at its ends, reaches the value."""
    position = np.zeros(value.shape)
    for halving in range(1, _HALVINGS + 1):
        trial = position + 0.5**halving
        bend = (1 - trial) * (first_slope * (1 - trial) - last_slope * trial)
        reached = trial * (trial * (3 - 2 * trial) + bend)
        position = np.where(reached <= value, trial, position)
    return position
