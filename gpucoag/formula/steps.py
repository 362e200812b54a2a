"""A table that jumps at some knots of its first argument."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from gpucoag.arrays import Floats
from gpucoag.formula.lookup import Derivative, Lookup, LookupOperation
from gpucoag.formula.ranges import Range


@dataclass(frozen=True, eq=False)
class SteppedLookup(Lookup):
    """A knot that occurs twice is a step, at which the table has the second value.

    The search for the last knot at or below an argument never ends between the two. So a step is exact in NumPy and in
    C++ alike, and neither needs a case for it.

    Attributes:
        is_held: Whether each value holds until the next knot, so that every knot is a step without being repeated.
    """

    is_held: bool = False

    def describe(self) -> dict[str, Any]:
        description = super().describe()
        if self.is_held:
            description["interpolation"] = "previous"
        return description

    @cached_property
    def _straight(self) -> tuple[list[Floats], Floats]:
        """The knots and the values, with each step as two rows and with a flat stretch beyond either end.

        Without those, an argument beyond a step at an end would fall into a gap that has no width.
        """
        (first, *others), values = super()._straight
        if self.is_held:
            first = np.repeat(first, 2)[1:]
            values = np.repeat(values, 2, axis=0)[:-1]
        span = first[-1] - first[0]
        first = np.concatenate([[first[0] - span], first, [first[-1] + span]])
        return [first, *others], np.concatenate([values[:1], values, values[-1:]])

    def _operation(self, by: Derivative) -> LookupOperation:
        return replace(super()._operation(by), conditions=1)

    def _differenced(self, by: Derivative) -> Floats:
        with np.errstate(divide="ignore", invalid="ignore"):
            slopes = super()._differenced(by)
        return np.where(np.isfinite(slopes), slopes, 0)  # no argument lies within a step, so it has no slope

    def _rows_within(self, by: Derivative, first_argument: Range, row_count: int) -> tuple[Any, Any]:
        low, high = first_argument
        # A range that ends on a step has the values on both its sides.
        return super()._rows_within(by, (low, np.nextafter(high, np.inf)), row_count)
