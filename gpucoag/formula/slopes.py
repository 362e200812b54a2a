"""Derivatives of a problem's tables by a parameter."""

import functools
from collections.abc import Callable, Iterator, Mapping, Sequence, Set

import numpy as np
from numpy.typing import ArrayLike

from gpucoag.arrays import Floats
from gpucoag.formula.evaluation import evaluate, evaluate_all
from gpucoag.formula.factors import split_in_time
from gpucoag.formula.node import ONE, SIZES, ZERO, Node, fold, names_in
from gpucoag.formula.operations import operation_of
from gpucoag.formula.reverse import ReverseSweep

_RELATIVE_STEP = 1e-5  # truncation and rounding both stay near 1e-10
_LEAST_CHANGE = 1e-8  # of a table, at which rounding and truncation of a one-sided difference are about equal
_STEPS_FROM_ZERO = 10.0 ** np.arange(-30, 31, 2)
_MOST_NAMES_FORWARDS = 64  # up to here, a pass over the formula for each name takes about 0.1 s in all
_SLOPES_AT_ONCE = 128  # each is an array, so this bounds the memory
_KINK_TOLERANCE = 1e-13  # relative; two arguments that differ by less are equal but for rounding


@functools.lru_cache(maxsize=256)
def symbolic_slope(root: Node, name: str) -> Node:
    """Returns the formula's derivative by a name. Conditions are held fixed, and a kink gets its slope from above."""
    if len(names_in(root)) > _MOST_NAMES_FORWARDS:  # its slopes will be asked for one after another
        return _all_slopes(root).get(name, ZERO)
    return directional_slope(root, {name: ONE})


@functools.lru_cache(maxsize=16)
def _all_slopes(root: Node) -> dict[str, Node]:
    return ReverseSweep(root, names_in(root)).slopes()


@functools.lru_cache(maxsize=256)
def partial_slopes(root: Node, names: tuple[str, ...]) -> dict[str, Node]:
    """Returns formulas with the values of `symbolic_slope`, for each of these names that the formula has.

    They share their subformulas, and together are about as large as the formula. Callers share the dict, too.
    """
    present = names_in(root)
    slopes = ReverseSweep(root, names).slopes()
    return {name: slopes.get(name, ZERO) for name in names if name in present}


def evaluated_slopes(root: Node, names: Sequence[str], values: Mapping[str, ArrayLike]) -> Iterator[tuple[str, Floats]]:
    """Yields each of these names that the formula has, with the value of the derivative by it."""
    if names_in(root).isdisjoint(names):
        return
    slopes = partial_slopes(root, tuple(names))
    present = list(slopes)
    for first in range(0, len(present), _SLOPES_AT_ONCE):
        group = present[first : first + _SLOPES_AT_ONCE]
        yield from zip(group, evaluate_all([slopes[name] for name in group], values), strict=True)


def evaluated_with_slopes(
    root: Node, names: Sequence[str], values: Mapping[str, ArrayLike]
) -> tuple[Floats, dict[str, Floats]]:
    """Returns the formula's value, and all that `evaluated_slopes` yields. What they share is computed once."""
    if names_in(root).isdisjoint(names):
        return evaluate(root, values), {}
    slopes = partial_slopes(root, tuple(names))
    value, *slope_values = evaluate_all([root, *slopes.values()], values)
    return value, dict(zip(slopes, slope_values, strict=True))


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


def names_on_kinks(root: Node, names: Set[str], values: Mapping[str, ArrayLike]) -> set[str]:
    """Returns those of the names by which the slope differs from above and below, at all of these sizes or times."""
    sides = _sides_of_kinks(root, names_in(root).intersection(names))
    if not sides:
        return set()
    side_values = evaluate_all(sides, values)
    kinked = set()
    for place in range(0, len(sides), 2):
        first, second = side_values[place : place + 2]
        with np.errstate(invalid="ignore"):
            are_equal = np.abs(first - second) <= _KINK_TOLERANCE * np.abs(first)
        if are_equal.all():
            kinked |= _names_with_other_slopes(sides[place], sides[place + 1], names, values)
    return kinked


@functools.lru_cache(maxsize=256)
def _sides_of_kinks(root: Node, names: frozenset[str]) -> tuple[Node, ...]:
    """Lists the two arguments of each kink that moves with one of these names."""
    sides: list[Node] = []

    def moves(node: Node, args: list[bool]) -> bool:
        if any(args) and operation_of(node).has_kink:
            sides.extend([*node.args, ZERO][:2])
        return node.name in names or any(args)

    if names:
        fold(root, moves)
    return tuple(sides)


def _names_with_other_slopes(first: Node, second: Node, names: Set[str], values: Mapping[str, ArrayLike]) -> set[str]:
    present = sorted((names_in(first) | names_in(second)) & names)
    first_slopes = dict(evaluated_slopes(first, present, values))
    second_slopes = dict(evaluated_slopes(second, present, values))
    return {name for name in present if np.any(first_slopes.get(name, 0) != second_slopes.get(name, 0))}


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
