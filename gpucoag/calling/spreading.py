"""Spreads batches over the cores of this machine. The calling process works too, so it never waits for a start."""

import multiprocessing
import pickle
import threading
import time
from collections.abc import Sequence
from functools import cached_property

from gpucoag.backends.machine import allowed_cores, available_memory
from gpucoag.calling import workers
from gpucoag.calling.batch import Batch
from gpucoag.calling.evaluator import Evaluator, Outcome, Request
from gpucoag.errors import warn

_START_SECONDS = 1.0  # a worker takes about so long to start, so less work than that is not worth it
_SLOW_SECONDS = 3.0  # if the first requests take longer, imports cannot explain it, and workers start meanwhile
_BYTES_PER_WORKER = 300e6  # Python, NumPy and SciPy take a third of that, and a solve on a fine grid the rest


class Spreader:
    """Answers one function's batches, and learns what they cost.

    Args:
        cores: How many processes may work; by default, one for each allowed core.
    """

    def __init__(self, evaluator: Evaluator, cores: int | None) -> None:
        self._evaluator = evaluator
        self._cores = cores
        self._is_warm = False  # the first request also waits for imports, so its time says nothing
        self._seconds = 0.0  # that this process has spent on the later requests of batches
        self._timed_count = 0
        self._faults: list[str] = []
        self._has_warned = False

    def __reduce__(self) -> tuple[type["Spreader"], tuple[Evaluator, int | None]]:
        return Spreader, (self._evaluator, self._cores)

    def answer(self, requests: Sequence[Request]) -> list[Outcome]:
        process_count = self._process_count() if len(requests) > 1 else 1
        if process_count == 1:
            return [self._evaluator.answer(request) for request in requests]
        batch = Batch(requests, process_count)
        alarm = threading.Timer(_SLOW_SECONDS, self._share, [batch, process_count])
        try:
            if not self._timed_count and isinstance(self._pickled, bytes):
                alarm.start()
            self._work_on(batch, process_count)
        except BaseException as error:
            batch.abandon(error)
            workers.kill_workers()
            raise
        finally:
            alarm.cancel()
        if self._faults and not self._has_warned:
            self._has_warned = True
            warn(
                f"The function keeps to one core, since other processes cannot take it. {self._faults[0]}. "
                "Give it compute=Compute(threads=1) if that will do."
            )
        return batch.outcomes()

    def _process_count(self) -> int:
        if self._evaluator.may_use_gpu:
            return 1
        if self._cores:
            return self._cores
        if multiprocessing.parent_process():  # this is a worker of some pool, which has the cores already
            return 1
        return allowed_cores()

    @cached_property
    def _pickled(self) -> bytes | str:
        """The evaluator for the workers, or why it cannot be pickled."""
        try:
            return pickle.dumps(self._evaluator.on_one_core())
        except Exception as error:  # an object's own way of pickling may raise anything
            return f"{type(error).__name__}: {error}"

    def _work_on(self, batch: Batch, process_count: int) -> None:
        evaluator = self._evaluator
        is_shared = False
        while (place := batch.take_one_or_wait()) is not None:
            if self._timed_count:
                batch.seconds_per_request = self._seconds / self._timed_count
            if not is_shared and self._is_worth_sharing(batch):
                is_shared = True
                evaluator = evaluator.on_one_core()
                self._share(batch, process_count)
            began = time.perf_counter()
            batch.finish(place, evaluator.answer(batch.requests[place]))
            if self._is_warm:
                self._seconds += time.perf_counter() - began
                self._timed_count += 1
            self._is_warm = True

    def _is_worth_sharing(self, batch: Batch) -> bool:
        """Small batches add up, so those of a sampler get workers once it has called often enough."""
        if self._faults or not batch.waiting_count:
            return False
        if workers.started_count():
            return True
        if not self._timed_count:
            return False
        return self._seconds + batch.waiting_count * batch.seconds_per_request > _START_SECONDS

    def _share(self, batch: Batch, process_count: int) -> None:
        if isinstance(self._pickled, str):
            self._faults.append(self._pickled)
            return
        count = min(process_count - 1, batch.waiting_count)
        if not self._cores:
            count = min(count, workers.started_count() + int(available_memory() / _BYTES_PER_WORKER))
        for worker in workers.workers(count):
            worker.assignments.put(workers.Assignment(batch, self._evaluator.token, self._pickled, self._faults))
