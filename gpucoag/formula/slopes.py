"""Derivatives of a problem's tables by a parameter."""

import functools
from collections.abc import Callable, Mapping

import numpy as np
from numpy.typing import ArrayLike

from gpucoag.arrays import Floats
from gpucoag.formula.evaluation import evaluate
from gpucoag.formula.factors import split_in_time
from gpucoag.formula.node import ONE, SIZES, ZERO, Node, fold, names_in, nodes_in
from gpucoag.formula.operations import operation_of

_RELATIVE_STEP = 1e-5  # truncation and rounding both stay near 1e-10

_LEAST_CHANGE = 1e-8


@functools.lru_cache(maxsize=256)
def symbolic_slope(root: Node, name: str) -> Node:
    """∂/∂name. Conditions are held fixed, and a kink gets its slope from above."""

    def visit(node: Node, slopes: list[Node]) -> Node:
        if node.name == name:
            return ONE
        return ZERO if all(slope is ZERO for slope in slopes) else operation_of(node).slope(node, slopes)

    return fold(root, visit)


def differenced(table: Callable[[Mapping[str, float]], Floats], params: Mapping[str, float], name: str) -> Floats:
    """For a table that has no formula. At zero the step is one-sided, since an amount cannot be negative."""
    if value := params[name]:
        upper, lower = (value + sign * _RELATIVE_STEP * abs(value) for sign in (1, -1))
        return (table({**params, name: upper}) - table({**params, name: lower})) / (upper - lower)
    # Zero has no scale, so the step grows until the table's change is well above its rounding.
    base = table(params)
    for step in 10.0 ** np.arange(-30, 31, 2):
        change = table({**params, name: float(step)}) - base
        if np.abs(change).sum() > _LEAST_CHANGE * np.abs(base).sum():
            break
    return np.asarray(change / step)


def is_on_kink(root: Node, name: str, values: Mapping[str, ArrayLike]) -> bool:
    """Whether the slope by a parameter differs from above and below, at all of these sizes or times."""
    for node in nodes_in(root):
        if node.args and operation_of(node).has_kink and name in names_in(node):
            first, second = (*node.args, ZERO)[:2]
            a, b = evaluate(first, values), evaluate(second, values)
            slopes = [evaluate(symbolic_slope(each, name), values) for each in (first, second)]
            if (np.abs(a - b) <= 1e-13 * np.abs(a)).all() and (slopes[0] != slopes[1]).any():
                return True
    return False


def scaling_by(root: Node, name: str, params: Mapping[str, float]) -> float:
    """The slope over the value, if the parameter stands only in factors that have no size in them; and else NaN."""
    rest, factor = split_in_time(root, {name}, set(SIZES))
    if name in names_in(rest):
        return np.nan
    if factor is None:
        return 0.0
    value, slope = (float(evaluate(each, params)) for each in (factor, symbolic_slope(factor, name)))
    return slope / value if value and np.isfinite(slope) else np.nan
