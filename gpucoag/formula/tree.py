"""The expression tree, and its value on arrays."""

import functools
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from gpucoag.arrays import Floats
from gpucoag.formula import steady
from gpucoag.units.dimension import Dimension

T = TypeVar("T")
SIZES = ("x", "y")
COMPARISONS = ("lt", "le", "eq", "ne")


@dataclass(frozen=True, eq=False)
class Node:
    """A "number", a "name", or one of OPERATIONS. Truth values are the numbers 0 and 1."""

    op: str
    args: tuple["Node", ...] = ()
    value: float = 0.0
    name: str = ""
    dimension: Dimension | None = None  # where it is stated, as for `100nm` or a built-in function


def number(value: float, dimension: Dimension | None = None) -> Node:
    return Node("number", value=float(value), dimension=dimension)


def apply(op: str, *args: Node) -> Node:
    return Node(op, args)


def _truth(compare: Callable[[Any, Any], Any]) -> Callable[[Any, Any], Any]:
    return lambda a, b: np.asarray(compare(a, b), dtype=np.float64)


OPERATIONS: dict[str, Callable[..., Any]] = {
    "add": np.add,
    "sub": np.subtract,
    "mul": np.multiply,
    "div": np.divide,
    "neg": np.negative,
    "pow": np.power,
    "sqrt": np.sqrt,
    "cbrt": np.cbrt,
    "exp": np.exp,
    "log": np.log,
    "sin": np.sin,
    "cos": np.cos,
    "tanh": np.tanh,
    "abs": np.abs,
    "min": lambda a, b: np.where(a < b, a, np.where(b <= a, b, a + b)),  # a NaN stays a NaN
    "max": lambda a, b: np.where(a > b, a, np.where(b >= a, b, a + b)),
    "lt": _truth(np.less),
    "le": _truth(np.less_equal),
    "eq": _truth(np.equal),
    "ne": _truth(np.not_equal),
    "where": lambda condition, a, b: np.where(condition != 0, a, b),
    # A product in which zero beats infinity, for derivatives such as that of |x - y|**a at x = y.
    "absorb": lambda a, b: np.where((a == 0) | (b == 0), 0.0, a * b),
    **{steady.PREFIX + op: function for op, function in steady.FUNCTIONS.items()},
}


@functools.lru_cache(maxsize=256)
def _schedule(root: Node) -> list[tuple[Node, tuple[int, ...], list[int]]]:
    """Each distinct subformula from the leaves up, with its arguments' places, and those that it is the last to use."""
    steps: list[tuple[Node, tuple[int, ...], list[int]]] = []
    places: dict[Node, int] = {}
    alike: dict[tuple[Any, ...], int] = {}
    last_use: dict[int, int] = {}
    stack = [root]
    while stack:
        node = stack[-1]
        if waiting := [arg for arg in node.args if arg not in places]:
            stack.append(waiting[0])
            continue
        args = tuple(places[arg] for arg in stack.pop().args)
        places[node] = alike.setdefault((node.op, args, node.value.hex(), node.name, node.dimension), len(steps))
        if places[node] == len(steps):
            last_use |= dict.fromkeys(args, len(steps))
            steps.append((node, args, []))
    for place, user in last_use.items():
        steps[user][2].append(place)
    return steps


def fold(root: Node, visit: Callable[[Node, list[T]], T]) -> T:
    """Combine from the leaves up, visiting equal subformulas once and keeping only results still needed."""
    done: list[Any] = []
    for node, args, spent in _schedule(root):
        done.append(visit(node, [done[place] for place in args]))
        for place in spent:
            done[place] = None
    return done[-1]  # type: ignore[no-any-return]


@functools.lru_cache(maxsize=1024)
def names_in(root: Node) -> frozenset[str]:
    return fold(root, lambda node, args: frozenset([node.name] if node.name else []).union(*args))


@functools.lru_cache(maxsize=1024)
def names_in_conditions(root: Node) -> frozenset[str]:
    """The names by which the formula may jump."""

    def visit(node: Node, args: list[tuple[frozenset[str], frozenset[str]]]) -> tuple[frozenset[str], frozenset[str]]:
        names = frozenset([node.name] if node.name else []).union(*(arg[0] for arg in args))
        tested = names if node.op in COMPARISONS else args[0][0] if node.op == "where" else frozenset()
        return names, tested.union(*(arg[1] for arg in args))

    return fold(root, visit)[1]


@functools.lru_cache(maxsize=1024)
def steadied(root: Node) -> Node:
    """The formula as it is computed: within its conditions, with functions that are the same everywhere."""

    def rebuilt(node: Node, op: str, args: list[Node]) -> Node:
        return node if op == node.op and tuple(args) == node.args else replace(node, op=op, args=tuple(args))

    def visit(node: Node, args: list[tuple[Node, Node]]) -> tuple[Node, Node]:
        """Its form outside a condition, and inside one."""
        tested = len(args) if node.op in COMPARISONS else int(node.op == "where")
        outside = rebuilt(node, node.op, [forms[index < tested] for index, forms in enumerate(args)])
        op = steady.PREFIX * (node.op in steady.FUNCTIONS) + node.op
        return outside, rebuilt(outside, op, [forms[1] for forms in args])

    is_tested = any(node.op in (*COMPARISONS, "where") for node, _, _ in _schedule(root))
    return fold(root, visit)[0] if is_tested else root


def evaluate(root: Node, values: Mapping[str, ArrayLike]) -> Floats:
    """The value, broadcast over all of `values`. Callers check for NaN and infinity."""
    arrays = {name: np.asarray(value, dtype=np.float64) for name, value in values.items()}

    def visit(node: Node, args: list[Any]) -> Any:
        if node.args:
            return OPERATIONS[node.op](*args)
        return arrays[node.name] if node.name else np.float64(node.value)

    with np.errstate(all="ignore"):
        result = fold(steadied(root), visit)
    return np.broadcast_to(result, np.broadcast_shapes(*(array.shape for array in arrays.values())))
