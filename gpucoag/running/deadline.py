"""A run's time limit, which counts from the call."""

import math
import time

from gpucoag import stages
from gpucoag.errors import GpucoagError
from gpucoag.model.target import Target

# These two let a tiny limit still give an answer to an ordinary problem.
_SET_UP_GRACE_SECONDS = 1.0
_LEAST_SIMULATING_SECONDS = 0.25


class Deadline:
    def __init__(self, target: Target | None) -> None:
        self._limit = math.inf
        if target and target.seconds:
            self._limit = target.seconds
        self._began = time.perf_counter()
        self._stage = ""
        self._stage_began = self._began
        self._compiling_seconds = 0.0

    def watch_set_up(self, stage: str) -> None:
        """Note that a stage of the set-up begins, and end the run if the time is up.

        Compiling does not count, since a build that was cut short would have to be made again every time.
        """
        now = time.perf_counter()
        if self._stage == stages.COMPILING:
            self._compiling_seconds += now - self._stage_began
        self._stage = stage
        self._stage_began = now
        if now - self._began - self._compiling_seconds > self._limit + _SET_UP_GRACE_SECONDS:
            raise GpucoagError(
                f"The time budget ran out during the set-up ({stage.lower()}), before any replica was finished. Allow "
                "more time, or give fewer derivatives or a smaller --grid."
            )

    def seconds_to_simulate(self, has_result: bool, simulated_seconds: float) -> float:
        """How long the run may simulate in all. Until it has a result, the set-up is not held against it."""
        if not has_result:
            return self._limit
        set_up_seconds = time.perf_counter() - self._began - simulated_seconds
        least = min(self._limit, _LEAST_SIMULATING_SECONDS)
        return max(self._limit - set_up_seconds, least)
