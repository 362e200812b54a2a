"""The segments of time, with the bounds on the time factors and a replica's volume in each."""

import itertools
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gpucoag.arrays import Floats, Ints
from gpucoag.model.timing import segment_edges
from gpucoag.planning.forecast import Rescaling
from gpucoag.planning.rounding import round_up
from gpucoag.planning.scheme import Scheme


@dataclass(frozen=True, eq=False, kw_only=True)
class Clock:
    """Within a segment, every majorant is constant in time.

    Attributes:
        ends: The time at which each segment ends. The last is infinite.
        bounds: The bound on the magnitude of the time factor, by segment, law and form.
        levels: How often the volume has been doubled, by segment.
        term_bounds: The scale of a sum of terms, by segment, law and form. It is 1 for a rate that is not varying.
    """

    ends: Floats
    bounds: Floats
    levels: Ints
    term_bounds: Floats

    @classmethod
    def of(cls, scheme: Scheme, rescaling: Rescaling) -> "Clock":
        edges = _edges(scheme, rescaling)
        bounds = _factor_bounds(scheme, edges)
        term_bounds = _term_bounds(scheme, edges)
        levels = rescaling.levels_at(edges[1:])

        # Neighbours that are alike are joined, since each segment costs a replica a draw.
        bounds_change = np.diff(np.hstack([bounds, term_bounds]), axis=0).any(axis=(1, 2))
        is_kept = np.append(bounds_change | (np.diff(levels) != 0), True)
        ends = np.append(edges[1:-1], np.inf)
        return cls(ends=ends[is_kept], bounds=bounds[is_kept], levels=levels[is_kept], term_bounds=term_bounds[is_kept])

    def levels_at(self, times: tuple[float, ...]) -> Ints:
        return self.levels[np.searchsorted(self.ends, times)]

    @cached_property
    def per_bound(self) -> Floats:
        """The reciprocals of `bounds`, which spare each attempt a division. A law whose bound is 0 is never tried."""
        with np.errstate(divide="ignore", over="ignore"):
            return 1 / self.bounds

    @property
    def settled_from(self) -> int:
        """The first segment after the last doubling or halving."""
        return int(np.flatnonzero(np.diff(self.levels)).max(initial=-1)) + 1


def _edges(scheme: Scheme, rescaling: Rescaling) -> Floats:
    """Returns the times, from 0 to the last output, at which a bound or the volume may change."""
    time_factors = [factor for by_form in scheme.time_factors for factor in by_form if factor]
    stretches = itertools.pairwise([0.0, *rescaling.times, scheme.model.times[-1]])
    later_edges = [segment_edges(time_factors, end, begin)[1:] for begin, end in stretches]
    edges = np.concatenate([[0], *later_edges])
    if scheme.all_terms and edges[-1] > 0:
        edges = np.union1d(edges, np.concatenate([terms.knots[terms.firsts] for terms in scheme.all_terms]))
    return np.asarray(edges)


def _factor_bounds(scheme: Scheme, edges: Floats) -> Floats:
    bounds = np.zeros((len(edges) - 1, len(scheme.laws), len(scheme.forms)))
    bounds[:, :, : len(scheme.sides)] = 1  # without a time factor, the value is 1 and the slopes are 0
    for law, by_form in enumerate(scheme.time_factors):
        for form, factor in enumerate(by_form):
            if factor:
                least, most = factor.range_on(edges)
                depth_below_zero = -least if factor.signed else 0
                bounds[:, law, form] = round_up(np.maximum(most, depth_below_zero))
    _share_between_sides(bounds, len(scheme.sides))
    return bounds


def _term_bounds(scheme: Scheme, edges: Floats) -> Floats:
    bounds = np.ones((len(edges) - 1, len(scheme.laws), len(scheme.forms)))
    for law in range(len(scheme.laws)):
        for form, terms in enumerate(scheme.terms(law)):
            bounds[:, law, form] = round_up(terms.scales_on(edges))
    _share_between_sides(bounds, len(scheme.sides))
    return bounds


def _share_between_sides(bounds: Floats, sides: int) -> None:
    """Gives every side the largest of the sides' bounds, since they lie under one majorant."""
    bounds[:, :, :sides] = bounds[:, :, :sides].max(axis=2, keepdims=True)
