"""kernels/ compiled for the host. Calls release the interpreter's lock, so threads run in parallel."""

import ctypes
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpucoag.arrays import Ints
from gpucoag.backends import machine
from gpucoag.backends.assembly import assemble, fingerprint
from gpucoag.backends.collector import ROWS_AT_ONCE, Collector
from gpucoag.backends.compiler import Compiler, find_compiler, load_library
from gpucoag.backends.declarations import PROGRESS_UNIT, TABLES, TALLIES, Header, Report
from gpucoag.backends.engine import Backend, Engine, Pulse
from gpucoag.backends.layout import Layout, fault
from gpucoag.backends.values import HostValues
from gpucoag.planning.plan import Plan
from gpucoag.results.tally import REJECTIONS

ATTEMPTS_PER_CALL = 2**19
ATTEMPTS_PER_BATCH = 4_000_000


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
    in_lockstep = False

    def __init__(self, plan: Plan, compiler: Compiler) -> None:
        super().__init__(plan)
        self._layout = layout = Layout(plan, "host")
        self._tables = layout.tables()  # a bad rate is refused now, and not in the middle of a run
        self._run = load_library(compiler, fingerprint(layout), lambda: assemble(layout)).run_replicas
        self._run.argtypes, self._run.restype = [ctypes.c_void_p] * 5 + [ctypes.c_int64], None
        self._attempts_per_replica = plan.reach.particles * (1 + 8 * plan.slopes) * (1 + 30 * bool(plan.moves))
        self.words = np.zeros(0, dtype=np.int64)  # the state of the replica that ran last

    @property
    def least_for_timing(self) -> int:
        return min(8, self.most_replicas)

    @property
    def replica_bytes(self) -> int:
        return 8 * Layout(self.plan, "host").replica_words

    @property
    def batch_size(self) -> int:
        work = self._attempts_per_replica + 10 * len(self.plan.model.times)
        return max(1, min(ATTEMPTS_PER_BATCH // work, self.most_replicas, 2**14))

    def _has_room(self, replicas: int) -> bool:
        return self.replica_bytes < machine.available_memory() / 2

    def _simulate(self, seed: int, replicas: range, pulse: Pulse) -> Collector[HostValues]:
        if self._layout.plan is not self.plan:  # it has been enlarged
            self._layout = Layout(self.plan, "host")
            self._tables = self._layout.tables()
        layout, tables = self._layout, self._tables
        collector = Collector(self.plan, replicas, HostValues(self.plan, len(replicas)))
        arrays: dict[str, NDArray[Any]] = {
            name: np.zeros(shape, np.int64) for name, shape in layout.tally_shapes(len(replicas)).items()
        }
        arrays |= {"events": collector.events, "values": collector.values.array}
        self.words, is_started = _aligned_words(layout.replica_words), np.zeros(1, np.int64)
        structs = layout.settings(seed, replicas), TABLES.pack(tables, _address), TALLIES.pack(arrays, _address)
        report = arrays["report"]
        while (finished := int(report[Report.FINISHED_REPLICAS])) < len(replicas):
            if is_started[0]:  # that replica is about to report all its attempts again
                rejections = self.words[Header.REJECTIONS] + self.words[Header.EVENTS :][REJECTIONS].sum()
                report[[Report.TOTAL_ATTEMPTS, Report.TOTAL_REJECTIONS]] -= self.words[Header.ATTEMPTS], rejections
            self._run(*map(_address, (*structs, self.words, is_started)), ATTEMPTS_PER_CALL)
            if report[Report.FAULTY_REPLICA]:
                raise fault(self.plan, self.words)
            rows, _, _, attempts, rejections, progress, _ = report.tolist()
            collector.list_large_rows(arrays["listed"][:rows])
            if collector.waiting_rows >= ROWS_AT_ONCE:
                collector.add_listed_rows()
            pulse(finished + progress / PROGRESS_UNIT, attempts, rejections)
            report[[Report.LISTED_ROWS, Report.PROGRESS]] = 0
        self._attempts_per_replica = int(report[Report.TOTAL_ATTEMPTS]) // len(replicas) + layout.replica_words // 64
        collector.add_dense_sums(arrays["sums"])
        return collector


def _address(array: NDArray[Any]) -> int:
    return int(array.ctypes.data)


def _aligned_words(count: int) -> Ints:
    padded = np.empty(count + 8, dtype=np.int64)
    return padded[-padded.ctypes.data % 64 // 8 :][:count]
