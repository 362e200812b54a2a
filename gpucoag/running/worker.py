"""Chooses a backend, and runs batches of a job on it."""

from gpucoag.backends.engine import Backend, Pulse, tally_bytes
from gpucoag.backends.machine import require_memory
from gpucoag.errors import BackendUnavailableError, warn
from gpucoag.planning.job import Job
from gpucoag.results.tally import Tally
from gpucoag.running.settings import BACKENDS, Compute

_REMEDY = "Use fewer output times, observables or threads, or a smaller total mass."


def open_backend(name: str, compute: Compute) -> Backend:
    if name == "cuda":
        from gpucoag.backends.cuda import CudaBackend

        return CudaBackend(compute.devices)
    if name == "cpu":
        from gpucoag.backends.cpu import CpuBackend

        return CpuBackend(compute.threads)
    from gpucoag.backends.lockstep.engine import NumpyBackend

    return NumpyBackend()


class Worker:
    """One thread's or device's engines, one for each of the job's plans."""

    def __init__(self, job: Job, backend: Backend, index: int) -> None:
        self.backend, self._seed = backend, job.seed
        self.engines = [backend.engine(plan, index) for plan in job.plans]

    @property
    def batch_size(self) -> int:
        return min(engine.batch_size for engine in self.engines)

    def run(self, replicas: range, keep: bool, pulse: Pulse) -> list[Tally]:
        """A tally for each parameter."""
        tallies: list[Tally] = []
        for index, engine in enumerate(self.engines):

            def engine_pulse(done: float, attempts: int, rejections: int, before: int = index) -> None:
                pulse((before * len(replicas) + done) / len(self.engines), attempts, rejections)

            tallies += engine.run(self._seed, replicas, keep, engine_pulse)
        return tallies


def make_workers(job: Job, compute: Compute) -> list[Worker]:
    """On the backend that was asked for; "auto" takes the first that works."""
    name = "cuda" if compute.devices is not None else compute.backend
    reasons: list[str] = []
    # Building the table of observables takes three times its size, and reading a tally twice its own.
    tables = sum(24 * plan.dense * plan.value_shape[-1] for plan in job.plans)
    tallies = 2 * max(map(tally_bytes, job.plans))
    for candidate in BACKENDS if name == "auto" else (name,):
        try:
            backend = open_backend(candidate, compute)
            require_memory(tables + backend.workers * tallies, _REMEDY)
            workers = [Worker(job, backend, index) for index in range(backend.workers)]
        except BackendUnavailableError as error:
            reasons.append(f"The {candidate} backend is unavailable. {error}")
            continue
        if candidate == "numpy" and reasons:
            warn(f"Using the slow numpy backend. {' '.join(reasons)}")
        require_memory(len(workers) * (tallies + max(engine.replica_bytes for engine in workers[0].engines)), _REMEDY)
        return workers
    raise BackendUnavailableError(reasons[0])
