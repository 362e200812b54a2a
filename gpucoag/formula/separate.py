"""Expansion of a formula into terms f(x) g(y)."""

from gpucoag.errors import InputError
from gpucoag.formula.node import ONE, Node, apply, fold, names_in

Term = tuple[Node, Node]
MAX_EXPANDED_TERMS = 64


def separate(root: Node) -> list[Term]:
    """Returns terms whose products add up to the formula. The first factor has no y, and the second no x."""

    def visit(node: Node, parts: list[list[Term]]) -> list[Term]:
        names = names_in(node)
        if "y" not in names:
            return [(node, ONE)]
        if "x" not in names:
            return [(ONE, node)]
        terms = _combine(node, parts)
        if len(terms) > MAX_EXPANDED_TERMS:
            raise InputError(f"The majorant expands to more than {MAX_EXPANDED_TERMS} terms.")
        return terms

    return fold(root, visit)


def _combine(node: Node, parts: list[list[Term]]) -> list[Term]:
    """Returns the terms of a node that has both sizes in it, from those of its arguments."""
    first, last = parts[0], parts[-1]
    if node.op == "add":
        return first + last
    if node.op == "mul" or (node.op == "div" and len(last) == 1):
        return [(apply(node.op, f, h), apply(node.op, g, k)) for f, g in first for h, k in last]
    is_power = node.op == "pow" and not names_in(node.args[1]) & {"x", "y"}
    if len(first) == 1 and (is_power or node.op in ("sqrt", "cbrt")):
        f, g = first[0]
        return [(apply(node.op, f, *node.args[1:]), apply(node.op, g, *node.args[1:]))]
    raise InputError("A majorant must multiply out to a sum of non-negative terms f(x)*g(y), such as 2*(x + y).")
