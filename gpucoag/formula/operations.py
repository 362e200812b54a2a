"""Every operation that a formula can hold. To add a function, add one entry."""

import functools
import math
from collections.abc import Callable, Sequence
from dataclasses import KW_ONLY, dataclass, replace
from typing import Any

import numpy as np

from gpucoag.formula import ranges, steady
from gpucoag.formula.node import ONE, ZERO, Node, apply, number, total
from gpucoag.units.dimension import PURE, Dimension

SlopeRule = Callable[[Node, list[Node]], Node]
Dimensions = Sequence[Dimension | None]  # of an operation's arguments; None where one is not known


class UnlikeDimensionsError(Exception):
    """A formula adds or compares the two dimensions in `args`."""


def _common(parts: Dimensions, _: float | None = None) -> Dimension | None:
    """Returns the dimension that the last two arguments share. Only a condition can come before them."""
    stated = [part for part in parts[-2:] if part is not None]
    if len(set(stated)) > 1:
        raise UnlikeDimensionsError(*stated)
    return stated[0] if stated else None


def _compared(parts: Dimensions, _: float | None) -> Dimension:
    _common(parts)
    return PURE


def _pure(*_: object) -> Dimension:
    return PURE


def _powers(*exponents: float) -> Callable[[Dimensions, float | None], Dimension | None]:
    """Returns the rule that multiplies the arguments' dimensions, each to its exponent."""

    def rule(parts: Dimensions, _: float | None) -> Dimension | None:
        factors = [part**exponent for part, exponent in zip(parts, exponents, strict=True) if part]
        if len(factors) < len(parts):
            return None
        return functools.reduce(Dimension.__mul__, factors)

    return rule


def _raised(parts: Dimensions, exponent: float | None) -> Dimension | None:
    return None if parts[0] is None or exponent is None else parts[0] ** exponent


def times(a: Node, b: Node) -> Node:
    """Returns a product within a derivative, where zero beats infinity."""
    if a is ONE:
        return b
    if b is ONE:
        return a
    return apply("absorb", a, b)


def _chain(*partials: Callable[..., Node]) -> SlopeRule:
    """Returns the chain rule. Each partial derivative takes the node, and then its arguments."""

    def rule(node: Node, slopes: list[Node]) -> Node:
        pairs = zip(partials, slopes, strict=True)
        terms = [times(partial(node, *node.args), slope) for partial, slope in pairs if slope is not ZERO]
        return total(terms)

    return rule


def _from_above(op: str, a: Node, b: Node, a_slope: Node, b_slope: Node) -> Node:
    """Returns the slope of min(a, b) or max(a, b). Where the two are equal, it is that for a rising parameter."""
    if_less, if_greater = (a_slope, b_slope) if op == "min" else (b_slope, a_slope)
    if_not_less = apply("where", apply("lt", b, a), if_greater, apply(op, a_slope, b_slope))
    return apply("where", apply("lt", a, b), if_less, if_not_less)


def _over(numerator: float, denominator: Node) -> Node:
    return apply("div", number(numerator), denominator)


@dataclass(frozen=True)
class Operation:
    """All that gpucoag knows of one operation.

    Attributes:
        value: Computes it on NumPy arrays.
        cpp: The same in C++, with {0}, {1} and {2} for the arguments. Both must round alike.
        slope: Takes the node and its arguments' derivatives, and gives its own.
        dimension: Takes the arguments' dimensions, and the last argument's value if that is a constant.
        bounds: Its rule in `ranges.py`.
        arity: How many arguments it takes as a function that users may call; 0 if they cannot call it.
        steady: Computes it to the same bits on every machine, where libraries differ. See `steady.py`.
        conditions: How many of its first arguments decide a jump.
        has_kink: Whether its slope jumps where its two arguments are equal, or where its only one is 0.
        data: The numbers that its C++ reads from the constants. Their place there is then its last argument.
        has_data_arguments: Whether its arguments after the first are formulas of the parameters alone. Then `data`
            takes their values, and the C++ does not.
        partial: Gives its derivative by the argument at one place, where it has too many to go through them all.
        expanded: Gives a formula of the same value that has only the built-in operations and tables.
    """

    value: Callable[..., Any]
    cpp: str
    slope: SlopeRule
    dimension: Callable[[Dimensions, float | None], Dimension | None]
    bounds: Callable[..., ranges.Range] = ranges.rising
    _: KW_ONLY
    arity: int = 0
    steady: Callable[..., Any] | None = None
    conditions: int = 0
    has_kink: bool = False
    data: Callable[..., list[float]] | None = None
    has_data_arguments: bool = False
    partial: Callable[[Node, int], Node] | None = None
    expanded: Callable[[Node], Node] | None = None


def _comparison(compare: Callable[[Any, Any], Any], symbol: str, bounds: Callable[..., ranges.Range]) -> Operation:
    def value(a: Any, b: Any) -> Any:
        return np.asarray(compare(a, b), dtype=np.float64)

    return Operation(value, f"{{0}} {symbol} {{1}} ? 1.0 : 0.0", lambda *_: ZERO, _compared, bounds, conditions=2)


def _extreme(op: str, compare: Callable[[Any, Any], Any], symbol: str) -> Operation:
    """Returns the operation that takes the lesser or the greater of two. The last case keeps a NaN."""
    return Operation(
        lambda a, b: np.where(compare(a, b), a, np.where(compare(b, a) | (a == b), b, a + b)),
        f"{{0}} {symbol} {{1}} ? {{0}} : {{1}} {symbol}= {{0}} ? {{1}} : {{0}} + {{1}}",
        lambda node, slopes: _from_above(op, *node.args, *slopes),
        _common,
        arity=2,
        has_kink=True,
    )


def _erf(a: Any) -> Any:
    from scipy.special import erf

    return erf(a)


_PRODUCT_RULE = _chain(lambda _, a, b: b, lambda _, a, b: a)
OPERATIONS = {
    "add": Operation(np.add, "{0} + {1}", _chain(lambda *_: ONE, lambda *_: ONE), _common),
    "sub": Operation(
        np.subtract, "{0} - {1}", _chain(lambda *_: ONE, lambda *_: number(-1)), _common, ranges.difference
    ),
    "mul": Operation(np.multiply, "{0}*{1}", _PRODUCT_RULE, _powers(1, 1), ranges.product_or_square),
    "div": Operation(
        np.divide,
        "{0}/{1}",
        _chain(lambda _, a, b: _over(1, b), lambda ratio, a, b: times(ratio, _over(-1, b))),
        _powers(1, -1),
        ranges.quotient,
    ),
    "neg": Operation(np.negative, "-{0}", _chain(lambda *_: number(-1)), _powers(1), ranges.falling),
    "sqrt": Operation(
        np.sqrt, "sqrt({0})", _chain(lambda root, _: _over(0.5, root)), _powers(1 / 2), ranges.rising_from_zero, arity=1
    ),
    "cbrt": Operation(
        np.cbrt,
        "cbrt({0})",
        _chain(lambda root, _: _over(1 / 3, apply("mul", root, root))),
        _powers(1 / 3),
        arity=1,
        steady=steady.cbrt,
    ),
    "exp": Operation(np.exp, "exp({0})", _chain(lambda result, _: result), _pure, arity=1, steady=steady.exp),
    "log": Operation(
        np.log, "log({0})", _chain(lambda _, a: _over(1, a)), _pure, ranges.rising_from_zero, arity=1, steady=steady.log
    ),
    "log10": Operation(
        np.log10,
        "log10({0})",
        _chain(lambda _, a: _over(1 / math.log(10), a)),
        _pure,
        ranges.rising_from_zero,
        arity=1,
        steady=steady.log10,
    ),
    "erf": Operation(
        _erf,
        "erf({0})",
        _chain(
            lambda _, a: apply("mul", number(2 / math.sqrt(math.pi)), apply("exp", apply("neg", apply("mul", a, a))))
        ),
        _pure,
        arity=1,
        steady=steady.erf,
    ),
    "floor": Operation(np.floor, "floor({0})", lambda *_: ZERO, _pure, arity=1, conditions=1),
    "mod": Operation(
        lambda a, b: a - b * np.floor(a / b),
        "{0} - {1}*floor({0}/{1})",
        _chain(lambda *_: ONE, lambda _, a, b: apply("neg", apply("floor", apply("div", a, b)))),
        _common,
        ranges.remainder,
        arity=2,
        conditions=2,
    ),
    "abs": Operation(
        np.abs,
        "fabs({0})",
        lambda node, slopes: _from_above("max", node.args[0], ZERO, slopes[0], apply("neg", slopes[0])),
        _powers(1),
        ranges.magnitude,
        arity=1,
        has_kink=True,
    ),
    "min": _extreme("min", np.less, "<"),
    "max": _extreme("max", np.greater, ">"),
    "pow": Operation(
        np.power,
        "pow({0}, {1})",
        _chain(
            lambda _, a, b: times(b, apply("pow", a, apply("sub", b, ONE))),
            lambda result, a, b: times(result, apply("log", a)),
        ),
        _raised,
        ranges.power,
        arity=2,
        steady=steady.power,
    ),
    "where": Operation(
        lambda condition, a, b: np.where(condition != 0, a, b),
        "{0} != 0 ? {1} : {2}",
        lambda node, slopes: apply("where", node.args[0], *slopes[1:]),
        _common,
        ranges.choice,
        arity=3,
        conditions=1,
    ),
    "sin": Operation(
        np.sin,
        "sin({0})",
        _chain(lambda _, a: apply("cos", a)),
        _pure,
        ranges.wave(np.pi / 2),
        arity=1,
        steady=steady.sin,
    ),
    "cos": Operation(
        np.cos,
        "cos({0})",
        _chain(lambda _, a: apply("neg", apply("sin", a))),
        _pure,
        ranges.wave(0),
        arity=1,
        steady=steady.cos,
    ),
    "tanh": Operation(
        np.tanh,
        "tanh({0})",
        _chain(lambda result, _: apply("sub", ONE, apply("mul", result, result))),
        _pure,
        arity=1,
        steady=steady.tanh,
    ),
    "lt": _comparison(np.less, "<", ranges.order),
    "le": _comparison(np.less_equal, "<=", ranges.order),
    "eq": _comparison(np.equal, "==", ranges.equality),
    "ne": _comparison(np.not_equal, "!=", ranges.inequality),
    # A product in which zero beats infinity, for derivatives such as that of |x - y|**a at x = y.
    "absorb": Operation(
        lambda a, b: np.where((a == 0) | (b == 0), 0.0, a * b),
        "{0} == 0 || {1} == 0 ? 0.0 : {0}*{1}",
        _PRODUCT_RULE,
        _powers(1, 1),
        ranges.product,
    ),
}


FUNCTIONS = {name: operation.arity for name, operation in OPERATIONS.items() if operation.arity}
# The name that each of these takes within a condition, here and in kernels/steady.cuh.
STEADY_NAMES = {name: f"steady_{name}" for name, operation in OPERATIONS.items() if operation.steady}
OPERATIONS |= {
    STEADY_NAMES[name]: replace(operation, value=operation.steady, cpp=f"steady_{operation.cpp}", arity=0)
    for name, operation in OPERATIONS.items()
    if operation.steady
}


def operation_of(node: Node) -> Operation:
    return node.operation or OPERATIONS[node.op]
