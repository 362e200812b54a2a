"""A function of one or two arguments that is straight between the knots of a table. See kernels/lookup.cuh."""

import functools
import itertools
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from gpucoag.arrays import Floats
from gpucoag.formula.node import ZERO, Node, apply, nodes_in
from gpucoag.formula.operations import Operation
from gpucoag.formula.ranges import Range
from gpucoag.units.dimension import Dimension


@dataclass(frozen=True, eq=False)
class Lookup:
    """Beyond its knots it has the value at the edge.

    Attributes:
        knots: Of each argument, in ascending order and in SI units.
        values: By the knots of each argument in turn.
        dimensions: Of each argument and then of the value; None where the table does not say.
        is_logarithmic: Whether it is straight in the logarithms of the value and of the arguments that are no time.
    """

    name: str
    knots: tuple[Floats, ...]
    values: Floats
    dimensions: tuple[Dimension | None, ...] = (None, None)
    is_logarithmic: bool = False
    takes_time: bool = False  # as its first argument

    def __call__(self, *args: Node) -> Node:
        is_scaled = self._is_scaled
        scaled = tuple(apply("log", arg) if does else arg for arg, does in zip(args, is_scaled, strict=True))
        node = Node("table", scaled, own=self._operations[(False,) * len(args)])
        return replace(apply("exp", node) if self.is_logarithmic else node, dimension=self.dimensions[-1])

    @property
    def _is_scaled(self) -> list[bool]:
        return [self.is_logarithmic and not (self.takes_time and place == 0) for place in range(len(self.knots))]

    @cached_property
    def _straight(self) -> tuple[list[Floats], Floats]:
        """The knots and the values between which it is straight."""
        knots = [np.log(each) if does else each for each, does in zip(self.knots, self._is_scaled, strict=True)]
        return knots, np.log(self.values) if self.is_logarithmic else self.values

    def arguments(self, node: Node) -> list[Node]:
        """Those that a node of this table was called with."""
        return [arg.args[0] if does else arg for arg, does in zip(node.args, self._is_scaled, strict=True)]

    def describe(self) -> dict[str, Any]:
        """As a problem file can hold it."""
        return {
            "arguments": [each.tolist() for each in self.knots],
            "values": self.values.tolist(),
            "units": [each.unit if each else "" for each in self.dimensions],
            "interpolation": "log" if self.is_logarithmic else "linear",
        }

    @cached_property
    def _operations(self) -> dict[tuple[bool, ...], "LookupOperation"]:
        return {by: self._operation(by) for by in itertools.product((False, True), repeat=len(self.knots))}

    def _operation(self, by: tuple[bool, ...]) -> "LookupOperation":
        """The value, or its slope by the arguments that are marked."""

        def slope(node: Node, slopes: list[Node]) -> Node:
            partials = [
                apply(
                    "absorb", Node("table", node.args, own=self._operations[*by[:place], True, *by[place + 1 :]]), each
                )
                for place, each in enumerate(slopes)
                if each is not ZERO and not by[place]
            ]
            return functools.reduce(lambda a, b: apply("add", a, b), partials) if partials else ZERO

        arguments = ", ".join(f"{{{place}}}, {str(each).lower()}" for place, each in enumerate(by))
        return LookupOperation(
            functools.partial(self._value, by),
            f"looked_up(c + Index({{{len(by)}}}), {arguments})",
            slope,
            lambda *_: None,
            functools.partial(self._bounds, by),
            data=self._data,
            lookup=self,
        )

    def _data(self) -> list[float]:
        knots, values = self._straight
        return [*map(len, knots), *np.concatenate([*knots, values.ravel()]).tolist()]

    def _value(self, by: tuple[bool, ...], *args: Any) -> Any:
        knots, values = self._straight
        (row, of_row, of_next), *columns = (_between(*each) for each in zip(knots, args, by, strict=True))

        def along(rows: Any) -> Any:
            for column, of_first, of_second in columns:
                return of_first * values[rows, column] + of_second * values[rows, column + 1]
            return values[rows]

        return of_row * along(row) + of_next * along(row + 1)

    def _bounds(self, by: tuple[bool, ...], function: Callable[..., Any], *args: Range) -> Range:
        """Exact for one argument. Of two, the second may be anywhere unless both are fixed."""
        knots, values = self._straight
        for place in np.flatnonzero(by):
            values = np.diff(values, axis=place) / np.diff(knots[place]).reshape(-1, *[1] * (len(knots) - 1 - place))
        ends = [function(*each) for each in zip(*args, strict=True)]
        low, high = np.searchsorted(knots[0], args[0][0], "right"), np.searchsorted(knots[0], args[0][1])
        if len(knots) > 1 or by[0]:  # all that the range touches, and not only the knots within it
            low, high = np.maximum(low - 1, 0), np.minimum(high + 1 - by[0], len(values))
        is_fixed = functools.reduce(np.logical_and, [arg[0] == arg[1] for arg in args])
        found = []
        for extreme, neutral in ((np.minimum, np.inf), (np.maximum, -np.inf)):
            rows = np.append(extreme.reduce(values.reshape(len(values), -1), axis=1), neutral)
            first, last = np.broadcast_arrays(np.minimum(low, len(values)), high)
            within = extreme.reduceat(rows, np.stack([first, last], axis=-1).ravel())[::2].reshape(first.shape)
            within = extreme(np.where(first < last, within, neutral), 0 if any(by[1:]) else neutral)
            found.append(extreme(extreme(*ends), np.where(is_fixed, neutral, within)))
        return found[0], found[1]


@dataclass(frozen=True, kw_only=True)
class LookupOperation(Operation):
    lookup: Lookup


def _between(knots: Floats, value: Any, is_slope: bool) -> tuple[Any, Any, Any]:
    """The knot before each value, and what it and the next count for."""
    first = knots[1:-1].searchsorted(value, "right")
    low, high = knots[first], knots[first + 1]
    inside = np.minimum(np.maximum(value, low), high)
    of_next = (1.0 * (inside == value) if is_slope else inside - low) / (high - low)
    return first, -of_next if is_slope else 1 - of_next, of_next


def lookups_in(root: Node) -> list[tuple[Lookup, list[Node]]]:
    """Each use of a table, with its arguments."""
    return [
        (node.own.lookup, node.own.lookup.arguments(node))
        for node in nodes_in(root)
        if isinstance(node.own, LookupOperation)
    ]
