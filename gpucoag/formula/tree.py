"""The expression tree, and its value on arrays."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from gpucoag.arrays import Floats

T = TypeVar("T")
SIZES = ("x", "y")


@dataclass(frozen=True, eq=False)
class Node:
    """A "number", a "name", or one of OPERATIONS. Truth values are the numbers 0 and 1."""

    op: str
    args: tuple["Node", ...] = ()
    value: float = 0.0
    name: str = ""


def number(value: float) -> Node:
    return Node("number", value=float(value))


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
}


def fold(root: Node, visit: Callable[[Node, list[T]], T]) -> T:
    """Combine from the leaves up, visiting a shared node once and keeping only results still needed."""
    uses = {root: 1}
    order: list[Node] = []
    stack = [(root, 0)]
    while stack:
        node, index = stack.pop()
        if index == len(node.args):
            order.append(node)
            continue
        arg = node.args[index]
        stack.append((node, index + 1))
        uses[arg] = uses.get(arg, 0) + 1
        if uses[arg] == 1:
            stack.append((arg, 0))
    done: dict[Node, T] = {}
    for node in order:
        done[node] = visit(node, [done[arg] for arg in node.args])
        for arg in node.args:
            uses[arg] -= 1
            if not uses[arg]:
                del done[arg]
    return done[root]


def names_in(root: Node) -> frozenset[str]:
    return fold(root, lambda node, args: frozenset([node.name] if node.name else []).union(*args))


def evaluate(root: Node, values: Mapping[str, ArrayLike]) -> Floats:
    """The value, broadcast over all of `values`. Callers check for NaN and infinity."""
    arrays = {name: np.asarray(value, dtype=np.float64) for name, value in values.items()}

    def visit(node: Node, args: list[Any]) -> Any:
        if node.args:
            return OPERATIONS[node.op](*args)
        return arrays[node.name] if node.name else np.float64(node.value)

    with np.errstate(all="ignore"):
        result = fold(root, visit)
    return np.broadcast_to(result, np.broadcast_shapes(*(array.shape for array in arrays.values())))
