"""A sum of modes, spread over whole sizes or over the classes of a grid."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from gpucoag import checks, limits
from gpucoag.arrays import Floats, Ints
from gpucoag.errors import InputError
from gpucoag.formula.evaluation import evaluate
from gpucoag.formula.node import Node, names_in
from gpucoag.sizes import laws
from gpucoag.sizes.grid import Grid
from gpucoag.sizes.laws import Curve
from gpucoag.sizes.modes import AMOUNT_KEYS, Law, Mode, Table
from gpucoag.sizes.shape import Shape

Params = Mapping[str, float]
_NODES, _NODE_WEIGHTS = np.polynomial.legendre.leggauss(4)


@dataclass(frozen=True, eq=False)
class Mixture:
    modes: Sequence[Mode]
    formulas: Mapping[str, Node]  # of the laws' values that are text
    grid: Grid | None
    shape: Shape | None

    @property
    def names(self) -> frozenset[str]:
        """The parameters that it moves with."""
        own = frozenset[str]().union(*map(names_in, self.formulas.values()))
        return own | self.shape.names if self.shape and not all(mode.by_volume for mode in self.modes) else own

    def amounts(self, params: Params) -> Floats:
        """Each mode's concentration, or its weight among the others."""
        amounts = []
        for mode in self.modes:
            values = {} if isinstance(mode, Table) else self._values(mode, params)
            stated = next((values[key] for key in AMOUNT_KEYS if key in values), 1.0)
            amounts.append(mode.counts.sum() if isinstance(mode, Table) else stated)
        if self.modes and not 0 < sum(amounts) < np.inf:
            raise InputError("The start's counts must have a positive, finite sum.")
        return np.array(amounts)

    def support(self, params: Params) -> Ints:
        """The keys that can hold particles, in ascending order. On a grid they leave no gap."""
        if not self.modes:
            return np.zeros(0, dtype=np.int64)
        parts = [self._own(mode, params) for mode in self.modes]
        if self.grid is None:
            whole = [self._whole_sizes(mode, part, params) for mode, part in zip(self.modes, parts, strict=True)]
            return np.unique(np.concatenate(whole))
        spans = [part.breaks if isinstance(part, Curve) else part[0] for part in parts]
        low, high = max(min(span.min() for span in spans), self.grid.unit), max(span.max() for span in spans)
        if not high < limits.MAX_GRID_SIZE or (self.shape and high < limits.LEAST_VOLUME):
            raise InputError(f"The distribution reaches a size of {high:.3g}, which is outside the range of a grid.")
        first = self.grid.key_below(max(low, limits.LEAST_VOLUME) if self.shape else low)
        last, beyond = self.grid.locate(max(high, self.grid.unit))
        if last - first >= limits.MAX_CLASSES - 2 * self.grid.resolution:
            raise InputError(
                f"The distribution spans {last - first:,} classes, and a grid has at most {limits.MAX_CLASSES:,} "
                "with room for growth. Give a smaller --grid."
            )
        return np.arange(first, int(last + (beyond > 0)) + 1)

    def shares(self, keys: Ints, params: Params) -> Floats:
        """They add up to 1. `keys` must cover the support, but for tails, which go to the ends."""
        total = np.zeros(len(keys))
        for mode, amount in zip(self.modes, self.amounts(params), strict=True):
            part = self._own(mode, params)
            if not isinstance(part, Curve):
                shares = self._spread_points(keys, *part)
            elif self.grid is None:
                assert isinstance(mode, Law)
                shares = laws.whole_shares(mode.kind, self._values(mode, params), keys)
            else:
                shares = self._spread_curve(keys, part, self.grid)
            total += shares * (amount / shares.sum()) if amount else 0
        return total / total.sum() if self.modes else total

    def _values(self, law: Law, params: Params) -> dict[str, float]:
        values = {
            key: float(evaluate(self.formulas[value], params)) if isinstance(value, str) else value
            for key, value in law.values.items()
        }
        laws.check_law(law.kind, values)
        return values

    def _own(self, mode: Mode, params: Params) -> Curve | tuple[Floats, Floats]:
        """A curve, or exact sizes with their weights. In a physical problem the sizes are volumes."""
        shape = None if mode.by_volume else self.shape

        def volumes(sizes: Floats) -> Floats:
            return shape.volumes(sizes, params) if shape else sizes

        if isinstance(mode, Table):
            if mode.highs is None:
                return volumes(mode.sizes), mode.counts
            return _channels(volumes(mode.sizes), volumes(mode.highs), mode.counts)
        values = self._values(mode, params)
        if mode.kind == "monodisperse":
            return volumes(np.array([values["size"]])), np.ones(1)
        if mode.kind != "lognormal" or shape is None:
            mean = {"mean": float(volumes(np.array(values["mean"])))} if "mean" in values else {}
            return laws.curve_of(mode.kind, values | mean)
        above, breaks = laws.curve_of(mode.kind, values, mass_power=3)
        breaks = np.clip(breaks, *limits.DIAMETERS)
        return Curve(lambda sizes: above(shape.diameters(sizes, params)), volumes(breaks))

    def _whole_sizes(self, mode: Mode, part: Curve | tuple[Floats, Floats], params: Params) -> Ints:
        if isinstance(part, Curve):
            assert isinstance(mode, Law)
            return laws.whole_support(mode.kind, self._values(mode, params))
        sizes = part[0]
        if isinstance(mode, Law) and self.formulas:  # a moving size is shared between its two neighbours
            sizes = np.unique([np.floor(sizes), np.ceil(sizes)])
        for size in sizes[~((sizes >= 1) & (sizes <= limits.MAX_MASS) & (sizes == np.floor(sizes)))]:
            try:
                checks.whole("A size of the start", float(size), 1, limits.MAX_MASS)
            except InputError as error:
                raise InputError(f"{error} With --grid 32 it may be any number from 1 up.") from None
        return sizes.astype(np.int64)

    def _spread_points(self, keys: Ints, sizes: Floats, weights: Floats) -> Floats:
        if self.grid and sizes.min() < self.grid.unit:
            raise InputError(f"A size on the grid must be at least {self.grid.unit:g}, not {sizes.min():g}.")
        below, chance = self.grid.locate(sizes) if self.grid else (np.floor(sizes), sizes - np.floor(sizes))
        places = np.minimum(np.searchsorted(keys, np.concatenate([below, below + 1])), len(keys) - 1)
        return np.bincount(places, np.concatenate([weights * (1 - chance), weights * chance]), len(keys)).astype(float)

    @staticmethod
    def _spread_curve(keys: Ints, curve: Curve, grid: Grid) -> Floats:
        """Rounding at random passes a class with the mean, up to the next class, of the share above."""
        sizes = grid.sizes(keys)
        ends = np.union1d(sizes, curve.breaks[(curve.breaks > sizes[0]) & (curve.breaks < sizes[-1])])
        widths = np.diff(ends)
        areas = widths * (curve.above(ends[:-1, None] + widths[:, None] * (_NODES + 1) / 2) @ _NODE_WEIGHTS) / 2
        passes = np.bincount(np.searchsorted(sizes, ends[:-1], "right") - 1, areas, len(keys) - 1) / np.diff(sizes)
        is_whole = np.diff(sizes) == grid.unit  # there a law is rounded as on whole sizes
        passes[is_whole] = curve.above(sizes[:-1][is_whole] + grid.unit / 2)
        return np.maximum(-np.diff(passes, prepend=1, append=0), 0)


def _channels(lows: Floats, highs: Floats, counts: Floats) -> Curve:
    breaks = np.union1d(lows, highs)
    logs = np.log(breaks)
    density = counts / np.log(highs / lows)
    changes = np.bincount(np.searchsorted(breaks, np.concatenate([lows, highs])), np.concatenate([density, -density]))
    between = np.maximum(np.cumsum(changes)[:-1], 0) * np.diff(logs)
    above = np.append(np.cumsum(between[::-1])[::-1], 0) / between.sum()
    return Curve(lambda sizes: np.interp(np.log(sizes), logs, above), breaks)
