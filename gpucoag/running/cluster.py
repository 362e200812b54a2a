"""Batches as Dask tasks. A task depends only on the job and its replicas, so a lost one can run again."""

import contextlib
import threading
import time
import uuid
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from gpucoag.errors import BackendUnavailableError, GpucoagError, InputError, warn
from gpucoag.planning.job import Job
from gpucoag.planning.majorant import Majorant
from gpucoag.results.result import join_backends
from gpucoag.results.tally import Tally
from gpucoag.running.pool import Pending, Pool
from gpucoag.running.settings import Compute
from gpucoag.running.worker import Worker, make_workers
from gpucoag.version import __version__

_CPU_BATCHES_PER_TASK = 4  # about half a second, beside which a task's overhead is small
_CONNECT_SECONDS = 10
_on_this_thread = threading.local()


@dataclass(frozen=True)
class Order:
    """All that a worker needs. It takes the client's majorants, so that every machine draws alike."""

    token: str
    version: str
    description: dict[str, Any]
    majorants: tuple[Majorant, ...]
    backend: str
    keep: bool


def _worker(order: Order) -> Worker:
    if order.version != __version__:
        raise GpucoagError(f"A worker has gpucoag {__version__} and the client {order.version}. They must match.")
    if getattr(_on_this_thread, "token", None) != order.token:
        job = Job.rebuild(order.description, order.majorants)
        _on_this_thread.worker = make_workers(job, Compute(order.backend, threads=1))[0]
        _on_this_thread.token = order.token
    worker: Worker = _on_this_thread.worker
    return worker


def hold(order: Order) -> Order:
    """Puts the order on the cluster once. Unlike scattered data, a task's result survives its worker."""
    return order


def prepare(order: Order) -> int:
    """Compile, and say how many replicas make a good task."""
    worker = _worker(order)
    return worker.batch_size * (_CPU_BATCHES_PER_TASK if worker.backend.name == "cpu" else 1)


def simulate(order: Order, replicas: range) -> tuple[str, list[Tally]]:
    worker = _worker(order)
    size = worker.batch_size
    pieces = [worker.run(replicas[i : i + size], order.keep, lambda *_: None) for i in range(0, len(replicas), size)]
    return worker.backend.name, [Tally.combine(parts) for parts in zip(*pieces, strict=True)]


class DaskPool(Pool):
    def __init__(self, job: Job, compute: Compute, keep: bool) -> None:
        try:
            import distributed
        except ImportError:
            raise BackendUnavailableError("A cluster needs Dask. Install gpucoag's dask extra.") from None
        self.backend = ""
        self._futures: set[Any] = set()
        self._counted = (-1.0, 1)
        with contextlib.ExitStack() as stack:
            self._client: Any = compute.cluster
            if isinstance(compute.cluster, str):
                try:
                    connect: Any = distributed.Client
                    self._client = connect(compute.cluster, timeout=_CONNECT_SECONDS, set_as_default=False)
                except (OSError, ValueError) as error:
                    raise InputError(f"Cannot reach a Dask scheduler at {compute.cluster}: {error}") from None
                stack.callback(self._client.close)
            elif not isinstance(compute.cluster, distributed.Client):
                raise InputError("A cluster is a Dask Client, or the address of a scheduler.")
            self._prepare(Order(uuid.uuid4().hex, __version__, job.describe(), job.majorants, compute.backend, keep))
            self.batch_size = min(self.batch_size, compute.batch_size or self.batch_size)
            self._cleanup = stack.pop_all()

    def _prepare(self, order: Order) -> None:
        client = self._client
        if not client.nthreads():
            warn("The cluster has no workers yet. Waiting for one.")
            client.wait_for_workers(1)
        self._order = client.submit(hold, order, pure=False)
        answers = [
            client.submit(prepare, self._order, workers=[address], allow_other_workers=True, pure=False)
            for address in client.nthreads() or [None]
        ]
        with _cluster_errors():
            self.batch_size = max(answer.result() for answer in answers)

    @property
    def workers(self) -> int:
        """Asked anew every few seconds, since a queue adds and takes workers."""
        if time.monotonic() - self._counted[0] > 5:
            with _cluster_errors():
                self._counted = (time.monotonic(), max(1, sum(self._client.nthreads().values())))
        return self._counted[1]

    def submit(self, replicas: range) -> Pending:
        # Earlier replicas go first, because only an unbroken run of them can be kept.
        with _cluster_errors():
            future = self._client.submit(simulate, self._order, replicas, pure=False, priority=-replicas.start)
        self._futures.add(future)

        def collect(seconds: float) -> list[Tally] | None:
            with contextlib.suppress(Exception):  # not ready, or a failure that shows in the result
                future.exception(timeout=seconds)
            if not future.done():
                return None
            with _cluster_errors():
                backend, tallies = future.result()
            self._futures.remove(future)
            future.release()
            self.backend = join_backends([self.backend, backend])
            return list(tallies)

        return collect

    def close(self) -> None:
        with self._cleanup:
            for future in [*self._futures, self._order]:
                future.release()


@contextlib.contextmanager
def _cluster_errors() -> Iterator[None]:
    try:
        yield
    except GpucoagError:
        raise
    except Exception as error:
        raise GpucoagError(f"The cluster failed: {type(error).__name__}: {error}") from error
