"""Processes that time jobs on request, so that two releases or two environments can take turns on one core.

A worker needs only the standard library. Requests and replies are pickled, on its standard input and output.
"""

import contextlib
import os
import pickle
import pkgutil
import statistics
import subprocess
import sys
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

_ROOT = Path(__file__).resolve().parent.parent
_SECONDS_OF_A_TURN = 0.15  # a short job is repeated for so long, since its first call finds the processor's caches cold
_ENVIRONMENT = {
    "OMP_NUM_THREADS": "1",
    "OPENBLAS_NUM_THREADS": "1",
    "MKL_NUM_THREADS": "1",
    "JAX_PLATFORMS": "cpu",
    "XLA_FLAGS": "--xla_cpu_multi_thread_eigen=false",
    "EQX_ON_ERROR": "nan",  # diffrax's checks then need no calls back to Python
}


class Job(NamedTuple):
    """Something to time, as a worker holds it.

    Attributes:
        prepare: Takes a request's arguments, and returns the call that is timed.
        read: Turns that call's result into something that can be pickled.
    """

    prepare: Callable[..., Callable[[], Any]]
    read: Callable[[Any], Any]


class Worker:
    """The caller's side of one process."""

    def __init__(self, process: subprocess.Popen) -> None:
        self._process = process

    def job(self, maker: str, *arguments: Any) -> "RemoteJob":
        """Has the worker call `maker`, which is written as "module:function" and returns a `Job`."""
        return RemoteJob(self, self.request("make", maker, arguments))

    def request(self, *request: Any) -> Any:
        try:
            pickle.dump(request, self._process.stdin)
            self._process.stdin.flush()
            return pickle.load(self._process.stdout)
        except (EOFError, BrokenPipeError):
            sys.exit("A worker has stopped. Its error is above.")


class RemoteJob(NamedTuple):
    worker: Worker
    number: int

    def answer(self, *arguments: Any) -> Any:
        """Runs the job once, which also warms it up."""
        return self.worker.request("answer", self.number, arguments)

    def seconds(self, *arguments: Any) -> float:
        """Returns the CPU time of one call, over all the worker's threads."""
        return self.worker.request("seconds", self.number, arguments)


def pin_to_one_core() -> None:
    """Pins this process and the workers that it starts from now on, where the system can."""
    if hasattr(os, "sched_setaffinity"):
        os.sched_setaffinity(0, {max(os.sched_getaffinity(0))})


@contextlib.contextmanager
def worker(python: str = sys.executable, release: Path = _ROOT) -> Iterator[Worker]:
    """Starts a worker that takes gpucoag from the folder `release`, and the benchmarks from this checkout."""
    command = [python, "-m", "bench.workers", str(release)]
    environment = os.environ | _ENVIRONMENT
    with subprocess.Popen(
        command, cwd=_ROOT, env=environment, stdin=subprocess.PIPE, stdout=subprocess.PIPE
    ) as process:
        yield Worker(process)


def _median_seconds(job: Job, arguments: tuple[Any, ...]) -> float:
    seconds: list[float] = []
    while sum(seconds) < _SECONDS_OF_A_TURN:
        call = job.prepare(*arguments)
        began = time.process_time()
        call()
        seconds.append(time.process_time() - began)
    return statistics.median(seconds)


def _serve() -> None:
    replies = sys.stdout.buffer
    sys.stdout = sys.stderr  # so that nothing printed passes for a reply
    jobs: list[Job] = []
    while sys.stdin.buffer.peek(1):
        kind, subject, arguments = pickle.load(sys.stdin.buffer)
        if kind == "make":
            reply = len(jobs)
            jobs.append(pkgutil.resolve_name(subject)(*arguments))
        elif kind == "answer":
            call = jobs[subject].prepare(*arguments)
            reply = jobs[subject].read(call())
        else:
            reply = _median_seconds(jobs[subject], arguments)
        pickle.dump(reply, replies)
        replies.flush()


if __name__ == "__main__":
    sys.path.insert(0, sys.argv[1])  # the package `bench` is imported already, so the release's own is not used
    _serve()
