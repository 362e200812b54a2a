"""Limits on the solver's step, which keep it from passing over a pulse or across a table's step or a curve's node."""

import bisect
import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from gpucoag.formula.curve_times import times_at_nodes
from gpucoag.formula.curves import curves_in, slope_by_scale
from gpucoag.formula.entries import without_index
from gpucoag.formula.factors import parts_in_time
from gpucoag.formula.node import ZERO, Node
from gpucoag.formula.slopes import partial_slopes
from gpucoag.formula.steps import times_around_steps
from gpucoag.model.forms import Side
from gpucoag.model.rate_law import RateLaw
from gpucoag.model.timing import TimeFactor
from gpucoag.solving.pulses import SafeSteps, safe_steps
from gpucoag.units.typed_unit import TypedUnit

_RESTART_STEPS = 20  # what each new limit costs, since the stepper starts again at its lowest order
_USUAL_STEPS = 64  # a stepper takes about so many for its accuracy alone, so a limit that needs fewer costs nothing
_SLOPES_AT_ONCE = 32  # bounds the memory of the search for pulses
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
        time_unit: The unit in which messages give a time.
    """

    laws: list[RateLaw]
    formulas: list[Node]
    side: Side
    wrt: tuple[str, ...]
    end: float
    time_unit: TypedUnit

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
        functions = self._functions_of_time()
        if not functions or not self.end:
            return [StepLimit(end=np.inf, max_step=np.inf)]
        safe = safe_steps(tuple(functions), self.end)
        slopes = self._slopes_by_parameters() + self._slopes_by_curves()
        incomplete = []
        for first in range(0, len(slopes), _SLOPES_AT_ONCE):
            for_slopes = safe_steps(tuple(slopes[first : first + _SLOPES_AT_ONCE]), self.end, are_slopes=True)
            if for_slopes.is_complete:
                safe = safe.combined_with(for_slopes)
            else:
                incomplete.append(for_slopes.edges)
        if incomplete:
            # The terms of a slope may nearly cancel. Its bounds are then so loose that a pulse seems to hide anywhere.
            edges = np.unique(np.concatenate(incomplete))
            parts = tuple(part for part in self._parts_beside_parameters() if part.is_bounded(edges))
            if parts:
                safe = safe.combined_with(safe_steps(parts, self.end))
        return cheapest_limits(safe)

    def _signed(self, node: Node, title: str) -> TimeFactor:
        return TimeFactor(node, self.side.params, title, signed=True, time_unit=self.time_unit)

    def _slopes_by_parameters(self) -> list[TimeFactor]:
        """Returns the derivatives of the time factors that have no feedback."""
        functions = []
        for law in self.laws:
            if law.factor is None or law.factor_has_feedback:
                continue
            for name, slope in partial_slopes(law.factor, tuple(self._other_parameters)).items():
                title = f"The derivative by {name} of the time factor of {law.owner}"
                functions.append(self._signed(slope, title))
        return functions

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
                    functions.append(self._signed(slope, title))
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
        return [self._signed(part, "A rate") for part in dict.fromkeys(parts) if part.args]

    def _functions_of_time(self) -> list[TimeFactor]:
        """Returns all values that may hold a pulse: the time factors, and the parts in t of other formulas."""
        functions = []
        formulas = list(self.formulas)
        for law in self.laws:
            factor = self.side.time_factor(law, self.time_unit)
            if factor and not law.factor_has_feedback:
                functions.append(factor)
            formulas += law.beyond_time_factor
        params = self.side.params
        for formula in formulas:
            for part in parts_in_time(formula, params.keys()):
                functions.append(self._signed(part, "A rate"))
        return functions


def cheapest_limits(safe: SafeSteps) -> list[StepLimit]:
    """Joins neighbouring segments under one limit wherever its extra steps cost less than a restart."""
    end = safe.edges[-1]
    paces = np.maximum(1 / safe.steps, _USUAL_STEPS / end)  # the steps that a stepper takes per time

    # Neighbours whose paces lie within one octave are joined at once, which leaves few stretches to choose among.
    _, octaves = np.frexp(paces * end / _USUAL_STEPS)
    firsts = np.flatnonzero(np.diff(octaves, prepend=-1))
    edges = np.append(safe.edges[firsts], end)
    paces = np.maximum.reduceat(paces, firsts)
    steps = np.minimum.reduceat(safe.steps, firsts)

    # By dynamic programming, each edge gets the least cost of reaching it, and the edge at which its last limit begins.
    costs = np.zeros(len(edges))
    origins = [0]
    for stop in range(1, len(edges)):
        greatest_paces = np.maximum.accumulate(paces[stop - 1 :: -1])[::-1]
        candidates = costs[:stop] + greatest_paces * (edges[stop] - edges[:stop])
        origins.append(int(candidates.argmin()))
        costs[stop] = candidates[origins[stop]] + _RESTART_STEPS

    limits = []
    stop = len(edges) - 1
    while stop:
        limits.append(StepLimit(end=float(edges[stop]), max_step=float(steps[origins[stop] : stop].min())))
        stop = origins[stop]
    return limits[::-1]
