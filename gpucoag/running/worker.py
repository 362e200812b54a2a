"""Runs batches of a job on one backend."""

import functools
import math
from concurrent.futures import Future

from gpucoag import limits
from gpucoag.backends import background
from gpucoag.backends.engine import Backend, Engine, Finished, Pulse, tally_bytes
from gpucoag.backends.joint import most_waiting_replicas
from gpucoag.backends.machine import require_memory
from gpucoag.errors import BackendUnavailableError
from gpucoag.planning.job import Job
from gpucoag.planning.plan import Plan
from gpucoag.results.kept_counts import Keep
from gpucoag.running.settings import Compute

_REMEDY = "Use fewer output times, observables or threads, or a smaller total mass."
_BYTES_PER_TABLE_ENTRY = 96  # of the observables' table, which takes three times its own size to build
_LEAST_FILLED_SHARE = 0.1  # of a tally's dense rows; only those that were seen are kept
_MOST_SHORTENING = 8  # of a batch of many plans, beyond which tallying would cost more than a tenth of its time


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
    """Takes each batch through all of a job's plans in turn, on one thread or device.

    Attributes:
        engines: One for each plan that the job keeps. Any other plan gets a new engine for each batch.
    """

    def __init__(self, job: Job, backend: Backend, index: int, replicas: int) -> None:
        self.backend = backend
        self._seed = job.seed
        self._plans = job.plans
        self._index = index
        self._replicas = replicas
        self._most_replicas = most_waiting_replicas(job.setup.schemes[0])
        self.engines = [self._new_engine(plan) for plan in job.plans.kept]

    def _new_engine(self, plan: Plan) -> Engine:
        engine = self.backend.engine(plan, self._index)
        engine.prepare(self._seed, self._replicas)
        return engine

    @property
    def batch_size(self) -> int:
        """An interruption loses the batch under way, so with many plans it is shorter where that costs little."""
        size = min(self._most_replicas, *(engine.batch_size for engine in self.engines))
        if self.in_lockstep or len(self.engines) < len(self._plans):  # new tables need a long batch to repay them
            return size
        shortening = min(math.ceil(len(self._plans) / limits.USUAL_DERIVATIVES), _MOST_SHORTENING)
        return math.ceil(size / shortening)

    @property
    def values_per_replica(self) -> int:
        """How many values a replica has under all plans together."""
        return len(self._plans) * math.prod(self._plans[0].value_shape)

    @property
    def capacity(self) -> int:
        return min(self._most_replicas, *(engine.capacity for engine in self.engines))

    @property
    def filling_replicas(self) -> int:
        return min(engine.filling_replicas for engine in self.engines)

    @property
    def in_lockstep(self) -> bool:
        return self.engines[0].in_lockstep

    def run(self, replicas: range, keep: Keep, pulse: Pulse) -> Future[Finished]:
        """Simulate a batch, and return once the worker is free for another. A GPU's tallies come later."""

        def pulse_of_plan(plans_done: int, done: float, attempts: int, rejections: int) -> None:
            pulse((plans_done * len(replicas) + done) / len(self._plans), attempts, rejections)

        futures = []
        for index, plan in enumerate(self._plans):
            engine = self.engines[index] if index < len(self.engines) else self._new_engine(plan)
            futures.append(engine.run(self._seed, replicas, keep, functools.partial(pulse_of_plan, index)))
            engine.free_replicas()
        if not all(future.done() for future in futures):
            return background.start(lambda: Finished.of_plans(futures))
        finished: Future[Finished] = Future()
        finished.set_result(Finished.of_plans(futures))
        return finished

    def release(self) -> None:
        for engine in self.engines:
            engine.release()


def workers_on(name: str, job: Job, compute: Compute, replicas: int) -> list[Worker]:
    """The named backend's workers, ready for so many replicas. A job that would not fit in memory is refused."""
    formulas = len(job.model.observables.formulas)
    table_bytes = sum(_BYTES_PER_TABLE_ENTRY * plan.dense * plan.pairs * formulas for plan in job.plans.kept)
    bytes_for_tallies = 2 * max(tally_bytes(plan) for plan in job.plans.kept)  # reading a tally copies it
    _require_room_for_derivatives(job)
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


def _require_room_for_derivatives(job: Job) -> None:
    """Refuses a run with so many derivatives that its result, and one batch beside it, cannot fit in memory."""
    if len(job.setup.divisors) > limits.USUAL_DERIVATIVES:
        result_bytes = _LEAST_FILLED_SHARE * len(job.plans) * tally_bytes(job.plans[0])
        require_memory(2 * result_bytes, "Use fewer output times, name fewer derivatives with --wrt, or use `solve`.")
