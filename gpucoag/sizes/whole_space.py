"""Masses in monomers, kept exactly."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from gpucoag import checks, limits
from gpucoag.arrays import Floats, Ints
from gpucoag.errors import InputError
from gpucoag.sizes import laws
from gpucoag.sizes.grid import Grid
from gpucoag.sizes.grid_space import GridSpace
from gpucoag.sizes.laws import Curve, Distribution, Points
from gpucoag.sizes.modes import Params
from gpucoag.sizes.space import SizeSpace, split_between


@dataclass(frozen=True, kw_only=True)
class WholeSpace(SizeSpace):
    """A size is its own key."""

    name = "whole"

    def sizes(self, keys: Ints) -> np.ndarray:
        return keys

    def with_resolution(self, resolution: int) -> GridSpace:
        return GridSpace(grid=Grid(resolution), components=self.components)

    def support(self, parts: Sequence[Distribution]) -> Ints:
        supports = [laws.whole_support(part) if isinstance(part, Curve) else _whole_sizes(part) for part in parts]
        return np.unique(np.concatenate(supports))

    def spread(self, part: Distribution, keys: Ints) -> Floats:
        if isinstance(part, Curve):
            return laws.whole_shares(part, keys)
        below = np.floor(part.sizes)
        return split_between(keys, below, part.sizes - below, part.amounts)

    def with_neighbours(self, keys: Ints, margin: int) -> Ints:
        shifts = np.arange(-margin, margin + 1)[:, None]
        return np.unique(np.maximum(keys + shifts, 1))

    def split_bins(self, edges: Sequence[float]) -> tuple[list[str], list[float]]:
        return self.bin_names(edges), []

    def bin_shares(self, keys: Ints, edges: Floats, params: Params) -> Floats:
        is_below_edge = keys[:, None] < edges
        return np.diff(is_below_edge.astype(np.float64), axis=1)


def _whole_sizes(points: Points) -> Ints:
    """Returns the whole sizes that these points occupy, and refuses any that is not whole."""
    sizes = points.sizes
    if points.may_move:  # a moving size is shared between its two neighbours
        sizes = np.unique([np.floor(sizes), np.ceil(sizes)])
    is_whole = (sizes >= 1) & (sizes <= limits.MAX_MASS) & (sizes == np.floor(sizes))
    if not is_whole.all():
        try:
            checks.whole("A size of the start", float(sizes[~is_whole][0]), 1, limits.MAX_MASS)
        except InputError as error:
            raise InputError(f"{error} With --grid 32 it may be any number from 1 up.") from None
    return sizes.astype(np.int64)
