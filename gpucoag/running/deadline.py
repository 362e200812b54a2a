"""A run's time limit, which counts from the call."""

import math
import time

from gpucoag import stages
from gpucoag.errors import GpucoagError
from gpucoag.model.target import Target

_SET_UP_GRACE = 1.0  # seconds, so that a tiny limit still gives an answer to an ordinary problem
_LEAST_SIMULATING = 0.25


class Deadline:
    def __init__(self, target: Target | None) -> None:
        self._limit = target.seconds or math.inf if target else math.inf
        self._began = self._last_stage_at = time.perf_counter()
        self._compiling, self._stage = 0.0, ""

    def watch_set_up(self, stage: str) -> None:
        """Compiling ends no run. A build that was cut short would have to be made again every time."""
        now = time.perf_counter()
        self._compiling += (now - self._last_stage_at) * (self._stage == stages.COMPILING)
        self._stage, self._last_stage_at = stage, now
        if now - self._began - self._compiling > self._limit + _SET_UP_GRACE:
            raise GpucoagError(
                f"The time budget ran out during the set-up ({stage.lower()}), before any replica was finished. Allow "
                "more time, or give fewer derivatives or a smaller --grid."
            )

    def seconds_to_simulate(self, has_result: bool, simulated: float) -> float:
        """In all, if it has been simulating for so long. Without a result, the set-up is not held against it."""
        if not has_result:
            return self._limit
        set_up = time.perf_counter() - self._began - simulated
        return max(self._limit - set_up, min(self._limit, _LEAST_SIMULATING))
