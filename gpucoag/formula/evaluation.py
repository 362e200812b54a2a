"""A formula's value on arrays, and the conditions in it."""

import functools
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from gpucoag.arrays import Floats
from gpucoag.formula.node import Node, fold, nodes_in
from gpucoag.formula.operations import STEADY_NAMES, operation_of

_COMMUTING = {"add", "mul", "absorb"}


def _conditions_of(node: Node) -> int:
    return operation_of(node).conditions if node.args else 0


@functools.lru_cache(maxsize=1024)
def names_in_conditions(root: Node) -> frozenset[str]:
    """The names by which the formula may jump."""

    def visit(node: Node, args: list[tuple[frozenset[str], frozenset[str]]]) -> tuple[frozenset[str], frozenset[str]]:
        names = frozenset([node.name] if node.name else []).union(*(arg[0] for arg in args))
        tested = frozenset[str]().union(*(arg[0] for arg in args[: _conditions_of(node)]))
        return names, tested.union(*(arg[1] for arg in args))

    return fold(root, visit)[1]


@functools.lru_cache(maxsize=1024)
def is_plainly_symmetric(root: Node) -> bool:
    """Whether x and y change places with only the order within sums and products, which alters no bit of the value."""
    forms: dict[tuple[Any, ...], int] = {}

    def form(names: Mapping[str, str]) -> int:
        def visit(node: Node, args: list[int]) -> int:
            ordered = sorted(args) if node.op in _COMMUTING else args
            key = (node.op, names.get(node.name, node.name), node.value.hex(), id(node.own), *ordered)
            return forms.setdefault(key, len(forms))

        return fold(root, visit)

    return form({}) == form({"x": "y", "y": "x"})


@functools.lru_cache(maxsize=1024)
def steadied(root: Node, throughout: bool = False) -> Node:
    """With functions that are the same everywhere, within its conditions or throughout. It is computed so."""

    def rebuilt(node: Node, op: str, args: list[Node]) -> Node:
        return node if op == node.op and tuple(args) == node.args else replace(node, op=op, args=tuple(args))

    def visit(node: Node, args: list[tuple[Node, Node]]) -> tuple[Node, Node]:
        """Its form outside a condition, and inside one."""
        tested = _conditions_of(node)
        outside = rebuilt(node, node.op, [forms[index < tested] for index, forms in enumerate(args)])
        return outside, rebuilt(outside, STEADY_NAMES.get(node.op, node.op), [forms[1] for forms in args])

    is_tested = any(map(_conditions_of, nodes_in(root)))
    return fold(root, visit)[throughout] if is_tested or throughout else root


def evaluate(root: Node, values: Mapping[str, ArrayLike]) -> Floats:
    """The value, broadcast over all of `values`. Callers check for NaN and infinity."""
    arrays = {name: np.asarray(value, dtype=np.float64) for name, value in values.items()}

    def visit(node: Node, args: list[Any]) -> Any:
        if node.args:
            return operation_of(node).value(*args)
        return arrays[node.name] if node.name else np.float64(node.value)

    with np.errstate(all="ignore"):
        result = fold(steadied(root), visit)
    return np.broadcast_to(result, np.broadcast_shapes(*(array.shape for array in arrays.values())))


def prepared(roots: Sequence[Node], fixed: Mapping[str, ArrayLike]) -> Callable[[Mapping[str, Any]], list[Any]]:
    """For formulas that are evaluated often, at values of their other names. All that is fixed is computed once.

    The results are not broadcast, and the caller sets NumPy's handling of errors.
    """
    start: list[Any] = []  # None for what is not fixed
    names: list[tuple[int, str]] = []
    steps: list[tuple[int, Callable[..., Any], list[int]]] = []

    def visit(node: Node, args: list[Any]) -> Any:
        if node is together:
            return args
        value = None
        if node.name and node.name not in fixed:
            names.append((len(start), node.name))
        elif not args:
            value = np.asarray(fixed[node.name] if node.name else node.value, dtype=np.float64)[()]
        elif any(start[place] is None for place in args):
            steps.append((len(start), operation_of(node).value, args))
        else:
            value = operation_of(node).value(*(start[place] for place in args))
        start.append(value)
        return len(start) - 1

    together = Node("together", tuple(map(steadied, roots)))
    with np.errstate(all="ignore"):
        results = fold(together, visit)

    def evaluated(values: Mapping[str, Any]) -> list[Any]:
        done = start.copy()
        for place, name in names:
            done[place] = np.float64(values[name])
        for place, function, args in steps:
            done[place] = function(*[done[each] for each in args])
        return [done[place] for place in results]

    return evaluated
