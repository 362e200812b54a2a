"""The dimension of a formula, as far as it can be told.

A bare number may hide any unit, so a product with one has no known dimension, and is never refused.
"""

import functools
from collections.abc import Mapping

from gpucoag.errors import InputError
from gpucoag.formula.evaluation import evaluate
from gpucoag.formula.lookup import lookups_in
from gpucoag.formula.node import Node, fold, names_in
from gpucoag.formula.operations import UnlikeDimensionsError, operation_of
from gpucoag.units.dimension import Dimension


def dimension_of(title: str, root: Node, of_names: Mapping[str, Dimension | None]) -> Dimension | None:
    """Returns the formula's dimension from those of its names. Refuses to add or compare unlike quantities."""
    try:
        return _dimension_of(root, tuple((name, of_names.get(name)) for name in names_in(root)))
    except UnlikeDimensionsError as error:
        first, second = error.args
        raise InputError(f"{title} adds or compares {first.title} and {second.title}.") from None


@functools.lru_cache(maxsize=256)
def _dimension_of(root: Node, dimensions: tuple[tuple[str, Dimension | None], ...]) -> Dimension | None:
    """A sweep or a user's loop poses the same formulas many times."""
    of_names = dict(dimensions)

    def visit(node: Node, parts: list[Dimension | None]) -> Dimension | None:
        if node.dimension is not None:
            return node.dimension
        if not node.args:
            return of_names.get(node.name)
        exponent = None
        if node.op == "pow" and not names_in(node.args[1]):
            exponent = float(evaluate(node.args[1], {}))
        return operation_of(node).dimension(parts, exponent)

    return fold(root, visit)


def require_dimension(title: str, root: Node, of_names: Mapping[str, Dimension | None], wanted: Dimension) -> None:
    """Refuses a formula whose dimension can be told, and is not the wanted one."""
    actual = dimension_of(title, root, of_names)
    if actual is not None and actual != wanted:
        raise InputError(f"{title} must be {wanted.title}, but it is {actual.title}. Check its parameters' units.")


def require_arguments(title: str, root: Node, of_names: Mapping[str, Dimension | None]) -> None:
    """Refuses to look up a table at what its heading does not measure."""
    for lookup, args in lookups_in(root):
        for arg, wanted in zip(args, lookup.dimensions, strict=False):
            if wanted is None:
                continue
            actual = dimension_of(title, arg, of_names)
            if actual is not None and actual != wanted:
                raise InputError(
                    f"{title} gives {lookup.name} {actual.title}, but that column of its table is {wanted.title}."
                )
