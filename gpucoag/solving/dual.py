"""Values that carry their derivatives, and the product rule for them.

The solver on whole sizes differentiates in forward mode. Every quantity has a first axis of *rows*: row 0 is its value,
and each further row is its derivative by one parameter. A sum or a constant matrix acts on all rows alike, so only a
product needs a rule. On a grid the tape takes the derivatives, and only starting values and constants come from here.
"""

from collections.abc import Callable, Sequence
from typing import Generic, NamedTuple, TypeVar

import numpy as np

from gpucoag.arrays import Floats, Ints
from gpucoag.formula.evaluation import prepared
from gpucoag.formula.node import Node, names_in
from gpucoag.formula.slopes import partial_slopes
from gpucoag.solving.system import System

VALUE = slice(0, 1)  # the value's row, with its axis kept
DERIVATIVES = slice(1, None)

Factor = TypeVar("Factor")


class Dual(NamedTuple, Generic[Factor]):
    """A factor of a product with its derivatives. It may be an array, a matrix or any other operator.

    Attributes:
        slopes: The derivatives that are not zero, each with the rows that it belongs to. Slopes of one row add up.
    """

    value: Factor
    slopes: Sequence[tuple[slice | Ints, Factor]]


def only(row: int) -> slice:
    """Selects one row, and keeps the axis of rows."""
    return slice(row, row + 1)


def dual_of(rows: Floats) -> Dual[Floats]:
    """Splits an array by row into its value and its derivatives."""
    if len(rows) == 1:
        return Dual(rows, ())
    return Dual(rows[VALUE], [(DERIVATIVES, rows[DERIVATIVES])])


def product_rule(apply: Callable[[Factor, Floats], Floats], factor: Dual[Factor], operand: Floats) -> Floats:
    """Returns the rows of `apply(factor, operand)`, by d(a b) = a db + da b.

    Args:
        apply: Takes a factor that is held fixed and an operand by row, and returns a new array by row. It must be
            linear in the factor.
    """
    result = apply(factor.value, operand)
    for rows, slope in factor.slopes:
        result[rows] += apply(slope, operand[VALUE])
    return result


def multiply(left: Floats, right: Floats) -> Floats:
    """Multiplies two arrays by row, entry by entry. They have equally many axes, and those after the rows broadcast."""
    return product_rule(np.multiply, dual_of(left), right)


class DualFormula:
    """A formula in the parameters and the time, that gives its derivatives too."""

    def __init__(self, node: Node, system: System) -> None:
        self._scales = system.scales
        self._rows = system.rows_of(names_in(node))
        slopes = partial_slopes(node, tuple(system.wrt[row - 1] for row in self._rows))
        self._evaluate = prepared([node, *slopes.values()], system.side.params)

    def __call__(self, time: float) -> Floats:
        """Returns the formula by row. Each derivative is times its parameter's scale."""
        rows = np.zeros(len(self._scales))
        rows[[0, *self._rows]] = self._evaluate({"t": time})
        return rows * self._scales

    def finite(self, time: float) -> Floats:
        """Returns the same with 0 for what is not finite."""
        rows = self(time)
        return np.where(np.isfinite(rows), rows, 0)
