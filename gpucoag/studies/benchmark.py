"""Measures the speed of one backend and method on a problem."""

import math
import time
from dataclasses import dataclass

from gpucoag.planning.job import Job
from gpucoag.posing.problem import Problem, model_of
from gpucoag.results.record import Record
from gpucoag.results.result import Result
from gpucoag.running.choice import make_workers
from gpucoag.running.jobs import make_job
from gpucoag.running.run import run_job
from gpucoag.running.settings import Compute

_LEAST_REPLICAS = 8  # for a rough variance
_LARGEST_GROWTH = 30  # of L from one trial to the next, since a very short time predicts poorly


@dataclass(frozen=True, kw_only=True)
class Measurement:
    backend: str
    method: str
    particles: int
    replicas: int
    compile_seconds: float  # or the time to load a cached build
    seconds: float
    coagulations_per_second: float  # accepted events; one that both systems share counts once
    replicas_per_second: float
    bytes_per_replica: int
    variance_times_seconds: float  # one replica's total variance at the last time × seconds per replica


def measure(problem: Problem, method: str, compute: Compute, replicas: int | None, seconds: float) -> Measurement:
    """Time one run. Without `replicas`, L grows until a run takes about `seconds`.

    A run ends with its tally copied to the host, so a GPU's time includes all its work.
    """
    job = make_job(model_of(problem), method, seed=1)
    began = time.perf_counter()
    workers = make_workers(job, compute, 1)
    compile_seconds = time.perf_counter() - began
    engines = workers[0].engines
    if replicas is None:
        # A GPU takes as long for one replica as for thousands.
        least_replicas = max(engines[0].least_for_timing * len(workers), _LEAST_REPLICAS)
        record = _run_for_about(seconds, job, compute, least_replicas)
    else:
        record = run_job(job, range(replicas), compute)
    for worker in workers:
        worker.release()

    backend = record.backend
    if compute.layout != "auto":
        backend += f" ({compute.layout})"
    variance = math.nan
    sensitivities = Result(record).sensitivities
    if sensitivities:
        variance = sum(float(sensitivity.total_variance[-1]) for sensitivity in sensitivities.values())
    return Measurement(
        backend=backend,
        method=method,
        particles=problem.particles,
        replicas=record.replicas,
        compile_seconds=compile_seconds,
        seconds=record.seconds,
        coagulations_per_second=record.accepted / record.seconds,
        replicas_per_second=record.replicas / record.seconds,
        bytes_per_replica=max(engine.replica_bytes for engine in engines),
        variance_times_seconds=variance * record.seconds / record.replicas,
    )


def _run_for_about(seconds: float, job: Job, compute: Compute, replicas: int) -> Record:
    """Repeat the job with ever more replicas, and return the first run that takes at least half of `seconds`."""
    while True:
        record = run_job(job, range(replicas), compute)
        if record.seconds >= seconds / 2:
            return record
        replicas = math.ceil(replicas * min(_LARGEST_GROWTH, seconds / record.seconds))
