"""Sends batches to a Dask cluster, whose workers may come and go."""

import contextlib
import math
import time
import uuid
from collections import Counter
from collections.abc import Iterator
from typing import Any

from gpucoag.backends.engine import Finished
from gpucoag.errors import BackendUnavailableError, GpucoagError, InputError, warn
from gpucoag.planning.job import Job
from gpucoag.results.kept_counts import Keep
from gpucoag.results.record import join_backends
from gpucoag.running.cluster_tasks import Member, Order, TaskResult, hold, prepare, simulate
from gpucoag.running.pool import Pending, Pool, even_size
from gpucoag.running.settings import MAX_BATCH_SIZE, Compute
from gpucoag.version import __version__

_CONNECT_SECONDS = 10
_REFRESH_SECONDS = 2
_FIRST_PATIENCE = 2.0  # seconds to wait for a result that is said to be ready
# An adaptive cluster asks for a thread for each 5 s of queued work, so with this much it can triple at a time.
_QUEUED_SECONDS = 15
_MOST_BATCHES_AHEAD = 256


def connect(cluster: Any, cleanup: contextlib.ExitStack) -> Any:
    """Return a client. One that is opened here is closed by `cleanup`."""
    try:
        import distributed
    except ImportError:
        raise BackendUnavailableError("A cluster needs Dask. Install gpucoag's dask extra.") from None
    if isinstance(cluster, distributed.Client):
        return cluster
    if not isinstance(cluster, str):
        raise InputError("A cluster is a Dask Client, or the address of a scheduler.")
    untyped_client: Any = distributed.Client
    try:
        client = untyped_client(cluster, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"Cannot reach a Dask scheduler at {cluster}: {error}") from None
    cleanup.callback(client.close)
    return client


class DaskPool(Pool):
    """The workers of one backend are a team with its own size of batch, and a batch stays within its team."""

    def __init__(self, job: Job, compute: Compute, keep: Keep, replicas: int) -> None:
        self.backend = ""
        self._size_limit = compute.batch_size or MAX_BATCH_SIZE
        self._team_of_task: dict[Any, str] = {}  # by the task's future
        self._next_team = ""
        # The futures of `prepare`, by the worker's address. None stands for whichever worker comes first.
        self._asked: dict[str | None, Any] = {}
        self._answered: set[str | None] = set()
        self._members: dict[str, Member] = {}  # by address
        self._threads: dict[str, int] = {}  # by address, for the workers that are present
        self._refreshed_at = -math.inf
        self._patience = _FIRST_PATIENCE
        with contextlib.ExitStack() as cleanup:
            self._client = connect(compute.cluster, cleanup)
            threads = sum(self._client.nthreads().values())
            if not threads:
                warn("The cluster has no workers yet. Waiting for one.")
            order = Order(
                token=uuid.uuid4().hex,
                version=__version__,
                description=job.describe(),
                majorants=job.setup.majorants,
                function_tables=job.setup.function_tables,
                backend=compute.backend,
                layout=compute.layout,
                keep=keep,
                replicas=math.ceil(replicas / max(threads, 1)),
            )
            self._order = self._client.submit(hold, order, pure=False)
            if not threads:  # an adaptive cluster starts a worker only when a task waits
                self._asked[None] = self._client.submit(prepare, self._order, pure=False)
            self._cleanup = cleanup.pop_all()

    def _refresh(self) -> None:
        """Find out which workers there are, since a batch queue adds and takes them at any time."""
        with cluster_errors():
            if not self._members or time.monotonic() - self._refreshed_at > _REFRESH_SECONDS:
                self._ask_new_workers()
            for asked, future in self._asked.items():
                if asked in self._answered:
                    continue
                member: Member | None = self._fetched(future)
                if member:
                    self._members[member.address] = member
                    self._answered.add(asked)

    def _ask_new_workers(self) -> None:
        self._threads = self._client.nthreads()
        self._refreshed_at = time.monotonic()
        for address in set(self._threads) - set(self._asked):
            self._asked[address] = self._client.submit(prepare, self._order, workers=[address], pure=False, priority=1)

    def _fetched(self, future: Any) -> Any:
        """The task's result, or None if it is not to be had now.

        Waiting could be for ever: a result dies with its worker, and its task may be allowed on no other.
        """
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
        """The addresses of the workers that are present and ready, by backend."""
        teams: dict[str, list[str]] = {}
        for address in set(self._members) & set(self._threads):
            teams.setdefault(self._members[address].backend, []).append(address)
        return teams

    def _threads_of(self, addresses: list[str]) -> int:
        return sum(self._threads[address] for address in addresses)

    @property
    def workers(self) -> int:
        self._refresh()
        return sum(self._threads_of(addresses) for addresses in self._teams().values())

    def next_size(self, remaining: int, queued: int) -> int:
        """This also chooses the batch's team: that with the fewest waiting tasks for each thread."""
        teams = self._teams()
        waiting = Counter(self._team_of_task.values())
        self._next_team = min(teams, key=lambda team: waiting[team] / self._threads_of(teams[team]))
        task_sizes = [self._members[address].task_size for address in teams[self._next_team]]
        size = min(self._size_limit, *task_sizes)
        equal_workers = sum(self._threads.values()) if len(teams) == 1 else 1
        return even_size(remaining, size, equal_workers, queued)

    def submit(self, replicas: range) -> Pending:
        team = self._next_team
        teams = self._teams()
        are_all_alike = len(teams) == 1 and set(self._threads) <= set(self._members)
        allowed = None if are_all_alike else teams.get(team)
        future = self._send(replicas, team, allowed)

        def collect(seconds: float) -> Finished | None:
            nonlocal future, allowed
            result = self._wait_for(future, seconds)
            if result:
                self._accept(future, result)
                return result.finished
            self._refresh()
            if allowed and set(allowed).isdisjoint(self._threads):  # its team has gone
                self._release(future)
                allowed = None
                future = self._send(replicas, team, allowed)
            return None

        return collect

    def _send(self, replicas: range, team: str, allowed: list[str] | None) -> Any:
        # Earlier replicas go first, because only an unbroken run of them can be kept.
        with cluster_errors():
            future = self._client.submit(
                simulate, self._order, replicas, pure=False, priority=-replicas.start, workers=allowed
            )
        self._team_of_task[future] = team
        return future

    def _wait_for(self, future: Any, seconds: float) -> TaskResult | None:
        with contextlib.suppress(Exception):  # not ready, or a failure that shows in the result
            future.exception(timeout=seconds)
        with cluster_errors():
            result: TaskResult | None = self._fetched(future)
        return result

    def _accept(self, future: Any, result: TaskResult) -> None:
        wanted_ahead = max(_QUEUED_SECONDS / result.seconds, Pool.batches_ahead)
        self.batches_ahead = int(min(wanted_ahead, _MOST_BATCHES_AHEAD))
        self.backend = join_backends([self.backend, result.backend])
        self._release(future)

    def _release(self, future: Any) -> None:
        del self._team_of_task[future]
        future.release()

    def close(self) -> None:
        with self._cleanup:
            for future in [*self._team_of_task, *self._asked.values(), self._order]:
                future.release()


@contextlib.contextmanager
def cluster_errors() -> Iterator[None]:
    try:
        yield
    except GpucoagError:
        raise
    except Exception as error:
        raise GpucoagError(f"The cluster failed: {type(error).__name__}: {error}") from error
