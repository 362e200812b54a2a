"""Limits on the solver's step, which keep it from passing over a pulse or across a table's step."""

import bisect
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from gpucoag.formula.factors import parts_in_time
from gpucoag.formula.node import Node
from gpucoag.formula.steps import times_around_steps
from gpucoag.model.forms import Form, Side, Slope
from gpucoag.model.rate_law import RateLaw
from gpucoag.model.timing import TimeFactor, is_exhausted, segment_edges

# Segments of time share one limit on the step while their widths are within this ratio, since each new limit
# restarts the stepper.
_WIDTH_RATIO = 4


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
        formulas = [node for law in self.laws for node in law.in_time]
        return times_around_steps(formulas + self.formulas, self.side.params, self.end)

    @cached_property
    def _limits(self) -> list[StepLimit]:
        functions = self._functions_of_time([self.side, *(Slope(self.side.params, name) for name in self.wrt)])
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

    def _parts_beside_parameters(self) -> list[TimeFactor]:
        """Returns the parts of time factors that a parameter may multiply. A pulse in one shows in the slope by it."""
        params = self.side.params
        parts = []
        for law in self.laws:
            if law.time_factor is None:
                continue
            for name in self.wrt:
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
