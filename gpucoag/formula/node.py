"""The expression tree of a formula, and walks over it."""

import functools
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, NamedTuple, TypeVar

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
    operation: "Operation | None" = None  # of a user's table, which is not among the built-in operations
    offset: float = 0.0  # of a number that was typed in a unit such as °C: that unit's zero

    def __deepcopy__(self, _: object) -> "Node":
        return self  # it never changes

    def __reduce__(self) -> str | tuple[Any, ...]:
        """Pickles with few levels of recursion for each node, since a long sum is a deep tree."""
        if self is ZERO:  # these two are recognised by identity
            return "ZERO"
        if self is ONE:
            return "ONE"
        attributes = {name: value for name, value in vars(self).items() if name != "args"}
        return _unpickled, (attributes, *self.args)


def _unpickled(attributes: dict[str, Any], *args: Node) -> Node:
    return Node(args=args, **attributes)


def number(value: float, dimension: Dimension | None = None) -> Node:
    return Node("number", value=float(value), dimension=dimension)


def apply(op: str, *args: Node) -> Node:
    return Node(op, args)


def symbol(name: str) -> Node:
    return Node("name", name=name)


def total(terms: Sequence[Node]) -> Node:
    """Returns the sum of one or more terms, added from left to right."""
    return functools.reduce(lambda first, second: apply("add", first, second), terms)


ZERO = number(0)
ONE = number(1)


class _Step(NamedTuple):
    """One subformula in a schedule. The numbers are places of earlier steps."""

    node: Node
    args: tuple[int, ...]
    spent: list[int]  # the results that no later step needs


@functools.lru_cache(maxsize=256)
def schedule_of(root: Node) -> list[_Step]:
    """Lists each distinct subformula once, from the leaves up. It uses a stack, since formulas can be very deep."""
    steps: list[_Step] = []
    places: dict[Node, int] = {}
    places_by_content: dict[tuple[Any, ...], int] = {}
    last_use: dict[int, int] = {}
    stack = [root]
    while stack:
        node = stack[-1]
        waiting = [arg for arg in node.args if arg not in places]
        if waiting:
            stack.extend(reversed(waiting))
            continue
        stack.pop()
        if node in places:  # it was waited for twice
            continue
        args = tuple(places[arg] for arg in node.args)
        content = (node.op, args, node.value.hex(), node.name, node.dimension, node.offset, id(node.operation))
        if content not in places_by_content:
            places_by_content[content] = len(steps)
            last_use |= dict.fromkeys(args, len(steps))
            steps.append(_Step(node, args, []))
        places[node] = places_by_content[content]
    for place, user in last_use.items():
        steps[user].spent.append(place)
    return steps


def fold(root: Node, visit: Callable[[Node, list[T]], T]) -> T:
    """Combines from the leaves up, visiting equal subformulas once and keeping only the results still needed."""
    results: list[Any] = []
    for node, args, spent in schedule_of(root):
        results.append(visit(node, [results[place] for place in args]))
        for place in spent:
            results[place] = None
    return results[-1]  # type: ignore[no-any-return]


class Contents:
    """Numbers the subformulas of any number of formulas, so that equal ones share a number."""

    def __init__(self) -> None:
        self._numbers: dict[tuple[Any, ...], int] = {}

    def of_node(self, node: Node, args: Sequence[int]) -> int:
        content = (node.op, node.name, node.value.hex(), id(node.operation), *args)
        return self._numbers.setdefault(content, len(self._numbers))

    def of(self, root: Node) -> int:
        return fold(root, self.of_node)


@functools.lru_cache(maxsize=1024)
def names_in(root: Node) -> frozenset[str]:
    return frozenset(step.node.name for step in schedule_of(root) if step.node.name)


def nodes_in(root: Node) -> list[Node]:
    """Returns each distinct subformula, from the leaves up."""
    return [step.node for step in schedule_of(root)]


def substituted(root: Node, values: Mapping[str, Node]) -> Node:
    """Returns the formula with these formulas in place of their names. It is the same object if it has none of them."""
    if names_in(root).isdisjoint(values):
        return root

    def visit(node: Node, args: list[Node]) -> Node:
        if args:
            return replace(node, args=tuple(args))
        return values.get(node.name, node)

    return fold(root, visit)
