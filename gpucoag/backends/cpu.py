"""kernels/ compiled for the host. Calls release the interpreter's lock, so threads run in parallel."""

import ctypes
import functools
from collections.abc import Callable
from typing import Any, TypeVar
from weakref import WeakKeyDictionary

import numpy as np
from numpy.typing import NDArray

from gpucoag.arrays import Ints
from gpucoag.backends import machine
from gpucoag.backends.assembly import assemble, fingerprint
from gpucoag.backends.collector import ROWS_AT_ONCE, Collector
from gpucoag.backends.declarations import PROGRESS_UNIT, RECORDS_PER_ATTEMPT, TABLES, TALLIES, Header, Report
from gpucoag.backends.engine import Backend, Engine, Pulse
from gpucoag.backends.faults import fault
from gpucoag.backends.layout import LINE_WORDS, WORD_BYTES, Layout
from gpucoag.backends.values import HostValues
from gpucoag.native.compiler import Compiler, built_meanwhile, find_compiler, load_library
from gpucoag.planning.plan import Plan
from gpucoag.results.kept_counts import Keep
from gpucoag.results.tally import REJECTIONS

ATTEMPTS_PER_CALL = 2**19  # Ctrl-C is noticed only between calls
ATTEMPTS_PER_BATCH = 4_000_000
_MOST_REPLICAS = 2**14
_LEAST_FOR_TIMING = 8

# These estimate a replica's work in attempts, which decides the size of a batch.
_ATTEMPTS_PER_SLOPE = 8  # for each particle, beside its one merge
_PROCESS_FACTOR = 31  # on all attempts, if there are processes
_EXACT_FACTOR = 4  # on all attempts, if each evaluates its rate from records
_ATTEMPTS_PER_OUTPUT = 10
_WORDS_PER_ATTEMPT = 64  # of a replica's state, which is cleared at its start

# Every thread and every run of a plan has its own engine, and these would take a fifth of a small run.
_fingerprints = WeakKeyDictionary[Plan, str]()
_tables = WeakKeyDictionary[Plan, dict[str, NDArray[Any]]]()

T = TypeVar("T")


class CpuBackend(Backend):
    name = "cpu"

    def __init__(self, threads: int | None = None) -> None:
        self.workers = threads or machine.allowed_cores()
        self._compiler = find_compiler()

    def describe(self) -> str:
        return f"{machine.processor_name()}, {self._compiler.name}, {self._compiler.instructions}"

    def engine(self, plan: Plan, worker: int = 0) -> "CpuEngine":
        return CpuEngine(plan, self._compiler)


class CpuEngine(Engine):
    """Runs a batch's replicas one after another, in the same memory."""

    in_lockstep = False

    def __init__(self, plan: Plan, compiler: Compiler) -> None:
        super().__init__(plan)
        self._layout = Layout(plan, "host")
        source = functools.partial(assemble, self._layout)
        source_digest = _once_for_plan(_fingerprints, self._layout, fingerprint)
        with built_meanwhile(compiler, source_digest, source):
            # A bad rate is refused here, and not in the middle of a run.
            self._tables = _once_for_plan(_tables, self._layout, Layout.tables)
            self._run_replicas = load_library(compiler, source_digest, source).run_replicas
        self._run_replicas.argtypes = [ctypes.c_void_p] * 5 + [ctypes.c_int64]
        self._run_replicas.restype = None
        self._attempts_per_replica = _guessed_attempts(plan)
        self.words = np.zeros(0, dtype=np.int64)  # the state of the replica that ran last

    @property
    def least_for_timing(self) -> int:
        return min(_LEAST_FOR_TIMING, self.most_replicas)

    @property
    def replica_bytes(self) -> int:
        return Layout(self.plan, "host").replica_bytes

    @property
    def batch_size(self) -> int:
        work = self._attempts_per_replica + _ATTEMPTS_PER_OUTPUT * len(self.plan.model.times)
        return max(1, min(ATTEMPTS_PER_BATCH // work, self.most_replicas, _MOST_REPLICAS))

    def free_replicas(self) -> None:
        self.words = np.zeros(0, dtype=np.int64)

    def _has_room(self, replicas: int) -> bool:
        return self.replica_bytes < machine.REPLICA_SHARE * machine.available_memory()

    def _simulate(self, seed: int, replicas: range, keep: Keep, pulse: Pulse) -> Collector[HostValues]:
        if self._layout.plan is not self.plan:  # it has been enlarged
            self._layout = Layout(self.plan, "host")
            self._tables = _once_for_plan(_tables, self._layout, Layout.tables)
        layout = self._layout
        collector = Collector(self.plan, replicas, HostValues(self.plan, len(replicas)), keep)
        arrays: dict[str, NDArray[Any]] = {}
        for name, shape in layout.tally_shapes(len(replicas), keep).items():
            arrays[name] = np.zeros(shape, np.int64)
        arrays["events"] = collector.events
        arrays["values"] = collector.values.array
        report = arrays["report"]

        settings = layout.settings(seed, replicas, keep)
        tables = TABLES.pack_pointers(self._tables, _address)
        tallies = TALLIES.pack_pointers(arrays, _address)
        self.words = _aligned_words(layout.replica_words)
        is_started = np.zeros(1, np.int64)  # whether a call has ended in the middle of a replica
        pointers = [_address(array) for array in (settings, tables, tallies, self.words, is_started)]

        while report[Report.FINISHED_REPLICAS] < len(replicas):
            finished_before = int(report[Report.FINISHED_REPLICAS])
            if is_started[0]:
                self._withdraw_counts(report)
            self._run_replicas(*pointers, ATTEMPTS_PER_CALL)
            if report[Report.FAULTY_REPLICA]:
                raise fault(self.plan, self.words)

            collector.list_large_rows(arrays["listed"][: report[Report.LISTED_ROWS]])
            report[Report.LISTED_ROWS] = 0
            if collector.waiting_rows >= ROWS_AT_ONCE:
                collector.add_listed_rows()

            replicas_done = finished_before + int(report[Report.PROGRESS]) / PROGRESS_UNIT
            report[Report.PROGRESS] = 0
            pulse(replicas_done, int(report[Report.TOTAL_ATTEMPTS]), int(report[Report.TOTAL_REJECTIONS]))

        work = int(report[Report.TOTAL_ATTEMPTS]) + int(report[Report.WALKED_RECORDS]) // RECORDS_PER_ATTEMPT
        mean_attempts = work // len(replicas)
        self._attempts_per_replica = mean_attempts + layout.replica_words // _WORDS_PER_ATTEMPT
        collector.add_dense_sums(arrays["sums"])
        collector.kept_counts.add_table(arrays["kept"])
        return collector

    def _withdraw_counts(self, report: Ints) -> None:
        """Takes a paused replica's attempts out of the report, since it will report all of them again."""
        event_counts = self.words[Header.EVENTS :]
        report[Report.TOTAL_ATTEMPTS] -= self.words[Header.ATTEMPTS]
        report[Report.TOTAL_REJECTIONS] -= self.words[Header.REJECTIONS] + event_counts[REJECTIONS].sum()


def _once_for_plan(known: WeakKeyDictionary[Plan, T], layout: Layout, make: Callable[[Layout], T]) -> T:
    if layout.plan not in known:
        known[layout.plan] = make(layout)
    return known[layout.plan]


def _guessed_attempts(plan: Plan) -> int:
    """Guesses a replica's attempts, until a first batch has counted them."""
    attempts = plan.reach.particles * (1 + _ATTEMPTS_PER_SLOPE * plan.slopes)
    if plan.model.processes:
        attempts *= _PROCESS_FACTOR
    if plan.exact:
        attempts = _EXACT_FACTOR * attempts + plan.reach.particles * len(plan.exact.passes.times)
    return attempts


def _address(array: NDArray[Any]) -> int:
    return int(array.ctypes.data)


def _aligned_words(count: int) -> Ints:
    """Returns uninitialised words that begin at a line of the cache."""
    padded = np.empty(count + LINE_WORDS, dtype=np.int64)
    first = -(_address(padded) // WORD_BYTES) % LINE_WORDS
    return padded[first : first + count]
