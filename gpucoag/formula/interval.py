"""Interval arithmetic: bounds of a formula that hold over whole ranges of sizes."""

import functools
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from gpucoag.arrays import Floats
from gpucoag.formula.steady import PREFIX
from gpucoag.formula.tree import OPERATIONS, Node, fold, steadied

Range = tuple[Any, Any]


def bounds(root: Node, ranges: Mapping[str, Range]) -> tuple[Floats, Floats]:
    """The least and greatest value, up to rounding. NaN or infinity means that none was found."""

    def visit(node: Node, args: list[Range]) -> Range:
        if not node.args:
            low, high = ranges[node.name] if node.name else (node.value, node.value)
            return np.asarray(low, dtype=np.float64), np.asarray(high, dtype=np.float64)
        if node.op == "mul" and args[0] is args[1]:
            low, high = _abs(args[0])
            return low * low, high * high
        if node.op in _RULES:
            return _RULES[node.op](*args)
        rising = OPERATIONS[node.op]
        return rising(*(arg[0] for arg in args)), rising(*(arg[1] for arg in args))

    with np.errstate(all="ignore"):
        low, high = fold(steadied(root), visit)
    shape = np.broadcast_shapes(*(np.shape(ends[0]) for ends in ranges.values()))
    return np.broadcast_to(low, shape), np.broadcast_to(high, shape)


def _corners(op: str, a: Range, b: Range) -> Range:
    values = [OPERATIONS[op](first, second) for first in a for second in b]
    return functools.reduce(np.minimum, values), functools.reduce(np.maximum, values)


def _product(op: str, a: Range, b: Range) -> Range:
    if np.min(a[0]) >= 0 and np.min(b[0]) >= 0:
        return OPERATIONS[op](a[0], b[0]), OPERATIONS[op](a[1], b[1])
    return _corners(op, a, b)


def _divide(a: Range, b: Range) -> Range:
    low, high = _corners("div", a, b)
    has_pole = (b[0] < 0) & (b[1] >= 0)
    return np.where(has_pole, -np.inf, low), np.where(has_pole, np.inf, high)


def _abs(a: Range) -> Range:
    return np.maximum(np.maximum(a[0], -a[1]), 0), np.maximum(-a[0], a[1])


def _power(op: str, base: Range, exponent: Range) -> Range:
    low, high = _corners(op, _abs(base), exponent)
    return np.where(base[0] < 0, -high, low), high


def _on_positive_part(op: str) -> Callable[[Range], Range]:
    return lambda a: (OPERATIONS[op](np.maximum(a[0], 0)), OPERATIONS[op](a[1]))


def _wave(op: str, crest: float) -> Callable[[Range], Range]:
    def rule(a: Range) -> Range:
        def passes(phase: float) -> Any:
            return np.floor((a[1] - phase) / (2 * np.pi) + 1e-9) >= (a[0] - phase) / (2 * np.pi) - 1e-9

        ends = OPERATIONS[op](a[0]), OPERATIONS[op](a[1])
        return np.where(passes(crest + np.pi), -1, np.minimum(*ends)), np.where(passes(crest), 1, np.maximum(*ends))

    return rule


def _truth(surely: Any, surely_not: Any) -> Range:
    return np.where(surely, 1.0, 0.0), np.where(surely_not, 0.0, 1.0)


def _equal(a: Range, b: Range) -> Range:
    return _truth((a[0] == b[1]) & (a[1] == b[0]), (a[1] < b[0]) | (b[1] < a[0]))


def _unequal(a: Range, b: Range) -> Range:
    low, high = _equal(a, b)
    return 1 - high, 1 - low


def _where(condition: Range, a: Range, b: Range) -> Range:
    surely, maybe = _unequal(condition, (0.0, 0.0))
    return (
        np.where(surely, a[0], np.where(maybe, np.minimum(a[0], b[0]), b[0])),
        np.where(surely, a[1], np.where(maybe, np.maximum(a[1], b[1]), b[1])),
    )


# Operations not listed rise with every argument.
_RULES: dict[str, Callable[..., Range]] = {
    "sub": lambda a, b: (a[0] - b[1], a[1] - b[0]),
    "neg": lambda a: (-a[1], -a[0]),
    "mul": functools.partial(_product, "mul"),
    "absorb": functools.partial(_product, "absorb"),
    "div": _divide,
    "abs": _abs,
    "sqrt": _on_positive_part("sqrt"),
    "lt": lambda a, b: _truth(a[1] < b[0], a[0] >= b[1]),
    "le": lambda a, b: _truth(a[1] <= b[0], a[0] > b[1]),
    "eq": _equal,
    "ne": _unequal,
    "where": _where,
}
for _prefix in ("", PREFIX):
    _RULES[_prefix + "pow"] = functools.partial(_power, _prefix + "pow")
    _RULES[_prefix + "log"] = _on_positive_part(_prefix + "log")
    _RULES[_prefix + "sin"] = _wave(_prefix + "sin", np.pi / 2)
    _RULES[_prefix + "cos"] = _wave(_prefix + "cos", 0)
