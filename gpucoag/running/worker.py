"""Chooses a backend, and runs batches of a job on it."""

from gpucoag.backends.engine import Backend, Pulse, tally_bytes
from gpucoag.backends.machine import require_memory
from gpucoag.errors import BackendUnavailableError, inform, warn
from gpucoag.planning.job import Job
from gpucoag.results.tally import Tally
from gpucoag.running.settings import Compute

_REMEDY = "Use fewer output times, observables or threads, or a smaller total mass."
_GPU_START_SECONDS = 1.0  # importing CuPy and opening a context take about this long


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
    def in_lockstep(self) -> bool:
        return self.engines[0].in_lockstep

    def run(self, replicas: range, keep: bool, pulse: Pulse) -> list[Tally]:
        """A tally for each parameter."""
        tallies: list[Tally] = []
        for index, engine in enumerate(self.engines):

            def engine_pulse(done: float, attempts: int, rejections: int, before: int = index) -> None:
                pulse((before * len(replicas) + done) / len(self.engines), attempts, rejections)

            tallies += engine.run(self._seed, replicas, keep, engine_pulse)
        return tallies


def make_workers(job: Job, compute: Compute, replicas: int) -> list[Worker]:
    """On the backend that was asked for, or under "auto" on the one that would finish so many replicas first."""
    is_for_gpu = compute.devices is not None or compute.layout != "auto"
    name = "cuda" if is_for_gpu else compute.backend
    if name != "auto":
        return _workers_on(name, job, compute, replicas)
    from gpucoag.backends.cuda import NoDeviceError, has_driver

    on_cpu, cpu_seconds, reasons = None, 0.0, []
    try:
        on_cpu = _workers_on("cpu", job, compute, replicas)
    except BackendUnavailableError as error:
        reasons.append(str(error))
    if on_cpu and not has_driver():
        return on_cpu
    if on_cpu:
        cpu_seconds = _seconds_for(on_cpu, job, replicas)
        if cpu_seconds < _GPU_START_SECONDS:
            inform(f"Using the cpu backend, which needs about {cpu_seconds:.2g} s: less than a GPU takes to start.")
            return on_cpu
    try:
        on_gpu = _workers_on("cuda", job, compute, replicas)
    except BackendUnavailableError as error:
        reasons.insert(0, str(error))
        if on_cpu and not isinstance(error, NoDeviceError):
            warn(f"This machine has a GPU, but the run goes to the cpu backend. {error}")
    else:
        if not on_cpu or (gpu_seconds := _seconds_for(on_gpu, job, replicas)) <= cpu_seconds:
            return on_gpu
        inform(
            f"Using the cpu backend, which in a short trial was {gpu_seconds / cpu_seconds:.2g} times as fast as the "
            "GPU."
        )
    if not on_cpu:
        warn(f"Using the slow numpy backend. {' '.join(reasons)}")
    return on_cpu or _workers_on("numpy", job, compute, replicas)


def _seconds_for(workers: list[Worker], job: Job, replicas: int) -> float:
    """From a short trial. Both backends make the same attempts, so the job's count of them need only be rough."""
    each, engine = -(-replicas // len(workers)), workers[0].engines[0]
    speed = engine.probe(job.seed, min(each, engine.batch_size))
    return speed.seconds_for(each) * len(job.plans)


def _workers_on(name: str, job: Job, compute: Compute, replicas: int) -> list[Worker]:
    # Building the table of observables takes three times its size, and reading a tally twice its own.
    tables = sum(96 * plan.dense * plan.pairs * len(job.model.observables.formulas) for plan in job.plans)
    tallies = 2 * max(map(tally_bytes, job.plans))
    try:
        backend = open_backend(name, compute)
        require_memory(tables + backend.workers * tallies, _REMEDY)
        count = min(backend.workers, replicas)
        workers = [Worker(job, backend, index, -(-replicas // count)) for index in range(count)]
    except BackendUnavailableError as error:
        raise type(error)(f"The {name} backend is unavailable. {error}") from None
    require_memory(len(workers) * (tallies + max(engine.replica_bytes for engine in workers[0].engines)), _REMEDY)
    return workers
