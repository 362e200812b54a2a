"""What a job is doing before it simulates, for a progress line and for a time limit."""

import contextlib
import contextvars
from collections.abc import Callable, Iterator

SOLVING = "Solving the mean field"
BOUNDING = "Bounding the rates"
TABULATING = "Making tables"
COMPILING = "Compiling"
TIMING = "Timing a short trial"
_watchers = contextvars.ContextVar[tuple[Callable[[str], None], ...]]("watchers", default=())


def begin(stage: str) -> None:
    """Also said again while a stage goes on. A watcher may raise to end the job."""
    for watcher in _watchers.get():
        watcher(stage)


@contextlib.contextmanager
def watched_by(watcher: Callable[[str], None]) -> Iterator[None]:
    token = _watchers.set((*_watchers.get(), watcher))
    try:
        yield
    finally:
        _watchers.reset(token)
