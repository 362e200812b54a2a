"""A table that jumps at some knots of its first argument."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from gpucoag.arrays import Floats
from gpucoag.formula.evaluation import evaluate
from gpucoag.formula.lookup import Derivative, Lookup, LookupOperation, lookups_in
from gpucoag.formula.node import Node, names_in
from gpucoag.formula.ranges import Range

_ROUNDINGS = 4  # units in the last place, by which a time may miss a step once it is shifted or scaled
_SAMPLED_SHARES = np.array([0, 0.382, 1])  # of the last time; an argument that is straight through these is linear


@dataclass(frozen=True, eq=False)
class SteppedLookup(Lookup):
    """A knot that occurs twice is a step, at which the table has the second value.

    The search for the last knot at or below an argument never ends between the two. So a step is exact in NumPy and in
    C++ alike, and neither needs a case for it.

    Attributes:
        is_held: Whether each value holds until the next knot, so that every knot is a step without being repeated.
    """

    is_held: bool = False

    @property
    def steps(self) -> Floats:
        """The values of the first argument at which the table jumps."""
        (knots, *_), values = self._straight
        changes = np.diff(values, axis=0).reshape(len(knots) - 1, -1).any(axis=1)
        return np.asarray(knots[1:][(np.diff(knots) == 0) & changes])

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


def times_around_steps(formulas: Iterable[Node], params: Mapping[str, float], end: float) -> list[tuple[float, float]]:
    """Returns a time just before and one just after each step that the formulas' tables take up to the end, in order.

    It leaves out a table whose argument is not linear in the time.
    """
    if "t" in params:  # such a parameter hides the time
        return []
    brackets: set[tuple[float, float]] = set()
    for formula in formulas:
        for lookup, (argument, *_) in lookups_in(formula):
            if not isinstance(lookup, SteppedLookup) or not names_in(argument) <= {"t", *params}:
                continue
            first, between, last = evaluate(argument, {**params, "t": end * _SAMPLED_SHARES})
            rounding = _ROUNDINGS * np.spacing(max(abs(first), abs(last)))
            is_linear = abs(first + _SAMPLED_SHARES[1] * (last - first) - between) <= rounding
            if first == last or not is_linear:
                continue
            speed = (last - first) / end
            times = (lookup.steps - first) / speed
            margin = rounding / abs(speed)
            times = times[(times > -margin) & (times < end + margin)]
            brackets.update(zip((times - margin).tolist(), (times + margin).tolist(), strict=True))
    return sorted(brackets)
