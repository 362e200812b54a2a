"""The variables' own equations, and the sums over particles that rates use."""

from typing import Any

import numpy as np

from gpucoag.arrays import Floats
from gpucoag.formula.evaluation import evaluate
from gpucoag.formula.node import names_in
from gpucoag.solving.depletion import UNDERSHOOT, Depletion
from gpucoag.solving.dual import DualFormula
from gpucoag.solving.recording import Recording
from gpucoag.solving.system import System
from gpucoag.tape.tape import Piece, Vector

_SAMPLED_TIMES = 65  # at which a variable's rate is evaluated, to guess its typical size
_SCALE_SHARE = 1e-3  # a variable's scale, as a share of its typical size, since a sink may hold it far below that
_KEPT_SHARE = 1e-3  # of all that a variable's first rate would add, since its sinks are not yet at work
_LEAST_SIZE = 1e-20  # the typical size of a variable that starts at 0 and does not change at first


class FeedbackEquations:
    """The variables and the sums of one system, in the units of `GridLayout`.

    Attributes:
        scales: The unit in which the state holds each variable.
        start: The variables at time 0 in those units, by row and variable.
        bandwidth: How far apart, in their order, two variables lie at most if the rate of one uses the other.
    """

    def __init__(self, system: System) -> None:
        self._system = system
        variables = system.model.feedback.variables
        starts = np.zeros((system.row_count, len(variables)))
        for index, variable in enumerate(variables.values()):
            starts[:, index] = DualFormula(variable.start, system)(0.0)
        self.scales = _SCALE_SHARE * _typical_sizes(system, starts[0])
        self.start = starts / self.scales
        self.depletion = Depletion(system, starts[0], self.scales)

        self.bandwidth = 0
        for changed, variable in enumerate(variables.values()):
            for used, name in enumerate(variables):
                if name in names_in(variable.rate):
                    self.bandwidth = max(self.bandwidth, abs(changed - used))

    def record_conditions(self, recording: Recording, variables: Vector, density: Vector) -> Vector:
        """Records the variables and then the sums in SI units, and lets all later formulas use them.

        It takes the state's variables, and its number density by class.
        """
        feedback = self._system.model.feedback
        formulas = recording.formulas
        conditions = {}
        for index, name in enumerate(feedback.variables):
            conditions[name] = self._without_undershoot(variables[index], index) * float(self.scales[index])
        formulas.inputs |= conditions
        for name, node in feedback.sums.items():
            per_particle = formulas.finite(node, {"x": recording.sizes})
            conditions[name] = density.weak.dot(per_particle) * recording.concentration
            formulas.inputs[name] = conditions[name]
        pieces = [Piece(place, vector) for place, vector in enumerate(conditions.values())]
        return recording.tape.differentiable(recording.tape.assembled(len(pieces), pieces))

    def _without_undershoot(self, variable: Vector, index: int) -> Vector:
        is_negative = variable < 0.0
        if index in self.depletion.steep:
            return is_negative.where(0.0, variable)  # a trace of a derivative would meet an infinite slope
        if index not in self.depletion.nonnegative:
            is_negative = is_negative * (variable > -UNDERSHOOT)
        return variable.tape.with_slopes(is_negative.where(0.0, variable.frozen), [(variable, 1.0)])

    def record_rates(self, recording: Recording) -> list[Vector]:
        """Records each variable's own rate, in the state's units."""
        rates = []
        for variable, scale in zip(self._system.model.feedback.variables.values(), self.scales, strict=True):
            rates.append(recording.formulas.scalar(variable.rate) * float(1 / scale))
        return rates


def _typical_sizes(system: System, starts: Floats) -> Floats:
    """Guesses the size of each variable, from its start and from what its rate would add if nothing else changed."""
    model = system.model
    if not model.feedback.variables:
        return np.zeros(0)
    end = model.times[-1]
    frozen: dict[str, Any] = {**system.side.params, "t": np.linspace(0, end, _SAMPLED_TIMES)}
    frozen |= model.feedback.at_start(model.start)
    sizes = []
    for (name, variable), start in zip(model.feedback.variables.items(), starts, strict=True):
        greatest_rate = np.nan_to_num(np.abs(evaluate(variable.rate, frozen)), posinf=0).max()
        size = max(abs(start), _KEPT_SHARE * (greatest_rate * end))
        sizes.append(size or _KEPT_SHARE * _all_evaporated(system, name) or _LEAST_SIZE)
    return np.array(sizes)


def _all_evaporated(system: System, name: str) -> float:
    """Returns what a variable would gain if all particles evaporated. That is 0 unless it is a vapour."""
    for drift in system.drifts.values():
        if drift.vapour == name:
            reach = system.reach
            size_per_volume = reach.space.densities(reach.sizes @ reach.counts)
            return float(size_per_volume * evaluate(drift.mass_per_size, system.side.params))
    return 0.0
