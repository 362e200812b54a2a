"""The table from which a replica draws the exact sizes of its start, and of its sources' particles."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from gpucoag.arrays import Floats, Ints
from gpucoag.errors import InputError
from gpucoag.formula.evaluation import evaluate
from gpucoag.model.processes.source import SourceProcess
from gpucoag.planning.scheme import Scheme
from gpucoag.sizes.laws import Curve, Distribution, Points
from gpucoag.sizes.mixture import Mixture
from gpucoag.sizes.space import SizeSpace

# Sizes are spread evenly within a cell, which misses a wide law's mass by under 1e-4.
_CELLS_PER_DOUBLING = 32
_WHOLE_BELOW = 64  # a law of masses in monomers gives whole sizes below this, as on the default grid
_MOST_PARTICLES = 2**31 - 2


class _Cells(NamedTuple):
    """One mode in one system. A cell whose ends are equal is one exact size."""

    lows: Floats
    highs: Floats
    shares: Floats


@dataclass(frozen=True, eq=False, kw_only=True)
class Entering:
    """A row is one cell of one mode. The mixtures are the start's and then the sources'.

    A particle is drawn in proportion to the greatest of the sides' amounts, and each side then takes it with its own
    chance. The sides' cells hold the same quantiles, so a pair stays close even if a parameter moves its size.

    Attributes:
        firsts: Each mixture's first row, and then the end of the last.
        ends: By row, the running sum of those amounts within its mixture. The start's are simulated particles, and a
            source's are per time too, before its factors.
        chances: By row and side.
        lows: The least size, by row and side.
        highs: The greatest size, by row and side.
        modes: Each row's mode, counted through all mixtures.
        shares: By mode, side and amount, its share of the size.
    """

    firsts: Ints
    ends: Floats
    chances: Floats
    lows: Floats
    highs: Floats
    modes: Ints
    shares: Floats

    @classmethod
    def of(cls, scheme: Scheme, least_size: float) -> "Entering":
        space = scheme.model.space
        firsts = [0]
        ends = [np.zeros(0)]
        no_rows = np.zeros((0, len(scheme.sides)))
        chances, lows, highs = [no_rows], [no_rows], [no_rows]
        modes: list[int] = []
        compositions: list[Floats] = []
        for mixture, totals in zip(scheme.model.mixtures, _totals(scheme), strict=True):
            envelopes = [np.zeros(0)]
            for by_side, amounts in _modes_of(mixture, scheme, totals):
                mode_lows = np.maximum(np.stack([cells.lows for cells in by_side], axis=1), least_size)
                mode_highs = np.maximum(np.stack([cells.highs for cells in by_side], axis=1), least_size)
                shares = np.stack([cells.shares for cells in by_side], axis=1)
                counts = space.counts(shares * amounts) * space.weighting.lightness((mode_lows + mode_highs) / 2)
                occurs = counts.any(axis=1)
                envelope = counts[occurs].max(axis=1)
                envelopes.append(envelope)
                chances.append(counts[occurs] / envelope[:, None])
                lows.append(mode_lows[occurs])
                highs.append(mode_highs[occurs])
                modes += [len(compositions) + len(envelopes) - 2] * len(envelope)
            ends.append(np.cumsum(np.concatenate(envelopes)))
            firsts.append(len(modes))
            compositions += list(_compositions(mixture, scheme))
        entering = cls(
            firsts=np.array(firsts),
            ends=np.concatenate(ends),
            chances=np.concatenate(chances),
            lows=np.concatenate(lows),
            highs=np.concatenate(highs),
            modes=np.array(modes, dtype=np.int64),
            shares=np.array(compositions),
        )
        if entering.total(0) > _MOST_PARTICLES:
            raise InputError("A replica would start with more than 2e9 particles. Give a smaller N or epsilon.")
        return entering

    def total(self, mixture: int) -> float:
        """Returns the last of a mixture's `ends`, or 0 if it has no particles."""
        first, end = self.firsts[mixture : mixture + 2]
        return float(self.ends[end - 1]) if end > first else 0.0


def _totals(scheme: Scheme) -> list[list[float]]:
    """Returns the start's concentration and then each source's rate without its factors, each by side."""
    model = scheme.model
    totals = [[model.start.concentration(side.params) for side in scheme.sides]]
    for process, law in zip(scheme.jumping_processes, scheme.laws[1:], strict=True):
        if not isinstance(process, SourceProcess):
            continue
        rates = [float(evaluate(law.formula, side.params)) for side in scheme.sides]
        for rate, side in zip(rates, scheme.sides, strict=True):
            if not 0 <= rate < math.inf:
                raise InputError(
                    f"The rate of {law.owner}{side.note} is {rate:.6g}. Rates must be finite, and not negative."
                )
        totals.append(rates)
    return totals


def _modes_of(mixture: Mixture, scheme: Scheme, totals: Sequence[float]) -> list[tuple[list[_Cells], Floats]]:
    """Returns for each mode its cells by side, and its amount by side."""
    if not mixture.modes:
        return []
    weights = np.array([mixture.amounts(side.params) for side in scheme.sides])  # by side and mode
    amounts = weights / weights.sum(axis=1, keepdims=True) * np.array(totals)[:, None]
    by_mode = zip(*(mixture.distributions(side.params) for side in scheme.sides), strict=True)
    return [(_cells(parts, scheme.model.space), amounts[:, mode]) for mode, parts in enumerate(by_mode)]


def _cells(by_side: Sequence[Distribution], space: SizeSpace) -> list[_Cells]:
    curves = [part for part in by_side if isinstance(part, Curve)]
    if not curves:
        points = [part for part in by_side if isinstance(part, Points)]
        return [_Cells(part.sizes, part.sizes, part.amounts / part.amounts.sum()) for part in points]
    if not space.is_physical:
        return _cells_of_masses(curves)
    first, *others = curves
    edges = _edges(first.breaks)
    return [_between(first, edges), *(_between(curve, _matching_edges(curve, first, edges)) for curve in others)]


def _edges(breaks: Floats) -> Floats:
    """Returns edges that are even in the logarithm, together with the curve's own breaks."""
    doublings = math.log2(breaks[-1] / breaks[0])
    return np.union1d(np.geomspace(breaks[0], breaks[-1], math.ceil(doublings * _CELLS_PER_DOUBLING) + 1), breaks)


def _between(curve: Curve, edges: Floats) -> _Cells:
    """The tails beyond the edges go to the first and the last cell."""
    shares = np.maximum(-np.diff(curve.above(edges[1:-1]), prepend=1, append=0), 0)
    return _Cells(edges[:-1], edges[1:], shares)


def _matching_edges(curve: Curve, reference: Curve, edges: Floats) -> Floats:
    """Returns the sizes that have about the quantiles on this curve that the edges have on the reference.

    A law's breaks move with its parameters as its quantiles do.
    """
    if np.array_equal(curve.breaks, reference.breaks):
        return edges
    return np.asarray(np.exp(np.interp(np.log(edges), np.log(reference.breaks), np.log(curve.breaks))))


def _cells_of_masses(curves: Sequence[Curve]) -> list[_Cells]:
    """All sides have the same cells, of which the first hold one whole size each."""
    edges = np.arange(0.5, _WHOLE_BELOW)
    breaks = np.concatenate([curve.breaks for curve in curves])
    if breaks.max() > edges[-1]:
        edges = np.union1d(edges, _edges(np.union1d(edges[-1:], breaks[breaks > edges[-1]])))
    is_whole = edges[1:] < _WHOLE_BELOW - 0.25
    by_side = []
    for curve in curves:
        cells = _between(curve, edges)
        whole_sizes = np.ceil(cells.lows)
        lows = np.where(is_whole, whole_sizes, cells.lows)
        by_side.append(_Cells(lows, np.where(is_whole, whole_sizes, cells.highs), cells.shares))
    return by_side


def _compositions(mixture: Mixture, scheme: Scheme) -> Floats:
    """Returns a mixture's part of `Entering.shares`."""
    if not scheme.model.space.components:
        return np.ones((len(mixture.modes), len(scheme.sides), 1))
    return np.stack([mixture.compositions(side.params) for side in scheme.sides], axis=1)
