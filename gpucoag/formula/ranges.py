"""Rules of interval arithmetic. Each takes an operation's function on arrays, and the ranges of its arguments."""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np

Range = tuple[Any, Any]  # the least and the greatest value
Function = Callable[..., Any]

_PHASE_MARGIN = 1e-9  # in turns; an end that rounding may have moved off a crest still counts as on it


def rising(function: Function, *args: Range) -> Range:
    """Bounds an operation that rises with every argument."""
    return function(*(arg[0] for arg in args)), function(*(arg[1] for arg in args))


def rising_from_zero(function: Function, a: Range) -> Range:
    return function(np.maximum(a[0], 0)), function(a[1])


def difference(_: Function, a: Range, b: Range) -> Range:
    return a[0] - b[1], a[1] - b[0]


def falling(function: Function, a: Range) -> Range:
    return function(a[1]), function(a[0])


def _corners(function: Function, a: Range, b: Range) -> Range:
    values = [function(first, second) for first in a for second in b]
    return functools.reduce(np.minimum, values), functools.reduce(np.maximum, values)


def product(function: Function, a: Range, b: Range) -> Range:
    if np.min(a[0]) >= 0 and np.min(b[0]) >= 0:
        return rising(function, a, b)
    return _corners(function, a, b)


def product_or_square(function: Function, a: Range, b: Range) -> Range:
    if a is b:
        root = magnitude(np.abs, a)
        return rising(function, root, root)
    return product(function, a, b)


def quotient(function: Function, a: Range, b: Range) -> Range:
    low, high = _corners(function, a, b)
    has_pole = (b[0] < 0) & (b[1] >= 0)
    return np.where(has_pole, -np.inf, low), np.where(has_pole, np.inf, high)


def magnitude(_: Function, a: Range) -> Range:
    return np.maximum(np.maximum(a[0], -a[1]), 0), np.maximum(-a[0], a[1])


def power(function: Function, base: Range, exponent: Range) -> Range:
    low, high = _corners(function, magnitude(np.abs, base), exponent)
    return np.where(base[0] < 0, -high, low), high


def wave(crest: float) -> Callable[[Function, Range], Range]:
    """Returns the rule for a sine wave that has its greatest value at this phase."""

    def rule(function: Function, a: Range) -> Range:
        def passes(phase: float) -> Any:
            first_turn = (a[0] - phase) / (2 * np.pi) - _PHASE_MARGIN
            last_turn = (a[1] - phase) / (2 * np.pi) + _PHASE_MARGIN
            return np.floor(last_turn) >= first_turn

        ends = function(a[0]), function(a[1])
        low = np.where(passes(crest + np.pi), -1, np.minimum(*ends))
        high = np.where(passes(crest), 1, np.maximum(*ends))
        return low, high

    return rule


def order(function: Function, a: Range, b: Range) -> Range:
    """Bounds < and <=. A comparison with an unknown end may come out either way."""
    return function(a[1], b[0]), np.where(np.isnan(a[0]) | np.isnan(b[1]), 1.0, function(a[0], b[1]))


def equality(_: Function, a: Range, b: Range) -> Range:
    is_surely_equal = (a[0] == b[1]) & (a[1] == b[0])
    is_disjoint = (a[1] < b[0]) | (b[1] < a[0])
    return np.where(is_surely_equal, 1.0, 0.0), np.where(is_disjoint, 0.0, 1.0)


def inequality(function: Function, a: Range, b: Range) -> Range:
    low, high = equality(function, a, b)
    return 1 - high, 1 - low


def choice(function: Function, condition: Range, a: Range, b: Range) -> Range:
    surely, maybe = inequality(function, condition, (0.0, 0.0))
    return (
        np.where(surely, a[0], np.where(maybe, np.minimum(a[0], b[0]), b[0])),
        np.where(surely, a[1], np.where(maybe, np.maximum(a[1], b[1]), b[1])),
    )


def remainder(function: Function, a: Range, b: Range) -> Range:
    """Bounds mod, which rises with its first argument until that passes a multiple of the second."""
    is_smooth = (b[0] == b[1]) & (np.floor(a[0] / b[0]) == np.floor(a[1] / b[0]))
    low = np.where(is_smooth, function(a[0], b[0]), np.minimum(b[0], 0))
    high = np.where(is_smooth, function(a[1], b[0]), np.maximum(b[1], 0))
    return low, high
