"""What a Dask worker does. A task depends only on the job and its replicas, so a lost one can run again."""

import threading
import time
from dataclasses import dataclass, field
from typing import Any, NamedTuple, TypeVar

from gpucoag.backends.engine import AbandonedError, Finished
from gpucoag.errors import DeviceError, GpucoagError
from gpucoag.formula.function_table import Tables
from gpucoag.planning.job import Job
from gpucoag.planning.majorant import Majorant
from gpucoag.results.kept_counts import Keep
from gpucoag.running.choice import make_workers
from gpucoag.running.settings import Compute
from gpucoag.running.worker import Worker
from gpucoag.version import __version__

T = TypeVar("T")

_SERIAL_BATCHES_PER_TASK = 4  # about half a second, beside which a task's overhead is small
_on_this_thread = threading.local()


@dataclass(frozen=True)
class Order:
    """All that a worker needs. It takes the client's majorants, so that every machine draws alike."""

    token: str
    version: str
    description: dict[str, Any]
    majorants: tuple[Majorant, ...]
    backend: str
    layout: str
    keep: Keep
    replicas: int  # how many one worker can expect
    function_tables: Tables = field(default_factory=dict)


class Member(NamedTuple):
    """A worker that has compiled the job."""

    address: str
    backend: str
    task_size: int  # the replicas that make a good task for it


class TaskResult(NamedTuple):
    backend: str
    finished: Finished
    seconds: float


def _new_worker(order: Order, backend: str) -> Worker:
    job = Job.rebuild(order.description, order.majorants, order.function_tables)
    return make_workers(job, Compute(backend, threads=1, layout=order.layout), order.replicas)[0]


def require_version(of_client: str) -> None:
    if of_client != __version__:
        raise GpucoagError(f"A worker has gpucoag {__version__} and the client {of_client}. They must match.")


def _worker(order: Order) -> Worker:
    """This thread's worker, which is kept for as long as the order stays the same."""
    require_version(order.version)
    if getattr(_on_this_thread, "token", None) != order.token:
        _on_this_thread.worker = _new_worker(order, order.backend)
        _on_this_thread.token = order.token
    worker: Worker = _on_this_thread.worker
    return worker


def hold(order: T) -> T:
    """Put the order on the cluster once. Unlike scattered data, a task's result survives its worker."""
    return order


def prepare(order: Order) -> Member:
    """Compile the job, and introduce this worker."""
    import distributed

    worker = _worker(order)
    task_size = worker.batch_size
    if not worker.in_lockstep:
        task_size *= _SERIAL_BATCHES_PER_TASK
    return Member(distributed.get_worker().address, worker.backend.name, task_size)


def simulate(order: Order, replicas: range) -> TaskResult:
    import distributed

    host: Any = distributed.get_worker()
    key = host.get_current_task()
    worker = _worker(order)

    def stop_if_cancelled(*_: float) -> None:
        # Dask cannot stop a thread. It marks the task, and waits for it to end.
        task = host.state.tasks.get(key)
        if task is None or task.state == "cancelled":
            raise AbandonedError

    began = time.perf_counter()
    size = worker.batch_size
    batches = [replicas[first : first + size] for first in range(0, len(replicas), size)]
    try:
        pieces = [worker.run(batch, order.keep, stop_if_cancelled) for batch in batches]
        finished = Finished.of_pieces([piece.result() for piece in pieces])
    except DeviceError:
        if order.backend != "auto" or order.layout != "auto":
            raise
        _on_this_thread.worker = _new_worker(order, "cpu")
        return simulate(order, replicas)
    finally:
        worker.release()  # no task is known to be the last
    return TaskResult(worker.backend.name, finished, time.perf_counter() - began)
