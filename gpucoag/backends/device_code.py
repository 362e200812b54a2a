"""One layout's entry points on the current device, and the launches that take a batch through them."""

import math
import re
import time
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from gpucoag import stages
from gpucoag.arrays import Ints
from gpucoag.backends import device_values
from gpucoag.backends.assembly import assemble
from gpucoag.backends.collector import Collector
from gpucoag.backends.declarations import (
    ALL_PLACES,
    BLOCK,
    HEADS_AT,
    PROGRESS_UNIT,
    RECORDS_PER_ATTEMPT,
    TABLES,
    TALLIES,
)
from gpucoag.backends.device_values import DeviceValues
from gpucoag.backends.engine import Pulse
from gpucoag.backends.layout import WARP, Layout, fault
from gpucoag.backends.values import BatchValues
from gpucoag.errors import BackendUnavailableError
from gpucoag.planning.plan import Plan
from gpucoag.planning.start import START_BITS

OPTIONS = ("--std=c++17", "--fmad=false")
LAUNCH_SECONDS = 0.05  # Ctrl-C and a display's watchdog both need launches to be short
FIRST_BUDGET, MOST_BUDGET = 256, 2**15  # attempts of one replica in one launch
MOST_ATTEMPTS = 2**27  # of all replicas in one launch
_FIRST_START_BUDGET = 4096  # rows of the start, and particles whose records are filled
_MOST_START_BUDGET = 2**22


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


class StartPart(NamedTuple):
    """What one launch makes of the start: some rows, and of those the records at some places."""

    first_row: int
    end_row: int
    first_place: int = 0
    end_place: int = ALL_PLACES


def _next_start_part(work_before: Ints, last: StartPart, budget: int) -> tuple[StartPart, int]:
    """The part after `last`, and its work. `work_before` is the running sum of the rows' work."""
    if last.end_place == ALL_PLACES:
        row, place = last.end_row, 0
        end = int(np.searchsorted(work_before, work_before[row] + budget, "right")) - 1
        if end > row:
            return StartPart(row, end), int(work_before[end] - work_before[row])
    else:
        row, place = last.first_row, last.end_place
    left = int(work_before[row + 1] - work_before[row]) - place
    if left <= budget:
        return StartPart(row, row + 1, place), left
    return StartPart(row, row + 1, place, place + budget), budget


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
        entries = {name: module.get_function(f"{name}_replicas") for name in ("start", "advance", "rescale", "record")}
        module = self._cupy.RawModule(code=device_values.source(), options=OPTIONS)
        return entries | {name: module.get_function(name) for name in device_values.ENTRY_POINTS}

    def simulate(self, layout: Layout, seed: int, replicas: range, pulse: Pulse) -> Collector[BatchValues]:
        cupy, count = self._cupy, len(replicas)
        if layout.plan is not self._plan:  # it has been enlarged, and a warp's trees may have gained a level
            self._entries = self._compile(assemble(layout))
            self._tables = {name: cupy.asarray(table) for name, table in layout.tables().items()}
            self._plan = layout.plan
        arrays = {name: cupy.zeros(shape, np.int64) for name, shape in layout.tally_shapes(count).items()}
        collector = Collector(layout.plan, replicas, DeviceValues(cupy, self._entries, layout.plan, count))
        arrays["values"] = collector.values.array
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
            walk_budget = np.int64(RECORDS_PER_ATTEMPT * budget)
            if layout.plan.model.is_weighted:
                launch("rescale", tallies, walk_budget)
            launch("record", tallies, walk_budget)
            rows, newly_finished, faulty, attempts, rejections, progress, walked = arrays["report"].get().tolist()
            made = (attempts - before + walked / RECORDS_PER_ATTEMPT) / (count - finished)
            before = attempts
            budget = next_budget(budget, made, time.perf_counter() - began, min(MOST_BUDGET, MOST_ATTEMPTS // count))
            if faulty:
                group, member = divmod(faulty - 1, together)
                raise fault(layout.plan, states[group, : HEADS_AT // 2].get()[:, member].ravel())
            if rows:
                collector.list_large_rows(arrays["listed"][:rows].get())
            finished += newly_finished
            pulse(progress / PROGRESS_UNIT, attempts, rejections)
        collector.add_dense_sums(arrays["sums"].get())
        collector.events[:] = arrays["events"].get()
        return collector

    def _start(self, plan: Plan, launch: Callable[..., None], report: Any, pulse: Pulse) -> None:
        """A wide start takes several launches, and so does a class with many records."""
        rows = len(plan.start) - 1
        work_before = np.arange(rows + 1)
        if plan.mixing:
            counts_from_row = plan.start[:, 1:].sum(axis=1) >> START_BITS
            work_before += counts_from_row[0] - counts_from_row
        part = StartPart(0, 0)
        budget = _FIRST_START_BUDGET
        while True:
            began = time.perf_counter()
            if rows:
                part, work = _next_start_part(work_before, part, budget)
            launch("start", *map(np.int64, part))
            if part.end_row == rows and part.end_place == ALL_PLACES:
                return
            report.get()  # which waits for the launch
            budget = next_budget(budget, work, time.perf_counter() - began, _MOST_START_BUDGET)
            pulse(0, 0, 0)
