"""Integrates the equation on a grid. It can be stiff, so LSODA steps it."""

import functools

import numpy as np

from gpucoag.arrays import Floats
from gpucoag.sizes.grid import Classes
from gpucoag.solving import breakdown
from gpucoag.solving.drift_check import DriftCheck
from gpucoag.solving.grid_equation import GridEquation, SteadyParts, layout_for
from gpucoag.solving.layout import COMPONENTS, NUMBER
from gpucoag.solving.pace import PaceWatch
from gpucoag.solving.rate_check import RateCheck
from gpucoag.solving.step_log import StepLog
from gpucoag.solving.stepping import SPOILING_LOSS, Integrator, Limit, Snapshot, Stepper
from gpucoag.solving.system import System
from gpucoag.solving.truncation import TAIL_MASS, Truncation

_ABSOLUTE_TOLERANCE = 1e-3  # of a density, as a share of the relative tolerance times the total number
_NOISE = 10  # absolute tolerances; the stepper's error in a density stays below that
_LEAST_NUMBER = 1e-6  # the tolerance follows a falling number down to this share of the typical concentration
_NUMBER_IF_EMPTY = 1e-3  # what stands for the number while there are no particles
_FINEST_WEIGHT = 1e-14  # the tolerance of the largest sizes is no finer than this share of that of the smallest
_FINEST_SHARE_OF_PEAK = 1e-13  # a variable's absolute tolerance is no finer

# The stepper's own work, in about nanoseconds.
_CALL_WORK = 8000  # beside one evaluation
_ENTRY_WORK = 16  # with it, for each entry of the state, if the Jacobian is diagonal
_BANDED_ENTRY_WORK = 32  # and if it is not
_BAND_WORK = 0.7  # for each entry of its other bands
_FACTORING_WORK = 8  # of a new Jacobian, for each of those


class SectionalIntegrator(Integrator):
    """The integrator on a grid.

    Attributes:
        layout: That of the state, on the present truncation.
        concentration: The typical one, by which the state's densities are divided.
        peaks: The greatest magnitude of each variable so far, in the state's units.
    """

    size_format = ".4g"
    other_grid = "a smaller --grid"
    remedies = Integrator.remedies | {
        Limit.CLASSES: "A grid has no more classes, so these sizes need a smaller --grid."
    }

    def __init__(self, system: System, max_size: int, tolerance: float) -> None:
        super().__init__(system, max_size, tolerance)
        model = system.model
        self._truncation = Truncation(system, max_size)
        self.limit = self._truncation.limit

        self.concentration = float(model.space.densities(system.reach.counts.sum()))
        self._units = self.concentration / system.scales[:, None]  # by row
        self.parts = SteadyParts(system, self.concentration, _NOISE * _ABSOLUTE_TOLERANCE * tolerance)
        self._rate_check = RateCheck(system)
        self._drift_check = DriftCheck(system)
        self._has_feedback = bool(model.feedback.names)
        self._log: StepLog | None = None
        self._pace = PaceWatch(system, tolerance)
        self.peaks = np.zeros(len(model.feedback.variables))
        self._vanishing: set[int] = set()
        self._typical_number = 1.0  # to which the present stepper's tolerances were fitted
        self._greatest_number = 0.0
        self._least_tolerances: Floats | None = None  # by column, for the next stepper only
        start_classes = self._truncation.start_classes
        self.layout = layout_for(system, start_classes.slots)
        self.state = start_state(self.parts, start_classes)
        self._first_mass = self.layout.densities(self.state)[:, NUMBER] @ start_classes.sizes
        self._resize(self._truncation.first_classes)
        self._bands = self.equation.band_choice()

    def _resize(self, classes: Classes) -> None:
        self._review_steps()
        self._keys = classes.keys
        self._sizes = classes.sizes
        self.equation = GridEquation(self.parts, classes)
        self.work_left -= self.equation.recording_work
        self.work_done += self.equation.recording_work
        self.state = self.equation.layout.widened(self.state, self.layout)
        self.layout = self.equation.layout

        self._truncation.watch(self.equation, self._sizes)
        watched = self._rate_check.watched + self._drift_check.watched
        if watched or self._has_feedback:
            self._log = StepLog(self.equation, watched)
        if self._has_feedback:
            self._pace.extend(self.equation)

    def restart(self, time: float, state: Floats, end: float) -> None:
        """Prepares to integrate from this state, with `end` as the only output time. The truncation stays as it is."""
        self.clock = time
        self.state = state
        self.times = (end,)
        self._truncation.freeze()
        self._retried_at = -np.inf

    def _change(self, time: float, state: Floats) -> Floats:
        self.work_left -= self._change_work
        return self.equation.change_in_place(time, state)

    def _jacobian(self, time: float, state: Floats) -> Floats:
        self.work_left -= self._jacobian_work
        jacobian = self.equation.jacobian
        bands = jacobian(time, state[: self.layout.row_length])
        return self.layout.repeated(self._bands.kept(bands, jacobian.bandwidth, step=time - self.clock))

    def _stepper(self, until: float, max_step: float) -> Stepper:
        from gpucoag.solving.lsoda import Lsoda  # SciPy's integrators are slow to import

        bandwidth = self._bands.for_new_stepper(self.equation.jacobian.bandwidth)
        entry_work = _BANDED_ENTRY_WORK + _BAND_WORK * sum(bandwidth) if any(bandwidth) else _ENTRY_WORK
        self._change_work = self.equation.work + _CALL_WORK + entry_work * len(self.state)
        factoring_work = _FACTORING_WORK * sum(bandwidth) * len(self.state)
        self._jacobian_work = self.equation.jacobian.work + _CALL_WORK + factoring_work
        return Lsoda(
            self._change,
            self.clock,
            self.state,
            until,
            max_step=max_step,
            rtol=self._tolerance,
            atol=self._absolute_tolerances(),
            jac=self._jacobian,
            lband=bandwidth.lower,
            uband=bandwidth.upper,
        )

    def _absolute_tolerances(self) -> Floats:
        """Returns a tolerance for each entry of the state, which suits the present number and mean size."""
        density = self.layout.number_density(self.state)
        number = density.sum()
        mass = density @ self._sizes
        # After a total loss, both are rounding errors.
        mean_size = mass / number if min(number, mass) > 0 else self.system.typical_size
        self._typical_number = min(max(number, _LEAST_NUMBER), 1) if number > 0 else _NUMBER_IF_EMPTY
        of_number = _ABSOLUTE_TOLERANCE * self._tolerance * self._typical_number

        columns = self.layout.columns
        tolerances = np.full(columns.count, of_number)
        # Large sizes are held to a finer tolerance, since moments weigh them more.
        tolerances[columns.slots] *= np.clip(mean_size / self._sizes, _FINEST_WEIGHT, 1)
        tolerances[columns.lost_mass] *= mean_size
        for process in range(columns.process_count):
            tolerances[columns.account_entry(process, "mass")] *= mean_size
        # A variable may have outgrown the guess at its scale. It could then not run out within the clock's precision.
        tolerances[columns.variables] = np.maximum(self._tolerance, _FINEST_SHARE_OF_PEAK * self.peaks)
        if self._least_tolerances is not None:
            tolerances = np.maximum(tolerances, self._least_tolerances)
            self._least_tolerances = None
        return self.layout.repeated(tolerances)

    def _after_step(self, stepper: Stepper) -> None:
        if self._log is None:
            return
        self._log.note(self.clock, self.state)
        if self._log.is_full:
            self._review_steps()
        if not self._has_feedback:
            return
        depletion = self.parts.feedback.depletion
        variables = self.state[self.layout.columns.variables]
        if depletion.has_run_out(variables):
            self._review_steps()
            depletion.require_defined(self.clock, variables, self.equation.variable_rates(self.clock, self.state))
        self.obstacle = self._pace.obstacle(self.clock, self.state, stepper.t_bound, self.work_left)
        if self.obstacle:
            self.work_left = 0

    def _review_steps(self) -> None:
        if self._log is None or not self._log.count:
            return
        steps = self._log.take()
        peaks = np.maximum(self.peaks, np.maximum.accumulate(np.abs(steps.variables)))
        self.peaks = peaks[-1]
        self._rate_check.require_usable(steps)
        if self.system.drifts:
            self._drift_check.require_usable(steps, self._sizes[1:], peaks)

    def _needs_new_stepper(self) -> bool:
        return self._bands.is_outgrown

    def _are_tolerances_stale(self) -> bool:
        """That is so once the number has fallen until the absolute tolerance is looser than the relative one."""
        number = float(self.layout.number_density(self.state).sum())
        self._greatest_number = max(self._greatest_number, number)  # to tell a fall from a rise out of nothing
        if self._typical_number <= _LEAST_NUMBER:
            return False
        return 0 < number < _ABSOLUTE_TOLERANCE * min(self._typical_number, self._greatest_number)

    def _is_stuck(self) -> bool:
        """A root's slope has no bound near 0, so LSODA can stick at the last trace of a variable."""
        vanishing_before = self._vanishing
        self._vanishing = breakdown.vanishing_variables(self.equation, self.clock, self.state, self._tolerance)
        return bool(self._vanishing & vanishing_before)

    def _prepare_retry(self) -> bool:
        if breakdown.is_exploding(self.equation, self.clock, self.state):
            return False
        self.state = self.state.copy()
        for index in breakdown.vanishing_variables(self.equation, self.clock, self.state, self._tolerance):
            self.layout.variables(self.state)[:, index] = 0
        self._least_tolerances = breakdown.attainable_tolerances(self.equation, self.clock, self.state)
        return True

    def _find_obstacle(self) -> str | None:
        return breakdown.obstacle(self.system, self.equation, self.clock, self.state)

    def _fastest_rate(self) -> str | None:
        return breakdown.fastest_rate(self.system, self.equation, self.clock, self.state)

    @property
    def lost_mass(self) -> float:
        lost = self.layout.lost_mass(self.state)
        if not lost > 0:
            return 0.0
        kept = float(self.layout.number_density(self.state) @ self._sizes)
        # Once a loss has taken everything, the trace that passed the truncation before must not seem a large share.
        least_total = TAIL_MASS / SPOILING_LOSS * self.system.typical_size
        return lost / max(lost + kept, least_total)

    def snapshot(self) -> Snapshot:
        classes = self.layout.columns.classes
        state = self.state
        lost_mass = self.lost_mass
        if self.clock > 0 and lost_mass <= SPOILING_LOSS:
            state = self.equation.vapours.balanced(state, self.layout, self._sizes, self._first_mass)
        per_volume = self._units * state.reshape(len(self._units), -1)
        densities = self.layout.densities(per_volume)[:, :, classes]
        blocks = enumerate(self.system.components, COMPONENTS.start)
        return Snapshot(
            keys=self._keys[classes],
            densities=densities[:, NUMBER],
            accounts=self.layout.accounts(per_volume),
            lost_mass=lost_mass,
            amounts={name: densities[:, block] * self._sizes[classes] for block, name in blocks},
            feedback=self._feedback_in(state),
        )

    def feedback(self) -> dict[str, Floats]:
        """Returns each variable and each sum at the time `clock`, by row."""
        return self._feedback_in(self.state)

    def _feedback_in(self, state: Floats) -> dict[str, Floats]:
        now = self.equation.conditions(self.clock, state)
        feedback = {}
        for name, slopes in now.slopes.items():
            feedback[name] = np.array([now.values[name], *(slopes / self.system.scales[1:])])
        return feedback

    def _grow_if_crowded(self, until: float) -> bool:
        classes = self._truncation.larger_classes(self.clock, self.state, until)
        self.limit = self._truncation.limit
        if classes is None:
            return False
        self._resize(classes)
        return True


def start_state(parts: SteadyParts, classes: Classes) -> Floats:
    """Returns the state at time 0."""
    system = parts.system
    start = system.model.start
    keys = system.reach.keys
    layout = layout_for(system, classes.slots)
    per_volume = np.zeros((system.row_count, layout.block_count, len(keys)))
    per_volume[:, NUMBER] = system.start(keys)
    if system.components:
        shared_out = system.with_slopes(functools.partial(start.shared_out, keys), start.names)
        per_volume[:, COMPONENTS] = shared_out.swapaxes(1, 2)

    state = layout.zeros()
    slots = classes.slots_of(keys)
    layout.densities(state)[:, :, slots] = per_volume * system.scales[:, None, None] / parts.concentration
    layout.variables(state)[:] = parts.feedback.start
    return state
