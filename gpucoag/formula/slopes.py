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
from gpucoag.formula.reverse import ReverseSweep

_RELATIVE_STEP = 1e-5  # truncation and rounding both stay near 1e-10
_LEAST_CHANGE = 1e-8  # of a table, at which rounding and truncation of a one-sided difference are about equal
_STEPS_FROM_ZERO = 10.0 ** np.arange(-30, 31, 2)
_KINK_TOLERANCE = 1e-13  # relative; two arguments that differ by less are equal but for rounding


@functools.lru_cache(maxsize=256)
def symbolic_slope(root: Node, name: str) -> Node:
    """Returns the formula's derivative by a name. Conditions are held fixed, and a kink gets its slope from above."""
    return directional_slope(root, {name: ONE})


@functools.lru_cache(maxsize=256)
def partial_slopes(root: Node, names: tuple[str, ...]) -> dict[str, Node]:
    """Returns formulas with the values of `symbolic_slope`, for each of these names that the formula has.

    They share their subformulas, and together are about as large as the formula. Callers share the dict, too.
    """
    present = names_in(root)
    slopes = ReverseSweep(root, names).slopes()
    return {name: slopes.get(name, ZERO) for name in names if name in present}


def directional_slope(root: Node, direction: Mapping[str, Node]) -> Node:
    """Returns the formula's derivative when each of these names changes at the rate that its formula gives."""

    def visit(node: Node, slopes: list[Node]) -> Node:
        if node.name in direction:
            return direction[node.name]
        if all(slope is ZERO for slope in slopes):
            return ZERO
        return operation_of(node).slope(node, slopes)

    return fold(root, visit)


def differenced(table: Callable[[Mapping[str, float]], Floats], params: Mapping[str, float], name: str) -> Floats:
    """Differentiates a table that has no formula. At zero the step is one-sided, since an amount cannot be negative."""
    value = params[name]
    if value:
        upper = value + _RELATIVE_STEP * abs(value)
        lower = value - _RELATIVE_STEP * abs(value)
        return (table({**params, name: upper}) - table({**params, name: lower})) / (upper - lower)
    # Zero has no scale, so the step grows until the table's change is well above its rounding.
    base = table(params)
    for step in _STEPS_FROM_ZERO:
        change = table({**params, name: float(step)}) - base
        if np.abs(change).sum() > _LEAST_CHANGE * np.abs(base).sum():
            break
    return np.asarray(change / step)


def is_on_kink(root: Node, name: str, values: Mapping[str, ArrayLike]) -> bool:
    """Returns whether the slope by a parameter differs from above and below, at all of these sizes or times."""
    for node in nodes_in(root):
        if not (node.args and operation_of(node).has_kink and name in names_in(node)):
            continue
        first = node.args[0]
        second = node.args[1] if len(node.args) > 1 else ZERO
        first_value = evaluate(first, values)
        are_equal = np.abs(first_value - evaluate(second, values)) <= _KINK_TOLERANCE * np.abs(first_value)
        first_slope = evaluate(symbolic_slope(first, name), values)
        second_slope = evaluate(symbolic_slope(second, name), values)
        if are_equal.all() and (first_slope != second_slope).any():
            return True
    return False


def scaling_by(root: Node, name: str, params: Mapping[str, float]) -> float:
    """Returns the slope over the value, if the parameter stands only in factors that have no size; and else NaN."""
    remainder, factor = split_in_time(root, {name}, set(SIZES))
    if name in names_in(remainder):
        return np.nan
    if factor is None:
        return 0.0
    value = float(evaluate(factor, params))
    slope = float(evaluate(symbolic_slope(factor, name), params))
    return slope / value if value and np.isfinite(slope) else np.nan
