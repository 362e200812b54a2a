"""A rate whose dependence on size changes in time, as a short sum of tables with coefficients in time.

Each table is a combination of the rate itself at a few moments. Those moments, and a few sizes at which the sum is
made exact at all times, are the pivots of a cross approximation to a sample.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from gpucoag import limits
from gpucoag.arrays import Floats, Ints
from gpucoag.errors import InputError
from gpucoag.formula.curve_times import times_at_nodes
from gpucoag.formula.curves import curves_in
from gpucoag.formula.evaluation import evaluate
from gpucoag.formula.factors import parts_in_time
from gpucoag.formula.lookup import lookups_in
from gpucoag.formula.node import Node
from gpucoag.model.cross_approximation import Cross, cross_approximation, cross_at
from gpucoag.model.timing import TimeFactor, segment_edges
from gpucoag.units.typed_unit import TypedUnit

_TOLERANCE = 1e-5  # of the sum, as a share of each size's greatest rate
_CHECKED_TOLERANCE = 1e-3  # the same at sizes and times outside the sample
_NEIGHBOUR_SHARE = 0.01  # a rate that nearly cancels, as between equal sizes, is judged by this share of its neighbours
_QUIET_SHARE = 1e-6  # a time at which all rates are below this share of their greatest needs no relative accuracy
_NEAR_TIE = 0.99  # the first entry with this share of the largest is the pivot, so that all machines pick the same
_TINY = 1e-300  # keeps a division by a rate of 0 finite

_EVEN_TIMES = 33  # in the sample, whatever the rate does
_MOST_SAMPLED_TIMES = 130
_LEAST_TIMES_PER_PART = 12  # for each part of the formula in t, even if that makes the sample longer
_MOST_KNOTS = 400_000
_MOST_HALVINGS = 44  # of a gap between knots, which finds a jump to about the rounding of the time

# Within a stretch of time the rate has one bound, and the coefficients' spread in it wastes that share of attempts.
_MOST_STRETCHES = 64
_SPREAD_IN_STRETCH = 0.02
_SPREAD_GROWTH = 1.5  # the spread is raised by this factor until the stretches are few enough
_QUIET_SHARE_IN_STRETCH = 1e-4  # of the greatest coefficient; a smaller spread is judged beside this
_LEAST_SCALE = 1e-9  # of a stretch, since tables are divided by it


class _Ranges(NamedTuple):
    """The middle and the half-width of each coefficient's range, by stretch and term."""

    middles: Floats
    radii: Floats

    @classmethod
    def of(cls, coefficients: Floats, firsts: Ints) -> "_Ranges":
        before, after = coefficients[:-1], coefficients[1:]
        low = np.minimum.reduceat(np.minimum(before, after), firsts)
        high = np.maximum.reduceat(np.maximum(before, after), firsts)
        return cls(middles=(high + low) / 2, radii=(high - low) / 2)

    def bound(self, tables: Floats) -> Floats:
        """Bounds the sum's magnitude. The tables' last axis is the terms, and the result's is the stretches."""
        return np.asarray(np.abs(tables @ self.middles.T) + np.abs(tables) @ self.radii.T)


@dataclass(frozen=True, eq=False)
class Skeleton:
    """The moments at which a rate is tabulated, and the sizes at which a sum of those tables is made exact.

    Attributes:
        title: What messages call the rate.
        knots: Times between which no pulse hides.
        rows: The sampler's rows at which the sum is exact.
        at_moments: The sample by row and moment. Each row is divided by its entry of `row_scales`.
    """

    title: str
    sampler: "_Sampler"
    knots: Floats
    moments: Floats
    rows: Ints
    at_moments: Floats
    row_scales: Floats

    @classmethod
    def of(
        cls,
        title: str,
        nodes: Sequence[Node],
        rate: Node,
        params: Mapping[str, float],
        sizes: Mapping[str, Floats],
        end: float,
        time_unit: TypedUnit,
    ) -> "Skeleton":
        """Serves all these forms of a rate, at these sizes x or pairs (x, y), from time 0 to the end."""
        sampler = _Sampler(nodes, params, sizes)
        knots, sampled_times = _first_times(title, nodes, rate, params, end or 1.0, time_unit)
        sample = sampler.at(sampler.all_rows, sampled_times)
        row_scales = np.maximum(np.abs(sample).max(axis=1, keepdims=True), _TINY)
        sample = sample / row_scales
        rows, columns = _pivots(title, sample)

        at_moments = sample[:, columns]
        if not sample.any():
            at_moments = np.ones_like(at_moments)  # any table serves a rate of 0, if it can be inverted
        return cls(title, sampler, knots, sampled_times[columns], rows, at_moments, row_scales)

    @property
    def pivots(self) -> dict[str, Floats]:
        """The sizes at which the sum is exact, for a rate in one form."""
        return {name: sizes[self.rows] for name, sizes in self.sampler.sizes.items()}

    @cached_property
    def combination(self) -> Floats:
        """The matrix by moment and pivot, which makes the tables whose coefficients are the rate at the pivots."""
        return np.asarray(np.linalg.inv(self.at_moments[self.rows]) / self.row_scales[self.rows].T)

    def require_close(self, rate_at: Callable[[float], Floats]) -> None:
        """Refuses a rate in one form that the sum misses. `rate_at` tabulates it at one time, on any sizes."""
        at_moments = np.stack([rate_at(moment) for moment in self.moments], axis=-1)
        times = _checked_times(self.knots)
        for time, at_pivots in zip(times, self.sampler.at(self.rows, times).T, strict=True):
            _require_close(self.title, at_moments @ self.combination @ at_pivots, rate_at(time), at_moments)


@dataclass(frozen=True, eq=False)
class Terms:
    """The sum that stands for one varying rate. Between the knots, its coefficients are linear in time.

    Attributes:
        title: What messages call the rate.
        moments: The times at which the rate is tabulated.
        combination: The matrix by moment and term that makes the terms' tables of those. They fall off in size.
        coefficients: By knot and term.
        firsts: The knots at which stretches begin, in each of which the rate has one bound.
        scales: Those bounds, relative to the greatest.
    """

    title: str
    moments: Floats
    combination: Floats
    knots: Floats
    coefficients: Floats
    firsts: Ints
    scales: Floats

    @classmethod
    def on(cls, skeleton: Skeleton) -> "Terms":
        """Tabulates the coefficients of a skeleton's sum in time."""
        rows = skeleton.rows
        tables, triangle = np.linalg.qr(skeleton.at_moments)
        to_coefficients = np.linalg.inv(tables[rows])

        def coefficients_at(times: Floats) -> Floats:
            return np.asarray(to_coefficients @ (skeleton.sampler.at(rows, times) / skeleton.row_scales[rows])).T

        knots, coefficients = _refined(skeleton.knots, coefficients_at)
        firsts = _first_knots_of_stretches(coefficients)
        bounds = _Ranges.of(coefficients, firsts).bound(tables).max(axis=0)
        return cls(
            title=skeleton.title,
            moments=skeleton.moments,
            combination=np.linalg.inv(triangle),
            knots=knots,
            coefficients=coefficients,
            firsts=firsts,
            scales=np.maximum(bounds / max(bounds.max(), _TINY), _LEAST_SCALE),
        )

    def at(self, times: ArrayLike) -> Floats:
        """Returns the coefficients, by time and term."""
        knot = np.searchsorted(self.knots[1:-1], times, "right")
        gap = self.knots[knot + 1] - self.knots[knot]
        share = (np.minimum(times, self.knots[-1]) - self.knots[knot]) / gap
        before = self.coefficients[knot]
        return np.asarray(before + share[..., None] * (self.coefficients[knot + 1] - before))

    def tables(self, rate_at: Callable[[float], Floats], is_checked: bool = True) -> Floats:
        """Returns the terms' tables, with the terms on a last axis. `rate_at` tabulates the rate at one time.

        If `is_checked`, it refuses a rate that their sum misses.
        """
        at_moments = np.stack([rate_at(moment) for moment in self.moments], axis=-1)
        tables: Floats = at_moments @ self.combination
        if is_checked:
            for time in _checked_times(self.knots):
                _require_close(self.title, tables @ self.at(time), rate_at(time), at_moments)
        return tables

    def envelope(self, tables: Floats) -> Floats:
        """Returns what bounds the sum's magnitude in every stretch, once it is multiplied by that stretch's scale."""
        middles, radii = _Ranges.of(self.coefficients, self.firsts)
        unscaled = _Ranges(middles / self.scales[:, None], radii / self.scales[:, None])
        return np.asarray(unscaled.bound(tables).max(axis=-1))

    def least_sums(self, least: Floats, most: Floats) -> Floats:
        """Bounds the sum from below by row and stretch, for tables by row and term that lie between these."""
        middles, radii = _Ranges.of(self.coefficients, self.firsts)
        centres = (most + least) / 2
        spreads = (most - least) / 2
        return np.asarray(centres @ middles.T - spreads @ np.abs(middles).T - (np.abs(centres) + spreads) @ radii.T)

    def scales_on(self, edges: Floats) -> Floats:
        """Returns the scale of each segment between these edges, which include the stretches' own."""
        stretches = np.searchsorted(self.knots[self.firsts], edges[:-1], "right") - 1
        return np.asarray(self.scales[stretches])


class _Sampler:
    """Evaluates the forms of a rate as one matrix. It has a row for each form and size, and a column for each time."""

    def __init__(self, nodes: Sequence[Node], params: Mapping[str, float], sizes: Mapping[str, Floats]) -> None:
        self._nodes = nodes
        self._params = params
        self.sizes = sizes
        self._size_count = len(sizes["x"])
        self.all_rows = np.arange(len(nodes) * self._size_count)

    def at(self, rows: Ints, times: Floats) -> Floats:
        forms, places = np.divmod(rows, self._size_count)
        rates = np.empty((len(rows), len(times)))
        for form, node in enumerate(self._nodes):
            is_of_form = forms == form
            sizes = {name: values[places[is_of_form], None] for name, values in self.sizes.items()}
            rates[is_of_form] = evaluate(node, {**self._params, **sizes, "t": times})
        return np.nan_to_num(rates, posinf=0, neginf=0)  # a bad rate is refused if its class is reached


def _checked_times(knots: Floats) -> Floats:
    """Returns two knots, at odd places so that they are unlikely to be moments."""
    return knots[[len(knots) // 3, -1 - len(knots) // 7]]


def _require_close(title: str, summed: Floats, exact: Floats, at_moments: Floats) -> None:
    magnitudes = np.maximum(np.abs(at_moments).max(axis=-1), np.abs(exact))
    neighbours = np.maximum(np.roll(magnitudes, 1), np.roll(magnitudes, 2))
    magnitudes = np.maximum(magnitudes, _NEIGHBOUR_SHARE * neighbours)
    if (np.abs(summed - exact) > _CHECKED_TOLERANCE * magnitudes).any():
        raise _refusal(title)


def _refusal(title: str) -> InputError:
    return InputError(
        f"{title} changes in time in a way that no sum of {limits.MAX_TERMS_IN_TIME} terms f(size)*g(time) can "
        "represent, as when a jump or a kink moves through the sizes. Make it smooth, as with tanh."
    )


def _first_times(
    title: str, nodes: Sequence[Node], rate: Node, params: Mapping[str, float], end: float, time_unit: TypedUnit
) -> tuple[Floats, Floats]:
    """Returns knots that hide no pulse, and the times of the sample, which span the range of all that varies."""
    formulas = parts_in_time(rate, set(params))
    for node in nodes:
        if curves_in(node):  # the slope by one of its values is a pulse, of which the rate itself may show nothing
            formulas += parts_in_time(node, set(params))
    parts = [TimeFactor(part, params, title, signed=True, time_unit=time_unit) for part in dict.fromkeys(formulas)]
    even_times = np.linspace(0, end, _EVEN_TIMES)
    candidates = [even_times, segment_edges(parts, end, is_tight=False), np.array(times_at_nodes(nodes, params, end))]
    for node in nodes:
        for lookup, arguments in lookups_in(node):
            if arguments[0].name == "t":
                candidates.append(lookup.knots[0])
    knots = np.unique(np.concatenate(candidates))
    knots = knots[(knots >= 0) & (knots <= end)]

    sampled = [even_times]
    times_per_part = max((_MOST_SAMPLED_TIMES - _EVEN_TIMES) // max(len(parts), 1), _LEAST_TIMES_PER_PART)
    for part in parts:
        values = part(knots)
        order = np.argsort(values, kind="stable")
        levels = np.linspace(values.min(), values.max(), times_per_part)
        ranks = np.searchsorted(values[order], levels).clip(max=len(order) - 1)
        sampled.append(knots[order[ranks]])
    return knots, np.unique(np.concatenate(sampled))


def _pivots(title: str, sample: Floats) -> tuple[Ints, Ints]:
    """Returns the rows and the columns that span the sample, which are at least one of each."""
    by_time = (sample / np.maximum(np.abs(sample).max(axis=0), _QUIET_SHARE)).T
    crosses = cross_approximation(by_time, _TOLERANCE, limits.MAX_TERMS_IN_TIME, _cross_at_near_tie)
    if crosses is None:
        raise _refusal(title)
    pivots = [(cross.row, cross.column) for cross in crosses]
    if not pivots:
        pivots = [_first_near_tie(by_time, np.abs(by_time).max())]
    columns, rows = np.array(pivots).T
    return rows, columns


def _cross_at_near_tie(by_time: Floats, time: int, size: int) -> Cross:
    return cross_at(by_time, *_first_near_tie(by_time, abs(by_time[time, size])))


def _first_near_tie(by_time: Floats, largest: float) -> tuple[int, int]:
    """Returns the place of a nearly largest entry of a matrix by time and size: the earliest of the first such size."""
    is_near = np.abs(by_time) >= _NEAR_TIE * largest
    size = int(is_near.any(axis=0).argmax())
    return int(is_near[:, size].argmax()), size


def _refined(knots: Floats, coefficients_at: Callable[[Floats], Floats]) -> tuple[Floats, Floats]:
    """Halves each gap across which the coefficients are not linear. Returns the knots and their coefficients."""
    coefficients = coefficients_at(knots)
    least_magnitude = _QUIET_SHARE * np.abs(coefficients).max()
    is_unchecked = np.ones(len(knots) - 1, dtype=bool)
    for _ in range(_MOST_HALVINGS):
        gaps = np.flatnonzero(is_unchecked)
        if not len(gaps) or len(knots) > _MOST_KNOTS:
            break
        middles = (knots[gaps] + knots[gaps + 1]) / 2
        at_middles = coefficients_at(middles)
        errors = np.abs(at_middles - (coefficients[gaps] + coefficients[gaps + 1]) / 2).max(axis=1)
        allowed = _TOLERANCE * np.maximum(np.abs(at_middles).max(axis=1), least_magnitude)
        can_be_halved = (knots[gaps] < middles) & (middles < knots[gaps + 1])
        is_halved = (errors > allowed) & can_be_halved

        halved = gaps[is_halved]
        knots = np.insert(knots, halved + 1, middles[is_halved])
        coefficients = np.insert(coefficients, halved + 1, at_middles[is_halved], axis=0)
        is_unchecked[gaps[~is_halved]] = False
        is_unchecked = np.insert(is_unchecked, halved, True)
    return knots, coefficients


def _first_knots_of_stretches(coefficients: Floats) -> Ints:
    spread = _SPREAD_IN_STRETCH
    while (firsts := _stretches_within(coefficients, spread)) is None:
        spread *= _SPREAD_GROWTH
    return firsts


def _stretches_within(coefficients: Floats, spread: float) -> Ints | None:
    """Begins a stretch wherever the coefficients have spread this far in the one before; None if there are too many."""
    least_magnitude = _QUIET_SHARE_IN_STRETCH * np.abs(coefficients).max() + _TINY
    firsts = [0]
    while len(firsts) <= _MOST_STRETCHES:
        remaining = coefficients[firsts[-1] :]
        low = np.minimum.accumulate(remaining)
        high = np.maximum.accumulate(remaining)
        magnitudes = np.maximum(np.maximum(high, -low).max(axis=1), least_magnitude)
        is_wide = (high - low).sum(axis=1) > spread * magnitudes
        if not is_wide[:-1].any():
            return np.array(firsts)
        firsts.append(firsts[-1] + max(int(is_wide.argmax()) - 1, 1))
    return None
