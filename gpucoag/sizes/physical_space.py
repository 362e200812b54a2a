"""Volumes in m³ on a grid, of particles whose shape gives them a diameter."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from gpucoag import limits
from gpucoag.arrays import Floats, Ints
from gpucoag.formula.node import Node
from gpucoag.sizes import laws
from gpucoag.sizes.grid import PHYSICAL_UNIT, Grid
from gpucoag.sizes.grid_space import GridSpace
from gpucoag.sizes.laws import Curve, Distribution
from gpucoag.sizes.modes import SIZE_KEYS, Mode, Params, Table
from gpucoag.sizes.shape import Shape
from gpucoag.units import dimension, quantity
from gpucoag.units.dimension import Dimension

_UNIT_BITS = 44


@dataclass(frozen=True, kw_only=True)
class PhysicalSpace(GridSpace):
    """Users give starts and bins in mobility diameters."""

    shape: Shape

    name = "physical"
    is_physical = True
    size_dimension = dimension.VOLUME
    size_role = quantity.DIAMETER
    concentration_role = quantity.CONCENTRATION
    default_unit = PHYSICAL_UNIT
    least_size = limits.LEAST_VOLUME

    @property
    def settings(self) -> dict[str, Any]:
        return super().settings | {"shape": self.shape.name}

    @property
    def title(self) -> str:
        return f"{self.shape.name}s on {super().title}"

    @property
    def names(self) -> frozenset[str]:
        return self.shape.names

    @property
    def formulas(self) -> tuple[Node, ...]:
        return (self.shape.diameter,)

    def stated(self, of: Dimension | None) -> Dimension | None:
        return of

    def diameters(self, keys: Ints, params: Params) -> Floats:
        return self.shape.diameters(self.sizes(keys), params)

    def placed_on(self, size: float, has_processes: bool) -> GridSpace:
        """Every grid has a class at each power of two of its unit. Few bits keep the classes' sizes exact."""
        mantissa = round(math.ldexp(math.frexp(size)[0], _UNIT_BITS))
        return replace(self, grid=Grid(self.grid.resolution, math.ldexp(mantissa * PHYSICAL_UNIT, 1 - _UNIT_BITS)))

    def distribution(self, mode: Mode, values: Mapping[str, float], params: Params, may_move: bool) -> Distribution:
        def volumes(diameters: ArrayLike) -> Floats:
            return self.shape.volumes(diameters, params)

        if mode.by_volume:
            return super().distribution(mode, values, params, may_move)
        if isinstance(mode, Table):
            mode = mode.in_volumes(volumes)
        elif mode.kind in ("lognormal", "powerlaw"):  # these are laws of the diameter
            above, breaks, _ = laws.curve_of(mode.kind, values, mass_power=3)
            breaks = volumes(np.clip(breaks, *limits.DIAMETERS))
            return Curve(lambda sizes: above(self.shape.diameters(sizes, params)), breaks, breaks[-1])
        values = {key: float(volumes(value)) if key in SIZE_KEYS else value for key, value in values.items()}
        return super().distribution(mode, values, params, may_move)

    def bin_names(self, edges: Sequence[float]) -> list[str]:
        return [name.replace("x", "d") for name in super().bin_names(edges)]

    def bin_shares(self, keys: Ints, edges: Floats, params: Params) -> Floats:
        """A class stands for the sizes that round to it: a triangle, whose shares are smooth in the edges."""
        before, own, after = self._neighbours(keys)
        volumes, is_finite = edges.copy(), (edges > 0) & np.isfinite(edges)
        volumes[is_finite] = self.shape.volumes(edges[is_finite], params)
        rising, falling = np.clip(volumes, before, own) - before, after - np.clip(volumes, own, after)
        return np.diff((rising**2 / (own - before) - falling**2 / (after - own)) / (after - before), axis=1)
