"""One layout's entry points on the current device, and the launches that take a batch through them."""

import math
import time
from typing import Any

import numpy as np

from gpucoag.backends.assembly import assemble
from gpucoag.backends.collector import Collector
from gpucoag.backends.declarations import BLOCK, HEADS_AT, PROGRESS_UNIT, TABLES, TALLIES
from gpucoag.backends.engine import Pulse
from gpucoag.backends.layout import WARP, Layout, fault
from gpucoag.errors import BackendUnavailableError

OPTIONS = ("--std=c++17", "--fmad=false")
LAUNCH_SECONDS = 0.05  # Ctrl-C and a display's watchdog both need launches to be short
FIRST_BUDGET, MOST_BUDGET = 256, 2**15  # attempts of one replica in one launch
MOST_ATTEMPTS = 2**27  # of all replicas in one launch


def first_line(error: Exception) -> str:
    return next((line.strip() for line in str(error).splitlines() if line.strip(" =")), type(error).__name__)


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
            raise BackendUnavailableError(
                f"The device code cannot be compiled or loaded ({first_line(error)}). "
                "Cards before sm_75 need the cuda12 extra."
            ) from None

    def _compile(self, code: str) -> dict[str, Any]:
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
        states = cupy.empty((math.ceil(count / together), layout.replica_words // 2, together, 2), np.int64)
        common = layout.settings(seed, replicas), TABLES.pack(self._tables, _address), states
        tallies = TALLIES.pack(arrays, _address)

        def launch(entry: str, *more: Any) -> None:
            self._entries[entry]((math.ceil(threads / BLOCK),), (BLOCK,), (*common, *more))

        launch("start")
        budget, finished = FIRST_BUDGET, 0
        while finished < count:
            began = time.perf_counter()
            arrays["report"].fill(0)
            launch("advance", np.int64(budget))
            launch("record", tallies)
            rows, newly_finished, faulty, attempts, rejections, progress = arrays["report"].get().tolist()
            # A launch can be short because replicas were waiting, so the budget has a ceiling too.
            growth = min(4.0, LAUNCH_SECONDS / max(time.perf_counter() - began, 1e-6))
            budget = min(max(int(budget * growth), 8), MOST_BUDGET, MOST_ATTEMPTS // count)
            if faulty:
                group, member = divmod(faulty - 1, together)
                raise fault(layout.plan, states[group, : HEADS_AT // 2].get()[:, member].ravel())
            if rows:
                collector.add_large_rows(arrays["listed"][:rows].get())
            finished += newly_finished
            pulse(progress / PROGRESS_UNIT, attempts, rejections)
        collector.add_dense_sums(arrays["sums"].get())
        collector.events[:], collector.dense_values[:] = arrays["events"].get(), arrays["values"].get()
