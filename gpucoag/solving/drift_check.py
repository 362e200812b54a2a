"""Refuses a drift that the solver cannot follow, where only the solution itself can show that."""

import numpy as np

from gpucoag.arrays import Floats
from gpucoag.errors import InputError
from gpucoag.formula.node import names_in
from gpucoag.solving.conditions import Conditions
from gpucoag.solving.depletion import UNDERSHOOT
from gpucoag.solving.grid_equation import GridEquation
from gpucoag.solving.system import System

_OCCUPIED = 1e-6  # of the typical concentration; fewer particles than that may be the stepper's error
_NEGATIVE_BY_ERROR = 1e-4  # that error may take a vapour so far below 0, as a share of its greatest value so far
# It may also turn a rate that has come to rest, and so take back this share of what has condensed.
_EVAPORATED_BY_ERROR = 1e-3
_EVAPORATED_BY_ROUNDING = 1e-9  # as a share of the particles' mass


class DriftCheck:
    """Is shown each accepted step."""

    def __init__(self, system: System, equation: GridEquation) -> None:
        self._system = system
        self._equation = equation
        self._time = 0.0
        # These are by process, and summed over the particles and the time so far.
        self._condensed = dict.fromkeys(system.drifts, 0.0)
        self._evaporated = dict.fromkeys(system.drifts, 0.0)

    def require_usable(self, time: float, state: Floats, peaks: Floats) -> None:
        """`peaks` has the greatest magnitude of each variable so far, in the state's units."""
        layout = self._equation.layout
        now = self._equation.conditions(time, state)
        density = layout.number_density(state)[layout.columns.classes]
        is_occupied = density > _OCCUPIED
        for place, term in self._equation.drifts.items():
            rates = term.rate(now)[0, is_occupied]
            self._require_defined(place, now, rates, term.sizes[is_occupied])
            if len(self._system.components) > 1:
                gains = (time - self._time) * rates * density[is_occupied]
                self._require_no_evaporation(place, time, gains, mass=float(density @ term.sizes))
        self._require_vapours_left(time, layout.variables(state)[0], peaks)
        self._time = time

    def _owner(self, place: int) -> str:
        return self._system.model.processes[place].law.owner

    def _require_defined(self, place: int, now: Conditions, rates: Floats, sizes: Floats) -> None:
        is_undefined = np.isnan(rates) | (rates == np.inf)
        if is_undefined.any():
            raise InputError(
                f"The rate of {self._owner(place)} is not finite for particles of size {sizes[is_undefined][0]:.4g} at "
                f"t = {now.values['t']:.4g}{now.quote(names_in(self._system.drifts[place].rate))}. Look for a division "
                "by 0, or for a root, a power or a logarithm of what is negative."
            )

    def _require_no_evaporation(self, place: int, time: float, gains: Floats, mass: float) -> None:
        self._condensed[place] += gains[gains > 0].sum()
        self._evaporated[place] -= gains[gains < 0].sum()
        explained = _EVAPORATED_BY_ERROR * self._condensed[place] + _EVAPORATED_BY_ROUNDING * abs(mass)
        if self._evaporated[place] > explained:
            component = self._system.components[self._system.model.processes[place].component]
            raise InputError(
                f"The rate of {self._owner(place)} is negative near t = {time:.4g}. A particle stops shrinking once it "
                f"has no {component} left, and the solver knows only the mean composition of each size. Use run."
            )

    def _require_vapours_left(self, time: float, variables: Floats, peaks: Floats) -> None:
        feedback = self._system.model.feedback
        for name, value, peak in zip(feedback.variables, variables, peaks, strict=True):
            if name in feedback.vapours and value < -UNDERSHOOT - _NEGATIVE_BY_ERROR * peak:
                raise InputError(
                    f"The vapour {name} has run out by t = {time:.4g}, and is still being used up. Let the rates that "
                    f"use it up vanish with it, as with a factor {name}."
                )
