"""Interval arithmetic: bounds of a formula that hold over whole ranges of sizes or times."""

from collections.abc import Mapping, Sequence

import numpy as np

from gpucoag.arrays import Floats
from gpucoag.formula.evaluation import fold_steadied
from gpucoag.formula.node import Node
from gpucoag.formula.operations import operation_of
from gpucoag.formula.ranges import Range


def bounds(root: Node, params: Mapping[str, float], ranges: Mapping[str, Range]) -> tuple[Floats, Floats]:
    """Returns the least and greatest value over the ranges, to rounding. NaN or infinity means that none is known."""
    least, most = bounds_of_all([root], params, ranges)
    return least[0, ...], most[0, ...]


def bounds_of_all(
    roots: Sequence[Node], params: Mapping[str, float], ranges: Mapping[str, Range]
) -> tuple[Floats, Floats]:
    """Returns what `bounds` gives, with the formulas on a first axis. What they have in common is bounded once."""

    def visit(node: Node, args: list[Range]) -> Range:
        if args:
            operation = operation_of(node)
            return operation.bounds(operation.value, *args)
        if node.name in ranges:
            low, high = ranges[node.name]
            return np.asarray(low, dtype=np.float64), np.asarray(high, dtype=np.float64)
        value = np.asarray(params[node.name] if node.name else node.value, dtype=np.float64)
        return value, value

    shape = np.broadcast_shapes(*(np.shape(ends[0]) for ends in ranges.values()))
    least = np.empty((len(roots), *shape))
    most = np.empty_like(least)
    for index, ends in enumerate(fold_steadied(roots, visit)):
        least[index], most[index] = ends
    return least, most
