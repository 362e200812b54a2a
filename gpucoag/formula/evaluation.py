"""A formula's value on arrays, and the conditions in it."""

import functools
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from gpucoag.arrays import Floats
from gpucoag.formula.evaluator import Evaluator
from gpucoag.formula.node import Node, apply, fold, names_in, nodes_in
from gpucoag.formula.operations import STEADY_NAMES, operation_of

_TOGETHER = "together"  # the operation of a node that only joins several formulas
_COMMUTING = {"add", "mul", "absorb"}


class _Variants(NamedTuple):
    """A subformula as it is computed outside a condition, and inside one."""

    outside: Node
    inside: Node


def _conditions_of(node: Node) -> int:
    """Returns how many of the node's first arguments decide a jump."""
    return operation_of(node).conditions if node.args and node.op != _TOGETHER else 0


@functools.lru_cache(maxsize=1024)
def names_in_conditions(root: Node) -> frozenset[str]:
    """Returns the names by which the formula may jump."""
    conditions = [arg for node in nodes_in(root) for arg in node.args[: _conditions_of(node)]]
    return names_in(Node(_TOGETHER, tuple(conditions)))


@functools.lru_cache(maxsize=256)
def switches_in(root: Node) -> tuple[Node, ...]:
    """Returns subformulas that are constant between the formula's jumps, and change at them."""
    switches = []
    for node in nodes_in(root):
        if node.op == "mod":
            switches.append(apply("floor", apply("div", *node.args)))
        elif node.op != "where" and _conditions_of(node):  # a choice has a comparison as its condition
            switches.append(node)
    return tuple(switches)


@functools.lru_cache(maxsize=1024)
def is_plainly_symmetric(root: Node) -> bool:
    """Returns whether swapping x and y changes only the order within sums and products, which alters no bit."""
    labels: dict[tuple[Any, ...], int] = {}  # equal subformulas get equal labels

    def label(renaming: Mapping[str, str]) -> int:
        def visit(node: Node, args: list[int]) -> int:
            ordered = sorted(args) if node.op in _COMMUTING else args
            content = (node.op, renaming.get(node.name, node.name), node.value.hex(), id(node.operation), *ordered)
            return labels.setdefault(content, len(labels))

        return fold(root, visit)

    return label({}) == label({"x": "y", "y": "x"})


@functools.lru_cache(maxsize=1024)
def steadied(root: Node, throughout: bool = False) -> Node:
    """Returns the formula with the functions of `steady.py` within its conditions, or throughout.

    Those give the same bits on every machine, and every engine computes the formula in this form.
    """
    if not throughout and not any(map(_conditions_of, nodes_in(root))):
        return root

    def visit(node: Node, args: list[_Variants]) -> _Variants:
        conditions = _conditions_of(node)
        outside_args = [arg.inside if place < conditions else arg.outside for place, arg in enumerate(args)]
        outside = _rebuilt(node, node.op, outside_args)
        inside = _rebuilt(outside, STEADY_NAMES.get(node.op, node.op), [arg.inside for arg in args])
        return _Variants(outside, inside)

    variants = fold(root, visit)
    return variants.inside if throughout else variants.outside


def _rebuilt(node: Node, op: str, args: list[Node]) -> Node:
    """Returns the node with this operation and these arguments. It stays the same object if nothing changes."""
    if op == node.op and tuple(args) == node.args:
        return node
    return replace(node, op=op, args=tuple(args))


def evaluate(root: Node, values: Mapping[str, ArrayLike]) -> Floats:
    """Returns the value, broadcast over all of `values`. Callers check for NaN and infinity."""
    return evaluate_all([root], values)[0]


def evaluate_all(roots: Sequence[Node], values: Mapping[str, ArrayLike]) -> list[Floats]:
    """Returns what `evaluate` gives for each formula. What they have in common is computed once."""
    with np.errstate(all="ignore"):
        results = _evaluator(tuple(roots))(values)
    # Most values are parameters, of which there may be thousands.
    shapes = {np.shape(value) for value in values.values() if not isinstance(value, float)}
    shape = shapes.pop() if len(shapes) == 1 else np.broadcast_shapes(*shapes)
    return [_read_only(np.asarray(result), shape) for result in results]


@functools.lru_cache(maxsize=256)
def _evaluator(roots: tuple[Node, ...]) -> Evaluator:
    if len(roots) == 1:
        return Evaluator(steadied(roots[0]), is_joined=False)
    return Evaluator(steadied(_joined(roots)), is_joined=True)


def fold_steadied(roots: Sequence[Node], visit: Callable[[Node, list[Any]], Any]) -> list[Any]:
    """Folds the steadied form of each formula, and visits what they share once. NumPy's warnings are off meanwhile."""
    with np.errstate(all="ignore"):
        if len(roots) == 1:
            return [fold(steadied(roots[0]), visit)]
        together = steadied(_joined(tuple(roots)))

        def visit_or_join(node: Node, args: list[Any]) -> Any:
            return args if node is together else visit(node, args)

        return list(fold(together, visit_or_join))


@functools.lru_cache(maxsize=64)
def _joined(roots: tuple[Node, ...]) -> Node:
    """The same formulas give the same node, whose schedule is cached."""
    return Node(_TOGETHER, roots)


def _read_only(array: Floats, shape: tuple[int, ...]) -> Floats:
    """Returns what `np.broadcast_to` does, in a tenth of its time if the shape is right already."""
    if array.shape != shape:
        return np.broadcast_to(array, shape)
    view = array.view()
    view.flags.writeable = False
    return view


def prepared(roots: Sequence[Node], fixed: Mapping[str, ArrayLike]) -> Callable[[Mapping[str, Any]], list[Any]]:
    """Returns a fast function that evaluates these formulas at values of the names that are not fixed.

    All that is fixed is computed once. The results are not broadcast, and the caller sets NumPy's handling of errors.
    """
    fixed_results: list[Any] = []  # by subformula; None for one that is not fixed
    inputs: list[tuple[int, str]] = []
    steps: list[tuple[int, Callable[..., Any], list[int]]] = []
    together = Node(_TOGETHER, tuple(map(steadied, roots)))

    def visit(node: Node, args: list[Any]) -> Any:
        """Returns the node's place among the results, or the roots' places for the node that joins them."""
        if node is together:
            return args
        place = len(fixed_results)
        value = None
        if node.name and node.name not in fixed:
            inputs.append((place, node.name))
        elif not args:
            value = np.asarray(fixed[node.name] if node.name else node.value, dtype=np.float64)[()]
        elif any(fixed_results[arg] is None for arg in args):
            steps.append((place, operation_of(node).value, args))
        else:
            value = operation_of(node).value(*(fixed_results[arg] for arg in args))
        fixed_results.append(value)
        return place

    with np.errstate(all="ignore"):
        root_places = fold(together, visit)

    def evaluated(values: Mapping[str, Any]) -> list[Any]:
        results = fixed_results.copy()
        for place, name in inputs:
            results[place] = np.float64(values[name])
        for place, function, args in steps:
            results[place] = function(*[results[arg] for arg in args])
        return [results[place] for place in root_places]

    return evaluated
