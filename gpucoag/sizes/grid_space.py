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
from gpucoag.sizes.laws import Curve, Distribution
from gpucoag.sizes.modes import Params
from gpucoag.sizes.space import SizeSpace, split_between

_ON_A_CLASS = 1e-9  # of a gap
_NODES, _NODE_WEIGHTS = np.polynomial.legendre.leggauss(4)


@dataclass(frozen=True, kw_only=True)
class GridSpace(SizeSpace):
    grid: Grid

    name: ClassVar[Literal["grid", "physical"]] = "grid"
    default_unit: ClassVar[float] = 1.0  # of a grid that is not placed
    least_size: ClassVar[float] = 0.0  # the far tail of a wide law is gathered there

    @property
    def settings(self) -> dict[str, Any]:
        return {"grid": self.grid.resolution}

    @property
    def title(self) -> str:
        return f"a grid of {self.grid.resolution} classes to a doubling"

    def sizes(self, keys: Ints) -> np.ndarray:
        sizes = self.grid.sizes(keys)
        return sizes.astype(np.int64) if self.grid.unit.is_integer() and sizes.max(initial=0) < 2**63 else sizes

    def with_resolution(self, resolution: int) -> "GridSpace":
        return replace(self, grid=Grid(resolution, self.default_unit))

    def placed_on(self, size: float, has_processes: bool) -> "GridSpace":
        """Merging makes only multiples of the size. Processes need the monomer as their unit."""
        is_on_a_class = size < 1 or not self.grid.locate(size)[1]
        return self if has_processes or is_on_a_class else replace(self, grid=Grid(self.grid.resolution, size))

    @property
    def is_placed(self) -> bool:
        return self.grid.unit not in (1, PHYSICAL_UNIT)

    def support(self, parts: Sequence[Distribution]) -> Ints:
        """They leave no gap."""
        grid, spans = self.grid, [part.breaks if isinstance(part, Curve) else part.sizes for part in parts]
        low, high = max(min(span.min() for span in spans), grid.unit), max(span.max() for span in spans)
        if not self.least_size <= high < limits.MAX_GRID_SIZE:
            raise InputError(f"The distribution reaches a size of {high:.3g}, which is outside the range of a grid.")
        first = int(self._located(max(low, self.least_size))[0])
        last, beyond = self._located(max(high, grid.unit))
        if last - first >= limits.MAX_CLASSES - 2 * grid.resolution:
            raise InputError(
                f"The distribution spans {last - first:,} classes, and a grid has at most {limits.MAX_CLASSES:,} "
                "with room for growth. Give a smaller --grid."
            )
        return np.arange(first, int(last + (beyond > 0)) + 1)

    def spread(self, part: Distribution, keys: Ints) -> Floats:
        if isinstance(part, Curve):
            return self._spread_curve(part, keys)
        if part.sizes.min() < self.grid.unit * (1 - _ON_A_CLASS):
            raise InputError(f"A size on the grid must be at least {self.grid.unit:g}, not {part.sizes.min():g}.")
        return split_between(keys, *self._located(part.sizes), part.amounts)

    def _located(self, sizes: ArrayLike) -> tuple[Ints, Floats]:
        """As the grid has it, but a size that misses a class by rounding alone is on it."""
        below, chance = self.grid.locate(sizes)
        return below + (chance > 1 - _ON_A_CLASS), np.where(np.abs(chance - 0.5) > 0.5 - _ON_A_CLASS, 0, chance)

    def _spread_curve(self, curve: Curve, keys: Ints) -> Floats:
        """Rounding at random passes a class with the mean, up to the next class, of the share above."""
        sizes, unit = self.grid.sizes(keys), self.grid.unit
        ends = np.union1d(sizes, curve.breaks[(curve.breaks > sizes[0]) & (curve.breaks < sizes[-1])])
        widths = np.diff(ends)
        areas = widths * (curve.above(ends[:-1, None] + widths[:, None] * (_NODES + 1) / 2) @ _NODE_WEIGHTS) / 2
        passes = np.bincount(np.searchsorted(sizes, ends[:-1], "right") - 1, areas, len(keys) - 1) / np.diff(sizes)
        is_whole = np.diff(sizes) == unit  # there a law is rounded as on whole sizes
        passes[is_whole] = curve.above(sizes[:-1][is_whole] + unit / 2)
        return np.maximum(-np.diff(passes, prepend=1, append=0), 0)

    def with_neighbours(self, keys: Ints, margin: int) -> Ints:
        return np.arange(max(keys[0] - margin, 1), keys[-1] + 1 + margin)

    def split_bins(self, edges: Sequence[float]) -> tuple[list[str], list[float]]:
        return [], list(edges)

    def bin_shares(self, keys: Ints, edges: Floats, params: Params) -> Floats:
        """A class stands for the multiples of the unit that are nearest to it."""
        before, own, after = self._neighbours(keys)
        low, high = (before + own) / 2, (own + after) / 2
        return np.diff(
            np.clip(((np.ceil(edges / self.grid.unit) - 0.5) * self.grid.unit - low) / (high - low), 0, 1), axis=1
        )

    def _neighbours(self, keys: Ints) -> list[Floats]:
        """The size of the class before each key, its own and the next, as columns."""
        return [self.grid.sizes(np.maximum(keys + step, 0))[:, None] for step in (-1, 0, 1)]
