"""The dimension of a formula, as far as it can be told.

A bare number may hide any unit, so a product with one has no known dimension, and is never refused.
"""

from collections.abc import Mapping

from gpucoag.errors import InputError
from gpucoag.formula.tree import COMPARISONS, Node, evaluate, fold, names_in
from gpucoag.units.dimension import PURE, Dimension

_ROOTS = {"sqrt": 1 / 2, "cbrt": 1 / 3, "neg": 1, "abs": 1}


def dimension_of(title: str, root: Node, known: Mapping[str, Dimension | None]) -> Dimension | None:
    """Refuses a sum or comparison of unlike quantities."""

    def common(parts: list[Dimension | None]) -> Dimension | None:
        stated = [part for part in parts if part is not None]
        if len(set(stated)) > 1:
            raise InputError(f"{title} adds or compares {stated[0].title} and {stated[1].title}.")
        return stated[0] if stated else None

    def visit(node: Node, parts: list[Dimension | None]) -> Dimension | None:
        if node.dimension is not None or not node.args:
            return node.dimension or known.get(node.name)
        first, last = parts[0], parts[-1]
        if node.op in COMPARISONS:
            common(parts)
            return PURE
        if node.op in ("exp", "log", "sin", "cos", "tanh"):
            return PURE
        if node.op in ("add", "sub", "min", "max", "where"):
            return common(parts[-2:])
        if first is None or node.op in _ROOTS:
            return first and first ** _ROOTS[node.op]
        if node.op == "pow":
            return None if names_in(node.args[1]) else first ** float(evaluate(node.args[1], {}))
        return last and (first / last if node.op == "div" else first * last)

    return fold(root, visit)


def require_dimension(title: str, root: Node, known: Mapping[str, Dimension | None], wanted: Dimension) -> None:
    found = dimension_of(title, root, known)
    if found is not None and found != wanted:
        raise InputError(f"{title} must be {wanted.title}, but it is {found.title}. Check its parameters' units.")
