"""Threads that work beside the program, and what becomes of them when it exits.

An executor would do neither: it takes no work once the program is ending, and waits in silence for what it has.
"""

import atexit
import contextvars
import os
import sys
import threading
from collections.abc import Callable
from concurrent.futures import Future
from typing import NoReturn, TypeVar

T = TypeVar("T")
_COMPILING = "gpucoag-compile"
_WORKING = "gpucoag-background"


def start(work: Callable[[], T], is_compile: bool = False) -> Future[T]:
    """Starts some work on a new thread, with the caller's context variables."""
    outcome: Future[T] = Future()

    def run() -> None:
        try:
            outcome.set_result(work())
        except BaseException as error:
            outcome.set_exception(error)

    name = _COMPILING if is_compile else _WORKING
    threading.Thread(target=contextvars.copy_context().run, args=(run,), name=name, daemon=True).start()
    return outcome


def _threads(*names: str) -> list[threading.Thread]:
    return [thread for thread in threading.enumerate() if thread.name in names and thread.is_alive()]


def is_compiling() -> bool:
    return bool(_threads(_COMPILING))


def exit_at_once(status: int) -> NoReturn:
    """NVRTC cannot be stopped, and may crash if an orderly exit unloads it in the middle of a compile."""
    try:
        sys.stdout.flush()
        sys.stderr.flush()
    finally:
        os._exit(status)


@atexit.register
def _wait_at_exit() -> None:
    """All but a compile ends within a launch, since its run has been closed."""
    try:
        if is_compiling():
            print(
                "gpucoag is waiting for the GPU's compiler, whose build will serve the next run. Ctrl-C skips that.",
                file=sys.stderr,
                flush=True,
            )
        while threads := _threads(_COMPILING, _WORKING):
            threads[0].join()
    except KeyboardInterrupt:
        exit_at_once(130)
