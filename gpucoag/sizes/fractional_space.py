"""Masses in monomers that condensation changes smoothly, so that they need not be whole."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gpucoag.arrays import Floats, Ints
from gpucoag.sizes.grid import Grid
from gpucoag.sizes.grid_space import GridSpace
from gpucoag.sizes.laws import Curve, Distribution

FRACTIONAL_UNIT = 2.0**-30  # in monomers, and so small that the finest grid is geometric down to the vanishing size


@dataclass(frozen=True, kw_only=True)
class FractionalSpace(GridSpace):
    """Its grid has as many classes to a doubling near the monomer, and below it, as anywhere else.

    A law of sizes is rounded as on any grid in monomers. Each class of that grid is one of this grid too.
    """

    default_unit = FRACTIONAL_UNIT

    @property
    def is_placed(self) -> bool:
        return False

    @cached_property
    def _in_monomers(self) -> GridSpace:
        return GridSpace(grid=Grid(self.grid.resolution))

    def _own_keys(self, keys_in_monomers: Ints) -> Ints:
        keys, _ = self.grid.locate(self._in_monomers.grid.sizes(keys_in_monomers))
        return keys

    def support(self, parts: Sequence[Distribution]) -> Ints:
        ends = []
        for part in parts:
            if isinstance(part, Curve):
                ends += self._own_keys(self._in_monomers.support([part]))[[0, -1]].tolist()
            else:
                ends += super().support([part])[[0, -1]].tolist()
        return np.arange(min(ends), max(ends) + 1)

    def spread(self, part: Distribution, keys: Ints) -> Floats:
        if not isinstance(part, Curve):
            return super().spread(part, keys)
        keys_in_monomers = self._in_monomers.support([part])
        places = np.clip(self._own_keys(keys_in_monomers) - keys[0], 0, len(keys) - 1)
        return np.bincount(places, self._in_monomers.spread(part, keys_in_monomers), len(keys)).astype(np.float64)
