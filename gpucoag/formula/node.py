"""The expression tree of a formula, and walks over it."""

import functools
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, TypeVar

from gpucoag.units.dimension import Dimension

if TYPE_CHECKING:
    from gpucoag.formula.operations import Operation

T = TypeVar("T")
SIZES = ("x", "y")


@dataclass(frozen=True, eq=False)
class Node:
    """A "number", a "name", or one of the operations in `operations.py`. Truth values are the numbers 0 and 1."""

    op: str
    args: tuple["Node", ...] = ()
    value: float = 0.0
    name: str = ""
    dimension: Dimension | None = None  # where it is stated, as for `100nm` or a built-in function
    own: "Operation | None" = None  # of a table, which is in no list
    offset: float = 0.0  # of a number that was typed in a unit such as °C: that unit's zero


def number(value: float, dimension: Dimension | None = None) -> Node:
    return Node("number", value=float(value), dimension=dimension)


def apply(op: str, *args: Node) -> Node:
    return Node(op, args)


ZERO, ONE = number(0), number(1)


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
        places[node] = alike.setdefault(
            (node.op, args, node.value.hex(), node.name, node.dimension, node.offset, id(node.own)), len(steps)
        )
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


def nodes_in(root: Node) -> list[Node]:
    """Each distinct subformula, from the leaves up."""
    return [node for node, _, _ in _schedule(root)]


def substituted(root: Node, values: Mapping[str, Node]) -> Node:
    """With these formulas in place of their names."""
    if not names_in(root) & set(values):
        return root
    return fold(root, lambda node, args: replace(node, args=tuple(args)) if args else values.get(node.name, node))
