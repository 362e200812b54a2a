"""Variables that can run out, because a rate is undefined just below their 0, as under a root."""

from typing import Any

import numpy as np

from gpucoag.arrays import Floats
from gpucoag.errors import InputError
from gpucoag.formula.evaluation import evaluate
from gpucoag.formula.node import Node, names_in
from gpucoag.formula.slopes import symbolic_slope
from gpucoag.model.typed_units import TypedUnits
from gpucoag.solving.system import System

UNDERSHOOT = 1e-3  # the stepper's error may take a variable that has run out so far below 0, in units of its scale


class Depletion:
    """Knows which variables can run out. However far a step overshoots, such a variable then counts as 0.

    Attributes:
        nonnegative: The places of those variables.
        steep: The places of those among them by which a rate has an infinite slope at 0.
    """

    def __init__(self, system: System, starts: Floats, scales: Floats) -> None:
        """`starts` and `scales` are by variable, in SI units."""
        self._system = system
        self._scales = scales
        self.nonnegative: list[int] = []
        self.steep: list[int] = []
        model = system.model
        variables = model.feedback.variables
        if not variables:
            return

        typical: dict[str, Any] = {**system.side.params, **model.feedback.at_start(model.start)}
        typical |= {"t": model.times[-1], "x": model.space.sizes(model.reach().keys[-1:])}
        typical |= dict(zip(variables, np.where(starts == 0, scales, starts), strict=True))
        for index, name in enumerate(variables):
            users = [formula for formula in system.varying_formulas if name in names_in(formula)]
            trace = UNDERSHOOT * scales[index]
            if starts[index] >= 0 and any(_ends_at_zero(formula, name, trace, typical) for formula in users):
                self.nonnegative.append(index)
                slopes = [evaluate(symbolic_slope(formula, name), {**typical, name: 0}) for formula in users]
                if not all(np.isfinite(slope).all() for slope in slopes):
                    self.steep.append(index)

    def has_run_out(self, variables: Floats) -> bool:
        """Takes the state's variables, without their derivatives."""
        return any(variables[index] <= 0 for index in self.nonnegative)

    def require_defined(self, time: float, variables: Floats, rates: Floats) -> None:
        """Refuses a variable that has run out, if its rate takes it further down or a parameter would refill it.

        Args:
            variables: The state's, by variable.
            rates: Their change in the state's units, by row and variable.
        """
        names = list(self._system.model.feedback.variables)
        units = TypedUnits(self._system.model)
        for index in self.nonnegative:
            name = names[index]
            rate, *slopes = rates[:, index]
            if variables[index] < -UNDERSHOOT and rate * time < -UNDERSHOOT:
                when = units.time.text(max(time - variables[index] / rate, 0), 4)
                rate_text = units.observable_text(name, rate * self._scales[index] * units.time.size)
                if units.time.symbol:
                    rate_text += f" per {units.time.symbol}"
                raise InputError(
                    f"The variable {name} runs out near t = {when}, but its rate is still {rate_text}, "
                    f"and a formula is undefined where {name} is negative. "
                    f"Let the rate vanish with {name}, or write max(0, {name}) in that formula."
                )
            rests_at_zero = variables[index] <= 0 and -UNDERSHOOT <= rate * time <= 0
            if not (rests_at_zero and index in self.steep):
                continue
            for parameter, slope in zip(self._system.wrt, slopes, strict=True):
                if abs(slope) * time > UNDERSHOOT:
                    raise InputError(
                        f"The variable {name} is 0 at t = {units.time.text(time, 4)}, where a root of it has an "
                        f"infinite slope, so the solver has no derivative by {parameter}. "
                        f"Move {parameter} a little, or leave it out of --wrt."
                    )


def _ends_at_zero(formula: Node, name: str, trace: float, typical: dict[str, Any]) -> bool:
    """Returns whether the formula is defined for a trace of the variable, and undefined for a negative one."""
    above, below = np.isnan(evaluate(formula, {**typical, name: np.array([[trace], [-trace]])}))
    return bool(below.any() and not above.any())
