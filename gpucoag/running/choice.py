"""Which backend runs a job."""

import contextvars
import math
import threading
from concurrent.futures import Future, wait
from dataclasses import dataclass

from gpucoag import stages
from gpucoag.backends import background
from gpucoag.backends.assembly import fingerprint
from gpucoag.backends.engine import Speed
from gpucoag.backends.layout import Layout
from gpucoag.errors import BackendUnavailableError, inform, warn
from gpucoag.planning.job import Job
from gpucoag.running.population import require_room_for_population
from gpucoag.running.settings import Compute
from gpucoag.running.worker import Worker, workers_on

_GPU_START_SECONDS = 1.0  # importing CuPy and opening a context take about this long


@dataclass
class _Findings:
    """What races have shown for one source. The values of a sweep, and the steps of a fit, all have the same."""

    core_pace: float  # attempts a second
    is_gpu_ready: bool = False


earlier_races: dict[tuple[str, ...], _Findings] = {}


class _CalledOffError(Exception):
    """The CPU has finished the job."""


class Race:
    """A GPU's chance to take a job from the CPU. It compiles and has its trial in the background."""

    def __init__(self, job: Job, compute: Compute, replicas: int, findings: _Findings, cores: int) -> None:
        self._job = job
        self._compute = compute
        self._replicas = replicas
        self._findings = findings
        self._cpu_pace = cores * findings.core_pace
        self._is_called_off = threading.Event()
        is_quick = findings.is_gpu_ready
        # In an empty context, since the run's progress line and time limit are not about this work.
        self._starting = contextvars.Context().run(background.start, self._start_gpu)
        if is_quick:  # a short job would otherwise be over, or handed out to the CPU, before the GPU is asked
            wait([self._starting], _GPU_START_SECONDS)

    def _start_gpu(self) -> tuple[list[Worker], float]:
        """Its workers, and their attempts a second."""
        with stages.watched_by(self._stop_if_called_off):
            workers = workers_on("cuda", self._job, self._compute, self._replicas)
            pace = len(workers) * _speed_of_one(workers, self._job, self._replicas).attempts_per_second
        self._findings.is_gpu_ready = True
        return workers, pace

    def _stop_if_called_off(self, _: str) -> None:
        if self._is_called_off.is_set():
            raise _CalledOffError

    @property
    def is_decided(self) -> bool:
        return self._starting.done()

    def winner_on_gpu(self) -> list[Worker] | None:
        """Waits for the GPU's trial. It says why if the CPU keeps the job."""
        from gpucoag.backends.cuda import NoDeviceError

        try:
            workers, pace = self._starting.result()
        except NoDeviceError:
            return None
        except BackendUnavailableError as error:
            warn(f"This machine has a GPU, but the run goes to the cpu backend. {error}")
            return None
        if pace >= self._cpu_pace:
            return workers
        lead = self._cpu_pace / pace
        inform(f"Using the cpu backend, which in a short trial was {lead:.2g} times as fast as the GPU.")
        _release_workers(self._starting)
        return None

    def call_off(self) -> None:
        """A compile under way goes on, and serves the next job."""
        self._is_called_off.set()
        self._starting.add_done_callback(_release_workers)


def _release_workers(started: Future[tuple[list[Worker], float]]) -> None:
    if not started.exception():
        for worker in started.result()[0]:
            worker.release()


def first_choice(job: Job, compute: Compute, replicas: int) -> tuple[list[Worker], Race | None]:
    """Workers to begin with; and under "auto" the race, if a GPU may finish so many replicas sooner."""
    is_for_gpu = compute.devices is not None or compute.layout != "auto"
    name = "cuda" if is_for_gpu else compute.backend
    require_room_for_population(job, replicas, is_on_host=name != "cuda")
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
    sources = tuple(fingerprint(Layout(plan, "host")) for plan in job.plans.kept)
    if sources not in earlier_races:
        speed = _speed_of_one(on_cpu, job, replicas)
        seconds = speed.seconds_for(math.ceil(replicas / len(on_cpu))) * len(job.plans)
        if seconds < _GPU_START_SECONDS:
            inform(f"Using the cpu backend, which needs about {seconds:.2g} s: less than a GPU takes to start.")
            return on_cpu, None
        earlier_races[sources] = _Findings(speed.attempts_per_second)
    return on_cpu, Race(job, compute, replicas, earlier_races[sources], len(on_cpu))


def make_workers(job: Job, compute: Compute, replicas: int) -> list[Worker]:
    """Waits for the race."""
    workers, race = first_choice(job, compute, replicas)
    if race is None:
        return workers
    return race.winner_on_gpu() or workers


def _speed_of_one(workers: list[Worker], job: Job, replicas: int) -> Speed:
    return workers[0].engines[0].speed(job.seed, math.ceil(replicas / len(workers)))
