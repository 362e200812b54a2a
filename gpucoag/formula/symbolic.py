"""Derivatives and C++ from SymPy.

SymPy gets one operation at a time. Given the whole formula it would reorder the arithmetic, and
then C++ and NumPy could round, and so decide a condition, differently.
"""

import functools
from typing import Any

import sympy

from gpucoag.formula.node import ONE, ZERO, Node, apply, fold, number
from gpucoag.formula.operations import OPERATIONS, STEADY_NAMES, times
from gpucoag.formula.program import Program
from gpucoag.formula.syntax import power


@functools.cache
def _operands(count: int) -> Any:
    return sympy.symbols(f"arg:{count}")


@functools.cache
def _template(op: str, count: int) -> str:
    if op in STEADY_NAMES.values():
        return f"{op}({', '.join(['{}'] * count)})"
    text = " ".join(sympy.ccode(OPERATIONS[op].symbolic(sympy, *_operands(count)), standard="c99").split())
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
            return ONE
        if all(slope is ZERO for slope in slopes):
            return ZERO
        if own_rule := OPERATIONS[node.op].slope:
            return own_rule(node, slopes)
        terms = [times(_partial(node, i), slope) for i, slope in enumerate(slopes) if slope is not ZERO]
        return functools.reduce(lambda a, b: apply("add", a, b), terms)

    return fold(root, visit)


def _partial(node: Node, index: int) -> Node:
    operands = _operands(len(node.args))
    whole = OPERATIONS[node.op].symbolic(sympy, *operands)
    known = {whole: node, **dict(zip(operands, node.args, strict=True))}

    def convert(expression: Any) -> Node:
        if expression in known:
            return known[expression]
        if expression.is_Number:
            return ONE if expression == 1 else number(expression)
        args = [convert(arg) for arg in expression.args]
        if expression.is_Mul:
            return functools.reduce(times, args)
        if expression.is_Pow:
            return power(*args)
        return apply("add" if expression.is_Add else expression.func.__name__, *args)

    return convert(_sympy_partial(node.op, len(operands), index))


@functools.cache
def _sympy_partial(op: str, count: int, index: int) -> Any:
    return sympy.powsimp(sympy.diff(OPERATIONS[op].symbolic(sympy, *_operands(count)), _operands(count)[index]))
