"""Refuses a drift that the solver cannot follow, where only the solution itself can show that."""

import numpy as np

from gpucoag.arrays import Floats
from gpucoag.errors import InputError
from gpucoag.formula.node import names_in
from gpucoag.model.typed_units import TypedUnits
from gpucoag.solving.depletion import UNDERSHOOT
from gpucoag.solving.step_log import Steps
from gpucoag.solving.system import System

_OCCUPIED = 1e-6  # of the typical concentration; fewer particles than that may be the stepper's error
_NEGATIVE_BY_ERROR = 1e-4  # that error may take a vapour so far below 0, as a share of its greatest value so far
# It may also turn a rate that has come to rest, and so take back this share of what has condensed.
_EVAPORATED_BY_ERROR = 1e-3
_EVAPORATED_BY_ROUNDING = 1e-9  # as a share of the particles' mass


class DriftCheck:
    """Is shown all accepted steps.

    Attributes:
        watched: The formulas that it needs of them.
    """

    def __init__(self, system: System) -> None:
        self._system = system
        self._units = TypedUnits(system.model)
        self.watched = [drift.rate for drift in system.drifts.values()]
        self._time = 0.0
        # These are by process, and summed over the particles and the time so far.
        self._condensed = dict.fromkeys(system.drifts, 0.0)
        self._evaporated = dict.fromkeys(system.drifts, 0.0)

    def require_usable(self, steps: Steps, sizes: Floats, peaks: Floats) -> None:
        """`sizes` are by class. `peaks` has each variable's greatest magnitude until each step, in the state."""
        is_occupied = steps.density > _OCCUPIED
        for place, drift in self._system.drifts.items():
            rates = np.where(is_occupied, steps.rates[drift.rate], 0)
            self._require_defined(place, steps, rates, sizes)
            if len(self._system.components) > 1:
                gains = np.diff(steps.times, prepend=self._time)[:, None] * rates * steps.density
                self._require_no_evaporation(place, steps.times, gains, masses=steps.density @ sizes)
        self._require_vapours_left(steps, peaks)
        self._time = steps.times[-1]

    def _owner(self, place: int) -> str:
        return self._system.model.processes[place].law.owner

    def _require_defined(self, place: int, steps: Steps, rates: Floats, sizes: Floats) -> None:
        is_undefined = np.isnan(rates) | (rates == np.inf)
        if is_undefined.any():
            step, size_class = np.argwhere(is_undefined)[0]
            size = self._units.size_text(sizes[size_class])
            when = steps.at(step).quote(names_in(self._system.drifts[place].rate), self._units)
            raise InputError(
                f"The rate of {self._owner(place)} is not finite for particles of size {size} at {when}. Look "
                "for a division by 0, or for a root, a power or a logarithm of what is negative."
            )

    def _require_no_evaporation(self, place: int, times: Floats, gains: Floats, masses: Floats) -> None:
        condensed = self._condensed[place] + np.maximum(gains, 0).sum(axis=1).cumsum()
        evaporated = self._evaporated[place] - np.minimum(gains, 0).sum(axis=1).cumsum()
        self._condensed[place] = condensed[-1]
        self._evaporated[place] = evaporated[-1]
        is_unexplained = evaporated > _EVAPORATED_BY_ERROR * condensed + _EVAPORATED_BY_ROUNDING * np.abs(masses)
        if is_unexplained.any():
            component = self._system.components[self._system.model.processes[place].component]
            when = self._units.time.text(times[is_unexplained][0], 4)
            raise InputError(
                f"The rate of {self._owner(place)} is negative near t = {when}. A particle "
                f"stops shrinking once it has no {component} left, and the solver knows only the mean composition of "
                "each size. Use run."
            )

    def _require_vapours_left(self, steps: Steps, peaks: Floats) -> None:
        feedback = self._system.model.feedback
        is_overdrawn = steps.variables < -UNDERSHOOT - _NEGATIVE_BY_ERROR * peaks
        for name, by_step in zip(feedback.variables, is_overdrawn.T, strict=True):
            if name in feedback.vapours and by_step.any():
                when = self._units.time.text(steps.times[by_step][0], 4)
                raise InputError(
                    f"The vapour {name} has run out by t = {when}, and is still being used up. "
                    f"Let the rates that use it up vanish with it, as with a factor {name}."
                )
