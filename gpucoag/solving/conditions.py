"""The time, the variables and the sums over particles, as rates see them at one moment."""

from typing import Any, NamedTuple

import numpy as np

from gpucoag.arrays import Floats
from gpucoag.formula.evaluation import evaluate, prepared
from gpucoag.formula.node import Node, names_in
from gpucoag.formula.slopes import symbolic_slope
from gpucoag.solving.system import System

_TIMES = 65
_FINER = 1e-3  # than a variable's typical size is its tolerance, since a sink may hold it far below that


class Conditions(NamedTuple):
    """Values by name, and for the feedback its derivatives by row, each times its row's unit."""

    values: dict[str, Any]
    slopes: dict[str, Floats]


class MovingFormula:
    """One in the conditions, and perhaps in the size."""

    def __init__(self, node: Node, system: System, sizes: Floats | None = None) -> None:
        names, self._units = names_in(node), system.scales
        self._shape = (len(self._units), *(() if sizes is None else sizes.shape))
        self._rows = [row for row, name in enumerate(system.wrt, 1) if name in names]
        self._feedback = sorted(names & set(system.model.feedback.names)) if system.wrt else []
        slopes = [
            symbolic_slope(node, name) for name in (*(system.wrt[row - 1] for row in self._rows), *self._feedback)
        ]
        self._evaluate = prepared([node, *slopes], {**system.side.params, "x": np.nan if sizes is None else sizes})

    def __call__(self, now: Conditions) -> Floats:
        """Its value, and then its derivatives, each times its row's unit."""
        found = np.zeros(self._shape)
        found[0], *slopes = self._evaluate(now.values)
        for row, slope in zip(self._rows, slopes, strict=False):
            found[row] = self._units[row] * slope
        for name, slope in zip(self._feedback, slopes[len(self._rows) :], strict=True):
            found[1:] += now.slopes[name].reshape(-1, *[1] * (found.ndim - 1)) * slope
        return found

    def usable(self, now: Conditions) -> Floats:
        """With 0 for what is not finite, as at size 0 or in a trial step."""
        found = self(now)
        return np.where(np.isfinite(found), found, 0)


class FeedbackTerm:
    """The variables' part of the state is by row and variable, over a typical size of each."""

    def __init__(self, system: System, concentration: float) -> None:
        model, params = system.model, system.side.params
        self._system, self._feedback, self._concentration = system, model.feedback, concentration
        variables = self._feedback.variables
        starts = [MovingFormula(each.start, system)(Conditions({}, {})) for each in variables.values()]
        at_start: dict[str, Any] = {**params, "t": np.linspace(0, model.times[-1], _TIMES)}
        at_start |= self._feedback.at_start(model.start) if variables else {}
        added = [
            np.nan_to_num(np.abs(evaluate(each.rate, at_start)), posinf=0).max() * model.times[-1]
            for each in variables.values()
        ]
        self.scales = _FINER * np.array(
            [max(abs(own[0]), _FINER * more) or 1e-20 for own, more in zip(starts, added, strict=True)]
        )
        self.start = np.reshape(starts, (len(starts), len(system.scales))).T / self.scales
        self._rates = [MovingFormula(each.rate, system) for each in variables.values()]
        self._diagonal = prepared([symbolic_slope(each.rate, name) for name, each in variables.items()], params)

    def extend(self, sizes: Floats) -> None:
        self._sums = {name: MovingFormula(node, self._system, sizes[1:]) for name, node in self._feedback.sums.items()}
        steady = [name for name, node in self._feedback.sums.items() if "t" not in names_in(node)]
        self._tables = {name: self._sums[name].usable(Conditions({}, {})) for name in steady}

    def conditions(self, time: float, state: Floats, densities: Floats) -> Conditions:
        """`densities` are by row and slot, over the concentration."""
        now = Conditions({"t": time}, {})
        for name, own, scale in zip(self._feedback.variables, state.T, self.scales, strict=True):
            # The stepper's error may take a variable that has run out just below 0.
            now.values[name], now.slopes[name] = 0.0 if -_FINER < own[0] < 0 else own[0] * scale, own[1:] * scale
        for name, formula in self._sums.items():
            table = self._tables[name] if name in self._tables else formula.usable(now)
            sums = self._concentration * (densities[:, 1:] @ table[0])
            now.values[name], now.slopes[name] = (
                sums[0],
                sums[1:] + self._concentration * (table[1:] @ densities[0, 1:]),
            )
        return now

    def change(self, now: Conditions) -> Floats:
        found = np.empty(self.start.shape)
        for column, rate in enumerate(self._rates):
            found[:, column] = rate(now) / self.scales[column]
        return found

    def diagonal(self, now: Conditions) -> Floats:
        """Of the Jacobian, by variable."""
        return np.nan_to_num(self._diagonal(now.values), posinf=0, neginf=0)
