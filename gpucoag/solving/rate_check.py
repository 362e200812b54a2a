"""Refuses negative rates that could not be found beforehand, because they vary in time or with the feedback."""

import numpy as np

from gpucoag.errors import InputError
from gpucoag.formula.node import Node, names_in
from gpucoag.model.typed_units import TypedUnits
from gpucoag.solving.step_log import Steps
from gpucoag.solving.system import System

_NEGATIVE_BY_ERROR = 1e-3  # the stepper's error may take a rate so far below 0, as a share of its greatest value so far


class RateCheck:
    """Is shown all accepted steps.

    Attributes:
        watched: The formulas that it needs of them.
    """

    def __init__(self, system: System) -> None:
        self._units = TypedUnits(system.model)
        self._owners: list[str] = []
        self.watched: list[Node] = []
        for law in system.jump_laws:
            # A varying kernel is checked when it is tabulated.
            if law.is_varying and law is not system.model.kernel_law:
                self._owners.append(law.owner)
                self.watched.append(law.formula)
            if law.factor is not None and law.factor_has_feedback:
                self._owners.append(law.owner)
                self.watched.append(law.factor)
        self._greatest = np.zeros(len(self.watched))

    def require_usable(self, steps: Steps) -> None:
        faults = []
        for index, node in enumerate(self.watched):
            rates = steps.rates[node]
            greatest = np.fmax(self._greatest[index], np.fmax.accumulate(rates.max(axis=1)))
            self._greatest[index] = greatest[-1]
            is_usable = rates.min(axis=1) >= -_NEGATIVE_BY_ERROR * greatest  # false for NaN too
            if not is_usable.all():
                faults.append((int(is_usable.argmin()), index))
        if faults:
            step, index = min(faults)
            when = steps.at(step).quote(names_in(self.watched[index]), self._units)
            raise InputError(
                f"The rate of {self._owners[index]} becomes negative or undefined at {when}. "
                "Rates must not be negative; max(0, ...) cuts one off."
            )
