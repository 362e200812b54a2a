"""What a worker process does. Messages are pickled, on its standard input and output.

It is sent a pickled evaluator as bytes, and replies None once that is loaded, or else why it is not. It is then sent
lists of requests, and replies to each request by itself, with an outcome or with an error that stops the batch.
"""

import os
import pickle
import signal
import sys
import threading
import time
from typing import IO, Any

import psutil

from gpucoag.calling.evaluator import Evaluator
from gpucoag.errors import GpucoagError

_WATCH_SECONDS = 0.5  # between looks at whether the caller still lives


def send(stream: IO[bytes], message: Any) -> None:
    stream.write(pickle.dumps(message))
    stream.flush()


def serve(caller_pid: int) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the caller answers Ctrl-C, and then ends its workers
    threading.Thread(target=_end_with, args=[caller_pid], daemon=True).start()
    replies = os.fdopen(os.dup(sys.stdout.fileno()), "wb")
    os.dup2(sys.stderr.fileno(), sys.stdout.fileno())  # so that nothing printed passes for a reply
    try:
        _answer_messages(sys.stdin.buffer, replies)
    except (EOFError, BrokenPipeError):  # the caller has gone
        os._exit(0)


def _answer_messages(messages: IO[bytes], replies: IO[bytes]) -> None:
    evaluator: Evaluator
    while True:
        message = pickle.load(messages)
        if isinstance(message, bytes):
            try:
                evaluator = pickle.loads(message)
            except Exception as error:
                send(replies, f"{type(error).__name__}: {error}")
            else:
                send(replies, None)
            continue
        for request in message:
            try:
                send(replies, evaluator.answer(request))
            except GpucoagError as error:
                send(replies, error)


def _end_with(caller_pid: int) -> None:
    """Ends this process once the caller has been killed, even in the middle of a long solve."""
    try:
        caller = psutil.Process(caller_pid)
        while caller.is_running() and caller.status() != psutil.STATUS_ZOMBIE:
            time.sleep(_WATCH_SECONDS)
    except psutil.NoSuchProcess:
        pass
    os._exit(0)
