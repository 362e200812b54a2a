"""Limits on the solver's step, which keep it from passing over a pulse or across a table's step or a curve's node."""

import bisect
import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from gpucoag.formula.curve_times import times_at_nodes
from gpucoag.formula.curves import curves_in, slope_by_scale
from gpucoag.formula.entries import without_index
from gpucoag.formula.factors import parts_in_time
from gpucoag.formula.node import ZERO, Node
from gpucoag.formula.steps import times_around_steps
from gpucoag.model.forms import Form, Side, Slope
from gpucoag.model.rate_law import RateLaw
from gpucoag.model.timing import TimeFactor, is_exhausted, segment_edges

# Segments of time share one limit on the step while their widths are within this ratio, since each new limit
# restarts the stepper.
_WIDTH_RATIO = 4
_NODE_MARGIN = 4  # units in the last place, within which an output time counts as lying on a curve's node


class StepLimit(NamedTuple):
    """The longest step that cannot pass over a pulse, from the end of the limit before it until `end`."""

    end: float
    max_step: float


@dataclass(frozen=True, eq=False)
class StepLimits:
    """The limits for one system, from time 0 to `end`.

    Attributes:
        laws: The rates that must not be negative.
        formulas: All else that may change in time, which is the drifts' rates and the feedback.
    """

    laws: list[RateLaw]
    formulas: list[Node]
    side: Side
    wrt: tuple[str, ...]
    end: float

    def after(self, time: float) -> StepLimit:
        """Returns the limit from this time on. It ends before a table's next step, so no stepper has to cross one."""
        limit = self._limits[bisect.bisect_right(self._limits, time, key=lambda limit: limit.end)]
        index = bisect.bisect_right(self._table_steps, (time, np.inf))
        if index == len(self._table_steps):
            return limit
        before, _ = self._table_steps[index]
        return limit._replace(end=min(limit.end, before))

    def beyond_table_steps(self, time: float) -> float:
        """Returns the time, moved by its last digits to the far side of any table's step that it lies on."""
        index = bisect.bisect_right(self._table_steps, (time, np.inf))
        if index == 0:
            return time
        _, after = self._table_steps[index - 1]
        return self.beyond_table_steps(after) if after > time else time

    @cached_property
    def _table_steps(self) -> list[tuple[float, float]]:
        """A time just before and one just after each step. A curve's node counts as one, since its slope jumps."""
        formulas = [node for law in self.laws for node in law.in_time] + self.formulas
        brackets = times_around_steps(formulas, self.side.params, self.end)
        for time in times_at_nodes(formulas, self.side.params, self.end):
            margin = _NODE_MARGIN * math.ulp(time)
            brackets.append((time - margin, time + margin))
        return sorted(brackets)

    @cached_property
    def _curves(self) -> set[str]:
        """The curves in time factors by whose values there are derivatives."""
        factors = [law.time_factor for law in self.laws if law.time_factor is not None]
        curves = {call.curve.name for factor in factors for call in curves_in(factor)}
        return curves.intersection(map(without_index, self.wrt))

    @cached_property
    def _other_parameters(self) -> list[str]:
        return [name for name in self.wrt if without_index(name) not in self._curves]

    @cached_property
    def _limits(self) -> list[StepLimit]:
        slopes = [Slope(self.side.params, name) for name in self._other_parameters]
        functions = self._functions_of_time([self.side, *slopes]) + self._slopes_by_curves()
        if not functions or not self.end:
            return [StepLimit(end=np.inf, max_step=np.inf)]
        edges = segment_edges(functions, self.end, is_tight=False)
        if is_exhausted(edges) and self.wrt:
            # The terms of a slope may nearly cancel. Its bounds are then so loose that a pulse seems to hide anywhere.
            parts = [part for part in self._parts_beside_parameters() if part.is_bounded(edges)]
            edges = segment_edges(self._functions_of_time([self.side]) + parts, self.end, is_tight=False)
        limits = []
        narrowest = widest = edges[1] - edges[0]
        for begin, width in zip(edges[:-1], np.diff(edges), strict=True):
            if max(widest, width) > _WIDTH_RATIO * min(narrowest, width):
                limits.append(StepLimit(end=begin, max_step=narrowest / 2))
                narrowest = widest = width
            narrowest = min(narrowest, width)
            widest = max(widest, width)
        limits.append(StepLimit(end=edges[-1], max_step=narrowest / 2))
        return limits

    def _slopes_by_curves(self) -> list[TimeFactor]:
        """Returns one slope for all of a curve's values. The stepper stops at its nodes, so their pulses need none."""
        functions = []
        for law in self.laws:
            if law.time_factor is None:
                continue
            for curve in sorted(self._curves):
                slope = slope_by_scale(law.time_factor, curve)
                if slope is not ZERO:
                    title = f"The derivative by {curve} of the time factor of {law.owner}"
                    functions.append(TimeFactor(slope, self.side.params, title, signed=True))
        return functions

    def _parts_beside_parameters(self) -> list[TimeFactor]:
        """Returns the parts of time factors that a parameter may multiply. A pulse in one shows in the slope by it."""
        params = self.side.params
        parts = []
        for law in self.laws:
            if law.time_factor is None:
                continue
            for name in self._other_parameters:
                if name in law.names_in_time:
                    parts += parts_in_time(law.time_factor, set(params) - {name})
        return [TimeFactor(part, params, "A rate", signed=True) for part in parts if part.args]

    def _functions_of_time(self, forms: Sequence[Form]) -> list[TimeFactor]:
        """Returns all that may hold a pulse: the time factors in these forms, and the parts in t of other formulas."""
        functions = []
        for form in forms:
            for law in self.laws:
                factor = form.time_factor(law)
                if factor and law.factor is law.time_factor:
                    functions.append(factor)

        formulas = list(self.formulas)
        for law in self.laws:
            formulas += [node for node in law.in_time if node is not law.time_factor]
        params = self.side.params
        for formula in formulas:
            for part in parts_in_time(formula, set(params)):
                functions.append(TimeFactor(part, params, "A rate", signed=True))
        return functions
