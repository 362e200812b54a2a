"""What every term of the equation on a grid offers, and the terms that wrap another.

A term is built from three kinds of step: constant linear maps, products (`dual.product_rule`), and formulas in the
conditions (`DualFormula`). Each is linear in the derivatives, so a term's transpose is those steps in reverse order.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable

import numpy as np

from gpucoag.arrays import Flags, Floats
from gpucoag.solving.conditions import Conditions, DualFormula
from gpucoag.solving.dual import multiply
from gpucoag.solving.layout import COMPONENTS, NUMBER, StateColumns

UPPER_BANDS = 2  # of the Jacobian, at least; the third-order flux looks two classes ahead when particles shrink


class Term(ABC):
    """One summand of the right-hand side, on one truncation. Its units are those of `GridLayout`.

    Attributes:
        columns: The columns of its change.
        cost: The work of one `change`, in about nanoseconds.
        upper_bands: How many of its bands of the Jacobian lie above the diagonal.
    """

    columns: StateColumns
    cost: int
    upper_bands: int = UPPER_BANDS

    @abstractmethod
    def change(self, densities: Floats, now: Conditions) -> Floats:
        """Returns the term's value and its directional derivatives, by row, block and column.

        `densities` are by row, block and slot. Their further rows, and the slopes in `now`, are the directions. All
        rows are computed in one pass, since the overhead of each NumPy call is most of the cost. The caller must not
        write to the result.
        """

    @abstractmethod
    def bands(self, density: Floats, now: Conditions) -> Floats:
        """Returns the stiff part of the Jacobian at this number density, by band and slot.

        The bands run down from `upper_bands` above the diagonal, as far as the term needs them.
        """

    def highest_target(self, occupied: Flags) -> int:
        """Returns the highest slot that one jump can lead to from these slots; 0 if it stays within an octave."""
        return 0


def change_by_growth(moved: Callable[[Floats], Floats], densities: Floats, sizes: Floats, component: int) -> Floats:
    """Returns the change by row, block and column, where particles grow by one component alone.

    Args:
        moved: Gives the change of each block, if particles take what they carry with them.
        sizes: By slot.
    """
    # Growth carries each amount along unchanged, so the shares are moved as amounts.
    amounts = densities.copy()
    amounts[:, COMPONENTS] *= sizes
    change = moved(amounts)
    classes = StateColumns(len(sizes)).classes
    of_shares = change[:, COMPONENTS, classes]
    of_shares /= sizes[classes]
    # The shares add up to the number, and the component that grows makes up the difference.
    of_shares[:, component] += change[:, NUMBER, classes] - of_shares.sum(axis=1)
    return change


class _WrappingTerm(Term):
    """Another term, combined with a formula that is evaluated afresh at each moment."""

    def __init__(self, term: Term, formula: DualFormula) -> None:
        self.columns = term.columns
        self.cost = term.cost
        self.upper_bands = term.upper_bands
        self._term = term
        self._formula = formula

    def highest_target(self, occupied: Flags) -> int:
        return self._term.highest_target(occupied)


class TimeFactorTerm(_WrappingTerm):
    """A term times a factor in the time and the feedback."""

    def change(self, densities: Floats, now: Conditions) -> Floats:
        factor = self._formula.finite(now)
        return multiply(factor[:, None, None], self._term.change(densities, now))

    def bands(self, density: Floats, now: Conditions) -> Floats:
        factor = self._formula.finite(now)[0]
        return np.asarray(factor * self._term.bands(density, now))


class VaryingRateTerm(_WrappingTerm):
    """A process whose rate by size changes in time. The density times that rate makes jumps at a rate of 1."""

    def change(self, densities: Floats, now: Conditions) -> Floats:
        rates = self._formula.finite(now)
        return self._term.change(multiply(rates[:, None], densities), now)

    def bands(self, density: Floats, now: Conditions) -> Floats:
        rates = self._formula.finite(now)[0]
        return np.asarray(self._term.bands(density * rates, now) * rates)
