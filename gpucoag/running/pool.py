"""Somewhere to send batches. This file has the local threads and devices."""

import queue
import threading
from abc import ABC, abstractmethod
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor, wait

from gpucoag.planning.job import Job
from gpucoag.results.tally import Tally
from gpucoag.running.settings import Compute
from gpucoag.running.worker import Worker, make_workers

# Waits at most the given seconds for a batch's tallies, and gives None if they are not ready.
Pending = Callable[[float], list[Tally] | None]


class Pool(ABC):
    backend: str
    batch_size: int
    recent_attempts = (0, 0)  # and rejections, of replicas under way

    @property
    @abstractmethod
    def workers(self) -> int: ...

    @property
    def under_way(self) -> float:
        """Replicas' worth of work done in batches not yet collected."""
        return 0.0

    @abstractmethod
    def submit(self, replicas: range) -> Pending: ...

    @abstractmethod
    def close(self) -> None:
        """Abandon the batches not yet collected."""


class _AbandonedError(Exception):
    pass


class LocalPool(Pool):
    def __init__(self, job: Job, compute: Compute, keep: bool) -> None:
        workers = make_workers(job, compute)
        self.backend = workers[0].backend.name
        self.batch_size = min(compute.batch_size or 2**24, *(worker.batch_size for worker in workers))
        self._count, self._keep = len(workers), keep
        self._idle: queue.SimpleQueue[Worker] = queue.SimpleQueue()
        for worker in workers:
            self._idle.put(worker)
        self._executor = ThreadPoolExecutor(len(workers), "gpucoag")
        self._closed = threading.Event()
        self._progress: dict[int, float] = {}

    @property
    def workers(self) -> int:
        return self._count

    @property
    def under_way(self) -> float:
        return sum(self._progress.copy().values())

    def _work(self, replicas: range) -> list[Tally]:
        def pulse(done: float, attempts: int, rejections: int) -> None:
            if self._closed.is_set():
                raise _AbandonedError
            self._progress[replicas.start], self.recent_attempts = done, (attempts, rejections)

        worker = self._idle.get()
        try:
            return worker.run(replicas, self._keep, pulse)
        finally:
            self._idle.put(worker)

    def submit(self, replicas: range) -> Pending:
        future = self._executor.submit(self._work, replicas)

        def collect(seconds: float) -> list[Tally] | None:
            if not wait([future], seconds).done:
                return None
            self._progress.pop(replicas.start, None)
            return future.result()

        return collect

    def close(self) -> None:
        self._closed.set()
        self._executor.shutdown(cancel_futures=True)
