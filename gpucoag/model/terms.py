"""A rate whose dependence on size changes in time, as a short sum of tables with coefficients in time.

Each table is a combination of the rate itself at a few moments. Those moments, and a few sizes at which the sum is
made exact at all times, are the pivots of a cross approximation to a sample.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from gpucoag import limits
from gpucoag.arrays import Floats, Ints
from gpucoag.errors import InputError
from gpucoag.formula.evaluation import evaluate
from gpucoag.formula.factors import parts_in_time
from gpucoag.formula.lookup import lookups_in
from gpucoag.formula.node import Node
from gpucoag.model.timing import TimeFactor, segment_edges

_TOLERANCE = 1e-5  # of each size's greatest rate
_CHECKED_TOLERANCE = 1e-3  # the same at sizes and times outside the sample
_EVEN_TIMES, _MOST_SAMPLED_TIMES, _MOST_KNOTS = 33, 130, 400_000
_MOST_STRETCHES, _SPREAD_IN_STRETCH = 64, 0.02


@dataclass(frozen=True, eq=False)
class Terms:
    """Between the knots, the coefficients are straight.

    Attributes:
        moments: The times at which the rate is tabulated.
        combination: By moment and term: what makes the terms' tables of those. They fall off in size.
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
    def of(
        cls,
        title: str,
        nodes: Sequence[Node],
        rate: Node,
        params: Mapping[str, float],
        sizes: Mapping[str, Floats],
        end: float,
    ) -> "Terms":
        """One sum for all these forms of a rate, at these sizes x or pairs (x, y), from time 0 to the end."""

        def sample(times: Floats, rows: Ints | slice = slice(None)) -> Floats:
            places = np.arange(len(nodes) * len(sizes["x"]))[rows]
            found = np.empty((len(places), len(times)))
            for index, node in enumerate(nodes):
                own = places // len(sizes["x"]) == index
                at = {name: each[places[own] % len(each), None] for name, each in sizes.items()}
                found[own] = evaluate(node, {**params, **at, "t": times})
            return np.nan_to_num(found, posinf=0, neginf=0)  # a bad rate is refused if its class is reached

        knots, times = _first_times(title, nodes, rate, params, end or 1.0)
        values = sample(times)
        by_row = np.maximum(np.abs(values).max(axis=1, keepdims=True), 1e-300)
        values = values / by_row
        rows, columns = _pivots(title, values / np.maximum(np.abs(values).max(axis=0), 1e-6))
        tables, triangle = np.linalg.qr(values[:, columns] + (not values.any()))
        to_coefficients = np.linalg.inv(tables[rows])
        knots, coefficients = _refined(knots, lambda at: (to_coefficients @ (sample(at, rows) / by_row[rows])).T)
        firsts = _stretches(coefficients)
        scales = _bound(tables, *_boxes(coefficients, firsts)).max(axis=0)
        scales = np.maximum(scales / max(scales.max(), 1e-300), 1e-9)
        return cls(title, times[columns], np.linalg.inv(triangle), knots, coefficients, firsts, scales)

    def at(self, times: ArrayLike) -> Floats:
        """The coefficients, by time and term."""
        knot = np.searchsorted(self.knots[1:-1], times, "right")
        beyond = (np.minimum(times, self.knots[-1]) - self.knots[knot]) / (self.knots[knot + 1] - self.knots[knot])
        before = self.coefficients[knot]
        return np.asarray(before + beyond[..., None] * (self.coefficients[knot + 1] - before))

    def tables(self, rate_at: Callable[[float], Floats], is_checked: bool = True) -> Floats:
        """With the terms on a last axis, from the rate at any one time."""
        snapshots = np.stack([rate_at(moment) for moment in self.moments], axis=-1)
        tables: Floats = snapshots @ self.combination
        for time in self.knots[[len(self.knots) // 3, -1 - len(self.knots) // 7]] if is_checked else ():
            own = rate_at(time)
            size = np.maximum(np.abs(snapshots).max(axis=-1), np.abs(own))
            # A rate that nearly cancels, as between equal sizes, is judged beside its neighbours.
            size = np.maximum(size, 0.01 * np.maximum(np.roll(size, 1), np.roll(size, 2)))
            if (np.abs(tables @ self.at(time) - own) > _CHECKED_TOLERANCE * size).any():
                raise _refusal(self.title)
        return tables

    def envelope(self, tables: Floats) -> Floats:
        """What bounds the sum's magnitude in every stretch, once it is multiplied by that stretch's scale."""
        middles, radii = (each / self.scales[:, None] for each in _boxes(self.coefficients, self.firsts))
        return np.asarray(_bound(tables, middles, radii).max(axis=-1))

    def least_sums(self, least: Floats, most: Floats) -> Floats:
        """By row and stretch, for tables by row and term that lie between these."""
        middles, radii = _boxes(self.coefficients, self.firsts)
        centres, spreads = (most + least) / 2, (most - least) / 2
        return np.asarray(centres @ middles.T - spreads @ np.abs(middles).T - (np.abs(centres) + spreads) @ radii.T)

    def scales_on(self, edges: Floats) -> Floats:
        """For segments between these edges, which include the stretches' own."""
        return np.asarray(self.scales[np.searchsorted(self.knots[self.firsts], edges[:-1], "right") - 1])


def _refusal(title: str) -> InputError:
    return InputError(
        f"{title} changes in time in a way that no sum of {limits.MAX_TERMS_IN_TIME} terms f(size)*g(time) can "
        f"represent, as "
        "when a jump or a kink moves through the sizes. Make it smooth, as with tanh."
    )


def _first_times(
    title: str, nodes: Sequence[Node], rate: Node, params: Mapping[str, float], end: float
) -> tuple[Floats, Floats]:
    """Knots that hide no pulse; and some of them, spread over the range of all that varies."""
    parts = [TimeFactor(part, params, title, signed=True) for part in parts_in_time(rate, set(params))]
    tabled = [lookup.knots[0] for node in nodes for lookup, args in lookups_in(node) if args[0].name == "t"]
    even = np.linspace(0, end, _EVEN_TIMES)
    knots = np.unique(np.concatenate([even, segment_edges(parts, end, is_tight=False), *tabled]))
    knots = knots[(knots >= 0) & (knots <= end)]
    chosen, count = [even], max((_MOST_SAMPLED_TIMES - _EVEN_TIMES) // max(len(parts), 1), 12)
    for values in (part(knots) for part in parts):
        order, levels = np.argsort(values, kind="stable"), np.linspace(values.min(), values.max(), count)
        chosen.append(knots[order[np.searchsorted(values[order], levels).clip(max=len(order) - 1)]])
    return knots, np.unique(np.concatenate(chosen))


def _pivots(title: str, values: Floats) -> tuple[Ints, Ints]:
    residual, pivots = values.copy(), list[tuple[int, int]]()
    while not pivots or np.abs(residual).max() > _TOLERANCE:
        if len(pivots) == limits.MAX_TERMS_IN_TIME:
            raise _refusal(title)
        # The first of near ties wins, so that rounding cannot pick another on another machine.
        row, column = divmod(int(np.argmax(np.abs(residual) >= 0.99 * np.abs(residual).max())), residual.shape[1])
        pivots.append((row, column))
        residual -= np.outer(residual[:, column], residual[row] / (residual[row, column] or 1))
    rows, columns = np.array(pivots).T
    return rows, columns


def _refined(knots: Floats, coefficients_at: Callable[[Floats], Floats]) -> tuple[Floats, Floats]:
    """Halves each gap across which the coefficients are not straight."""
    values, is_open = coefficients_at(knots), np.ones(len(knots) - 1, dtype=bool)
    floor = 1e-6 * np.abs(values).max()
    for _ in range(44):
        gaps = np.flatnonzero(is_open)
        if not len(gaps) or len(knots) > _MOST_KNOTS:
            break
        middles = (knots[gaps] + knots[gaps + 1]) / 2
        found = coefficients_at(middles)
        miss = np.abs(found - (values[gaps] + values[gaps + 1]) / 2).max(axis=1)
        bends = (
            (miss > _TOLERANCE * np.maximum(np.abs(found).max(axis=1), floor))
            & (knots[gaps] < middles)
            & (middles < knots[gaps + 1])
        )
        is_open[gaps[~bends]] = False
        knots, values = (
            np.insert(own, gaps[bends] + 1, new[bends], axis=0) for own, new in ((knots, middles), (values, found))
        )
        is_open = np.insert(is_open, gaps[bends], True)
    return knots, values


def _stretches(coefficients: Floats) -> Ints:
    """Each begins where the coefficients have spread too far since the one before began."""
    floor, spread = 1e-4 * np.abs(coefficients).max() + 1e-300, _SPREAD_IN_STRETCH
    while True:
        firsts = [0]
        while len(firsts) <= _MOST_STRETCHES:
            rest = coefficients[firsts[-1] :]
            low, high = np.minimum.accumulate(rest), np.maximum.accumulate(rest)
            is_wide = (high - low).sum(axis=1) > spread * np.maximum(np.maximum(high, -low).max(axis=1), floor)
            if not is_wide[:-1].any():
                return np.array(firsts)
            firsts.append(firsts[-1] + max(int(is_wide.argmax()) - 1, 1))
        spread *= 1.5


def _boxes(coefficients: Floats, firsts: Ints) -> tuple[Floats, Floats]:
    """The middle and the half-width of each coefficient's range, by stretch and term."""
    low, high = (each.reduceat(each(coefficients[:-1], coefficients[1:]), firsts) for each in (np.minimum, np.maximum))
    return (high + low) / 2, (high - low) / 2


def _bound(tables: Floats, middles: Floats, radii: Floats) -> Floats:
    """With the stretches on the last axis."""
    return np.asarray(np.abs(tables @ middles.T) + np.abs(tables) @ radii.T)
