"""Interval arithmetic: bounds of a formula that hold over whole ranges of sizes or times."""

from collections.abc import Mapping

import numpy as np

from gpucoag.arrays import Floats
from gpucoag.formula.evaluation import steadied
from gpucoag.formula.node import Node, fold
from gpucoag.formula.operations import operation_of
from gpucoag.formula.ranges import Range


def bounds(root: Node, params: Mapping[str, float], ranges: Mapping[str, Range]) -> tuple[Floats, Floats]:
    """Returns the least and greatest value over the ranges, to rounding. NaN or infinity means that none is known."""
    ranges_by_name = {name: (value, value) for name, value in params.items()} | dict(ranges)

    def visit(node: Node, args: list[Range]) -> Range:
        if not node.args:
            low, high = ranges_by_name[node.name] if node.name else (node.value, node.value)
            return np.asarray(low, dtype=np.float64), np.asarray(high, dtype=np.float64)
        operation = operation_of(node)
        return operation.bounds(operation.value, *args)

    with np.errstate(all="ignore"):
        low, high = fold(steadied(root), visit)
    shape = np.broadcast_shapes(*(np.shape(ends[0]) for ends in ranges.values()))
    return np.broadcast_to(low, shape), np.broadcast_to(high, shape)
