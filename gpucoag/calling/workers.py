"""The worker processes of this machine, which all functions share and which outlast a call.

They are plain subprocesses. Those of `multiprocessing` would either run the user's script again, which needs a main
guard, or be forked from a process with threads, which can hang.
"""

import atexit
import contextlib
import os
import pickle
import queue
import subprocess
import sys
import threading
from typing import Any, NamedTuple

from gpucoag.calling.batch import Batch
from gpucoag.calling.evaluator import Outcome
from gpucoag.calling.serving import send

_IDLE_SECONDS = 300  # a worker without work for so long ends, so that a notebook gets its memory back
_ONE_THREAD = dict.fromkeys(["OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"], "1")
# The caller's own path comes first, since it may have found gpucoag in a way that a new Python would not.
_PROGRAM = "import sys; sys.path[:] = sys.argv[2:]; from gpucoag.calling.serving import serve; serve(int(sys.argv[1]))"
_LOST = (OSError, EOFError, pickle.UnpicklingError)  # what the pipes of a process that has died may raise


class Assignment(NamedTuple):
    """A batch for a worker to help with.

    Attributes:
        evaluator: The pickled evaluator, which has this token.
        faults: A worker that cannot take the evaluator adds the reason.
    """

    batch: Batch
    token: str
    evaluator: bytes
    faults: list[str]


class Worker:
    """A process, and the thread that feeds it. The process starts when it is needed, and again if it has ended."""

    def __init__(self) -> None:
        self.assignments: queue.SimpleQueue[Assignment] = queue.SimpleQueue()
        self._process: Any = None
        self._token: str | None = None
        self._is_killed = False
        threading.Thread(target=self._take_assignments, name="gpucoag worker", daemon=True).start()

    @property
    def is_started(self) -> bool:
        return self._process is not None

    def kill(self) -> None:
        """Ends the process at once, from any thread."""
        process = self._process
        if process is not None:
            self._is_killed = True
            process.kill()
            process.wait()

    def _take_assignments(self) -> None:
        while True:
            try:
                assignment = self.assignments.get(timeout=_IDLE_SECONDS)
            except queue.Empty:
                self._close()
                continue
            try:
                while assignment.batch.waiting_count and self._load(assignment):
                    self._work_on(assignment.batch, assignment.batch.take_chunk())
            except BaseException as error:  # the caller would otherwise wait for ever
                self._close()
                assignment.batch.abandon(error)
            del assignment  # an idle thread must not keep a batch's arrays

    def _load(self, assignment: Assignment) -> bool:
        """Makes sure that the process lives and has the evaluator, and says whether that worked."""
        if self._process is not None and self._process.poll() is not None:
            self._close()
        if self._token == assignment.token:
            return True
        try:
            if self._process is None:
                self._start()
            send(self._process.stdin, assignment.evaluator)
            fault = pickle.load(self._process.stdout)
        except _LOST as error:
            self._close()
            if not self._is_killed:
                assignment.faults.append(f"A new Python did not start ({type(error).__name__}: {error})")
            return False
        if fault:
            assignment.faults.append(fault)
            return False
        self._token = assignment.token
        return True

    def _start(self) -> None:
        self._is_killed = False
        self._process = subprocess.Popen(
            [sys.executable, "-c", _PROGRAM, str(os.getpid()), *map(str, sys.path)],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env=os.environ | _ONE_THREAD,
            start_new_session=True,  # a terminal's Ctrl-C would make one that is still importing print a traceback
        )

    def _work_on(self, batch: Batch, places: list[int]) -> None:
        answered = 0
        try:
            send(self._process.stdin, [batch.requests[place] for place in places])
            for place in places:
                reply = pickle.load(self._process.stdout)
                answered += 1
                if isinstance(reply, Outcome):
                    batch.finish(place, reply)
                else:
                    batch.abandon(reply)
        except _LOST:
            self._close()
            unanswered = places[answered:]
            if unanswered and not self._is_killed:
                reason = "The process that worked on them died, perhaps for lack of memory."
                batch.finish(unanswered.pop(0), Outcome(None, reason))
            batch.give_back(unanswered)

    def _close(self) -> None:
        process = self._process
        self._process = None
        self._token = None
        if process is not None:
            with contextlib.suppress(OSError), process:  # which closes the pipes, and waits
                process.kill()


_workers: list[Worker] = []


def workers(count: int) -> list[Worker]:
    """Returns the first so many workers."""
    while len(_workers) < count:
        _workers.append(Worker())
    return _workers[:count]


def started_count() -> int:
    return sum(worker.is_started for worker in _workers)


@atexit.register
def kill_workers() -> None:
    for worker in _workers:
        worker.kill()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_workers.clear)  # a fork has none of their threads
