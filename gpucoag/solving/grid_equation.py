"""The right-hand side of the equation on a grid: the sum of its terms, and the variables' own equations."""

import numpy as np

from gpucoag.arrays import Flags, Floats
from gpucoag.model.rate_law import RateLaw
from gpucoag.sizes.grid import Classes
from gpucoag.solving.coagulation_term import CoagulationTerm
from gpucoag.solving.conditions import Conditions, DualFormula
from gpucoag.solving.drift_term import DriftTerm
from gpucoag.solving.feedback import FeedbackEquations
from gpucoag.solving.layout import COMPONENTS, NUMBER, GridLayout, StateColumns
from gpucoag.solving.process_term import process_term
from gpucoag.solving.system import System
from gpucoag.solving.term import Term, TimeFactorTerm
from gpucoag.solving.vapours import Vapours

_ROW_COST = 100_000  # the overhead of NumPy's calls for one row, in about nanoseconds
_NEGLIGIBLE = 1e-100  # smaller densities would bring subnormal numbers, which are very slow


def layout_for(system: System, slot_count: int) -> GridLayout:
    model = system.model
    columns = StateColumns(slot_count, process_count=len(model.processes), variable_count=len(model.feedback.variables))
    return GridLayout(row_count=system.row_count, block_count=1 + len(system.components), columns=columns)


class GridEquation:
    """One system's equation, on a truncation that can grow. It knows nothing of stepping.

    Attributes:
        layout: The layout of the state on the present truncation.
        drifts: The terms of the system's drifts, by the place of the process.
        lower_bands: How many bands of the Jacobian lie below the diagonal.
        upper_bands: How many lie above it.
        cost: The work of one evaluation, in about nanoseconds.
    """

    def __init__(self, system: System, concentration: float, noise: float = 0.0) -> None:
        """`concentration` is the typical one, by which the state's densities are divided.

        `noise` is the density in those units, up to which the stepper's error may go.
        """
        self._noise = noise
        self._system = system
        self._concentration = concentration
        self.feedback = FeedbackEquations(system, concentration)
        self.vapours = Vapours(system, concentration, self.feedback.scales)
        self._steady_coagulation = CoagulationTerm(system, concentration)

    def extend(self, classes: Classes) -> None:
        """Moves to a larger truncation. It must be called before any use."""
        system = self._system
        self.layout = layout_for(system, classes.slots)
        self.feedback.extend(classes.sizes[1:])
        self._steady_coagulation.extend(classes)

        self._coagulation = _with_time_factor(self._steady_coagulation, system.model.kernel_law, system)
        self.drifts: dict[int, DriftTerm] = {}
        self._processes: list[Term] = []
        for place, process in enumerate(system.model.processes):
            if place in system.drifts:
                self.drifts[place] = DriftTerm(system.drifts[place], process.component, classes, system, self._noise)
                self._processes.append(self.drifts[place])
            else:
                term = process_term(process, classes, system, self._concentration)
                self._processes.append(_with_time_factor(term, process.law, system))
        self._terms = [self._coagulation, *self._processes]
        bandwidth = max(self.feedback.bandwidth, self.vapours.bandwidth(self.layout.columns))
        self.lower_bands = max(classes.grid.resolution + 1, bandwidth)
        self.upper_bands = max(bandwidth, *(term.upper_bands for term in self._terms))

        cost_of_number = _ROW_COST * system.row_count + sum(term.cost for term in self._terms)
        # A component costs twice as much as the number, since it is also exchanged.
        self.cost = cost_of_number * (1 + 2 * len(system.components))

    def conditions(self, time: float, state: Floats) -> Conditions:
        columns = self.layout.columns
        number = self.layout.table(state)[:, NUMBER]
        return self.feedback.conditions(time, number[:, columns.variables], number[:, columns.classes])

    def change(self, time: float, state: Floats) -> Floats:
        """Returns the rate of change of the state, in its layout."""
        layout = self.layout
        columns = layout.columns
        densities = _without_negligible(layout.densities(state))
        now = self.conditions(time, state)

        change = layout.zeros()
        table = layout.table(change)
        of_sizes = table[:, :, columns.slots_and_lost_mass]
        of_sizes += self._coagulation.change(densities, now)
        for index, term in enumerate(self._processes):
            of_term = term.change(densities, now)
            of_sizes += of_term[:, :, term.columns.slots_and_lost_mass]
            table[:, NUMBER, columns.account(index)] = of_term[:, NUMBER, term.columns.accounts]
        table[:, COMPONENTS, columns.lost_mass] = 0
        table[:, NUMBER, columns.variables] = self.feedback.change(now)
        self.vapours.subtract_uptake(table[:, NUMBER], columns)
        return change

    def jacobian(self, time: float, state: Floats) -> Floats:
        """Returns the stiff part of the Jacobian, by band and entry of the state. All rows and blocks share it."""
        columns = self.layout.columns
        density = _without_negligible(self.layout.number_density(state))
        now = self.conditions(time, state)
        bands = np.zeros((self.upper_bands + 1 + self.lower_bands, columns.count))
        for term in self._terms:
            of_term = term.bands(density, now)
            first = self.upper_bands - term.upper_bands
            bands[first : first + len(of_term), columns.slots] += of_term
        for (changed, by), slope in self.feedback.jacobian(now).items():
            bands[self.upper_bands + changed - by, columns.variables.start + by] = slope
        for (changed, by), slope in self.vapours.jacobian(self.drifts, density, now, columns).items():
            bands[self.upper_bands + changed - by, by] += slope
        return self.layout.repeated(bands)

    def leaving_rates(self, time: float, state: Floats) -> Floats:
        """Returns how often a particle leaves its class, by rate law and slot."""
        density = _without_negligible(self.layout.number_density(state))
        now = self.conditions(time, state)
        rates = np.zeros((len(self._terms), len(density)))
        for index, term in enumerate(self._terms):
            bands = term.bands(density, now)
            if len(bands):  # a source has none
                rates[index] = np.abs(bands[term.upper_bands])
        return rates

    def highest_target(self, occupied: Flags) -> int:
        """Returns the highest slot that one jump of a process can lead to from these slots."""
        return max(term.highest_target(occupied) for term in self._terms)


def _with_time_factor(term: Term, law: RateLaw, system: System) -> Term:
    if law.factor is None:
        return term
    return TimeFactorTerm(term, DualFormula(law.factor, system))


def _without_negligible(densities: Floats) -> Floats:
    return np.where(np.abs(densities) > _NEGLIGIBLE, densities, 0)
