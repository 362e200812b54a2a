"""Every operation that a formula can hold. To add a function, add one entry."""

import functools
from collections.abc import Callable, Sequence
from dataclasses import KW_ONLY, dataclass, replace
from typing import Any

import numpy as np

from gpucoag.formula import ranges, steady
from gpucoag.formula.node import ONE, ZERO, Node, apply, number
from gpucoag.units.dimension import PURE, Dimension

Dimensions = Sequence[Dimension | None]  # of an operation's arguments; None where one is not known


class UnlikeDimensionsError(Exception):
    """A formula adds or compares the two dimensions in `args`."""


def _common(parts: Dimensions, _: float | None = None) -> Dimension | None:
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
    """The product of the arguments' dimensions, each to its exponent."""

    def rule(parts: Dimensions, _: float | None) -> Dimension | None:
        known = [part**exponent for part, exponent in zip(parts, exponents, strict=True) if part]
        return functools.reduce(Dimension.__mul__, known) if len(known) == len(parts) else None

    return rule


def _raised(parts: Dimensions, exponent: float | None) -> Dimension | None:
    return None if parts[0] is None or exponent is None else parts[0] ** exponent


def _at_kink(a: Node, b: Node, if_less: Node, if_greater: Node) -> Node:
    mean = apply("mul", number(0.5), apply("add", if_less, if_greater))
    return apply("where", apply("lt", a, b), if_less, apply("where", apply("lt", b, a), if_greater, mean))


def times(a: Node, b: Node) -> Node:
    """A product within a derivative."""
    return b if a is ONE else a if b is ONE else apply("absorb", a, b)


@dataclass(frozen=True)
class Operation:
    """All that gpucoag knows of one operation.

    Attributes:
        value: Computes it on NumPy arrays.
        symbolic: Takes the SymPy module and symbols. It gives the C++, and the derivative unless `slope` does.
        dimension: Takes the arguments' dimensions, and the last argument's value if that is a constant.
        bounds: Its rule in `ranges.py`.
        arity: How many arguments it takes as a function that users may call; 0 if they cannot call it.
        slope: Takes the node and its arguments' derivatives, and gives its own.
        steady: Computes it to the same bits on every machine, where libraries differ. See `steady.py`.
        conditions: How many of its first arguments decide a jump.
    """

    value: Callable[..., Any]
    symbolic: Callable[..., Any]
    dimension: Callable[[Dimensions, float | None], Dimension | None]
    bounds: Callable[..., ranges.Range] = ranges.rising
    _: KW_ONLY
    arity: int = 0
    slope: Callable[[Node, list[Node]], Node] | None = None
    steady: Callable[..., Any] | None = None
    conditions: int = 0


def _comparison(compare: Callable[[Any, Any], Any], relation: str, bounds: Callable[..., ranges.Range]) -> Operation:
    return Operation(
        lambda a, b: np.asarray(compare(a, b), dtype=np.float64),
        lambda sympy, a, b: sympy.Piecewise((1.0, getattr(sympy, relation)(a, b)), (0.0, True)),
        _compared,
        bounds,
        slope=lambda *_: ZERO,
        conditions=2,
    )


def _cube_root(_: Any, a: Any) -> Any:
    from sympy.codegen.cfunctions import Cbrt

    return Cbrt(a)


OPERATIONS = {
    "add": Operation(np.add, lambda _, a, b: a + b, _common),
    "sub": Operation(np.subtract, lambda _, a, b: a - b, _common, ranges.difference),
    "mul": Operation(np.multiply, lambda _, a, b: a * b, _powers(1, 1), ranges.product_or_square),
    "div": Operation(np.divide, lambda _, a, b: a / b, _powers(1, -1), ranges.quotient),
    "neg": Operation(np.negative, lambda _, a: -a, _powers(1), ranges.falling),
    "sqrt": Operation(np.sqrt, lambda sympy, a: sympy.sqrt(a), _powers(1 / 2), ranges.rising_from_zero, arity=1),
    "cbrt": Operation(
        np.cbrt,
        _cube_root,
        _powers(1 / 3),
        arity=1,
        # SymPy's derivative has no real value for a negative argument.
        slope=lambda node, slopes: times(apply("div", number(1 / 3), apply("mul", node, node)), slopes[0]),
        steady=steady.cbrt,
    ),
    "exp": Operation(np.exp, lambda sympy, a: sympy.exp(a), _pure, arity=1, steady=steady.exp),
    "log": Operation(np.log, lambda sympy, a: sympy.log(a), _pure, ranges.rising_from_zero, arity=1, steady=steady.log),
    "abs": Operation(
        np.abs,
        lambda sympy, a: sympy.Abs(a),
        _powers(1),
        ranges.magnitude,
        arity=1,
        slope=lambda node, slopes: _at_kink(ZERO, node.args[0], slopes[0], apply("neg", slopes[0])),
    ),
    # The last case of these two keeps a NaN.
    "min": Operation(
        lambda a, b: np.where(a < b, a, np.where(b <= a, b, a + b)),
        lambda sympy, a, b: sympy.Piecewise((a, a < b), (b, b <= a), (a + b, True), evaluate=False),
        _common,
        arity=2,
        slope=lambda node, slopes: _at_kink(node.args[0], node.args[1], slopes[0], slopes[1]),
    ),
    "max": Operation(
        lambda a, b: np.where(a > b, a, np.where(b >= a, b, a + b)),
        lambda sympy, a, b: sympy.Piecewise((a, a > b), (b, b >= a), (a + b, True), evaluate=False),
        _common,
        arity=2,
        slope=lambda node, slopes: _at_kink(node.args[0], node.args[1], slopes[1], slopes[0]),
    ),
    "pow": Operation(np.power, lambda _, a, b: a**b, _raised, ranges.power, arity=2, steady=steady.power),
    "where": Operation(
        lambda condition, a, b: np.where(condition != 0, a, b),
        lambda sympy, condition, a, b: sympy.Piecewise((a, sympy.Ne(condition, 0)), (b, True)),
        _common,
        ranges.choice,
        arity=3,
        slope=lambda node, slopes: apply("where", node.args[0], *slopes[1:]),
        conditions=1,
    ),
    "sin": Operation(np.sin, lambda sympy, a: sympy.sin(a), _pure, ranges.wave(np.pi / 2), arity=1, steady=steady.sin),
    "cos": Operation(np.cos, lambda sympy, a: sympy.cos(a), _pure, ranges.wave(0), arity=1, steady=steady.cos),
    "tanh": Operation(np.tanh, lambda sympy, a: sympy.tanh(a), _pure, arity=1, steady=steady.tanh),
    "lt": _comparison(np.less, "Lt", ranges.order),
    "le": _comparison(np.less_equal, "Le", ranges.order),
    "eq": _comparison(np.equal, "Eq", ranges.equality),
    "ne": _comparison(np.not_equal, "Ne", ranges.inequality),
    # A product in which zero beats infinity, for derivatives such as that of |x - y|**a at x = y.
    "absorb": Operation(
        lambda a, b: np.where((a == 0) | (b == 0), 0.0, a * b),
        lambda sympy, a, b: sympy.Piecewise((0.0, sympy.Eq(a, 0) | sympy.Eq(b, 0)), (a * b, True)),
        _powers(1, 1),
        ranges.product,
    ),
}
FUNCTIONS = {name: each.arity for name, each in OPERATIONS.items() if each.arity}
# The name that each of these takes within a condition, here and in kernels/steady.cuh.
STEADY_NAMES = {name: f"steady_{name}" for name, each in OPERATIONS.items() if each.steady}
OPERATIONS |= {
    STEADY_NAMES[name]: replace(each, value=each.steady, arity=0) for name, each in OPERATIONS.items() if each.steady
}
