"""kernels/ compiled for the host. Calls release the interpreter's lock, so threads run in parallel."""

import ctypes
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpucoag.arrays import Ints
from gpucoag.backends import layout, machine
from gpucoag.backends.collector import Collector
from gpucoag.backends.compiler import Compiler, find_compiler, load_library
from gpucoag.backends.engine import Backend, Engine, Pulse
from gpucoag.backends.layout import Report
from gpucoag.backends.source import build_source, fingerprint
from gpucoag.planning.plan import Plan

ATTEMPTS_PER_CALL = 2**20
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
        self._run = load_library(compiler, fingerprint(plan), lambda: build_source(plan, "host.cpp")).run_replicas
        self._run.argtypes, self._run.restype = [ctypes.c_void_p] * 6 + [ctypes.c_int64], None
        self._tables = layout.input_tables(plan)
        self.words = np.zeros(0, dtype=np.int64)  # the state of the replica that ran last

    @property
    def replica_bytes(self) -> int:
        return layout.replica_bytes(self.plan, self.borrowed)

    @property
    def batch_size(self) -> int:
        plan = self.plan
        work = plan.problem.particles * (1 + 8 * len(plan.slopes)) + 10 * len(plan.problem.times)
        return max(1, min(ATTEMPTS_PER_BATCH // work, self.most_replicas, 2**14))

    def _simulate(self, seed: int, replicas: range, collector: Collector, pulse: Pulse) -> None:
        settings = layout.make_settings(self.plan, self.borrowed, seed, replicas)
        arrays = {name: np.zeros(shape, np.int64) for name, shape in layout.tally_shapes(self.plan, settings).items()}
        arrays |= {**self._tables, "events": collector.events, "values": collector.dense_values}
        tables = _addresses(arrays, "weights scales ratios constants times")
        tallies = _addresses(arrays, "observed sums events values listed report")
        self.words = _aligned_words(settings["replica_words"].item())
        arguments = (settings, tables, tallies, arrays["start"], self.words, np.zeros(1, np.int64))
        report = arrays["report"]
        while (finished := int(report[Report.FINISHED_REPLICAS])) < len(replicas):
            self._run(*(array.ctypes.data for array in arguments), ATTEMPTS_PER_CALL)
            if report[Report.FAULTY_REPLICA]:
                raise layout.fault(self.plan, self.words)
            rows, _, _, attempts, rejections, progress = report.tolist()
            collector.add_large_rows(arrays["listed"][:rows])
            pulse(finished + progress / layout.PROGRESS_UNIT, attempts, rejections)
            report[Report.LISTED_ROWS] = report[Report.TOTAL_ATTEMPTS :] = 0
        collector.add_dense_sums(arrays["sums"])


def _addresses(arrays: dict[str, NDArray[Any]], names: str) -> NDArray[np.uintp]:
    """A C struct of pointers."""
    return np.array([arrays[name].ctypes.data for name in names.split()], dtype=np.uintp)


def _aligned_words(count: int) -> Ints:
    padded = np.empty(count + 8, dtype=np.int64)
    return padded[-padded.ctypes.data % 64 // 8 :][:count]
