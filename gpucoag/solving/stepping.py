"""The stepping through time, which the solvers on a grid and on whole sizes share."""

import bisect
import importlib
import warnings
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from enum import Enum, auto
from typing import Any, ClassVar, NamedTuple

import numpy as np

from gpucoag.arrays import Floats, Ints
from gpucoag.solving.system import System

SPOILING_LOSS = 1e-6  # a solution is not trusted once this share of the mass has passed the truncation
# Work is counted, not timed, so that the outcome repeats. A unit is about a nanosecond.
MOST_WORK = 1e11
_MOST_WORK_ONCE_SPOILED = 2e9
_STEPS_TO_SETTLE = 4  # a new stepper's first steps are short, and say little about the work that is left
_INTERVALS_TO_GELATION = 12  # intervals that keep shrinking geometrically add up to fewer than so many of the last

Stepper = Any  # one of SciPy's `OdeSolver`s, which have no type annotations
Progress = Callable[[float], None]


def one_blas_thread() -> Any:
    """Returns a context that limits BLAS to one thread. On arrays of this size, threads only hinder each other."""
    importlib.import_module("scipy.linalg")  # it has a BLAS of its own, which must be loaded to be limited
    from threadpoolctl import threadpool_limits

    return threadpool_limits(1)


class Limit(Enum):
    """What keeps the truncation from growing."""

    MAX_SIZE = auto()
    CLASSES = auto()
    ROUGHNESS = auto()
    GELATION = auto()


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
    """

    state: Floats

    # The parts of messages that depend on the size space.
    size_format: ClassVar[str]
    other_grid: ClassVar[str]
    remedies: ClassVar[dict[Limit, str]] = {
        Limit.MAX_SIZE: "Either gelation has set in, and only `run` applies, or the sizes need a larger --max-size.",
        Limit.GELATION: "That looks like gelation, where only `run` applies.",
    }

    def __init__(self, system: System, max_size: int, tolerance: float) -> None:
        self.system = system
        self.clock = 0.0
        self.work_left = MOST_WORK
        self.work_done = 0.0
        self.limit = Limit.MAX_SIZE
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

    def _is_hopeless(self, steps_left: float, work_per_step: float) -> bool:
        """Says whether to give up before the work has run out."""
        return False

    def _gels_before(self, until: float, grown_at: list[float], intervals: int, ratio: float) -> bool:
        """Says whether the truncation will pass every bound well before this time.

        That is so if each of the last `intervals` between the times `grown_at` is below `ratio` times the one before.
        """
        gaps = np.diff(grown_at[-intervals - 1 :])
        if len(gaps) < intervals or not (gaps[1:] < ratio * gaps[:-1]).all():
            return False
        return bool(until > self.clock + _INTERVALS_TO_GELATION * gaps[-1])

    def complaint(self, time: float, lost_mass: float, largest_size: float) -> str:
        """Says why the solution cannot be trusted from this time on."""
        remedy = self.remedies[self.limit]
        if lost_mass > SPOILING_LOSS:
            return (
                f"Lost mass spoils the solution from t = {time:g} on: at least {lost_mass:.2g} of the mass has passed "
                f"the truncation at size {largest_size:{self.size_format}}. {remedy}"
            )
        if self.limit is Limit.ROUGHNESS:
            return f"The solver would take too long to reach t = {time:g}. {remedy}"
        return (
            f"The equation is too stiff to reach t = {time:g}, as it is near gelation. Use `run`, or {self.other_grid}."
        )

    def integrate(self, progress: Progress, most_work: float, substeps: int = 1) -> list[Snapshot]:
        """Returns a snapshot for each output time. It holds NaN if the time was not reached.

        `progress` is called `substeps` times in each step with the time, while `snapshot` gives the state at that time.
        """
        self.work_left = most_work
        times = self.system.model.times
        outputs: list[Snapshot] = []
        # A trial step that is too long overflows, and is retried.
        with np.errstate(all="ignore"), one_blas_thread(), warnings.catch_warnings():
            warnings.filterwarnings("ignore", "lsoda")  # `complaint` says more
            while self._grow_if_crowded(times[-1]):
                pass
            if times[0] == 0:
                outputs.append(self.snapshot())
            while len(outputs) < len(times) and self.work_left > 0:
                limit = self.system.step_limit_after(self.clock)
                stepper = self._stepper(min(limit.end, times[-1]), limit.max_step)
                self._run(stepper, outputs, progress, substeps)

        last = self.snapshot()
        missed = last._replace(densities=last.densities * np.nan, accounts=last.accounts * np.nan)
        return outputs + [missed] * (len(times) - len(outputs))

    def _run(self, stepper: Stepper, outputs: list[Snapshot], progress: Progress, substeps: int) -> None:
        """Steps and appends to `outputs`, until the stepper ends, the work runs out or the truncation grows."""
        times = self.system.model.times
        steps = 0
        while stepper.status == "running" and self.work_left > 0:
            work_before = self.work_left
            failure = stepper.step()
            if failure or not np.isfinite(stepper.y).all():
                self.work_left = 0
                return
            steps += 1
            self.work_done += work_before - self.work_left

            self._visit_times_within_step(stepper, outputs, progress, substeps)
            self.clock = stepper.t
            self.state = stepper.y
            self._after_step(stepper)
            progress(self.clock)

            if self.lost_mass > SPOILING_LOSS:
                self.work_left = min(self.work_left, _MOST_WORK_ONCE_SPOILED)
            if len(outputs) == len(times):
                return
            next_output = times[len(outputs)]
            if self._grow_if_crowded(next_output):
                return
            steps_left = (next_output - self.clock) / stepper.step_size
            if steps >= _STEPS_TO_SETTLE and self._is_hopeless(steps_left, work_before - self.work_left):
                self.work_left = 0

    def _visit_times_within_step(
        self, stepper: Stepper, outputs: list[Snapshot], progress: Progress, substeps: int
    ) -> None:
        """Interpolates the state at the output times and the substeps that the last step has passed."""
        times = self.system.model.times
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
