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

_PER_DECADE, _PER_DOUBLING = 48, 4
_HALVINGS, _NUDGE = 44, 1e-5


class Percentile(NamedTuple):
    share: float  # of the particles, or of their mass, that lies below it
    by_mass: bool


@dataclass(frozen=True, eq=False)
class Percentiles:
    """Its columns are the number in each cell, and then the mass; as far as any of those that are wanted needs them."""

    wanted: Mapping[str, Percentile]
    space: SizeSpace

    @cached_property
    def _weighings(self) -> list[bool]:
        return sorted({each.by_mass for each in self.wanted.values()})

    @cached_property
    def _edges(self) -> Floats:
        """In m, or in monomers. They do not depend on the start, so that saved runs keep their columns."""
        if self.space.is_physical:
            return np.asarray(10.0 ** (np.arange(-10 * _PER_DECADE, 1 - _PER_DECADE) / _PER_DECADE))
        assert isinstance(self.space, GridSpace)
        return np.asarray(
            (np.unique(np.ceil(2.0 ** (np.arange(100 * _PER_DOUBLING) / _PER_DOUBLING))) - 0.5) * self.space.grid.unit
        )

    @property
    def columns(self) -> int:
        return len(self._weighings) * (len(self._edges) - 1) if self.wanted else 0

    def values(self, keys: Ints, params: Params) -> Floats:
        """By key and column."""
        if not self.wanted:
            return np.zeros((len(keys), 0))
        shares = self.space.bin_shares(keys, self._edges, params)
        return np.hstack(
            [shares * self.space.sizes(keys)[:, None] if by_mass else shares for by_mass in self._weighings]
        )

    def of(self, columns: Floats, changes: Floats | None = None) -> dict[str, Floats]:
        """By name, from sums that have its columns on their last axis. With changes of those, the change of each."""
        found = {}
        for name, (share, by_mass) in self.wanted.items():
            own = slice(self._weighings.index(by_mass) * (len(self._edges) - 1), None)
            cells = np.maximum(columns[..., own][..., : len(self._edges) - 1], 0)
            if changes is None:
                found[name] = self._size_at(share, cells)
                continue
            change = changes[..., own][..., : cells.shape[-1]]
            step = (
                _NUDGE
                * cells.sum(axis=-1, keepdims=True)
                / np.maximum(np.abs(change).sum(axis=-1, keepdims=True), 1e-150)
            )
            upper, lower = (self._size_at(share, cells + sign * step * change) for sign in (1, -1))
            found[name] = (upper - lower) / np.maximum(2 * step[..., 0], 1e-300)
        return found

    def _size_at(self, share: float, cells: Floats) -> Floats:
        """Within its cell, the running sum is a cubic in the logarithm that never falls. No particles give 0."""
        logs, running = np.log(self._edges), cells.cumsum(axis=-1)
        wanted = share * running[..., -1:]
        cell = np.minimum((running < wanted).sum(axis=-1, keepdims=True), cells.shape[-1] - 1)
        densities = np.pad(cells / np.diff(logs), [(0, 0)] * (cells.ndim - 1) + [(1, 1)])
        before, own, after = (np.take_along_axis(densities, cell + shift, axis=-1) for shift in range(3))
        with np.errstate(all="ignore"):
            first, last = (np.clip(2 * each / (own + each), 0, 2) for each in (before, after))
            inside = 1 - (np.take_along_axis(running, cell, axis=-1) - wanted) / np.take_along_axis(
                cells, cell, axis=-1
            )
        place = np.zeros(inside.shape)
        for halving in range(1, _HALVINGS):
            tried = place + 0.5**halving
            reached = tried * (tried * (3 - 2 * tried) + (1 - tried) * (first * (1 - tried) - last * tried))
            place = np.where(reached <= inside, tried, place)
        return np.asarray((np.exp(logs[cell] + place * np.diff(logs)[cell]) * (wanted != 0) + 0 * wanted)[..., 0])
