"""A formula's derivatives by many names at once, from a sweep that goes from its root to its leaves."""

import heapq
from collections.abc import Collection
from typing import NamedTuple

from gpucoag.formula.node import ONE, ZERO, Node, apply, fold, number
from gpucoag.formula.operations import operation_of

_ROOTS = {"sqrt", "cbrt"}


class _Signed(NamedTuple):
    """A formula with its sign held apart, so that a sign costs no operation."""

    magnitude: Node
    is_negative: bool = False

    def times(self, other: "_Signed") -> "_Signed":
        is_negative = self.is_negative != other.is_negative
        if self.magnitude is ONE:
            return _Signed(other.magnitude, is_negative)
        if other.magnitude is ONE:
            return _Signed(self.magnitude, is_negative)
        return _Signed(apply("absorb", self.magnitude, other.magnitude), is_negative)

    def plus(self, other: "_Signed") -> "_Signed":
        if self.is_negative == other.is_negative:
            return _Signed(apply("add", self.magnitude, other.magnitude), self.is_negative)
        if self.is_negative:
            return _Signed(apply("sub", other.magnitude, self.magnitude))
        return _Signed(apply("sub", self.magnitude, other.magnitude))

    def formula(self) -> Node:
        if not self.is_negative:
            return self.magnitude
        return number(-1) if self.magnitude is ONE else apply("neg", self.magnitude)


_Slopes = dict[str, _Signed]  # by name; one that is plainly zero is left out


class ReverseSweep:
    """Differentiates one formula by these names. A subformula is known by its place, counted from the leaves up.

    The sweep stops at a kink, whose rule is not linear, and at a root, whose infinite slope must meet a zero only
    after that has been summed, as in sqrt(a*x - a*y) at x = y. Those get their slopes from their arguments' own sweeps.
    """

    def __init__(self, root: Node, names: Collection[str]) -> None:
        self._names = frozenset(names)
        self._nodes: list[Node] = []
        self._args: list[list[int]] = []
        self._moves: list[bool] = []  # whether it has one of the names
        self._stops: dict[int, _Slopes] = {}
        self._root = fold(root, self._add)

    def slopes(self) -> dict[str, Node]:
        """Returns the derivative by each of the names, but for those by which it is plainly zero."""
        return {name: slope.formula() for name, slope in self._sweep(self._root).items()}

    def _add(self, node: Node, args: list[int]) -> int:
        place = len(self._nodes)
        moves = node.name in self._names or any(self._moves[arg] for arg in args)
        self._nodes.append(node)
        self._args.append(args)
        self._moves.append(moves)
        if node.name in self._names:
            self._stops[place] = {node.name: _Signed(ONE)}
        elif moves and operation_of(node).has_kink:
            self._stops[place] = self._at_kink(node, args)
        elif moves and _may_be_vertical(node):
            self._stops[place] = self._at_root(node, args)
        return place

    def _at_kink(self, node: Node, args: list[int]) -> _Slopes:
        by_arg = [self._sweep(arg) for arg in args]
        slopes = {}
        for name in dict.fromkeys(name for arg_slopes in by_arg for name in arg_slopes):
            of_args = [arg_slopes[name].formula() if name in arg_slopes else ZERO for arg_slopes in by_arg]
            slopes[name] = _Signed(operation_of(node).slope(node, of_args))
        return slopes

    def _at_root(self, node: Node, args: list[int]) -> _Slopes:
        slopes: _Slopes = {}
        for position, arg in enumerate(args):
            _accumulate(slopes, _through(node, position, _Signed(ONE)), self._sweep(arg))
        return slopes

    def _sweep(self, top: int) -> _Slopes:
        """Returns a subformula's slopes. It visits only what lies between that and the stops below it."""
        slopes: _Slopes = {}
        if not self._moves[top]:
            return slopes
        adjoints = {top: _Signed(ONE)}  # the derivative of the top by each subformula
        waiting = [-top]  # a heap with the highest place first, so that an adjoint is complete when it is taken
        while waiting:
            place = -heapq.heappop(waiting)
            adjoint = adjoints.pop(place)
            if place in self._stops:
                _accumulate(slopes, adjoint, self._stops[place])
                continue
            for position, arg in enumerate(self._args[place]):
                if not self._moves[arg]:
                    continue
                term = _through(self._nodes[place], position, adjoint)
                if term.magnitude is ZERO:
                    continue
                if arg in adjoints:
                    adjoints[arg] = adjoints[arg].plus(term)
                else:
                    adjoints[arg] = term
                    heapq.heappush(waiting, -arg)
        return slopes


def _accumulate(slopes: _Slopes, factor: _Signed, inner: _Slopes) -> None:
    for name, slope in inner.items():
        term = factor.times(slope)
        slopes[name] = slopes[name].plus(term) if name in slopes else term


def _may_be_vertical(node: Node) -> bool:
    """Returns whether the operation can have an infinite slope where its value is finite."""
    if node.op == "pow":
        exponent = node.args[1]
        return exponent.op != "number" or exponent.value < 1
    return node.op in _ROOTS


def _through(node: Node, position: int, adjoint: _Signed) -> _Signed:
    """Returns the adjoint times the node's derivative by its argument at this position."""
    if node.op == "neg" or (node.op == "sub" and position == 1):
        return _Signed(adjoint.magnitude, not adjoint.is_negative)
    if node.op == "where" and position == 0:
        return _Signed(ZERO)
    partial = operation_of(node).partial
    if partial:
        slope = partial(node, position)
        return _Signed(ZERO) if slope is ZERO else adjoint.times(_Signed(slope))
    # Away from kinks a rule is linear in the arguments' slopes, so it serves backwards too.
    seeds = [ZERO] * len(node.args)
    seeds[position] = adjoint.magnitude
    return _Signed(operation_of(node).slope(node, seeds), adjoint.is_negative)
