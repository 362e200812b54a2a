"""Somewhere to send batches. This file has the local threads and devices."""

import math
import queue
import threading
from abc import ABC, abstractmethod
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor, wait

from gpucoag.backends.engine import AbandonedError, Finished
from gpucoag.backends.machine import return_freed_memory
from gpucoag.results.kept_counts import Keep
from gpucoag.results.tally import LARGE_TALLY
from gpucoag.running.settings import MAX_BATCH_SIZE, Compute
from gpucoag.running.worker import Worker

# Waits at most the given seconds for a batch's tallies, and gives None if they are not ready.
Pending = Callable[[float], Finished | None]

_MOST_SHRINKING = 8  # of the last batches, below which their overhead would cost more than an idle core


class Pool(ABC):
    backend: str
    batches_ahead = 4  # for each worker; this bounds the memory of tallies that wait for an earlier one
    recent_attempts = (0, 0)  # the attempts and the rejections of a batch under way

    @property
    @abstractmethod
    def workers(self) -> int:
        """How many batches can run now."""

    @abstractmethod
    def next_size(self, remaining: int, queued: int) -> int:
        """How many of the remaining replicas the next batch should have, with so many batches queued before it."""

    @property
    def in_lockstep(self) -> bool:
        """Whether a small batch may take as long as a large one."""
        return True

    @property
    def under_way(self) -> float:
        """Replicas' worth of work done in batches not yet collected."""
        return 0.0

    @abstractmethod
    def submit(self, replicas: range) -> Pending:
        """Queue a batch, and return at once."""

    @abstractmethod
    def close(self) -> None:
        """Abandon the batches not yet collected."""


def even_size(remaining: int, largest_size: int, workers: int, queued: int) -> int:
    """A size of batch that gives all workers equally many batches, so that they finish together."""
    rounds = math.ceil((math.ceil(remaining / largest_size) + queued) / workers)
    batches = rounds * workers - queued
    return math.ceil(remaining / batches)


class LocalPool(Pool):
    """One thread for each worker."""

    def __init__(self, workers: list[Worker], compute: Compute, keep: Keep) -> None:
        self.backend = workers[0].backend.name
        self._workers = workers
        self._size_limit = compute.batch_size or MAX_BATCH_SIZE
        self._keep = keep
        self._idle: queue.SimpleQueue[Worker] = queue.SimpleQueue()
        for worker in workers:
            self._idle.put(worker)
        self._executor = ThreadPoolExecutor(len(workers), "gpucoag")
        self._closed = threading.Event()
        self._has_large_tallies = workers[0].values_per_replica > LARGE_TALLY
        if self._has_large_tallies and not self.in_lockstep:
            self.batches_ahead = 1
        self._progress: dict[int, float] = {}  # the replicas' worth done in each batch, by its first replica

    @property
    def workers(self) -> int:
        return len(self._workers)

    @property
    def in_lockstep(self) -> bool:
        return self._workers[0].in_lockstep

    def next_size(self, remaining: int, queued: int) -> int:
        size = min(self._size_limit, *(worker.batch_size for worker in self._workers))
        if self.in_lockstep:  # what is left over after whole batches is shared out among them, if there is room
            capacity = min(self._size_limit, *(worker.capacity for worker in self._workers))
            whole_batches = max(remaining // size, 1)
            size = min(math.ceil(remaining / whole_batches), capacity)
        if self.in_lockstep or self.workers == 1:
            return even_size(remaining, size, self.workers, queued)
        # Cores differ in speed, so the last batches shrink.
        half_share = math.ceil(remaining / (2 * self.workers))
        shrunk = max(size // _MOST_SHRINKING, half_share)
        return min(size, remaining, shrunk)

    @property
    def under_way(self) -> float:
        return sum(self._progress.copy().values())

    def _work(self, replicas: range) -> Future[Finished]:
        def pulse(done: float, attempts: int, rejections: int) -> None:
            if self._closed.is_set():
                raise AbandonedError
            self._progress[replicas.start] = done
            self.recent_attempts = (attempts, rejections)

        worker = self._idle.get()
        try:
            return worker.run(replicas, self._keep, pulse)
        finally:
            self._idle.put(worker)
            if self._has_large_tallies:
                return_freed_memory()

    def submit(self, replicas: range) -> Pending:
        future = self._executor.submit(self._work, replicas)

        def collect(seconds: float) -> Finished | None:
            if wait([future], seconds).not_done:
                return None
            # A GPU is free before its batch is tallied, so the tallies have a future of their own.
            if not future.exception() and wait([future.result()], seconds).not_done:
                return None
            self._progress.pop(replicas.start, None)
            return future.result().result()

        return collect

    def close(self) -> None:
        self._closed.set()
        self._executor.shutdown(cancel_futures=True)
        for worker in self._workers:
            worker.release()
        if self._has_large_tallies:
            return_freed_memory()
