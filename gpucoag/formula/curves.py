"""A function of a size or of the time, whose values at its nodes are parameters.

In a formula it is one operation. That takes the argument's *position*, which counts the nodes from 0, and then the
values at all the nodes.
"""

import functools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from gpucoag.arrays import Floats
from gpucoag.formula.entries import entry_names
from gpucoag.formula.lookup import Derivative, Lookup, extreme_of_rows
from gpucoag.formula.node import ONE, ZERO, Node, apply, fold, nodes_in, number, substituted, symbol
from gpucoag.formula.operations import Dimensions, Operation, operation_of, times
from gpucoag.formula.ranges import Range
from gpucoag.formula.slopes import symbolic_slope
from gpucoag.units.dimension import PURE, Dimension

_SCALE = "@scale"

# {0} is the position, and {1} the place of the data. The condition passes a NaN on, which must not become an index.
_CPP_RISE = "c[Index({1}) + 2*Index({0}) + 1]"
_CPP_VALUE = f"c[Index({{1}}) + 2*Index({{0}})]*steady_exp(({{0}} - floor({{0}}))*{_CPP_RISE})"


@dataclass(frozen=True, kw_only=True)
class Curve:
    """Between the nodes the logarithm of the value is linear, and beyond them it is constant.

    The values themselves, and their dimension, are those of the model's parameters.

    Attributes:
        argument: What the user calls its argument, such as "d".
        over: The first and the last node, in SI units.
        count: The number of nodes.
        is_in_time: Whether the nodes are evenly spaced in the argument itself, and not in its logarithm.
        dimension: That of the nodes; None if they are bare numbers.
        smoothness: The strength of a fit's penalty on its roughness; None if the fit is to choose it.
        typed_unit: That in which the user gave the nodes.
    """

    name: str
    argument: str
    over: tuple[float, float]
    count: int
    is_in_time: bool
    dimension: Dimension | None
    smoothness: float | None = None
    typed_unit: str = field(default="", compare=False)

    @property
    def head(self) -> str:
        return f"{self.name}({self.argument})"

    @property
    def nodes(self) -> Floats:
        """The argument at each node, in SI units."""
        if self.is_in_time:
            return np.linspace(*self.over, self.count)
        return np.geomspace(*self.over, self.count)

    @property
    def parameters(self) -> list[str]:
        """The name of the value at each node, such as wall[0]."""
        return entry_names(self.name, self.count)

    def __call__(self, argument: Node) -> Node:
        """Returns the formula that evaluates the curve at this argument."""
        first, last = self.over
        if not self.is_in_time:
            argument = apply("log", argument)
            first, last = math.log(first), math.log(last)
        spacing = (last - first) / (self.count - 1)
        unclipped = apply("div", apply("sub", argument, number(first)), number(spacing))
        position = apply("min", apply("max", unclipped, number(0)), number(self.count - 1))
        return Node("curve", (position, *map(symbol, self.parameters)), operation=_operation_of(self))

    def describe(self) -> dict[str, Any]:
        """Returns the nodes as a problem file can hold them."""
        over = [f"{end!r} {self.dimension.unit}" if self.dimension else end for end in self.over]
        description: dict[str, Any] = {"over": over, "nodes": self.count}
        if self.smoothness is not None:
            description["smoothness"] = self.smoothness
        return description


@dataclass(frozen=True, kw_only=True)
class CurveOperation(Operation):
    curve: Curve


@dataclass(frozen=True)
class CurveCall:
    """One use of a curve in a formula.

    Attributes:
        position: The argument's place among the nodes, from 0 at the first. It goes on beyond the ends.
    """

    curve: Curve
    argument: Node
    position: Node


def curves_in(root: Node) -> list[CurveCall]:
    """Returns each use of a curve. It takes apart what `Curve.__call__` has built."""
    calls = []
    for node in nodes_in(root):
        if not isinstance(node.operation, CurveOperation):
            continue
        curve = node.operation.curve
        position = node.args[0].args[0].args[0]
        argument = position.args[0].args[0]
        if not curve.is_in_time:
            argument = argument.args[0]
        calls.append(CurveCall(curve, argument, position))
    return calls


def slope_by_scale(root: Node, name: str) -> Node:
    """Returns the derivative by a factor on the curve of this name: the sum of those by its values' logarithms."""

    def visit(node: Node, args: list[Node]) -> Node:
        if not args:
            return node
        rebuilt = replace(node, args=tuple(args))
        if isinstance(node.operation, CurveOperation) and node.operation.curve.name == name:
            return apply("mul", rebuilt, symbol(_SCALE))
        return rebuilt

    return substituted(symbolic_slope(fold(root, visit), _SCALE), {_SCALE: ONE})


def _values_and_rises(values: Sequence[Any]) -> tuple[Floats, Floats]:
    """Returns the values, and the rise of the logarithm from each node to the next. The nodes are on the first axis."""
    try:
        at_nodes = np.array(values, dtype=np.float64)
    except ValueError:  # only some of the parameters are arrays
        at_nodes = np.array(np.broadcast_arrays(*values))
    at_nodes[at_nodes <= 0] = np.nan
    rises = np.zeros_like(at_nodes)
    rises[:-1] = np.log(at_nodes[1:] / at_nodes[:-1])
    return at_nodes, rises


def _node_before(position: Any) -> Any:
    return np.fmax(position, 0).astype(np.intp)  # a NaN gets the first node


def _at(by_node: Floats, node: Any) -> Any:
    """Returns these nodes' entries. Any further axes of the array broadcast with those of the nodes."""
    return by_node[(node, *np.indices(by_node.shape[1:], sparse=True))]


def _value(position: Any, *values: Any) -> Any:
    """Goes on from the node before, so that the value is exact at a node and wherever the curve is flat."""
    at_nodes, rises = _values_and_rises(values)
    before = _node_before(position)
    return _at(at_nodes, before) * np.exp((position - before) * _at(rises, before))


def _rise(position: Any, *values: Any) -> Any:
    """Returns the slope of the curve's logarithm by the position. At a node it is the slope from above."""
    _, rises = _values_and_rises(values)
    return np.where(np.isnan(position), np.nan, _at(rises, _node_before(position)))


def _data(*values: float) -> list[float]:
    """Returns what the C++ reads: the value and the rise at each node in turn."""
    with np.errstate(all="ignore"):
        return np.column_stack(_values_and_rises(values)).ravel().tolist()


def _bounds(function: Callable[..., Any], position: Range, *values: Range) -> Range:
    """The extremes lie at the ends of the range, or at nodes within it. The curve rises with each node's value."""
    first = _node_before(position[0]) + 1
    stop = _node_before(position[1]) + 1
    lows = [low for low, _ in values]
    highs = [high for _, high in values]
    least_within = extreme_of_rows(np.minimum, np.reshape(lows, (len(values), -1)), first, stop, np.inf)
    most_within = extreme_of_rows(np.maximum, np.reshape(highs, (len(values), -1)), first, stop, -np.inf)
    least_at_ends = np.minimum(function(position[0], *lows), function(position[1], *lows))
    most_at_ends = np.maximum(function(position[0], *highs), function(position[1], *highs))
    return np.minimum(least_within, least_at_ends), np.maximum(most_within, most_at_ends)


def _bounds_of_rise(_: Callable[..., Any], position: Range, *values: Range) -> Range:
    """The nodes' values are parameters, so their ranges are points."""
    _at_nodes, rises = _values_and_rises([low for low, _ in values])
    rows = rises.reshape(len(values), -1)
    first = _node_before(position[0])
    stop = np.where(np.isnan(position[1]), len(values), _node_before(position[1]) + 1)
    least = extreme_of_rows(np.minimum, rows, first, stop, np.inf)
    most = extreme_of_rows(np.maximum, rows, first, stop, -np.inf)
    return least, most


class _Hat(Lookup):
    """A node's weight by position, which is 1 at the node and falls to 0 at its neighbours."""

    def _value(self, by: Derivative, *args: Any) -> Any:
        if by[0]:
            return super()._value(by, *args)
        return np.interp(args[0], self.knots[0], self.values)  # several times as fast, and there are many


@functools.cache
def _hat(index: int, is_last: bool) -> _Hat:
    """The flat stretch at its end gives it the slope from above at the next node too."""
    values = [0.0, 1.0, 1.0, 1.0] if is_last else [0.0, 1.0, 0.0, 0.0]
    return _Hat("hat", (index + np.array([-1.0, 0.0, 1.0, 2.0]),), np.array(values))


def _weight(node: Node, place: int) -> Node:
    """Returns the weight of the value that is the node's argument at this place."""
    return _hat(place - 1, place == len(node.args) - 1)(node.args[0])


def _slope_of_weight(node: Node, place: int) -> Node:
    weight = _weight(node, place)
    return operation_of(weight).slope(weight, [ONE])


def _partial(node: Node, place: int) -> Node:
    if place == 0:
        return apply("mul", node, Node("curve_rise", node.args, operation=_RISE))
    return apply("mul", _weight(node, place), apply("div", node, node.args[place]))


def _partial_of_rise(node: Node, place: int) -> Node:
    if place == 0:
        return ZERO
    return apply("div", _slope_of_weight(node, place), node.args[place])


def _slope(node: Node, slopes: list[Node]) -> Node:
    partial = operation_of(node).partial
    assert partial
    return _sum([times(partial(node, place), slope) for place, slope in enumerate(slopes) if slope is not ZERO])


def _sum(terms: Sequence[Node]) -> Node:
    """Adds by halves, since a sum from left to right would be as deep as the curve is long."""
    if len(terms) <= 1:
        return terms[0] if terms else ZERO
    half = len(terms) // 2
    return apply("add", _sum(terms[:half]), _sum(terms[half:]))


def _weighted_logarithms(node: Node, weight: Callable[[Node, int], Node]) -> Node:
    places = range(1, len(node.args))
    return _sum([apply("mul", weight(node, place), apply("log", node.args[place])) for place in places])


def _expanded(node: Node) -> Node:
    return apply("exp", _weighted_logarithms(node, _weight))


def _expanded_rise(node: Node) -> Node:
    return _weighted_logarithms(node, _slope_of_weight)


def _dimension(parts: Dimensions, _: float | None) -> Dimension | None:
    return parts[1]


def _dimension_of_rise(*_: object) -> Dimension:
    return PURE


@functools.lru_cache(maxsize=256)
def _operation_of(curve: Curve) -> CurveOperation:
    """Equal curves share one operation, by which equal subformulas are recognised."""
    return CurveOperation(
        value=_value,
        cpp=f"{{0}} >= 0 ? {_CPP_VALUE} : {{0}}",
        slope=_slope,
        dimension=_dimension,
        bounds=_bounds,
        data=_data,
        has_data_arguments=True,
        partial=_partial,
        expanded=_expanded,
        curve=curve,
    )


_RISE = Operation(
    value=_rise,
    cpp=f"{{0}} >= 0 ? {_CPP_RISE} : {{0}}",
    slope=_slope,
    dimension=_dimension_of_rise,
    bounds=_bounds_of_rise,
    data=_data,
    has_data_arguments=True,
    partial=_partial_of_rise,
    expanded=_expanded_rise,
)
