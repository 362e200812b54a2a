"""Which backend runs a job."""

from collections.abc import Callable
from dataclasses import dataclass

from gpucoag.errors import BackendUnavailableError, inform, warn
from gpucoag.planning.job import Job
from gpucoag.running.settings import Compute
from gpucoag.running.worker import Worker, workers_on

_GPU_START_SECONDS = 1.0  # importing CuPy and opening a context take about this long


@dataclass(frozen=True)
class Race:
    """A GPU's chance to take a job from the CPU, which would need so many seconds."""

    job: Job
    compute: Compute
    replicas: int
    cpu_seconds: float

    def start_gpu(self) -> tuple[list[Worker], float]:
        """Its workers, and the seconds that they would need. This compiles."""
        workers = workers_on("cuda", self.job, self.compute, self.replicas)
        return workers, _seconds_for(workers, self.job, self.replicas)

    def winner_on_gpu(self, started: Callable[[], tuple[list[Worker], float]]) -> list[Worker] | None:
        """From what `start_gpu` gives or raises. It says why if the CPU keeps the job."""
        from gpucoag.backends.cuda import NoDeviceError

        try:
            workers, seconds = started()
        except BackendUnavailableError as error:
            if not isinstance(error, NoDeviceError):
                warn(f"This machine has a GPU, but the run goes to the cpu backend. {error}")
            return None
        if seconds <= self.cpu_seconds:
            return workers
        inform(
            f"Using the cpu backend, which in a short trial was {seconds / self.cpu_seconds:.2g} times as fast as "
            f"the GPU."
        )
        for each in workers:
            each.release()
        return None


def first_choice(job: Job, compute: Compute, replicas: int) -> tuple[list[Worker], Race | None]:
    """Workers to begin with; and under "auto" the race, if a GPU may finish so many replicas sooner."""
    is_for_gpu = compute.devices is not None or compute.layout != "auto"
    name = "cuda" if is_for_gpu else compute.backend
    if name != "auto":
        return workers_on(name, job, compute, replicas), None
    from gpucoag.backends.cuda import has_driver

    try:
        on_cpu = workers_on("cpu", job, compute, replicas)
    except BackendUnavailableError as without_cpu:
        try:
            return workers_on("cuda", job, compute, replicas), None
        except BackendUnavailableError as without_gpu:
            warn(f"Using the slow numpy backend. {without_gpu} {without_cpu}")
        return workers_on("numpy", job, compute, replicas), None
    if not has_driver():
        return on_cpu, None
    if (seconds := _seconds_for(on_cpu, job, replicas)) < _GPU_START_SECONDS:
        inform(f"Using the cpu backend, which needs about {seconds:.2g} s: less than a GPU takes to start.")
        return on_cpu, None
    return on_cpu, Race(job, compute, replicas, seconds)


def make_workers(job: Job, compute: Compute, replicas: int) -> list[Worker]:
    """Waits for the race."""
    workers, race = first_choice(job, compute, replicas)
    return (race and race.winner_on_gpu(race.start_gpu)) or workers


def _seconds_for(workers: list[Worker], job: Job, replicas: int) -> float:
    """From a short trial. Both backends make the same attempts, so the job's count of them need only be rough."""
    each, engine = -(-replicas // len(workers)), workers[0].engines[0]
    speed = engine.probe(job.seed, min(each, engine.batch_size))
    return speed.seconds_for(each) * len(job.plans)
