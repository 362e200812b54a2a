"""One layout's entry points on the current device, and the launches that take a batch through them."""

import math
import time
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from gpucoag.arrays import Ints
from gpucoag.backends import device_values
from gpucoag.backends.assembly import assemble
from gpucoag.backends.card import Card
from gpucoag.backends.collector import ROWS_AT_ONCE, Collector
from gpucoag.backends.declarations import (
    ALL_PLACES,
    BLOCK,
    HEADS_AT,
    PROGRESS_UNIT,
    RECORDS_PER_ATTEMPT,
    TABLES,
    TALLIES,
    Report,
)
from gpucoag.backends.device_values import DeviceValues
from gpucoag.backends.engine import Pulse
from gpucoag.backends.faults import fault
from gpucoag.backends.heap import WARP
from gpucoag.backends.layout import Layout
from gpucoag.backends.values import BatchValues
from gpucoag.planning.plan import Plan
from gpucoag.planning.start import START_BITS
from gpucoag.results.kept_counts import Keep

ENTRY_POINTS = ("start_replicas", "advance_replicas", "rescale_replicas", "pass_replicas", "record_replicas")
LAUNCH_SECONDS = 0.05  # Ctrl-C and a display's watchdog both need launches to be short
FIRST_BUDGET, MOST_BUDGET = 256, 2**15  # attempts of one replica in one launch
MOST_ATTEMPTS = 2**27  # of all replicas in one launch
_FIRST_START_BUDGET = 4096  # rows of the start, and particles whose records are filled
_MOST_START_BUDGET = 2**22


def next_budget(budget: int, done: float, seconds: float, most: int) -> int:
    """Scales the work that was really done, since a launch that met an output time is short whatever its budget."""
    return int(max(min(done * LAUNCH_SECONDS / max(seconds, 1e-6), 4 * budget, most), 8))


def _address(array: Any) -> int:
    return int(array.data.ptr)


class StartPart(NamedTuple):
    """What one launch makes of the start: some rows, and of those the records at some places."""

    first_row: int
    end_row: int
    first_place: int = 0
    end_place: int = ALL_PLACES


def _start_work(plan: Plan) -> Ints:
    """Returns the running sum of the work of the start's rows. With exact sizes one row has all the particles."""
    if plan.exact:
        return np.array([0, 1 + plan.exact.start_particles])
    work_before = np.arange(len(plan.start.keys) + 1)
    if plan.mixing:
        counts_from_row = plan.start.tail_sums.sum(axis=1) >> START_BITS
        work_before += counts_from_row[0] - counts_from_row
    return work_before


def _next_start_part(work_before: Ints, last: StartPart, budget: int) -> tuple[StartPart, int]:
    """Returns the part after `last`, and its work. `work_before` is the running sum of the rows' work."""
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
    def __init__(self, card: Card, layout: Layout) -> None:
        self._cupy = card.cupy
        self.layout = layout
        self.source = assemble(layout)
        tables = layout.tables()
        self._entries = card.build(self.source, ENTRY_POINTS)
        self._value_entries = card.build(device_values.source(), device_values.ENTRY_POINTS)
        self._tables = card.call(lambda: {name: card.cupy.asarray(table) for name, table in tables.items()})

    def simulate(self, seed: int, replicas: range, keep: Keep, pulse: Pulse) -> Collector[BatchValues]:
        """Runs a batch on the current device. The replicas' states are freed, and their values stay on it."""
        cupy, layout, plan = self._cupy, self.layout, self.layout.plan
        count = len(replicas)
        arrays = {name: cupy.zeros(shape, np.int64) for name, shape in layout.tally_shapes(count, keep).items()}
        collector = Collector(plan, replicas, DeviceValues(cupy, self._value_entries, plan, count), keep)
        tallies = TALLIES.pack_pointers(arrays | {"values": collector.values.array}, _address)
        # With a thread each, the replicas of a warp interleave their words two by two.
        interleaved = WARP if layout.team == "thread" else 1
        states = cupy.zeros((math.ceil(count / interleaved), layout.replica_words // 2, interleaved, 2), np.int64)
        common = layout.settings(seed, replicas, keep), TABLES.pack_pointers(self._tables, _address), states
        blocks = math.ceil(count * WARP / interleaved / BLOCK)

        def launch(entry: str, *more: Any) -> None:
            self._entries[f"{entry}_replicas"]((blocks,), (BLOCK,), (*common, *more))

        self._start(plan, launch, arrays["report"], pulse)
        budget = FIRST_BUDGET
        unfinished = count
        attempts_before = 0
        while unfinished:
            began = time.perf_counter()
            arrays["report"].fill(0)
            launch("advance", np.int64(budget))
            walk_budget = np.int64(RECORDS_PER_ATTEMPT * budget)
            if plan.model.is_weighted:
                launch("rescale", tallies, walk_budget)
            if plan.exact:
                launch("pass", tallies, walk_budget)
            launch("record", tallies, walk_budget)
            host_works = collector.waiting_rows >= ROWS_AT_ONCE
            if host_works:  # while the card does
                collector.add_listed_rows()
            report = arrays["report"].get().tolist()
            attempts = report[Report.TOTAL_ATTEMPTS]
            if not host_works:
                work = (attempts - attempts_before + report[Report.WALKED_RECORDS] / RECORDS_PER_ATTEMPT) / unfinished
                most = min(MOST_BUDGET, MOST_ATTEMPTS // count)
                budget = next_budget(budget, work, time.perf_counter() - began, most)
            if report[Report.FAULTY_REPLICA]:
                group, member = divmod(report[Report.FAULTY_REPLICA] - 1, interleaved)
                raise fault(plan, states[group, : HEADS_AT // 2].get()[:, member].ravel())
            if report[Report.LISTED_ROWS]:
                collector.list_large_rows(arrays["listed"][: report[Report.LISTED_ROWS]].get())
            unfinished -= report[Report.FINISHED_REPLICAS]
            attempts_before = attempts
            pulse(report[Report.PROGRESS] / PROGRESS_UNIT, attempts, report[Report.TOTAL_REJECTIONS])
        collector.add_dense_sums(arrays["sums"].get())
        if keep:
            collector.kept_counts.add_table(arrays["kept"].get())
        collector.events[:] = arrays["events"].get()
        return collector

    def _start(self, plan: Plan, launch: Callable[..., None], report: Any, pulse: Pulse) -> None:
        """Starts the replicas. A wide start takes several launches, and so does a class with many records."""
        work_before = _start_work(plan)
        rows = len(work_before) - 1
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
