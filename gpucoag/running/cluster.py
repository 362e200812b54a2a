"""Batches as Dask tasks. A task depends only on the job and its replicas, so a lost one can run again."""

import contextlib
import threading
import time
import uuid
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from gpucoag.backends.engine import AbandonedError, Finished
from gpucoag.errors import BackendUnavailableError, DeviceError, GpucoagError, InputError, warn
from gpucoag.planning.job import Job
from gpucoag.planning.majorant import Majorant
from gpucoag.results.record import join_backends
from gpucoag.running.choice import make_workers
from gpucoag.running.pool import Pending, Pool, even_size
from gpucoag.running.settings import Compute
from gpucoag.running.worker import Worker
from gpucoag.version import __version__

_SERIAL_BATCHES_PER_TASK = 4  # about half a second, beside which a task's overhead is small
_CONNECT_SECONDS = 10
_REFRESH_SECONDS = 2
_FIRST_PATIENCE = 2.0  # seconds to wait for a result that is said to be ready
# An adaptive cluster asks for a thread for each 5 s of queued work, so with this much it can triple at a time.
_QUEUED_SECONDS, _MOST_AHEAD = 15, 256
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
    keep: bool
    replicas: int  # that one worker can expect


def _new_worker(order: Order, backend: str) -> Worker:
    job = Job.rebuild(order.description, order.majorants)
    return make_workers(job, Compute(backend, threads=1, layout=order.layout), order.replicas)[0]


def _worker(order: Order) -> Worker:
    if order.version != __version__:
        raise GpucoagError(f"A worker has gpucoag {__version__} and the client {order.version}. They must match.")
    if getattr(_on_this_thread, "token", None) != order.token:
        _on_this_thread.worker = _new_worker(order, order.backend)
        _on_this_thread.token = order.token
    worker: Worker = _on_this_thread.worker
    return worker


def hold(order: Order) -> Order:
    """Puts the order on the cluster once. Unlike scattered data, a task's result survives its worker."""
    return order


def prepare(order: Order) -> tuple[str, str, int]:
    """Compile, and say who this is, on which backend, and how many replicas make it a good task."""
    import distributed

    worker = _worker(order)
    size = worker.batch_size * (1 if worker.in_lockstep else _SERIAL_BATCHES_PER_TASK)
    return distributed.get_worker().address, worker.backend.name, size


def simulate(order: Order, replicas: range) -> tuple[str, Finished, float]:
    """The backend, the tallies and the seconds that they took."""
    import distributed

    host: Any = distributed.get_worker()
    key, worker = host.get_current_task(), _worker(order)

    def pulse(*_: float) -> None:
        # Dask cannot stop a thread. It marks the task, and waits for it to end.
        task = host.state.tasks.get(key)
        if task is None or task.state == "cancelled":
            raise AbandonedError

    size, began = worker.batch_size, time.perf_counter()
    try:
        pieces = [worker.run(replicas[i : i + size], order.keep, pulse) for i in range(0, len(replicas), size)]
        finished = Finished.of_pieces([Finished.of_plans(piece) for piece in pieces])
    except DeviceError:
        if order.backend != "auto" or order.layout != "auto":
            raise
        _on_this_thread.worker = _new_worker(order, "cpu")
        return simulate(order, replicas)
    finally:
        worker.release()  # no task is known to be the last
    return worker.backend.name, finished, time.perf_counter() - began


class DaskPool(Pool):
    """Workers of one backend are a team with its own size of batch, and a batch stays within its team."""

    def __init__(self, job: Job, compute: Compute, keep: bool, replicas: int) -> None:
        try:
            import distributed
        except ImportError:
            raise BackendUnavailableError("A cluster needs Dask. Install gpucoag's dask extra.") from None
        self.backend, self._most = "", compute.batch_size or 2**24
        self._futures: dict[Any, str] = {}  # to their teams
        self._asked: dict[str | None, Any] = {}
        self._answered: set[str | None] = set()
        self._members: dict[str, tuple[str, int]] = {}  # by address: the team, and its batch size
        self._threads: dict[str, int] = {}
        self._refreshed, self._team, self._patience = -float("inf"), "", _FIRST_PATIENCE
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
            threads = sum(self._client.nthreads().values())
            if not threads:
                warn("The cluster has no workers yet. Waiting for one.")
            share = -(-replicas // max(threads, 1))
            order = Order(
                uuid.uuid4().hex,
                __version__,
                job.describe(),
                job.setup.majorants,
                compute.backend,
                compute.layout,
                keep,
                share,
            )
            # An adaptive cluster starts a worker only when a task waits.
            self._order = self._client.submit(hold, order, pure=False)
            if not threads:
                self._asked[None] = self._client.submit(prepare, self._order, pure=False)
            self._cleanup = stack.pop_all()

    def _refresh(self) -> None:
        """A queue adds and takes workers at any time."""
        with _cluster_errors():
            if time.monotonic() - self._refreshed > _REFRESH_SECONDS * bool(self._members):
                self._threads, self._refreshed = self._client.nthreads(), time.monotonic()
                for address in set(self._threads) - set(self._asked):
                    self._asked[address] = self._client.submit(
                        prepare, self._order, workers=[address], pure=False, priority=1
                    )
            for asked, answer in self._asked.items():
                if asked not in self._answered and (found := self._fetched(answer)):
                    address, team, size = found
                    self._members[address] = team, size
                    self._answered.add(asked)

    def _fetched(self, future: Any) -> Any:
        """None if it is not to be had now. A result dies with its worker, and its task may be allowed on no other."""
        if not future.done():
            return None
        try:
            return future.result(timeout=self._patience)
        except TimeoutError:
            if future.status == "error":
                raise
            self._patience *= 2  # in case the network is only slow
            return None

    def _teams(self) -> dict[str, list[str]]:
        teams: dict[str, list[str]] = {}
        for address in set(self._members) & set(self._threads):
            teams.setdefault(self._members[address][0], []).append(address)
        return teams

    @property
    def workers(self) -> int:
        self._refresh()
        return sum(self._threads[address] for team in self._teams().values() for address in team)

    def next_size(self, remaining: int, queued: int) -> int:
        teams, waiting = self._teams(), Counter(self._futures.values())
        self._team = min(teams, key=lambda team: waiting[team] / sum(self._threads[each] for each in teams[team]))
        size = min(self._most, *(self._members[address][1] for address in teams[self._team]))
        return even_size(remaining, size, sum(self._threads.values()) if len(teams) == 1 else 1, queued)

    def submit(self, replicas: range) -> Pending:
        team = self._team

        def send(allowed: list[str] | None) -> tuple[Any, list[str] | None]:
            # Earlier replicas go first, because only an unbroken run of them can be kept.
            with _cluster_errors():
                sent = self._client.submit(
                    simulate, self._order, replicas, pure=False, priority=-replicas.start, workers=allowed
                )
            self._futures[sent] = team
            return sent, allowed

        is_alike = len(self._teams()) == 1 and set(self._threads) <= set(self._members)
        future, allowed = send(None if is_alike else self._teams().get(team))

        def collect(seconds: float) -> Finished | None:
            nonlocal future, allowed
            with contextlib.suppress(Exception):  # not ready, or a failure that shows in the result
                future.exception(timeout=seconds)
            with _cluster_errors():
                found: tuple[str, Finished, float] | None = self._fetched(future)
            if not found:
                self._refresh()
                if allowed and not set(allowed) & set(self._threads):  # its team has gone
                    self._release(future)
                    future, allowed = send(None)
                return None
            backend, finished, task_seconds = found
            self.batches_ahead = int(min(max(_QUEUED_SECONDS / task_seconds, Pool.batches_ahead), _MOST_AHEAD))
            self._release(future)
            self.backend = join_backends([self.backend, backend])
            return finished

        return collect

    def _release(self, future: Any) -> None:
        del self._futures[future]
        future.release()

    def close(self) -> None:
        with self._cleanup:
            for future in [*self._futures, *self._asked.values(), self._order]:
                future.release()


@contextlib.contextmanager
def _cluster_errors() -> Iterator[None]:
    try:
        yield
    except GpucoagError:
        raise
    except Exception as error:
        raise GpucoagError(f"The cluster failed: {type(error).__name__}: {error}") from error
