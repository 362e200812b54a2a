"""Derivatives and C++ from SymPy.

SymPy gets one operation at a time. Given the whole formula it would reorder the arithmetic, and
then C++ and NumPy could round, and so decide a condition, differently.
"""

import functools
from collections.abc import Callable
from typing import Any

import sympy
from sympy.codegen.cfunctions import Cbrt

from gpucoag.formula.program import Program
from gpucoag.formula.steady import PREFIX
from gpucoag.formula.syntax import power
from gpucoag.formula.tree import Node, apply, fold, number

_ZERO, _ONE = number(0), number(1)
_COMPARISONS = {"lt": sympy.Lt, "le": sympy.Le, "eq": sympy.Eq, "ne": sympy.Ne}


def _truth(relation: Any) -> Callable[[Any, Any], Any]:
    return lambda a, b: sympy.Piecewise((1.0, relation(a, b)), (0.0, True))


_SYMPY: dict[str, Callable[..., Any]] = {
    "add": lambda a, b: a + b,
    "sub": lambda a, b: a - b,
    "mul": lambda a, b: a * b,
    "div": lambda a, b: a / b,
    "neg": lambda a: -a,
    "pow": lambda a, b: a**b,
    "sqrt": sympy.sqrt,
    "cbrt": Cbrt,
    "exp": sympy.exp,
    "log": sympy.log,
    "sin": sympy.sin,
    "cos": sympy.cos,
    "tanh": sympy.tanh,
    "abs": sympy.Abs,
    "min": lambda a, b: sympy.Piecewise((a, a < b), (b, b <= a), (a + b, True), evaluate=False),
    "max": lambda a, b: sympy.Piecewise((a, a > b), (b, b >= a), (a + b, True), evaluate=False),
    "where": lambda condition, a, b: sympy.Piecewise((a, sympy.Ne(condition, 0)), (b, True)),
    "absorb": lambda a, b: sympy.Piecewise((0.0, sympy.Eq(a, 0) | sympy.Eq(b, 0)), (a * b, True)),
    **{op: _truth(relation) for op, relation in _COMPARISONS.items()},
}


@functools.cache
def _operands(count: int) -> Any:
    return sympy.symbols(f"arg:{count}")


@functools.cache
def _template(op: str, count: int) -> str:
    if op.startswith(PREFIX):
        return f"{op}({', '.join(['{}'] * count)})"
    text = " ".join(sympy.ccode(_SYMPY[op](*_operands(count)), standard="c99").split())
    for index in range(count):
        text = text.replace(f"arg{index}", f"{{{index}}}")
    return text


def cpp_body(program: Program) -> str:
    """The statements of a function of its variables and the constants `c`."""
    lines = [
        f"  const double v{index} = {_template(op, len(args)).format(*args)};"
        for index, (op, args) in enumerate(program.steps)
    ]
    return "\n".join([*lines, f"  return {program.result};"])


@functools.lru_cache(maxsize=256)
def derivative(root: Node, name: str) -> Node:
    """∂/∂name. Conditions are held fixed, and a kink gets the mean of its two slopes."""

    def visit(node: Node, slopes: list[Node]) -> Node:
        if node.name == name:
            return _ONE
        if node.op in _COMPARISONS or all(slope is _ZERO for slope in slopes):
            return _ZERO
        if node.op == "where":
            return apply("where", node.args[0], *slopes[1:])
        if node.op == "abs":
            return _at_kink(_ZERO, node.args[0], slopes[0], apply("neg", slopes[0]))
        if node.op in ("min", "max"):
            return _at_kink(*node.args, *(slopes if node.op == "min" else reversed(slopes)))
        terms = [_times(_partial(node, i), slope) for i, slope in enumerate(slopes) if slope is not _ZERO]
        return functools.reduce(lambda a, b: apply("add", a, b), terms)

    return fold(root, visit)


def _at_kink(a: Node, b: Node, if_less: Node, if_greater: Node) -> Node:
    mean = apply("mul", number(0.5), apply("add", if_less, if_greater))
    return apply("where", apply("lt", a, b), if_less, apply("where", apply("lt", b, a), if_greater, mean))


def _times(a: Node, b: Node) -> Node:
    return b if a is _ONE else a if b is _ONE else apply("absorb", a, b)


def _partial(node: Node, index: int) -> Node:
    operands = _operands(len(node.args))
    whole = _SYMPY[node.op](*operands)
    known = {whole: node, **dict(zip(operands, node.args, strict=True))}

    def convert(expression: Any) -> Node:
        if expression in known:
            return known[expression]
        if expression.is_Number:
            return _ONE if expression == 1 else number(expression)
        args = [convert(arg) for arg in expression.args]
        if expression.is_Mul:
            return functools.reduce(_times, args)
        if expression.is_Pow:
            return power(*args)
        return apply("add" if expression.is_Add else expression.func.__name__, *args)

    if node.op == "cbrt":  # SymPy's form has no real value for a negative argument
        return apply("div", number(1 / 3), apply("mul", node, node))
    return convert(_sympy_partial(node.op, len(operands), index))


@functools.cache
def _sympy_partial(op: str, count: int, index: int) -> Any:
    return sympy.powsimp(sympy.diff(_SYMPY[op](*_operands(count)), _operands(count)[index]))
