"""The parts of a formula that vary in time alone."""

import functools
from collections.abc import Set
from typing import NamedTuple

from gpucoag.formula.node import ONE, Node, apply, fold, names_in


class _TimeParts(NamedTuple):
    variables: frozenset[str]  # a subformula's names that are no constants
    parts: list[Node]  # its largest subformulas that vary in time alone


def split_in_time(root: Node, in_time: Set[str], of_particles: Set[str]) -> tuple[Node, Node | None]:
    """Splits a product into its other factors, and the factors that have names of `in_time` but not `of_particles`.

    If there are no such factors, it returns the formula itself and None.
    """
    remainder = ONE
    time_factor = ONE
    stack = [(root, "mul")]  # each factor, and whether it multiplies or divides the whole
    while stack:
        node, op = stack.pop()
        names = names_in(node)
        if not names & in_time:
            remainder = apply(op, remainder, node)
        elif not names & of_particles:
            time_factor = apply(op, time_factor, node)
        elif node.op in ("mul", "div"):
            first, second = node.args
            second_op = "mul" if op == node.op else "div"  # to divide by a divisor is to multiply
            stack += [(second, second_op), (first, op)]
        else:
            remainder = apply(op, remainder, node)
    if time_factor is ONE:
        return root, None
    return remainder, time_factor


def parts_in_time(root: Node, constants: Set[str]) -> list[Node]:
    """Returns the largest subformulas that depend on t, and on nothing else but these constants."""
    if "t" not in names_in(root):
        return []
    return list(_parts_in_time(root, frozenset(name for name in names_in(root) if name in constants)))


@functools.lru_cache(maxsize=256)
def _parts_in_time(root: Node, constants: frozenset[str]) -> tuple[Node, ...]:
    """Every solve asks this of its rates, so the answer is cached."""

    def visit(node: Node, args: list[_TimeParts]) -> _TimeParts:
        variables = frozenset[str]().union(*(arg.variables for arg in args))
        if node.name and node.name not in constants:
            variables |= {node.name}
        if variables == {"t"}:
            return _TimeParts(variables, [node])
        parts = [part for arg in args for part in arg.parts]
        return _TimeParts(variables, list(dict.fromkeys(parts)))

    return tuple(fold(root, visit).parts)
