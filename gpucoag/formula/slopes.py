"""Derivatives of a problem's tables by a parameter."""

from collections.abc import Callable, Mapping

from gpucoag.arrays import Floats
from gpucoag.formula.node import Node, names_in, number

_RELATIVE_STEP = 1e-5  # truncation and rounding both stay near 1e-10


def symbolic_slope(root: Node, name: str) -> Node:
    if name not in names_in(root):
        return number(0)
    from gpucoag.formula.symbolic import derivative

    return derivative(root, name)


def differenced(table: Callable[[Mapping[str, float]], Floats], params: Mapping[str, float], name: str) -> Floats:
    """For a table that has no formula. At zero the step is one-sided, since an amount cannot be negative."""
    value = params[name]
    upper, lower = (value + sign * _RELATIVE_STEP * abs(value) for sign in (1, -1)) if value else (1e-7, 0.0)
    return (table({**params, name: upper}) - table({**params, name: lower})) / (upper - lower)
