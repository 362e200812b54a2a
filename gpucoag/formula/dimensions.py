"""The dimension of a formula, as far as it can be told.

A bare number may hide any unit, so a product with one has no known dimension, and is never refused.
"""

from collections.abc import Mapping

from gpucoag.errors import InputError
from gpucoag.formula.evaluation import evaluate
from gpucoag.formula.lookup import lookups_in
from gpucoag.formula.node import Node, fold, names_in
from gpucoag.formula.operations import UnlikeDimensionsError, operation_of
from gpucoag.units.dimension import Dimension


def dimension_of(title: str, root: Node, known: Mapping[str, Dimension | None]) -> Dimension | None:
    """Refuses a sum or comparison of unlike quantities."""

    def visit(node: Node, parts: list[Dimension | None]) -> Dimension | None:
        if node.dimension is not None or not node.args:
            return node.dimension or known.get(node.name)
        last = node.args[-1]
        return operation_of(node).dimension(parts, None if names_in(last) else float(evaluate(last, {})))

    try:
        return fold(root, visit)
    except UnlikeDimensionsError as error:
        raise InputError(f"{title} adds or compares {error.args[0].title} and {error.args[1].title}.") from None


def require_dimension(title: str, root: Node, known: Mapping[str, Dimension | None], wanted: Dimension) -> None:
    found = dimension_of(title, root, known)
    if found is not None and found != wanted:
        raise InputError(f"{title} must be {wanted.title}, but it is {found.title}. Check its parameters' units.")


def require_arguments(title: str, root: Node, known: Mapping[str, Dimension | None]) -> None:
    """Refuses to look up a table at what its heading does not measure."""
    for lookup, args in lookups_in(root):
        for arg, wanted in zip(args, lookup.dimensions, strict=False):
            if wanted and (found := dimension_of(title, arg, known)) not in (None, wanted):
                assert found
                raise InputError(
                    f"{title} gives {lookup.name} {found.title}, but that column of its table is {wanted.title}."
                )
