"""Masses in monomers, rounded at random to the classes of a grid."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Literal

import numpy as np
from numpy.typing import ArrayLike

from gpucoag import limits
from gpucoag.arrays import Floats, Ints
from gpucoag.errors import InputError
from gpucoag.sizes.grid import PHYSICAL_UNIT, Grid
from gpucoag.sizes.laws import Curve, Distribution, span_of
from gpucoag.sizes.modes import Params
from gpucoag.sizes.space import SizeSpace, split_between
from gpucoag.units.message_units import MessageUnits

_ON_A_CLASS = 1e-9  # the share of a gap by which a size may miss a class through rounding
_GAUSS_NODES, _GAUSS_WEIGHTS = np.polynomial.legendre.leggauss(4)  # on the interval from -1 to 1


@dataclass(frozen=True, kw_only=True)
class GridSpace(SizeSpace):
    """A size between two classes goes to one of them, with the chances that keep the size on average."""

    grid: Grid

    name: ClassVar[Literal["grid", "physical"]] = "grid"
    default_unit: ClassVar[float] = 1.0  # of a grid that is not placed
    least_size: ClassVar[float] = 0.0  # the far tail of a wide law is gathered there
    vanishing_size: ClassVar[float] = 2.0**-20  # a particle that evaporates to below it is gone

    @property
    def settings(self) -> dict[str, Any]:
        return {"grid": self.grid.resolution}

    @property
    def title(self) -> str:
        return f"a grid of {self.grid.resolution} classes to a doubling"

    def sizes(self, keys: Ints) -> np.ndarray:
        sizes = self.grid.sizes(keys)
        if self.grid.unit.is_integer() and sizes.max(initial=0) < 2**63:
            return sizes.astype(np.int64)
        return sizes

    def with_resolution(self, resolution: int) -> "GridSpace":
        return replace(self, grid=Grid(resolution, self.default_unit))

    def placed_on(self, size: float, has_processes: bool) -> "GridSpace":
        """Merging makes only multiples of the size, so it can be the unit. Processes need the monomer as theirs."""
        if has_processes or size < 1:
            return self
        _, chance = self.grid.locate(size)
        if chance == 0:
            return self
        return replace(self, grid=Grid(self.grid.resolution, size))

    @property
    def is_placed(self) -> bool:
        return self.grid.unit not in (1, PHYSICAL_UNIT)

    def support(self, parts: Sequence[Distribution]) -> Ints:
        """Returns all keys from the least to the greatest size of these distributions."""
        grid = self.grid
        low = max(min(span_of(part).min() for part in parts), grid.unit)
        high = max(span_of(part).max() for part in parts)
        if not self.least_size <= high < limits.MAX_GRID_SIZE:
            size = MessageUnits(self.is_physical).size_text(high, 3)
            raise InputError(f"The distribution reaches a size of {size}, which is outside the range of a grid.")
        first, _ = self._located(max(low, self.least_size))
        last, chance_of_next = self._located(max(high, grid.unit))
        if last - first >= limits.MAX_CLASSES - 2 * grid.resolution:
            raise InputError(
                f"The distribution spans {last - first:,} classes, and a grid has at most {limits.MAX_CLASSES:,} "
                "with room for growth. Give a smaller --grid."
            )
        if chance_of_next > 0:
            last = last + 1
        return np.arange(int(first), int(last) + 1)

    def spread(self, part: Distribution, keys: Ints) -> Floats:
        if isinstance(part, Curve):
            return self._spread_curve(part, keys)
        if part.sizes.min() < self.grid.unit * (1 - _ON_A_CLASS):
            units = MessageUnits(self.is_physical)
            least = units.size_text(self.grid.unit, 6)
            raise InputError(
                f"A size on the grid must be at least {least}, not {units.size_text(part.sizes.min(), 6)}."
            )
        below, chance = self._located(part.sizes)
        return split_between(keys, below, chance, part.amounts)

    def _located(self, sizes: ArrayLike) -> tuple[Ints, Floats]:
        """Locates sizes as the grid does, but a size that misses a class by rounding alone is on it."""
        below, chance = self.grid.locate(sizes)
        is_on_next = chance > 1 - _ON_A_CLASS
        is_on_either = np.abs(chance - 0.5) > 0.5 - _ON_A_CLASS
        return np.where(is_on_next, below + 1, below), np.where(is_on_either, 0, chance)

    def _spread_curve(self, curve: Curve, keys: Ints) -> Floats:
        """The share that is rounded to beyond a class is the mean of the survival function over the gap above it."""
        sizes = self.grid.sizes(keys)
        gaps = np.diff(sizes)
        beyond = _integrals_between(curve, sizes) / gaps
        is_whole = gaps == self.grid.unit  # there a law is rounded as on whole sizes
        beyond[is_whole] = curve.above(sizes[:-1][is_whole] + self.grid.unit / 2)
        return np.maximum(-np.diff(beyond, prepend=1, append=0), 0)

    def with_neighbours(self, keys: Ints, margin: int) -> Ints:
        return np.arange(max(keys[0] - margin, 1), keys[-1] + 1 + margin)

    def split_bins(self, edges: Sequence[float]) -> tuple[list[str], list[float]]:
        return [], list(edges)

    def bin_shares(self, keys: Ints, edges: Floats, params: Params) -> Floats:
        """A class stands for the multiples of the unit that are nearest to it."""
        before, size, after = self._neighbours(keys)
        low = (before + size) / 2
        high = (size + after) / 2
        cuts = (np.ceil(edges / self.grid.unit) - 0.5) * self.grid.unit  # just below a bin's first multiple
        below_edges = np.clip((cuts - low) / (high - low), 0, 1)
        return np.diff(below_edges, axis=1)

    def _neighbours(self, keys: Ints) -> list[Floats]:
        """Returns three columns of sizes: of the class before each key, of the key's own, and of the next."""
        return [self.grid.sizes(np.maximum(keys + step, 0))[:, None] for step in (-1, 0, 1)]


def _integrals_between(curve: Curve, sizes: Floats) -> Floats:
    """Integrates the survival function from each size to the next, by Gauss quadrature on its smooth pieces."""
    inner_breaks = curve.breaks[(curve.breaks > sizes[0]) & (curve.breaks < sizes[-1])]
    ends = np.union1d(sizes, inner_breaks)
    starts = ends[:-1]
    widths = np.diff(ends)
    nodes = starts[:, None] + widths[:, None] * (_GAUSS_NODES + 1) / 2
    areas = widths * (curve.above(nodes) @ _GAUSS_WEIGHTS) / 2
    gap_of_piece = np.searchsorted(sizes, starts, "right") - 1
    return np.bincount(gap_of_piece, areas, len(sizes) - 1).astype(np.float64)
