"""The variables' own equations, and the sums over particles that rates use."""

from typing import Any

import numpy as np

from gpucoag.arrays import Floats
from gpucoag.errors import InputError
from gpucoag.formula.evaluation import evaluate, prepared
from gpucoag.formula.node import Node, names_in
from gpucoag.formula.slopes import symbolic_slope
from gpucoag.solving.conditions import Conditions, DualFormula
from gpucoag.solving.depletion import UNDERSHOOT, Depletion
from gpucoag.solving.dual import Dual, dual_of, product_rule
from gpucoag.solving.system import System

_SAMPLED_TIMES = 65  # at which a variable's rate is evaluated, to guess its typical size
_SCALE_SHARE = 1e-3  # a variable's scale, as a share of its typical size, since a sink may hold it far below that
_KEPT_SHARE = 1e-3  # of all that a variable's first rate would add, since its sinks are not yet at work
_LEAST_SIZE = 1e-20  # the typical size of a variable that starts at 0 and does not change at first
_NEGATIVE_BY_ERROR = 1e-3  # the stepper's error may take a rate so far below 0, as a share of its greatest value so far


class FeedbackEquations:
    """The variables and the sums of one system, in the units of `GridLayout`.

    Attributes:
        scales: The unit in which the state holds each variable.
        start: The variables at time 0 in those units, by row and variable.
        bandwidth: How far apart, in their order, two variables lie at most if the rate of one uses the other.
    """

    def __init__(self, system: System, concentration: float) -> None:
        self._system = system
        self._concentration = concentration
        variables = system.model.feedback.variables
        self._variable_names = list(variables)

        starts = np.zeros((system.row_count, len(variables)))
        for index, variable in enumerate(variables.values()):
            starts[:, index] = DualFormula(variable.start, system)(Conditions.at(0.0))
        self.scales = _SCALE_SHARE * _typical_sizes(system, starts[0])
        self.start = starts / self.scales
        self.depletion = Depletion(system, starts[0], self.scales)

        self._rates = [DualFormula(variable.rate, system) for variable in variables.values()]
        slopes = {}
        for changed, variable in enumerate(variables.values()):
            for by, name in enumerate(variables):
                if name in names_in(variable.rate):
                    slopes[changed, by] = symbolic_slope(variable.rate, name)
        self._couplings = list(slopes)
        self._slopes = prepared(list(slopes.values()), system.side.params)
        self.bandwidth = max((abs(changed - by) for changed, by in slopes), default=0)
        self._sums: dict[str, _Sum] = {}

    def extend(self, sizes: Floats) -> None:
        """Prepares the sums for classes of these sizes."""
        for name, node in self._system.model.feedback.sums.items():
            self._sums[name] = _Sum(node, self._system, sizes, self._concentration)

    def conditions(self, time: float, variables: Floats, densities: Floats) -> Conditions:
        """Takes the state's variables by row and variable, and its number density by row and class."""
        now = Conditions.at(time)
        for index, name in enumerate(self._variable_names):
            rows = variables[:, index] * self.scales[index]
            if rows[0] < 0:
                if index in self.depletion.steep:
                    rows[:] = 0  # a trace of a derivative would meet an infinite slope
                elif index in self.depletion.nonnegative or variables[0, index] > -UNDERSHOOT:
                    rows[0] = 0
            now.values[name] = rows[0]
            now.slopes[name] = rows[1:]
        for name, summed in self._sums.items():
            rows = summed.over(densities, now)
            now.values[name] = rows[0]
            now.slopes[name] = rows[1:]
        return now

    def change(self, now: Conditions) -> Floats:
        """Returns the variables' rates with their directional derivatives, by row and variable."""
        change = np.empty(self.start.shape)
        for index, rate in enumerate(self._rates):
            change[:, index] = rate(now) / self.scales[index]
        return change

    def jacobian(self, now: Conditions) -> dict[tuple[int, int], float]:
        """Returns the slopes of the rates, by the place of the variable that changes and of the one that it uses."""
        slopes = np.nan_to_num(self._slopes(now.values), posinf=0, neginf=0)
        entries = {}
        for (changed, by), slope in zip(self._couplings, slopes, strict=True):
            entries[changed, by] = slope * self.scales[by] / self.scales[changed]
        return entries


class _Sum:
    """A sum of a formula over the particles. It moves with the density, and with the parameters in its formula."""

    def __init__(self, node: Node, system: System, sizes: Floats, concentration: float) -> None:
        self._formula = DualFormula(node, system, sizes)
        self._concentration = concentration
        self._steady_table: Dual[Floats] | None = None
        if "t" not in names_in(node):
            self._steady_table = dual_of(self._formula.finite(Conditions.at(0.0)))

    def over(self, densities: Floats, now: Conditions) -> Floats:
        """Returns the sum per volume by row, for densities by row and class."""
        table = self._steady_table
        if table is None:
            table = dual_of(self._formula.finite(now))
        return product_rule(self._summed, table, densities)

    def _summed(self, table: Floats, densities: Floats) -> Floats:
        return self._concentration * (densities @ table.T).ravel()


class RateCheck:
    """Refuses negative rates that could not be found beforehand, because they vary in time or with the feedback."""

    def __init__(self, system: System) -> None:
        self._params = system.side.params
        self._owners: list[str] = []
        self._nodes: list[Node] = []
        for law in system.jump_laws:
            # A varying kernel is checked when it is tabulated.
            if law.is_varying and law is not system.model.kernel_law:
                self._owners.append(law.owner)
                self._nodes.append(law.formula)
            if law.factor is not None and law.factor_has_feedback:
                self._owners.append(law.owner)
                self._nodes.append(law.factor)
        self._greatest = np.zeros(len(self._nodes))

    @property
    def is_needed(self) -> bool:
        return bool(self._nodes)

    def extend(self, sizes: Floats) -> None:
        """Prepares the rates for classes of these sizes."""
        self._rates = prepared(self._nodes, {**self._params, "x": sizes})

    def require_usable(self, now: Conditions) -> None:
        for index, rates in enumerate(self._rates(now.values)):
            self._greatest[index] = max(self._greatest[index], np.max(rates))
            is_usable = np.min(rates) >= -_NEGATIVE_BY_ERROR * self._greatest[index]  # false for NaN too
            if not is_usable:
                raise InputError(
                    f"The rate of {self._owners[index]} becomes negative or undefined at t = {now.values['t']:.4g}"
                    f"{now.quote(names_in(self._nodes[index]))}. Rates must not be negative; max(0, ...) cuts one off."
                )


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
