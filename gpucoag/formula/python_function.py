"""A user's Python function of the sizes and of parameters, as one operation of a formula.

NumPy alone can evaluate it. That suffices on a grid, where the solver and the engines read rates from tables.
"""

import functools
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from gpucoag.arrays import Floats
from gpucoag.errors import InputError
from gpucoag.formula.function_code import FunctionCode
from gpucoag.formula.function_table import VALUE, FunctionTable, NotTabulatedError
from gpucoag.formula.node import SIZES, ZERO, Node, nodes_in, symbol, total
from gpucoag.formula.operations import Operation, times
from gpucoag.formula.ranges import Range

MARKER = "python_function"  # the key by which a description or a problem file shows that a value is one
OBSERVABLE = "observable_"  # begins the key of an observable's function, and its name follows
Source = FunctionCode | FunctionTable


@dataclass(frozen=True, eq=False, kw_only=True)
class PythonFunction:
    """Its operation takes the sizes, and then the parameters with an array's entries one after another.

    Attributes:
        key: Its place in the problem, such as "kernel", "rate_of_loss" or "observable_light".
        title: What messages call it, such as "The kernel".
        size_count: 2 for a kernel, and otherwise 1.
        parameters: The names of its further arguments, each with its length if it is an array and otherwise None.
        source: What gives its values.
    """

    key: str
    title: str
    size_count: int
    parameters: Mapping[str, int | None]
    source: Source
    _operations: dict[int, "FunctionOperation"] = field(default_factory=dict, init=False, repr=False)

    def __str__(self) -> str:
        return f"python({', '.join([*SIZES[: self.size_count], *self.parameters])})"

    def __call__(self, *parameters: Node) -> Node:
        """Returns the formula that evaluates it at the sizes and at these formulas of the parameters."""
        sizes = map(symbol, SIZES[: self.size_count])
        return Node("python", (*sizes, *parameters), operation=self._operation(VALUE))

    def describe(self) -> dict[str, Any]:
        """Returns what JSON says of it. Its table is kept apart."""
        return {MARKER: self.key, "parameters": list(self.parameters)}

    def evaluated(self, sizes: Floats, point: Floats, place: int = VALUE) -> Floats:
        """Returns the values, or the slopes by the parameter at this place. `FunctionCode` explains the arguments."""
        try:
            if place == VALUE:
                return self.source.values(sizes, point)
            return self.source.slopes(sizes, point, place)
        except NotTabulatedError as lack:
            raise InputError(
                f"{self.title} was a Python function, of which a file keeps only a table, and that table {lack}. "
                "Give the function again, in Problem.replace or Problem.from_file."
            ) from None

    def _operation(self, place: int) -> "FunctionOperation":
        """Equal subformulas are recognised by their operation, so each is made once."""
        if place not in self._operations:
            self._operations[place] = FunctionOperation(
                value=functools.partial(self._value, place),
                cpp="",
                slope=functools.partial(self._slope, place),
                dimension=_unknown_dimension,
                bounds=_bounds,
                function=self,
            )
        return self._operations[place]

    def _value(self, place: int, *args: Any) -> Floats:
        shape = np.broadcast_shapes(*map(np.shape, args))
        sizes = _as_rows(args[: self.size_count], shape)
        parameters = args[self.size_count :]
        is_particle = (sizes > 0).all(axis=0)  # a table's first slot has the size 0, and stands for nothing
        if all(np.ndim(parameter) == 0 for parameter in parameters):
            groups = [(np.array(parameters, dtype=np.float64), is_particle)]
        else:
            points = _as_rows(parameters, shape).T
            groups = [(point, is_particle & (points == point).all(axis=1)) for point in np.unique(points, axis=0)]
        values = np.where((sizes == 0).any(axis=0), 0.0, np.nan)
        for point, is_wanted in groups:
            if is_wanted.any():
                values[is_wanted] = self.evaluated(sizes if is_wanted.all() else sizes[:, is_wanted], point, place)
        return values.reshape(shape)

    def _slope(self, place: int, node: Node, slopes: list[Node]) -> Node:
        if place != VALUE or any(slope is not ZERO for slope in slopes[: self.size_count]):
            raise InputError(
                f"{self.title} is a Python function, which has only first derivatives by its parameters, and this "
                "needs others. Type it as a formula."
            )
        terms = []
        for parameter, slope in enumerate(slopes[self.size_count :]):
            if slope is not ZERO:
                terms.append(times(Node("python", node.args, operation=self._operation(parameter)), slope))
        return total(terms) if terms else ZERO


@dataclass(frozen=True, kw_only=True)
class FunctionOperation(Operation):
    function: PythonFunction


def _as_rows(arrays: tuple[Any, ...], shape: tuple[int, ...]) -> Floats:
    rows = np.empty((len(arrays), *shape))
    for index, array in enumerate(arrays):
        rows[index] = array
    return rows.reshape(len(arrays), -1)


def _unknown_dimension(*_: object) -> None:
    """It is taken to give what its place needs, in SI units. This is no lambda, so that a problem can be pickled."""


def _bounds(function: Callable[..., Any], *args: Range) -> Range:
    """Nothing is known of it between two points."""
    if all(np.array_equal(low, high) for low, high in args):
        value = function(*(low for low, _ in args))
        return value, value
    shape = np.broadcast_shapes(*(np.shape(low) for low, _ in args))
    return np.full(shape, -np.inf), np.full(shape, np.inf)


def function_of(node: Node) -> PythonFunction | None:
    """Returns the function of which the node is a call, if it is one."""
    return node.operation.function if isinstance(node.operation, FunctionOperation) else None


def calls_function(root: Node) -> bool:
    return any(map(function_of, nodes_in(root)))
