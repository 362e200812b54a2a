"""Runs batches of a job on one backend."""

import functools
import math
from concurrent.futures import Future

from gpucoag.backends.engine import Backend, Finished, Pulse, tally_bytes
from gpucoag.backends.machine import require_memory
from gpucoag.errors import BackendUnavailableError
from gpucoag.planning.job import Job
from gpucoag.running.settings import Compute

_REMEDY = "Use fewer output times, observables or threads, or a smaller total mass."
_BYTES_PER_TABLE_ENTRY = 96  # of the observables' table, which takes three times its own size to build


def open_backend(name: str, compute: Compute) -> Backend:
    if name == "cuda":
        from gpucoag.backends.cuda import CudaBackend

        return CudaBackend(compute.devices, compute.layout)
    if name == "cpu":
        from gpucoag.backends.cpu import CpuBackend

        return CpuBackend(compute.threads)
    from gpucoag.backends.lockstep.engine import NumpyBackend

    return NumpyBackend()


class Worker:
    """One thread's or device's engines, one for each of the job's plans."""

    def __init__(self, job: Job, backend: Backend, index: int, replicas: int) -> None:
        self.backend = backend
        self._seed = job.seed
        self.engines = [backend.engine(plan, index) for plan in job.plans]
        for engine in self.engines:
            engine.prepare(job.seed, replicas)

    @property
    def batch_size(self) -> int:
        return min(engine.batch_size for engine in self.engines)

    @property
    def capacity(self) -> int:
        return min(engine.capacity for engine in self.engines)

    @property
    def filling_replicas(self) -> int:
        return min(engine.filling_replicas for engine in self.engines)

    @property
    def in_lockstep(self) -> bool:
        return self.engines[0].in_lockstep

    def run(self, replicas: range, keep: bool, pulse: Pulse) -> list[Future[Finished]]:
        """Simulate a batch, and return a future for each plan once the worker is free for another batch."""

        def pulse_of_plan(plans_done: int, done: float, attempts: int, rejections: int) -> None:
            pulse((plans_done * len(replicas) + done) / len(self.engines), attempts, rejections)

        return [
            engine.run(self._seed, replicas, keep, functools.partial(pulse_of_plan, index))
            for index, engine in enumerate(self.engines)
        ]

    def release(self) -> None:
        for engine in self.engines:
            engine.release()


def workers_on(name: str, job: Job, compute: Compute, replicas: int) -> list[Worker]:
    """The named backend's workers, ready for so many replicas. A job that would not fit in memory is refused."""
    formulas = len(job.model.observables.formulas)
    table_bytes = sum(_BYTES_PER_TABLE_ENTRY * plan.dense * plan.pairs * formulas for plan in job.plans)
    bytes_for_tallies = 2 * max(tally_bytes(plan) for plan in job.plans)  # reading a tally copies it
    try:
        backend = open_backend(name, compute)
        require_memory(table_bytes + backend.workers * bytes_for_tallies, _REMEDY)
        count = min(backend.workers, replicas)
        workers = [Worker(job, backend, index, math.ceil(replicas / count)) for index in range(count)]
    except BackendUnavailableError as error:
        raise type(error)(f"The {name} backend is unavailable. {error}") from error.__cause__
    replica_bytes = max(engine.replica_bytes for engine in workers[0].engines)
    require_memory(len(workers) * (bytes_for_tallies + replica_bytes), _REMEDY)
    return workers
