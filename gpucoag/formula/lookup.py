"""A function of one or two arguments that is straight between the knots of a table. See kernels/lookup.cuh."""

import functools
import itertools
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from gpucoag.arrays import Floats
from gpucoag.formula.node import ZERO, Node, apply, nodes_in, total
from gpucoag.formula.operations import Operation
from gpucoag.formula.ranges import Range
from gpucoag.units.dimension import Dimension

# By argument, whether the table is differentiated by it. The table's own value has False for all.
Derivative = tuple[bool, ...]


@dataclass(frozen=True, eq=False)
class Lookup:
    """A user's table, interpolated linearly. Beyond its knots it has the value at the edge.

    Attributes:
        knots: The points of each argument, in ascending order and in SI units.
        values: The table, with one axis for each argument.
        dimensions: Those of each argument and then of the value; None where the table does not say.
        is_logarithmic: Whether it is straight in the logarithms of the value and of the arguments that are no time.
        takes_time: Whether its first argument is a time.
    """

    name: str
    knots: tuple[Floats, ...]
    values: Floats
    dimensions: tuple[Dimension | None, ...] = (None, None)
    is_logarithmic: bool = False
    takes_time: bool = False

    def __call__(self, *args: Node) -> Node:
        """Returns the formula that looks up the table at these arguments."""
        scaled = [apply("log", arg) if self._takes_log(place) else arg for place, arg in enumerate(args)]
        node = Node("table", tuple(scaled), operation=self._operations[tuple(False for _ in args)])
        if self.is_logarithmic:
            node = apply("exp", node)
        return replace(node, dimension=self.dimensions[-1])

    def arguments(self, node: Node) -> list[Node]:
        """Returns the arguments that a node of this table was called with."""
        return [arg.args[0] if self._takes_log(place) else arg for place, arg in enumerate(node.args)]

    def describe(self) -> dict[str, Any]:
        """Returns the table as a problem file can hold it."""
        return {
            "arguments": [knots.tolist() for knots in self.knots],
            "values": self.values.tolist(),
            "units": [dimension.unit if dimension else "" for dimension in self.dimensions],
            "interpolation": "log" if self.is_logarithmic else "linear",
        }

    def _takes_log(self, place: int) -> bool:
        is_time = self.takes_time and place == 0
        return self.is_logarithmic and not is_time

    @cached_property
    def _straight(self) -> tuple[list[Floats], Floats]:
        """The knots and the values, on the scales on which it is straight."""
        knots = [np.log(points) if self._takes_log(place) else points for place, points in enumerate(self.knots)]
        values = np.log(self.values) if self.is_logarithmic else self.values
        return knots, values

    @cached_property
    def _operations(self) -> dict[Derivative, "LookupOperation"]:
        return {by: self._operation(by) for by in itertools.product((False, True), repeat=len(self.knots))}

    def _operation(self, by: Derivative) -> "LookupOperation":
        """Returns the operation for the value, or for its slope by the arguments that are marked."""
        arguments = ", ".join(f"{{{place}}}, {str(is_slope).lower()}" for place, is_slope in enumerate(by))
        return LookupOperation(
            value=functools.partial(self._value, by),
            cpp=f"looked_up(c + Index({{{len(by)}}}), {arguments})",
            slope=functools.partial(self._slope, by),
            dimension=_unknown_dimension,
            bounds=functools.partial(self._bounds, by),
            data=self._data,
            lookup=self,
            by=by,
        )

    def _slope(self, by: Derivative, node: Node, slopes: list[Node]) -> Node:
        """Applies the chain rule. A second derivative by one argument is zero, since the table is straight."""
        terms = []
        for place, slope in enumerate(slopes):
            if slope is not ZERO and not by[place]:
                also_by_this = (*by[:place], True, *by[place + 1 :])
                partial = Node("table", node.args, operation=self._operations[also_by_this])
                terms.append(apply("absorb", partial, slope))
        return total(terms) if terms else ZERO

    def _data(self) -> list[float]:
        """Returns what the C++ reads: the number of each argument's knots, those knots, and the values."""
        knots, values = self._straight
        return [*map(len, knots), *np.concatenate([*knots, values.ravel()]).tolist()]

    def _value(self, by: Derivative, *args: Any) -> Any:
        knots, values = self._straight
        row, row_weight, next_row_weight = _weights(knots[0], args[0], by[0])
        if len(args) == 1:
            return row_weight * values[row] + next_row_weight * values[row + 1]
        column, column_weight, next_column_weight = _weights(knots[1], args[1], by[1])
        in_row = column_weight * values[row, column] + next_column_weight * values[row, column + 1]
        in_next_row = column_weight * values[row + 1, column] + next_column_weight * values[row + 1, column + 1]
        return row_weight * in_row + next_row_weight * in_next_row

    def _bounds(self, by: Derivative, function: Callable[..., Any], *args: Range) -> Range:
        """Bounds it exactly for one argument. Of two, the second may be anywhere unless both are fixed."""
        rows = self._differenced(by)
        rows = rows.reshape(len(rows), -1)
        first, stop = self._rows_within(by, args[0], len(rows))
        least = extreme_of_rows(np.minimum, rows, first, stop, np.inf)
        most = extreme_of_rows(np.maximum, rows, first, stop, -np.inf)
        if any(by[1:]):  # beyond the second argument's knots, the slope by it is zero
            least = np.minimum(least, 0)
            most = np.maximum(most, 0)

        at_lows = function(*(low for low, _ in args))
        at_highs = function(*(high for _, high in args))
        is_fixed = functools.reduce(np.logical_and, [low == high for low, high in args])
        least = np.minimum(np.minimum(at_lows, at_highs), np.where(is_fixed, np.inf, least))
        most = np.maximum(np.maximum(at_lows, at_highs), np.where(is_fixed, -np.inf, most))
        return least, most

    def _differenced(self, by: Derivative) -> Floats:
        """Returns the table's values, or its slopes between the knots of the arguments that are marked."""
        knots, values = self._straight
        for axis in np.flatnonzero(by):
            later_axes = tuple(range(1, values.ndim - axis))
            values = np.diff(values, axis=axis) / np.expand_dims(np.diff(knots[axis]), later_axes)
        return values

    def _rows_within(self, by: Derivative, first_argument: Range, row_count: int) -> tuple[Any, Any]:
        """Returns the first row that can matter within a range of the first argument, and the row after the last."""
        knots, _ = self._straight
        first = np.searchsorted(knots[0], first_argument[0], "right")
        stop = np.searchsorted(knots[0], first_argument[1])
        if by[0]:  # each row is a gap between knots, and the range begins inside one
            return np.maximum(first - 1, 0), np.minimum(stop, row_count)
        if len(knots) > 1:  # the ends are not bounded by their own values, so the knots beyond them count too
            return np.maximum(first - 1, 0), np.minimum(stop + 1, row_count)
        return first, stop


@dataclass(frozen=True, kw_only=True)
class LookupOperation(Operation):
    lookup: Lookup
    by: Derivative


def _unknown_dimension(*_: object) -> None:
    """A table's node states its dimension itself. This is no lambda, so that a problem can be pickled."""


def _weights(knots: Floats, value: Any, is_slope: bool) -> tuple[Any, Any, Any]:
    """Returns the knot before each value, and the weights of it and of the next in the interpolant or its slope."""
    before = knots[1:-1].searchsorted(value, "right")
    low, high = knots[before], knots[before + 1]
    inside = np.minimum(np.maximum(value, low), high)
    if is_slope:
        next_weight = np.where(inside == value, 1.0, 0.0) / (high - low)
        return before, -next_weight, next_weight
    next_weight = (inside - low) / (high - low)
    return before, 1 - next_weight, next_weight


def extreme_of_rows(extreme: np.ufunc, rows: Floats, first: Any, stop: Any, neutral: float) -> Floats:
    """Returns the least or greatest entry of each span `rows[first:stop]`, and the neutral value for an empty span."""
    by_row = np.append(extreme.reduce(rows, axis=1), neutral)
    first, stop = np.broadcast_arrays(np.minimum(first, len(rows)), stop)
    # This also reduces the gaps from one span's end to the next one's start, which are dropped.
    by_span = extreme.reduceat(by_row, np.stack([first, stop], axis=-1).ravel())[::2]
    return np.where(first < stop, by_span.reshape(first.shape), neutral)


def lookups_in(root: Node) -> list[tuple[Lookup, list[Node]]]:
    """Returns each use of a table, with its arguments."""
    uses = []
    for node in nodes_in(root):
        if isinstance(node.operation, LookupOperation):
            lookup = node.operation.lookup
            uses.append((lookup, lookup.arguments(node)))
    return uses
