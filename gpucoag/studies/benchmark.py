"""Speed by backend, method, N and L."""

import math
import time
from dataclasses import dataclass

from gpucoag.posing.problem import Problem, model_of
from gpucoag.running.choice import make_workers
from gpucoag.running.jobs import make_job
from gpucoag.running.run import run_job
from gpucoag.running.settings import Compute

_LEAST_REPLICAS = 8  # for a rough variance


@dataclass(frozen=True)
class Measurement:
    backend: str
    method: str
    particles: int
    replicas: int
    compile_seconds: float  # or to load a cached build
    seconds: float
    coagulations_per_second: float  # accepted events; one that both systems share counts once
    replicas_per_second: float
    bytes_per_replica: int
    variance_times_seconds: float  # one replica's total variance at the last time × seconds per replica


def measure(problem: Problem, method: str, compute: Compute, replicas: int | None, seconds: float) -> Measurement:
    """Without `replicas`, L grows until a run takes about `seconds`.

    A run ends with its tally copied to the host, so a GPU's time includes all its work.
    """
    job = make_job(model_of(problem), method, seed=1)
    began = time.perf_counter()
    workers = make_workers(job, compute, 1)
    compile_seconds = time.perf_counter() - began
    # A GPU takes as long for one replica as for thousands.
    least = workers[0].engines[0].least_for_timing
    count = replicas or max(least * len(workers), _LEAST_REPLICAS)
    while (result := run_job(job, range(count), compute)).seconds < seconds / 2 and replicas is None:
        count = math.ceil(count * min(30, seconds / result.seconds))
    merges = result.accepted
    for worker in workers:
        worker.release()
    variance = sum(float(each.total_variance[-1]) for each in result.sensitivities.values())
    return Measurement(
        result.backend + f" ({compute.layout})" * (compute.layout != "auto"),
        method,
        problem.particles,
        count,
        compile_seconds,
        result.seconds,
        merges / result.seconds,
        count / result.seconds,
        max(engine.replica_bytes for engine in workers[0].engines),
        variance * result.seconds / count if result.sensitivities else math.nan,
    )
