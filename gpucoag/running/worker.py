"""Runs batches of a job on one backend."""

from concurrent.futures import Future

from gpucoag.backends.engine import Backend, Finished, Pulse, tally_bytes
from gpucoag.backends.machine import require_memory
from gpucoag.errors import BackendUnavailableError
from gpucoag.planning.job import Job
from gpucoag.running.settings import Compute

_REMEDY = "Use fewer output times, observables or threads, or a smaller total mass."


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
        self.backend, self._seed = backend, job.seed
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
        """By plan. It returns once the worker is free for another batch."""
        by_plan = []
        for index, engine in enumerate(self.engines):

            def engine_pulse(done: float, attempts: int, rejections: int, before: int = index) -> None:
                pulse((before * len(replicas) + done) / len(self.engines), attempts, rejections)

            by_plan.append(engine.run(self._seed, replicas, keep, engine_pulse))
        return by_plan

    def release(self) -> None:
        for engine in self.engines:
            engine.release()


def workers_on(name: str, job: Job, compute: Compute, replicas: int) -> list[Worker]:
    # Building the table of observables takes three times its size, and reading a tally twice its own.
    tables = sum(96 * plan.dense * plan.pairs * len(job.model.observables.formulas) for plan in job.plans)
    tallies = 2 * max(map(tally_bytes, job.plans))
    try:
        backend = open_backend(name, compute)
        require_memory(tables + backend.workers * tallies, _REMEDY)
        count = min(backend.workers, replicas)
        workers = [Worker(job, backend, index, -(-replicas // count)) for index in range(count)]
    except BackendUnavailableError as error:
        raise type(error)(f"The {name} backend is unavailable. {error}") from error.__cause__
    require_memory(len(workers) * (tallies + max(engine.replica_bytes for engine in workers[0].engines)), _REMEDY)
    return workers
