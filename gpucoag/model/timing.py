"""Factors in time, and a division of the time axis fine enough that no pulse hides in it."""

import functools
import itertools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from gpucoag.arrays import Flags, Floats, Ints
from gpucoag.errors import InputError
from gpucoag.formula.evaluation import evaluate, evaluate_all
from gpucoag.formula.interval import bounds, bounds_of_all
from gpucoag.formula.node import Node, names_in
from gpucoag.units.typed_unit import NO_UNIT, TypedUnit

_MOST_SEGMENTS = 4096
_MOST_HALVINGS = 48  # after which a segment is near the rounding of the time
_ROUNDS_OF_ROOM = 4  # one round of halving may use a quarter of the segments that are left
_SPARE_HALVINGS = 8  # in each round once none are left, for segments that have no bound yet

# The area between a segment's bounds may be this share of the factor's integral:
_TIGHT_SLACK = 2e-4  # where the bounds serve as a majorant,
LOOSE_SLACK = 2e-3  # where the segments only show where the factor changes,
HIDDEN_SLACK = 1e-10  # and where a pulse may hide between the samples.

LEAST_INTEGRAL = 1e-300  # stands for an integral of 0 in a divisor

# A pulse may hide where the bounds are far wider than the samples' range. That is also so at a smooth extremum,
# but there they are narrow beside the value.
_WIDER_THAN_SAMPLES = 16
_SHARE_OF_VALUE = 1 / 64

# Interval arithmetic finds no bound where a zero cancels a pole, as in the slope of sqrt(t/tau) by tau at t = 0.
# Halving then ends in a sliver of time, and samples tell whether the values really rise towards it.
SLIVER = 2.0**-40  # its greatest width, as a share of the last time
_WITHIN_SLIVER = np.append(0, 2.0 ** -np.arange(0, 900, 30))  # the samples, as shares of its width
_AROUND_SLIVER = 2.0**-20 * np.array([-1, -1 / 32, 1 / 32, 1])  # their distances, as shares of the last time
_RISE_OF_NO_POLE = 1.25  # over those distances, even a logarithm rises by more


@dataclass(frozen=True, eq=False)
class TimeFactor:
    """A formula in the time t, at given parameter values.

    Two are equal if they differ only in parameters that the formula does not use, so one can be the key of a cache.

    Attributes:
        title: What messages call it.
        signed: Whether it may be negative, as a derivative may.
        time_unit: The unit in which messages give a time.
    """

    node: Node
    params: Mapping[str, float]
    title: str
    signed: bool = False
    time_unit: TypedUnit = NO_UNIT

    def __eq__(self, other: object) -> bool:
        return isinstance(other, TimeFactor) and self._identity == other._identity

    def __hash__(self) -> int:
        return hash(self._identity)

    @functools.cached_property
    def _identity(self) -> tuple[object, ...]:
        values = tuple(self.params.get(name) for name in sorted(names_in(self.node)))
        return type(self), self.node, values, self.title, self.signed

    def __call__(self, times: ArrayLike) -> Floats:
        return evaluate(self.node, {**self.params, "t": times})

    def fault(self, time: float) -> InputError:
        """Returns the error for a time at which the value is unusable, or near which it has no bound."""
        value = float(self(time))
        when = self.time_unit.text(time)
        if np.isfinite(value) and (value >= 0 or self.signed):
            return InputError(f"{self.title} has no finite bound near t = {when}. Write it so that it has one.")
        return InputError(f"{self.title} is {value:.6g} at t = {when}. It must be finite, and not negative.")

    def checked(self, times: Floats) -> Floats:
        """Returns the values, and refuses any that cannot multiply a rate."""
        values = self(times)
        self.require_usable(times, values)
        return values

    def require_usable(self, times: Floats, values: Floats) -> None:
        """Does the check of `checked` on values that the caller has computed."""
        is_unusable = ~np.isfinite(values)
        if not self.signed:
            is_unusable |= values < 0
        if is_unusable.any():
            raise self.fault(times[is_unusable][0])

    def range_on(self, edges: Floats) -> tuple[Floats, Floats]:
        """Returns the least and the greatest value on each segment, by interval arithmetic."""
        least, most = bounds(self.node, self.params, {"t": (edges[:-1], edges[1:])})
        return self.with_slivers_bounded(edges, least, most)

    def with_slivers_bounded(self, edges: Floats, least: Floats, most: Floats) -> tuple[Floats, Floats]:
        """Takes the bounds of interval arithmetic by segment, and fills in those that are missing on slivers."""
        is_unbounded = ~np.isfinite(most)
        if self.signed:
            is_unbounded |= ~np.isfinite(least)
        slivers = np.flatnonzero(is_unbounded & (np.diff(edges) <= SLIVER * edges[-1]))
        if not len(slivers):
            return least, most
        magnitudes = self._sampled_bounds(edges, slivers)
        least = least.copy()
        most = most.copy()
        least[slivers] = -magnitudes if self.signed else 0
        most[slivers] = magnitudes
        return least, most

    def _sampled_bounds(self, edges: Floats, slivers: Ints) -> Floats:
        """Bounds the magnitude on these segments by samples. The bound is infinite at a pole."""
        begins = edges[slivers, None]
        widths = np.diff(edges)[slivers, None]
        within = np.abs(self(begins + widths * _WITHIN_SLIVER))
        nearby_times = begins + edges[-1] * _AROUND_SLIVER
        is_in_range = (nearby_times >= 0) & (nearby_times <= edges[-1])
        around = np.where(is_in_range, np.abs(self(nearby_times)), 0)
        bound = _RISE_OF_NO_POLE * around.max(axis=1)
        return np.where(within.max(axis=1) <= bound, bound, np.inf)

    def require_bounded(self, edges: Floats) -> None:
        """Refuses a factor that is unusable at an edge, or has no finite bound on a segment."""
        self.checked(edges)
        least, most = self.range_on(edges)
        is_unbounded = ~np.isfinite(most)
        if self.signed:
            is_unbounded |= ~np.isfinite(least)
        if is_unbounded.any():
            raise self.fault(edges[:-1][is_unbounded][0])

    def is_bounded(self, edges: Floats) -> bool:
        return bool(np.isfinite(self.range_on(edges)).all() and np.isfinite(self(edges)).all())

    def integral(self, times: ArrayLike) -> Floats:
        """Integrates the magnitude from 0 to each of these ascending times, by the midpoint rule."""
        edges = np.union1d(segment_edges([self], float(np.max(times))), times)
        middles = (edges[1:] + edges[:-1]) / 2
        running = np.append(0, np.cumsum(np.abs(self(middles)) * np.diff(edges)))
        return np.asarray(running[np.searchsorted(edges, times)])


def segment_edges(factors: Sequence[TimeFactor], end: float, began: float = 0.0, is_tight: bool = True) -> Floats:
    """Divides the time from `began` to `end` into segments on which the factors change little.

    The edges include both ends. Unless the segments must be tight, they only show where the factors change.
    """
    return _segment_edges(tuple(factors), end, began, is_tight).copy()


@functools.lru_cache(maxsize=64)
def _segment_edges(factors: tuple[TimeFactor, ...], end: float, began: float, is_tight: bool) -> Floats:
    """A fit poses the same factors again and again, unless they hold one of its unknowns."""
    edges = np.array([began, end])
    if end:
        edges = _refined(edges, factors, _TIGHT_SLACK if is_tight else LOOSE_SLACK)
    for factor in factors:
        factor.require_bounded(edges)
    return edges


def is_exhausted(edges: Floats) -> bool:
    """Returns whether halving ended because no segments were left, and not because they were fine enough."""
    return _MOST_SEGMENTS - len(edges) < _ROUNDS_OF_ROOM


def may_hide_pulse(gaps: Floats, spreads: Floats, magnitudes: Floats) -> Flags:
    """Judges the distance between a segment's bounds by the range and the greatest magnitude of its samples."""
    return gaps > np.maximum(_WIDER_THAN_SAMPLES * spreads, _SHARE_OF_VALUE * magnitudes)


def _refined(edges: Floats, factors: Sequence[TimeFactor], slack: float) -> Floats:
    """Halves the coarsest segments, round by round."""
    # Neighbours with the same parameters are computed together, since they often share most of their formulas.
    groups = [list(group) for _, group in itertools.groupby(factors, key=lambda factor: id(factor.params))]
    for _ in range(_MOST_HALVINGS):
        coarseness = np.zeros(len(edges) - 1)
        for group in groups:
            coarseness = np.maximum(coarseness, _coarseness(group, edges, slack))
        room = max(_MOST_SEGMENTS - len(edges), 0) // _ROUNDS_OF_ROOM
        count = min((coarseness > 1).sum(), room)
        if not count:
            count = min(np.isinf(coarseness).sum(), _SPARE_HALVINGS)
        if not count:
            break
        coarsest = np.argsort(-coarseness, kind="stable")[:count]
        edges = np.union1d(edges, (edges[coarsest] + edges[coarsest + 1]) / 2)
    return edges


def _coarseness(factors: Sequence[TimeFactor], edges: Floats, slack: float) -> Floats:
    """Returns, by segment, the area between its bounds over the area that is allowed. Above 1 it is too coarse.

    That is the greatest over these factors, which have the same parameters. Bounds decide it because they cannot
    overlook a pulse, as samples can.
    """
    nodes = [factor.node for factor in factors]
    params = factors[0].params
    widths = np.diff(edges)
    times = np.array([edges[:-1], edges[:-1] + widths / 2, edges[1:]])
    samples = np.array(evaluate_all(nodes, {**params, "t": times}))  # by factor, place in the segment, and segment
    least, most = bounds_of_all(nodes, params, {"t": (edges[:-1], edges[1:])})
    may_have_slivers = not (np.isfinite(least).all() and np.isfinite(most).all())
    for index, factor in enumerate(factors):
        factor.require_usable(times, samples[index])
        if may_have_slivers:
            least[index], most[index] = factor.with_slivers_bounded(edges, least[index], most[index])
            if not factor.signed:
                least[index, np.isnan(least[index])] = 0

    # These are the least that the integrals can be, so that an undiscovered pulse does not excuse itself.
    magnitudes = np.abs(samples)
    bounded_from_below = np.nan_to_num(np.maximum(np.maximum(least, -most), 0), posinf=0)
    integrals = [
        [max(float(by_bounds @ widths), LEAST_INTEGRAL, float(by_samples @ widths))]
        for by_bounds, by_samples in zip(bounded_from_below, magnitudes.min(axis=1), strict=True)
    ]

    with np.errstate(all="ignore"):
        gaps = most - least
        is_suspect = may_hide_pulse(gaps, np.ptp(samples, axis=1), magnitudes.max(axis=1))
        allowed = np.where(is_suspect, HIDDEN_SLACK, slack)
        coarseness = gaps * widths / integrals / allowed
    return np.asarray(np.where(np.isfinite(gaps), np.nan_to_num(coarseness), np.inf).max(axis=0))
