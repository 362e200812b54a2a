"""Amounts in adjoining cells of size, and the smooth cumulative distribution that they stand for."""

from dataclasses import dataclass
from functools import cached_property
from typing import TypeVar

import numpy as np

from gpucoag.arrays import Flags, Floats, Ints

_HALVINGS = 43  # of a cell, which place a quantile to 1e-13 of its width
_MOST_SCALAR_BISECTIONS = 16  # so few are faster one by one, in plain floats
_RELATIVE_STEP = 1e-5  # of a central difference, as a share of the cells' sum
_SPIKE_RATIO = 10  # of a cell's density to that two cells away; a normal law narrower than one cell exceeds it

_Numbers = TypeVar("_Numbers", float, Floats)


@dataclass(frozen=True, eq=False)
class Histogram:
    """Within a cell, the cumulative sum is a monotone cubic Hermite interpolant.

    Attributes:
        edges: The cells' edges in ascending order, in any measure of size.
        amounts: Its last axis has the cells. The other axes are kept by all results, and may be replica and time.
    """

    edges: Floats
    amounts: Floats

    @property
    def total(self) -> Floats:
        return self._cumulative[..., -1]

    def quantile(self, share: float) -> Floats:
        """Returns the point below which this share of the total lies. It means nothing unless the total is positive."""
        cell, position = self._locate(share)
        return np.asarray(self.edges[cell] + position * self._widths[cell])[..., 0]

    def share_change(self, share: float, changes: Floats) -> Floats:
        """Returns how the share below a quantile changes to first order with the amounts, at a fixed point."""
        cell, position = self._locate(share)
        step = self.small_step(changes)
        upper = Histogram(self.edges, self.amounts + step * changes).share_below(cell, position)
        lower = Histogram(self.edges, self.amounts - step * changes).share_below(cell, position)
        return np.asarray((upper - lower) / np.maximum(2 * step[..., 0], 1e-300))

    def share_slopes(self, share: float) -> Floats:
        """Returns the derivative of the share below a quantile by each cell's amount, at a fixed point."""
        cell, position = self._locate(share)
        cells = np.arange(len(self._widths))
        step = _RELATIVE_STEP * _pick(self.amounts, cell)
        with np.errstate(all="ignore"):
            slopes = ((cells < cell) - share) / self.total[..., None]
            for neighbour in (cell - 1, cell, cell + 1):  # only these shape the cubic
                is_moved = cells == neighbour
                upper = Histogram(self.edges, self.amounts + step * is_moved).share_below(cell, position)
                lower = Histogram(self.edges, self.amounts - step * is_moved).share_below(cell, position)
                slopes = np.where(is_moved, (upper - lower)[..., None] / (2 * step), slopes)
        return np.asarray(slopes)

    def is_in_spike(self, share: float) -> Flags:
        """Returns whether a quantile lies in a peak that the cells do not resolve, such as a single size."""
        cell, _ = self._locate(share)
        surroundings = np.maximum(self._density(cell - 2), self._density(cell + 2))
        return np.asarray(self._density(cell) > _SPIKE_RATIO * surroundings)[..., 0]

    def small_step(self, changes: Floats) -> Floats:
        """Returns the multiple of these changes that suits a central difference. Its last axis has length 1."""
        total_change = np.maximum(np.abs(changes).sum(axis=-1, keepdims=True), 1e-150)
        return np.asarray(_RELATIVE_STEP * self.amounts.sum(axis=-1, keepdims=True) / total_change)

    def share_below(self, cell: Ints, position: Floats) -> Floats:
        """Returns the share of the total below a position from 0 to 1 in a cell. Both have a last axis of length 1."""
        rest_of_cell = 1 - _cubic(position, *self._end_slopes(cell))
        below = _pick(self._cumulative, cell) - rest_of_cell * _pick(self.amounts, cell)
        with np.errstate(all="ignore"):
            return np.asarray(below[..., 0] / self.total)

    def _locate(self, share: float) -> tuple[Ints, Floats]:
        """Returns the cell that holds a quantile, and the position in it from 0 to 1."""
        target = share * self.total[..., None]
        cell = np.minimum((self._cumulative < target).sum(axis=-1, keepdims=True), len(self._widths) - 1)
        with np.errstate(all="ignore"):
            share_of_cell = 1 - (_pick(self._cumulative, cell) - target) / _pick(self.amounts, cell)
        return cell, _invert_cubic(share_of_cell, *self._end_slopes(cell))

    def _end_slopes(self, cell: Ints) -> tuple[Floats, Floats]:
        """Returns the harmonic means of a cell's density with its two neighbours', each over its own density."""
        densities = self._density(cell + np.arange(-1, 2))
        inside = densities[..., 1:2]
        neighbours = densities[..., ::2]
        with np.errstate(all="ignore"):
            slopes = np.clip(2 * neighbours / (inside + neighbours), 0, 2)
        return slopes[..., :1], slopes[..., 1:]

    def _density(self, cell: Ints) -> Floats:
        """There is nothing beyond the first and the last edge."""
        nearest = np.clip(cell, 0, len(self._widths) - 1)
        return np.where(cell == nearest, _pick(self.amounts, nearest) / self._widths[nearest], 0)

    @cached_property
    def _widths(self) -> Floats:
        return np.diff(self.edges)

    @cached_property
    def _cumulative(self) -> Floats:
        return np.asarray(self.amounts.cumsum(axis=-1))


def _pick(by_cell: Floats, cell: Ints) -> Floats:
    return np.take_along_axis(by_cell, cell, axis=-1)


def _cubic(position: _Numbers, first_slope: _Numbers, last_slope: _Numbers) -> _Numbers:
    """Evaluates the cubic from (0, 0) to (1, 1) that has these slopes at its ends."""
    bend = (1 - position) * (first_slope * (1 - position) - last_slope * position)
    return position * (position * (3 - 2 * position) + bend)


def _invert_cubic(value: Floats, first_slope: Floats, last_slope: Floats) -> Floats:
    """Bisects for where that cubic reaches the value."""
    if value.size <= _MOST_SCALAR_BISECTIONS:
        columns = [array.ravel().tolist() for array in (value, first_slope, last_slope)]
        return np.reshape(list(map(_invert_one_cubic, *columns)), value.shape)
    position = np.zeros(value.shape)
    for halving in range(1, _HALVINGS + 1):
        trial = position + 0.5**halving
        position = np.where(_cubic(trial, first_slope, last_slope) <= value, trial, position)
    return position


def _invert_one_cubic(value: float, first_slope: float, last_slope: float) -> float:
    position = 0.0
    for halving in range(1, _HALVINGS + 1):
        trial = position + 0.5**halving
        if _cubic(trial, first_slope, last_slope) <= value:
            position = trial
    return position
