"""The host's work for each replica that a GPU simulates, over the time that one core takes to simulate it.

python -m bench.host_work

No card is needed. One batch of an H100's size goes through the cuda backend, behind the tests' double of CuPy. The
figure is the process's CPU time, less that of the launches and of clearing the device's memory. The double's copies to
the host stand for the real ones, and count. The plume's batch takes 8 GB and some minutes.
"""

import sys
import time
from collections.abc import Callable, Iterator
from types import SimpleNamespace
from typing import Any
from unittest import mock

import numpy as np

import gpucoag
from bench.timing import main_jobs, print_table
from gpucoag.backends import device_code
from gpucoag.backends.cpu import CpuBackend
from gpucoag.backends.cuda import CudaBackend
from gpucoag.results.kept_counts import Keep
from gpucoag.results.tally import RunningTally
from tests.support.checks import job_for
from tests.support.fake_cupy import DeviceArray, FakeCupy

MULTIPROCESSORS = 132
REPLICAS = 32 * MULTIPROCESSORS
# What each replica of a full card attempts in a launch of 50 ms, at 2e8 attempts a second. More launches cost the host
# more, and the simulated rates of the two jobs lie on either side of this.
ATTEMPTS_IN_A_LAUNCH = 2400


class TimedCupy(FakeCupy):
    """It adds up the CPU time of what a card would do by itself."""

    def __init__(self) -> None:
        super().__init__(devices=1, multiprocessors=MULTIPROCESSORS)
        self.capacity = self.reported_capacity = 80 * 10**9
        self.optimises = True
        self.device_seconds = 0.0
        self._memory: list[Any] = []

    def _on_device(self, function: Callable[..., Any]) -> Callable[..., Any]:
        def timed(*arguments: Any) -> Any:
            began = time.thread_time()
            result = function(*arguments)
            self.device_seconds += time.thread_time() - began
            return result

        return timed

    def RawModule(self, **arguments: Any) -> Any:
        module = super().RawModule(**arguments)
        return SimpleNamespace(get_function=lambda name: self._on_device(module.get_function(name)))

    def zeros(self, shape: Any, dtype: Any) -> DeviceArray:
        values = self._on_device(np.full)(shape, 0, dtype)
        self._memory.append(values)  # as a pool would keep it
        return self.adopt(values)


def _usual_budget(*_: object) -> int:
    return ATTEMPTS_IN_A_LAUNCH


def host_seconds(problem: gpucoag.Problem) -> float:
    """For each replica, from the start of a batch until its tallies have joined the run's."""
    double = TimedCupy()
    with (
        mock.patch.dict(sys.modules, cupy=double),
        mock.patch.object(device_code, "next_budget", new=_usual_budget),
    ):
        engine = CudaBackend(layout="thread").engine(job_for(problem, "double").plans[0])
        total = RunningTally()
        total.add(engine.run(1, range(32), Keep.NOTHING, lambda *_: None).result().tallies[0])
        double.device_seconds = 0.0
        began = time.process_time()
        total.add(engine.run(1, range(32, 32 + REPLICAS), Keep.NOTHING, lambda *_: None).result().tallies[0])
        total.total()
        return (time.process_time() - began - double.device_seconds) / REPLICAS


def core_seconds(problem: gpucoag.Problem) -> float:
    """For each replica, in the compiled code alone."""
    engine = CpuBackend(1).engine(job_for(problem, "double").plans[0])
    replicas = 100
    began = time.process_time()
    engine._collect(1, range(replicas), Keep.NOTHING, lambda *_: None)  # noqa: SLF001
    return (time.process_time() - began) / replicas


def rows() -> Iterator[list[Any]]:
    for job, problem in main_jobs().items():
        before = core_seconds(problem)
        on_host = host_seconds(problem)
        on_core = min(before, core_seconds(problem))
        yield [job, 1e3 * on_core, 1e6 * on_host, f"{on_host / on_core:.2%}"]


if __name__ == "__main__":
    print_table(["job", "one core, ms", "the GPU's host, µs", "share"], rows())
