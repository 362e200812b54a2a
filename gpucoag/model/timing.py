"""Factors in time, and a division of the time axis fine enough that no pulse hides in it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from gpucoag.arrays import Floats
from gpucoag.errors import InputError
from gpucoag.formula.evaluation import evaluate
from gpucoag.formula.interval import bounds
from gpucoag.formula.node import Node

_MOST_SEGMENTS = 4096
_MOST_HALVINGS = 48
# Shares of a factor's integral: that one segment's bounds may enclose, and that may hide between its samples.
_SLACK, _LOOSE_SLACK, _HIDDEN = 2e-4, 2e-3, 1e-10


@dataclass(frozen=True)
class TimeFactor:
    node: Node
    params: Mapping[str, float]
    title: str
    signed: bool = False  # a derivative may be negative

    def __call__(self, times: ArrayLike) -> Floats:
        return evaluate(self.node, {**self.params, "t": times})

    def fault(self, time: float) -> InputError:
        value = float(self(time))
        if np.isfinite(value) and (value >= 0 or self.signed):
            return InputError(f"{self.title} has no finite bound near t = {time:.6g}. Write it so that it has one.")
        return InputError(f"{self.title} is {value:.6g} at t = {time:.6g}. It must be finite, and not negative.")

    def checked(self, times: Floats) -> Floats:
        values = self(times)
        for time in times[~np.isfinite(values) | (values < 0) & (not self.signed)][:1]:
            raise self.fault(time)
        return values

    def range_on(self, edges: Floats) -> tuple[Floats, Floats]:
        """The least and greatest value on each segment, by interval arithmetic."""
        return bounds(self.node, self.params, {"t": (edges[:-1], edges[1:])})

    def integral(self, times: ArrayLike) -> Floats:
        """Of its magnitude, from 0 to each of these ascending times, by the midpoint rule."""
        edges = np.union1d(segment_edges([self], float(np.max(times))), times)
        running = np.append(0, np.cumsum(np.abs(self((edges[1:] + edges[:-1]) / 2)) * np.diff(edges)))
        return np.asarray(running[np.searchsorted(edges, times)])


def segment_edges(factors: Sequence[TimeFactor], end: float, began: float = 0.0, is_tight: bool = True) -> Floats:
    """With both ends. Bounds cannot overlook a pulse as samples can, so they say which segments to halve.

    Unless they must be tight, the segments only show where the factors change.
    """
    edges = np.array([began, end])
    for _ in range(_MOST_HALVINGS if end else 0):
        urgency = np.max([np.zeros(len(edges) - 1), *(_urgency(factor, edges, is_tight) for factor in factors)], axis=0)
        worst = np.argsort(-urgency, kind="stable")[: min((urgency > 1).sum(), (_MOST_SEGMENTS - len(edges)) // 4)]
        if not len(worst):
            break
        edges = np.union1d(edges, (edges[worst] + edges[worst + 1]) / 2)
    for factor in factors:
        factor.checked(edges)
        least, most = factor.range_on(edges)
        for time in edges[:-1][~np.isfinite(most) | (factor.signed & ~np.isfinite(least))][:1]:
            raise factor.fault(time)
    return edges


def _urgency(factor: TimeFactor, edges: Floats, is_tight: bool) -> Floats:
    """Above 1, a segment is too coarse."""
    widths = np.diff(edges)
    samples = factor.checked(np.stack([edges[:-1], edges[:-1] + widths / 2, edges[1:]]))
    least, most = factor.range_on(edges)
    least = least if factor.signed else np.where(np.isnan(least), 0, least)
    # The least that the integral can be, so that an undiscovered pulse does not excuse itself.
    integral = max(float(np.nan_to_num(np.maximum(np.maximum(least, -most), 0), posinf=0) @ widths), 1e-300)
    integral = max(integral, float(np.abs(samples).min(axis=0) @ widths))
    with np.errstate(all="ignore"):
        slack, seen = most - least, np.ptp(samples, axis=0)
        # At a smooth extremum, bounds are far wider than the samples too, but small beside the value.
        may_hide = slack > np.maximum(16 * seen, np.abs(samples).max(axis=0) / 64)
        urgency = slack * widths / integral / np.where(may_hide, _HIDDEN, _SLACK if is_tight else _LOOSE_SLACK)
    return np.where(np.isfinite(slack), np.nan_to_num(urgency), np.inf)
