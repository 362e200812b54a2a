"""Spreads batches over a Dask cluster."""

import contextlib
import math
import pickle
from collections.abc import Sequence
from typing import Any

from gpucoag.calling.evaluator import Evaluator, Outcome, Request
from gpucoag.errors import warn
from gpucoag.recent import Recent
from gpucoag.running.cluster import cluster_errors, connect
from gpucoag.running.cluster_tasks import hold, require_version
from gpucoag.version import __version__

_TASKS_PER_THREAD = 4  # so that threads which are faster, or join later, get their share
_LARGEST_TASK = 64  # requests; that is about a second of solving, beside which a task's overhead is small
_KILLED = Outcome(None, "Each worker that took them died, perhaps for lack of memory.")

_evaluators = Recent[Evaluator](4)  # on a worker, by token


def answer_on_cluster(evaluator: Evaluator, requests: Sequence[Request], cluster: Any) -> list[Outcome]:
    """Takes a Dask client, or a scheduler's address."""
    with contextlib.ExitStack() as cleanup:
        client = connect(cluster, cleanup)
        from distributed import KilledWorker

        def submit(chunk: Sequence[Request]) -> Any:
            future = client.submit(_answer, __version__, evaluator.token, pickled, chunk, pure=False)
            cleanup.callback(future.release)  # which cancels it after Ctrl-C
            return future

        def unless_killed(future: Any) -> list[Outcome] | None:
            try:
                return list(future.result())
            except KilledWorker:
                return None

        with cluster_errors():
            threads = sum(client.nthreads().values())
            if not threads:
                warn("The cluster has no workers yet. Waiting for one.")
            pickled = client.submit(hold, pickle.dumps(evaluator.on_one_core()), pure=False)
            cleanup.callback(pickled.release)
            size = min(math.ceil(len(requests) / (_TASKS_PER_THREAD * max(threads, 1))), _LARGEST_TASK)
            chunks = [requests[first : first + size] for first in range(0, len(requests), size)]
            futures = [submit(chunk) for chunk in chunks]
            by_chunk = [unless_killed(future) for future in futures]
            outcomes = []
            for chunk, of_chunk in zip(chunks, by_chunk, strict=True):
                if of_chunk is not None:
                    outcomes += of_chunk
                    continue
                # Dask blames every task that a dead worker had, so each of these gets a try by itself.
                for request in chunk:
                    outcomes += unless_killed(submit([request])) or [_KILLED]
            return outcomes


def address_of(cluster: Any) -> Any:
    """Returns the scheduler's address in place of a client, which cannot be pickled."""
    scheduler = getattr(cluster, "scheduler", None)
    return cluster if scheduler is None else scheduler.address


def _answer(version: str, token: str, pickled: bytes, requests: Sequence[Request]) -> list[Outcome]:
    require_version(version)
    evaluator = _evaluators.get(token, lambda: pickle.loads(pickled))
    return [evaluator.answer(request) for request in requests]
