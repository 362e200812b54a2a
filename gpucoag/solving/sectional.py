"""Integrates the equation on a grid. It can be stiff, so LSODA steps it."""

import functools
from dataclasses import replace

import numpy as np

from gpucoag import limits
from gpucoag.arrays import Floats, Ints
from gpucoag.solving import breakdown
from gpucoag.solving.conditions import Conditions
from gpucoag.solving.drift_check import DriftCheck
from gpucoag.solving.feedback import RateCheck
from gpucoag.solving.grid_equation import GridEquation, layout_for
from gpucoag.solving.layout import COMPONENTS, NUMBER
from gpucoag.solving.pace import PaceWatch
from gpucoag.solving.stepping import SPOILING_LOSS, Integrator, Limit, Snapshot, Stepper
from gpucoag.solving.system import System

_TAIL_MASS = 1e-10  # the truncation grows once this share of the mass is in its top octave
_FIRST_SPARE_OCTAVES = 2  # above the start
_OCTAVES_TO_ADD = 3  # at least, since each growth restarts the stepper
# The sizes run away if the truncation has grown after so many intervals, each below this share of the one before.
_RUNAWAY_INTERVALS = 5
_RUNAWAY_RATIO = 0.75

_ABSOLUTE_TOLERANCE = 1e-3  # of a density, as a share of the relative tolerance times the total number
_NOISE = 10  # absolute tolerances; the stepper's error in a density stays below that
_LEAST_NUMBER = 1e-6  # the tolerance follows a falling number down to this share of the typical concentration
_NUMBER_IF_EMPTY = 1e-3  # what stands for the number while there are no particles
_FINEST_WEIGHT = 1e-14  # the tolerance of the largest sizes is no finer than this share of that of the smallest
_FINEST_SHARE_OF_PEAK = 1e-13  # a variable's absolute tolerance is no finer


class SectionalIntegrator(Integrator):
    """The integrator on a grid. `GridLayout` describes its state."""

    size_format = ".4g"
    other_grid = "a smaller --grid"
    remedies = Integrator.remedies | {
        Limit.CLASSES: "A grid has no more classes, so these sizes need a smaller --grid."
    }

    def __init__(self, system: System, max_size: int, tolerance: float) -> None:
        super().__init__(system, max_size, tolerance)
        model = system.model
        reach = system.reach
        self._all_classes = reach.classes(np.inf)
        self._resolution = self._all_classes.grid.resolution
        start_slots = int(self._all_classes.slots_of(reach.keys[-1])) + 1
        self._most_slots = min(self._all_classes.slots, max(max_size, start_slots + 1))
        if self._most_slots == self._all_classes.slots:
            self.limit = Limit.CLASSES
        self._grown_at: list[float] = []

        self._concentration = float(model.space.densities(reach.counts.sum()))
        self._equation = GridEquation(system, self._concentration, _NOISE * _ABSOLUTE_TOLERANCE * tolerance)
        self._rate_check = RateCheck(system)
        self._drift_check = DriftCheck(system, self._equation)
        self._pace = PaceWatch(system, self._equation, tolerance)
        self._peaks = np.zeros(len(model.feedback.variables))  # the greatest magnitude of each variable so far
        self._vanishing: set[int] = set()
        self._least_tolerances: Floats | None = None  # by column, for the next stepper only
        self._layout = layout_for(system, start_slots)
        self.state = self._start(reach.keys)
        start_sizes = replace(self._all_classes, slots=start_slots).sizes
        self._first_mass = self._layout.densities(self.state)[:, NUMBER] @ start_sizes
        self._resize(min(start_slots + _FIRST_SPARE_OCTAVES * self._resolution, self._most_slots))

    def _start(self, keys: Ints) -> Floats:
        """Returns the state at time 0, where only these keys have particles."""
        system = self.system
        start = system.model.start
        per_volume = np.zeros((system.row_count, self._layout.block_count, len(keys)))
        per_volume[:, NUMBER] = system.start(keys)
        if system.components:
            shared_out = system.with_slopes(functools.partial(start.shared_out, keys), start.names)
            per_volume[:, COMPONENTS] = shared_out.swapaxes(1, 2)

        state = self._layout.zeros()
        slots = self._all_classes.slots_of(keys)
        self._layout.densities(state)[:, :, slots] = per_volume * system.scales[:, None, None] / self._concentration
        self._layout.variables(state)[:] = self._equation.feedback.start
        return state

    def _resize(self, slot_count: int) -> None:
        classes = replace(self._all_classes, slots=slot_count)
        self._keys = classes.keys
        self._sizes = classes.sizes
        self._equation.extend(classes)
        self._rate_check.extend(classes.sizes[1:])
        self._pace.extend(classes.sizes[1:])
        self.state = self._equation.layout.widened(self.state, self._layout)
        self._layout = self._equation.layout

    def _change(self, time: float, state: Floats) -> Floats:
        self.work_left -= self._equation.cost
        return self._equation.change(time, state)

    def _jacobian(self, time: float, state: Floats) -> Floats:
        self.work_left -= self._equation.cost
        return self._equation.jacobian(time, state)

    def _stepper(self, until: float, max_step: float) -> Stepper:
        from scipy.integrate import LSODA

        return LSODA(
            self._change,
            self.clock,
            self.state,
            until,
            max_step=max_step,
            rtol=self._tolerance,
            atol=self._absolute_tolerances(),
            jac=self._jacobian,
            lband=self._equation.lower_bands,
            uband=self._equation.upper_bands,
        )

    def _absolute_tolerances(self) -> Floats:
        """Returns a tolerance for each entry of the state, which suits the present number and mean size."""
        density = self._layout.number_density(self.state)
        number = density.sum()
        mass = density @ self._sizes
        # After a total loss, both are rounding errors.
        mean_size = mass / number if min(number, mass) > 0 else self.system.typical_size
        typical_number = np.clip(number, _LEAST_NUMBER, 1) if number > 0 else _NUMBER_IF_EMPTY
        of_number = _ABSOLUTE_TOLERANCE * self._tolerance * typical_number

        columns = self._layout.columns
        tolerances = np.full(columns.count, of_number)
        # Large sizes are held to a finer tolerance, since moments weigh them more.
        tolerances[columns.slots] *= np.clip(mean_size / self._sizes, _FINEST_WEIGHT, 1)
        tolerances[columns.lost_mass] *= mean_size
        for process in range(columns.process_count):
            tolerances[columns.account_entry(process, "mass")] *= mean_size
        # A variable may have outgrown the guess at its scale. It could then not run out within the clock's precision.
        tolerances[columns.variables] = np.maximum(self._tolerance, _FINEST_SHARE_OF_PEAK * self._peaks)
        if self._least_tolerances is not None:
            tolerances = np.maximum(tolerances, self._least_tolerances)
            self._least_tolerances = None
        return self._layout.repeated(tolerances)

    def _after_step(self, stepper: Stepper) -> None:
        if self._rate_check.is_needed:
            self._rate_check.require_usable(self._conditions())
        if self.system.drifts:
            self._drift_check.require_usable(self.clock, self.state, self._peaks)
        if not self.system.model.feedback.names:
            return
        variables = self._layout.variables(self.state)[0]
        self._peaks = np.maximum(self._peaks, np.abs(variables))
        feedback = self._equation.feedback
        if feedback.depletion.has_run_out(variables):
            feedback.depletion.require_defined(self.clock, variables, feedback.change(self._conditions()))
        end = min(stepper.t_bound, self.system.model.times[-1])
        self.obstacle = self._pace.obstacle(self.clock, self.state, end, self.work_left)
        if self.obstacle:
            self.work_left = 0

    def _conditions(self) -> Conditions:
        return self._equation.conditions(self.clock, self.state)

    def _is_stuck(self) -> bool:
        """A root's slope has no bound near 0, so LSODA can stick at the last trace of a variable."""
        vanishing_before = self._vanishing
        self._vanishing = breakdown.vanishing_variables(self._equation, self.clock, self.state, self._tolerance)
        return bool(self._vanishing & vanishing_before)

    def _prepare_retry(self) -> bool:
        if breakdown.is_exploding(self._equation, self.clock, self.state):
            return False
        self.state = self.state.copy()
        for index in breakdown.vanishing_variables(self._equation, self.clock, self.state, self._tolerance):
            self._layout.variables(self.state)[:, index] = 0
        self._least_tolerances = breakdown.attainable_tolerances(self._equation, self.clock, self.state)
        return True

    def _find_obstacle(self) -> str | None:
        return breakdown.obstacle(self.system, self._equation, self.clock, self.state)

    def _fastest_rate(self) -> str | None:
        return breakdown.fastest_rate(self.system, self._equation, self.clock, self.state, self._sizes)

    @property
    def lost_mass(self) -> float:
        lost = self._layout.lost_mass(self.state)
        if not lost > 0:
            return 0.0
        kept = float(self._layout.number_density(self.state) @ self._sizes)
        # Once a loss has taken everything, the trace that passed the truncation before must not seem a large share.
        least_total = _TAIL_MASS / SPOILING_LOSS * self.system.typical_size
        return lost / max(lost + kept, least_total)

    def snapshot(self) -> Snapshot:
        classes = self._layout.columns.classes
        state = self.state
        if self.clock > 0 and self.lost_mass <= SPOILING_LOSS:
            state = self._equation.vapours.balanced(state, self._layout, self._sizes, self._first_mass)
        densities = self._per_volume(self._layout.densities(state))[:, :, classes]
        amounts = densities[:, COMPONENTS] * self._sizes[classes]
        return Snapshot(
            keys=self._keys[classes],
            densities=densities[:, NUMBER],
            accounts=self._per_volume(self._layout.accounts(state)),
            lost_mass=self.lost_mass,
            amounts={name: amounts[:, index] for index, name in enumerate(self.system.components)},
            feedback=self._feedback_in(state),
        )

    def _per_volume(self, part: Floats) -> Floats:
        """Takes the state's units off a part of it that has three axes."""
        return self._concentration * part / self.system.scales[:, None, None]

    def feedback(self) -> dict[str, Floats]:
        """Returns each variable and each sum at the time `clock`, by row."""
        return self._feedback_in(self.state)

    def _feedback_in(self, state: Floats) -> dict[str, Floats]:
        now = self._equation.conditions(self.clock, state)
        feedback = {}
        for name, slopes in now.slopes.items():
            feedback[name] = np.array([now.values[name], *(slopes / self.system.scales[1:])])
        return feedback

    def _grow_if_crowded(self, until: float) -> bool:
        slot_count = self._layout.columns.slot_count
        needed = self._needed_slots()
        if needed <= slot_count or slot_count == self._most_slots:
            return False
        if self.clock > 0:
            self._grown_at.append(self.clock)
        runs_away = self._runs_away_before(until, self._grown_at, intervals=_RUNAWAY_INTERVALS, ratio=_RUNAWAY_RATIO)
        if runs_away or self._sizes[-1] > limits.MAX_GRID_SIZE:
            self._most_slots = slot_count
            self.limit = Limit.RUNAWAY
            return False
        wanted = max(needed, slot_count + _OCTAVES_TO_ADD * self._resolution)
        self._resize(min(wanted, self._most_slots))
        return True

    def _needed_slots(self) -> int:
        """Counts the slots up to an octave above where the mass is, and where one jump of a process can take it."""
        masses = np.abs(self._layout.number_density(self.state)) * self._sizes
        mass_from_here_up = np.cumsum(masses[::-1])[::-1]
        occupied = mass_from_here_up > _TAIL_MASS * masses.sum()
        return max(int(occupied.sum()), self._equation.highest_target(occupied)) + self._resolution
