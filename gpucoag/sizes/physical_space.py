"""Volumes in m³ on a grid, of particles whose shape gives them a diameter."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache, partial
from typing import Any

import numpy as np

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

_LAWS_OF_THE_DIAMETER = ("lognormal", "powerlaw")  # the others are laws of the volume, scaled by a diameter
_UNIT_BITS = 44  # of a placed grid's unit; times a class's mantissa of up to 9 bits, it is still exact in 53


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
    vanishing_size = math.pi / 6 * 1e-10**3  # a sphere smaller than any atom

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
        param_items = tuple((name, params[name]) for name in sorted(self.names))
        return _diameters(self.shape, self.sizes(keys).tobytes(), param_items).reshape(np.shape(keys)).copy()

    def placed_on(self, size: float, has_processes: bool) -> GridSpace:
        """Every grid has a class at each power of two of its unit, so the unit takes the size's mantissa."""
        fraction, _ = math.frexp(size)
        mantissa = round(math.ldexp(fraction, _UNIT_BITS))
        unit = math.ldexp(mantissa * PHYSICAL_UNIT, 1 - _UNIT_BITS)
        return replace(self, grid=Grid(self.grid.resolution, unit))

    def distribution(self, mode: Mode, values: Mapping[str, float], params: Params, may_move: bool) -> Distribution:
        """Converts a mode's diameters to volumes."""
        if mode.by_volume:
            return super().distribution(mode, values, params, may_move)
        to_volumes = partial(self.shape.volumes, params=params)
        if isinstance(mode, Table):
            return super().distribution(mode.in_volumes(to_volumes), values, params, may_move)
        if mode.kind in _LAWS_OF_THE_DIAMETER:
            return self._curve_by_volume(laws.curve_of(mode.kind, values, mass_power=3), params)
        in_volumes = {key: float(to_volumes(value)) if key in SIZE_KEYS else value for key, value in values.items()}
        return super().distribution(mode, in_volumes, params, may_move)

    def _curve_by_volume(self, by_diameter: Curve, params: Params) -> Curve:
        def above(volumes: Floats) -> Floats:
            return by_diameter.above(self.shape.diameters(volumes, params))

        breaks = self.shape.volumes(np.clip(by_diameter.breaks, *limits.DIAMETERS), params)
        return Curve(above, breaks, breaks[-1])

    def bin_names(self, edges: Sequence[float]) -> list[str]:
        return [name.replace("x", "d") for name in super().bin_names(edges)]

    def bin_shares(self, keys: Ints, edges: Floats, params: Params) -> Floats:
        """A class stands for the sizes that round to it: a triangle, whose shares are smooth in the edges."""
        before, size, after = self._neighbours(keys)
        volumes = edges.copy()
        is_finite = (edges > 0) & np.isfinite(edges)
        volumes[is_finite] = self.shape.volumes(edges[is_finite], params)
        bin_count = len(edges) - 1
        shares = np.zeros((len(keys), max(bin_count, 0)))
        if not shares.size:
            return shares

        # A triangle meets only a few bins, so each key gets a short window of the edges.
        first = np.maximum(volumes.searchsorted(before, "right") - 1, 0)
        last = np.minimum(volumes.searchsorted(after), bin_count)
        width = int((last - first).max())
        window = np.minimum(first, bin_count - width) + np.arange(width + 1)
        rising = np.clip(volumes[window], before, size) - before
        falling = after - np.clip(volumes[window], size, after)
        # This is the triangle's area below each edge, less a constant that the differences cancel.
        below_edges = (rising**2 / (size - before) - falling**2 / (after - size)) / (after - before)
        shares[np.arange(len(keys))[:, None], window[:, :-1]] = np.diff(below_edges, axis=1)
        return shares


@lru_cache(maxsize=16)
def _diameters(shape: Shape, volume_bytes: bytes, param_items: tuple[tuple[str, float], ...]) -> Floats:
    """Every answer needs those of its classes, and a fractal's formula is long."""
    return shape.diameters(np.frombuffer(volume_bytes), dict(param_items))
