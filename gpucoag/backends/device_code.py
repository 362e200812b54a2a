"""One layout's entry points on the current device, and the launches that take a batch through them."""

import math
import re
import time
from collections.abc import Callable
from typing import Any

import numpy as np

from gpucoag import stages
from gpucoag.backends.assembly import assemble
from gpucoag.backends.collector import Collector
from gpucoag.backends.declarations import BLOCK, HEADS_AT, PROGRESS_UNIT, TABLES, TALLIES
from gpucoag.backends.engine import Pulse
from gpucoag.backends.layout import WARP, Layout, fault
from gpucoag.errors import BackendUnavailableError
from gpucoag.planning.plan import Plan
from gpucoag.planning.start import START_BITS

OPTIONS = ("--std=c++17", "--fmad=false")
LAUNCH_SECONDS = 0.05  # Ctrl-C and a display's watchdog both need launches to be short
FIRST_BUDGET, MOST_BUDGET = 256, 2**15  # attempts of one replica in one launch
MOST_ATTEMPTS = 2**27  # of all replicas in one launch
_FIRST_START_BUDGET = 4096  # rows of the start, and particles whose records are filled


def first_line(error: Exception) -> str:
    return next((line.strip() for line in str(error).splitlines() if line.strip(" =")), type(error).__name__)


def _failure(error: Exception) -> str:
    """A compiler's log may open with warnings, so its errors are picked out."""
    errors = [line.strip() for line in str(error).splitlines() if re.search(r"\berror\b[^:]*:", line)]
    return "; ".join(errors[:3]) or first_line(error)


def next_budget(budget: int, done: float, seconds: float, most: int) -> int:
    """From the work that was really done. A launch that met an output time is short whatever its budget."""
    return int(max(min(done * LAUNCH_SECONDS / max(seconds, 1e-6), 4 * budget, most), 8))


def _address(array: Any) -> int:
    return int(array.data.ptr)


class DeviceCode:
    def __init__(self, cupy: Any, layout: Layout) -> None:
        self._cupy = cupy
        code, tables = assemble(layout), layout.tables()
        try:
            self._entries = self._compile(code)
            self._plan, self._tables = layout.plan, {name: cupy.asarray(table) for name, table in tables.items()}
        except Exception as error:  # a missing NVRTC, or a card that it does not know, shows only here
            hint = " Cards before sm_75 need the cuda12 extra." * ("arch" in str(error).lower())
            raise BackendUnavailableError(
                f"The device code cannot be compiled or loaded ({_failure(error)}).{hint}"
            ) from error

    def _compile(self, code: str) -> dict[str, Any]:
        stages.begin(stages.COMPILING)
        module = self._cupy.RawModule(code=code, options=OPTIONS)
        return {name: module.get_function(f"{name}_replicas") for name in ("start", "advance", "record")}

    def simulate(self, layout: Layout, seed: int, replicas: range, collector: Collector, pulse: Pulse) -> None:
        cupy, count = self._cupy, len(replicas)
        if layout.plan is not self._plan:  # it has been enlarged, and a warp's trees may have gained a level
            self._entries = self._compile(assemble(layout))
            self._tables = {name: cupy.asarray(table) for name, table in layout.tables().items()}
            self._plan = layout.plan
        arrays = {name: cupy.zeros(shape, np.int64) for name, shape in layout.tally_shapes(count).items()}
        arrays["values"] = cupy.zeros(collector.dense_values.shape, np.float64)
        # With a thread each, the replicas of a warp interleave their words two by two.
        together, threads = (WARP, count) if layout.team == "thread" else (1, count * WARP)
        states = cupy.zeros((math.ceil(count / together), layout.replica_words // 2, together, 2), np.int64)
        common = layout.settings(seed, replicas), TABLES.pack(self._tables, _address), states
        tallies = TALLIES.pack(arrays, _address)

        def launch(entry: str, *more: Any) -> None:
            self._entries[entry]((math.ceil(threads / BLOCK),), (BLOCK,), (*common, *more))

        self._start(layout.plan, launch, arrays["report"], pulse)
        budget, finished, before = FIRST_BUDGET, 0, 0
        while finished < count:
            began = time.perf_counter()
            arrays["report"].fill(0)
            launch("advance", np.int64(budget))
            launch("record", tallies)
            rows, newly_finished, faulty, attempts, rejections, progress = arrays["report"].get().tolist()
            made, before = (attempts - before) / (count - finished), attempts
            budget = next_budget(budget, made, time.perf_counter() - began, min(MOST_BUDGET, MOST_ATTEMPTS // count))
            if faulty:
                group, member = divmod(faulty - 1, together)
                raise fault(layout.plan, states[group, : HEADS_AT // 2].get()[:, member].ravel())
            if rows:
                collector.add_large_rows(arrays["listed"][:rows].get())
            finished += newly_finished
            pulse(progress / PROGRESS_UNIT, attempts, rejections)
        collector.add_dense_sums(arrays["sums"].get())
        collector.events[:], collector.dense_values[:] = arrays["events"].get(), arrays["values"].get()

    def _start(self, plan: Plan, launch: Callable[..., None], report: Any, pulse: Pulse) -> None:
        """A wide start takes several launches."""
        records = (plan.start[0, 1] - plan.start[:, 1] >> START_BITS) * bool(plan.mixing)
        work, first, budget = np.arange(len(plan.start)) + records, 0, _FIRST_START_BUDGET
        while True:
            began = time.perf_counter()
            end = min(max(int(np.searchsorted(work, work[first] + budget, "right")) - 1, first + 1), len(work) - 1)
            launch("start", np.int64(first), np.int64(end))
            if end == len(work) - 1:
                return
            report.get()  # which waits for the launch
            budget, first = next_budget(budget, work[end] - work[first], time.perf_counter() - began, 2**31), end
            pulse(0, 0, 0)
