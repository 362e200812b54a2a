"""The stepping through time, which the solvers on a grid and on whole sizes share."""

import bisect
import functools
import importlib
import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from enum import Enum, auto
from typing import Any, ClassVar, NamedTuple

import numpy as np

from gpucoag.arrays import Floats, Ints
from gpucoag.model.gelation import can_gel
from gpucoag.model.typed_units import TypedUnits
from gpucoag.solving.system import System
from gpucoag.solving.work_arrays import free_work_arrays

SPOILING_LOSS = 1e-6  # a solution is not trusted once this share of the mass has passed the truncation
# Work is counted, not timed, so that the outcome repeats. A unit is about a nanosecond.
MOST_WORK = 1e11
_MOST_WORK_ONCE_SPOILED = 1e9
_STEPS_TO_SETTLE = 4  # a new stepper's first steps are short, and say little about the work that is left
_STEPS_TO_WEIGH = 16  # the lost mass and the number are found only so often, since that costs a tenth of a step
_INTERVALS_TO_GELATION = 12  # intervals that keep shrinking geometrically add up to fewer than so many of the last

# A stepper has stalled if so many steps take the clock less than this share further, which is near its rounding.
_STALLED_STEPS = 100
STALLED_ADVANCE = 1e-12
_ADVANCE_TO_RETRY = 1e-6  # a stepper that breaks down is replaced only if the last one got this share further

Stepper = Any  # one of SciPy's `OdeSolver`s, which have no type annotations
Progress = Callable[[float], None]


def is_finite(state: Floats) -> bool:
    """Says whether all entries are. Their sum of squares is the quickest test, but it overflows above 1e154."""
    return math.isfinite(state.dot(state)) or bool(np.isfinite(state).all())


def runs_away(grown_at: list[float], clock: float, until: float, intervals: int, ratio: float) -> bool:
    """Says whether a truncation will pass every bound well before the time `until`.

    That is so if each of the last `intervals` between the times `grown_at` is below `ratio` times the one before.
    """
    gaps = np.diff(grown_at[-intervals - 1 :])
    if len(gaps) < intervals or not (gaps[1:] < ratio * gaps[:-1]).all():
        return False
    return bool(until > clock + _INTERVALS_TO_GELATION * gaps[-1])


def one_blas_thread() -> Any:
    """Returns a context that limits BLAS to one thread. On arrays of this size, threads only hinder each other."""
    return _thread_pools().limit(limits=1)


@functools.cache
def _thread_pools() -> Any:
    """Finds the loaded libraries once, since that takes milliseconds."""
    importlib.import_module("scipy.linalg")  # it has a BLAS of its own, which must be loaded to be limited
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


class Limit(Enum):
    """What keeps the truncation from growing."""

    MAX_SIZE = auto()
    CLASSES = auto()
    ROUGHNESS = auto()
    RUNAWAY = auto()  # the sizes are about to pass every bound


class Snapshot(NamedTuple):
    """The solution at one time. Amounts are per volume.

    Attributes:
        densities: By row and key; NaN if the time was not reached.
        accounts: What the processes have added and removed, by row, process and entry of `ACCOUNT_ENTRIES`.
        lost_mass: The share of the mass that has passed the truncation.
        amounts: Each component's amount, by row and key.
        feedback: Each variable and each sum that a rate uses, by row.
    """

    keys: Ints
    densities: Floats
    accounts: Floats
    lost_mass: float
    amounts: Mapping[str, Floats] = {}
    feedback: Mapping[str, Floats] = {}


class Integrator(ABC):
    """Integrates one system. Sizes above a truncation are dropped, and it grows whenever mass starts to reach it.

    Attributes:
        state: The vector that the stepper integrates, at the time `clock`. Each subclass has its own layout.
        obstacle: What kept it from going on, as sentences for the user; None unless the cause is known.
    """

    state: Floats

    # The parts of messages that depend on the size space.
    size_format: ClassVar[str]
    other_grid: ClassVar[str]
    remedies: ClassVar[dict[Limit, str]] = {
        Limit.MAX_SIZE: "The sizes need a larger --max-size.",
        Limit.RUNAWAY: "The particles grow without bound. Check the rates at large sizes, or end earlier.",
    }

    def __init__(self, system: System, max_size: int, tolerance: float) -> None:
        self.system = system
        self.times = system.model.times
        self.clock = 0.0
        self.work_left = MOST_WORK
        self.work_done = 0.0
        self.limit = Limit.MAX_SIZE
        self.obstacle: str | None = None
        self._retried_at = -np.inf
        self._max_size = max_size
        self._tolerance = tolerance

    @abstractmethod
    def snapshot(self) -> Snapshot:
        """Returns the solution at the time `clock`."""

    @property
    @abstractmethod
    def lost_mass(self) -> float:
        """The share of the mass that has passed the truncation."""

    @abstractmethod
    def _stepper(self, until: float, max_step: float) -> Stepper:
        """Returns a stepper that starts from the present state."""

    @abstractmethod
    def _grow_if_crowded(self, until: float) -> bool:
        """Raises the truncation if mass is near it, and says whether it did. `until` is the next time to reach."""

    @abstractmethod
    def _after_step(self, stepper: Stepper) -> None:
        """Checks or adjusts what it must after each accepted step."""

    def _review_steps(self) -> None:
        """Makes the checks that `_after_step` has put off."""
        return

    def _needs_new_stepper(self) -> bool:
        """Says whether a stepper that is set up otherwise should go on from here."""
        return False

    def _are_tolerances_stale(self) -> bool:
        """Says whether a new stepper would get much finer tolerances. It is asked every so many steps."""
        return False

    def _is_stuck(self) -> bool:
        """Says whether the stepper needs help although the clock moves. It is asked every so many steps."""
        return False

    def _prepare_retry(self) -> bool:
        """Adapts to a stepper that has failed or stalled, and says whether a new one may get further."""
        return False

    def _find_obstacle(self) -> str | None:
        """Says why no stepper gets beyond the present state, if it can tell."""
        return None

    def _is_hopeless(self, stepper: Stepper, until: float, work_per_step: float) -> bool:
        """Says whether to give up before the work has run out. `until` is the next time to reach."""
        return False

    def complaint(self, time: float, lost_mass: float, largest_size: float) -> str:
        """Says why the solution cannot be trusted from this time on."""
        may_gel = can_gel(self.system.model, largest_size)
        units = TypedUnits(self.system.model)
        when = units.time.text(time)
        if lost_mass > SPOILING_LOSS:
            size = f"{largest_size:{self.size_format}}"
            if self.system.model.space.is_physical:
                size = units.size_text(largest_size)
            return (
                f"Lost mass spoils the solution from t = {when} on: at least {lost_mass:.2g} of the mass has passed "
                f"the truncation at size {size}. {self._remedy(may_gel)}"
            )
        if self.limit is Limit.ROUGHNESS:
            return f"The solver would take too long to reach t = {when}. {self._remedy(may_gel)}"
        failure = f"The solver cannot reach t = {when}."
        if self.limit is Limit.RUNAWAY and may_gel:
            return f"{failure} {self._remedy(may_gel)}"
        if self.obstacle:
            return f"{failure} {self.obstacle}"
        sentences = [failure, f"Its steps are too short, and it stopped at t = {units.time.text(self.clock, 4)}."]
        if may_gel:
            sentences.append(f"With this kernel that may be gelation{self._beyond_gelation()}.")
        elif fastest_rate := self._fastest_rate():
            sentences.append(fastest_rate)
        sentences.append(f"End earlier, or try {self.other_grid}.")
        return " ".join(sentences)

    def _fastest_rate(self) -> str | None:
        """Says in a sentence which rate is the fastest at the present state, if it can tell."""
        return None

    def _remedy(self, may_gel: bool) -> str:
        """Says what to do about the limit on the truncation."""
        remedy = self.remedies[self.limit]
        if not may_gel or self.limit is Limit.ROUGHNESS:
            return remedy
        if self.limit is Limit.RUNAWAY:
            return f"That looks like gelation{self._beyond_gelation()}."
        return f"{remedy} With this kernel it may also be gelation{self._beyond_gelation()}."

    def _beyond_gelation(self) -> str:
        """Returns a clause on what can follow a gel. A run cannot if it needs the solver for its feedback."""
        feedback = self.system.model.feedback
        if feedback.names:
            return (
                f", beyond which no command can follow {' or '.join(feedback.names)}, so the times must end before it"
            )
        return ", where only `run` applies"

    def integrate(self, progress: Progress, most_work: float, substeps: int = 1) -> list[Snapshot]:
        """Returns a snapshot for each output time. It holds NaN if the time was not reached.

        `progress` is called `substeps` times in each step with the time, while `snapshot` gives the state at that time.
        """
        self.work_left = most_work - self.work_done
        times = self.times
        outputs: list[Snapshot] = []
        # A trial step that is too long overflows, and is retried.
        with np.errstate(all="ignore"), one_blas_thread():
            while self._grow_if_crowded(times[-1]):
                pass
            if times[0] == 0:
                outputs.append(self.snapshot())
            while len(outputs) < len(times) and self.work_left > 0:
                self.clock = self.system.beyond_table_steps(self.clock)
                if times[len(outputs)] <= self.clock:  # an output lies on that step
                    outputs.append(self.snapshot())
                    continue
                limit = self.system.step_limit_after(self.clock)
                stepper = self._stepper(min(limit.end, times[-1]), limit.max_step)
                self._run(stepper, outputs, progress, substeps)
                free_work_arrays(stepper)
                self._review_steps()

        last = self.snapshot()
        missed = last._replace(densities=last.densities * np.nan, accounts=last.accounts * np.nan)
        return outputs + [missed] * (len(times) - len(outputs))

    def _run(self, stepper: Stepper, outputs: list[Snapshot], progress: Progress, substeps: int) -> None:
        """Steps and appends to `outputs`, until the stepper ends, the work runs out or the truncation grows."""
        times = self.times
        steps = 0
        checkpoint = self.clock
        while stepper.status == "running" and self.work_left > 0:
            work_before = self.work_left
            failure = stepper.step()
            if failure or not is_finite(stepper.y):
                self._retry_or_give_up()
                return
            steps += 1
            self.work_done += work_before - self.work_left

            if substeps > 1 or times[len(outputs)] <= stepper.t:
                self._visit_times_within_step(stepper, outputs, progress, substeps)
            self.clock = stepper.t
            self.state = stepper.y
            self._after_step(stepper)
            progress(self.clock)

            if steps % _STEPS_TO_WEIGH == 1 and self.lost_mass > SPOILING_LOSS:
                self.work_left = min(self.work_left, _MOST_WORK_ONCE_SPOILED)
            if len(outputs) == len(times) or self.obstacle:
                return
            next_output = times[len(outputs)]
            if self._grow_if_crowded(next_output) or self._needs_new_stepper():
                return
            if steps % _STEPS_TO_WEIGH == 0 and self._are_tolerances_stale():
                return
            if steps % _STALLED_STEPS == 0:
                if self.clock - checkpoint <= STALLED_ADVANCE * self.clock or self._is_stuck():
                    self._retry_or_give_up()
                    return
                checkpoint = self.clock
            if steps >= _STEPS_TO_SETTLE and self._is_hopeless(stepper, next_output, work_before - self.work_left):
                self.work_left = 0

    def _retry_or_give_up(self) -> None:
        """Answers a stepper that has failed or stalled. Unless this ends the work, a new stepper takes over."""
        self._review_steps()
        has_advanced = self.clock - self._retried_at > _ADVANCE_TO_RETRY * self.clock
        self._retried_at = self.clock
        if not (has_advanced and self._prepare_retry()):
            self.obstacle = self._find_obstacle()
            self.work_left = 0

    def _visit_times_within_step(
        self, stepper: Stepper, outputs: list[Snapshot], progress: Progress, substeps: int
    ) -> None:
        """Interpolates the state at the output times and the substeps that the last step has passed."""
        times = self.times
        output_times = times[len(outputs) : bisect.bisect_right(times, stepper.t)]
        step = stepper.t - self.clock
        substep_times = [self.clock + step * index / substeps for index in range(1, substeps)]
        interpolant = None
        for time in sorted({*output_times, *substep_times}):
            self.clock = time
            if time < stepper.t:
                if interpolant is None:
                    interpolant = stepper.dense_output()
                self.state = interpolant(time)
            else:
                self.state = stepper.y
            if time in output_times:
                outputs.append(self.snapshot())
            if substep_times:
                progress(time)
