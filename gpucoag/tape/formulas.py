"""Records users' formulas on a tape. What depends on neither the time nor the state is computed at once."""

import functools
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from gpucoag.arrays import Floats
from gpucoag.formula.evaluation import steadied
from gpucoag.formula.lookup import LookupOperation
from gpucoag.formula.node import Node, fold, names_in, nodes_in
from gpucoag.formula.operations import operation_of
from gpucoag.formula.slopes import partial_slopes
from gpucoag.tape.steps import FINITE, FUNCTIONS, table_function
from gpucoag.tape.tape import Operand, Tape, Vector, has_tangent

# The operations of two nodes that only mark a place: the end of the value's subformulas, and the end of all.
_VALUE = "value"
_TOGETHER = "together"


class Row(NamedTuple):
    """The row of the derivative by one parameter, and the factor that this derivative carries."""

    place: int
    scale: float


class _Parts(NamedTuple):
    value: Operand
    by_input: dict[str, Operand]
    by_parameter: dict[str, Operand]


class Formulas:
    """A formula's derivatives come from its symbolic slopes, which costs less than taking them through each operation.

    Attributes:
        inputs: The scalars that formulas may use, by name.
        raw: The value of each formula that has been recorded, without derivatives and with all that is not finite.
    """

    def __init__(self, tape: Tape, params: Mapping[str, float], rows: Mapping[str, Row]) -> None:
        self.tape = tape
        self.inputs: dict[str, Vector] = {}
        if "t" not in params:  # such a parameter hides the time
            self.inputs["t"] = tape.time
        self.raw: dict[Node, Vector] = {}
        self._params = params
        self._rows = rows
        self._tables: dict[int, Vector] = {}

    def finite(self, node: Node, sizes: Mapping[str, Floats] | None = None) -> Vector:
        """Records a formula, by size if any are given. What is not finite, as in a trial step, counts as 0."""
        parts = self._parts(node, sizes or {})
        return self._joined(
            self._cleaned(parts.value),
            {name: self._cleaned(slope) for name, slope in parts.by_input.items()},
            {name: self._cleaned(slope) for name, slope in parts.by_parameter.items()},
            self.raw[node].length,
        )

    def scalar(self, node: Node) -> Vector:
        """Records a formula without a size, and keeps what is not finite."""
        parts = self._parts(node, {})
        by_input: dict[str, Operand] = {}
        for name, slope in parts.by_input.items():
            # A root of something that has run out has an infinite slope, which must not spoil the other terms.
            is_zero = self.tape.compute(FUNCTIONS["eq"], self.inputs[name].for_slopes, 0.0)
            by_input[name] = is_zero.where(self._cleaned(slope), slope)
        return self._joined(parts.value, by_input, parts.by_parameter, length=1)

    def values(self, node: Node, sizes: Mapping[str, Floats]) -> Vector:
        """Records a formula without its derivatives. What is not finite counts as 0."""
        (value,) = self._recorded(_marked(node, self._varying_names(node), ()), sizes)
        return self.tape.widened(self._cleaned(value), _length_of(sizes))

    def _varying_names(self, node: Node) -> frozenset[str]:
        return names_in(node).intersection(self.inputs)

    def _parts(self, node: Node, sizes: Mapping[str, Floats]) -> _Parts:
        names = names_in(node)
        inputs = [name for name, vector in self.inputs.items() if name in names and has_tangent(vector)]
        parameters = [name for name in self._rows if name in names]
        value, *slopes = self._recorded(_marked(node, self._varying_names(node), (*inputs, *parameters)), sizes)
        self.raw[node] = self.tape.widened(value, _length_of(sizes))
        by_input = dict(zip(inputs, slopes[: len(inputs)], strict=True))
        return _Parts(value, by_input, by_parameter=dict(zip(parameters, slopes[len(inputs) :], strict=True)))

    def _joined(
        self, value: Operand, by_input: Mapping[str, Operand], by_parameter: Mapping[str, Operand], length: int
    ) -> Vector:
        tape = self.tape
        slopes: list[tuple[Operand, Operand]] = [(self.inputs[name], slope) for name, slope in by_input.items()]
        result = tape.with_slopes(tape.widened(value, length), slopes)
        seeds = {self._rows[name].place: slope * self._rows[name].scale for name, slope in by_parameter.items()}
        return tape.seeded(result, seeds)

    def _cleaned(self, operand: Operand) -> Operand:
        if isinstance(operand, Vector):
            return self.tape.compute(FINITE, operand)
        cleaned: Floats = FINITE.value(operand)
        return cleaned

    def _recorded(self, together: Node, sizes: Mapping[str, Floats]) -> list[Operand]:
        is_past_value = False

        def visit(node: Node, args: list[Any]) -> Any:
            nonlocal is_past_value
            if node.op == _TOGETHER:
                return args
            if node.op == _VALUE:
                is_past_value = True
                return args[0]
            if not args:
                return self._leaf(node, sizes)
            if Vector not in map(type, args):
                return operation_of(node).value(*args)
            if is_past_value:
                args = [arg.for_slopes if isinstance(arg, Vector) else arg for arg in args]
            return self._step(node, args)

        with np.errstate(all="ignore"):
            results: list[Operand] = fold(together, visit)
        return results

    def _leaf(self, node: Node, sizes: Mapping[str, Floats]) -> Operand:
        if not node.name:
            return np.float64(node.value)
        if node.name in sizes:
            return sizes[node.name]
        if node.name in self.inputs:
            return self.inputs[node.name].frozen
        return np.float64(self._params[node.name])

    def _step(self, node: Node, args: list[Operand]) -> Vector:
        operation = node.operation
        if not isinstance(operation, LookupOperation):
            return self.tape.compute(FUNCTIONS[node.op], *args)
        assert operation.data is not None
        if id(operation.lookup) not in self._tables:
            self._tables[id(operation.lookup)] = self.tape.vector(np.array(operation.data(), dtype=np.float64))
        bits = sum(is_slope << place for place, is_slope in enumerate(operation.by))
        function = table_function(operation.value, len(args))
        return self.tape.compute(function, *args, table=self._tables[id(operation.lookup)], table_slopes=bits)


def _length_of(sizes: Mapping[str, Floats]) -> int:
    return len(sizes["x"]) if sizes else 1


@functools.lru_cache(maxsize=256)
def _marked(root: Node, varying: frozenset[str], wrt: tuple[str, ...]) -> Node:
    """Joins a formula and its slopes by these names, so that one walk serves all and shares what is equal."""
    formula = _expanded(root, varying)
    slopes = partial_slopes(formula, wrt)
    value, *steady_slopes = steadied(Node(_TOGETHER, (formula, *(slopes[name] for name in wrt)))).args
    return Node(_TOGETHER, (Node(_VALUE, (value,)), *steady_slopes))


def _expanded(root: Node, varying: frozenset[str]) -> Node:
    """Writes out the operations that the tape does not have, wherever they depend on these names."""

    def must_expand(node: Node) -> bool:
        return bool(node.operation and node.operation.expanded and not names_in(node).isdisjoint(varying))

    def visit(node: Node, args: list[Node]) -> Node:
        rebuilt = replace(node, args=tuple(args)) if args else node
        if node.operation and node.operation.expanded and must_expand(node):
            return node.operation.expanded(rebuilt)
        return rebuilt

    if not any(map(must_expand, nodes_in(root))):
        return root
    return fold(root, visit)
