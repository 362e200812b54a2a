"""What a job is doing before it simulates, for a progress line and for a time limit."""

import contextlib
import contextvars
from collections.abc import Callable, Iterator

SOLVING = "Solving the mean field"
SIZING = "Choosing the derivatives' steps or weights"
BOUNDING = "Bounding the rates"
TABULATING = "Making tables"
COMPILING = "Compiling"
TIMING = "Timing a short trial"

Watcher = Callable[[str], None]
_watchers = contextvars.ContextVar[tuple[Watcher, ...]]("watchers", default=())


def begin(stage: str) -> None:
    """Tell the watchers that a stage begins, or is still going on. A watcher may raise to end the job."""
    for watcher in _watchers.get():
        watcher(stage)


@contextlib.contextmanager
def watched_by(watcher: Watcher) -> Iterator[None]:
    """Call the watcher with each stage that begins within this context."""
    token = _watchers.set((*_watchers.get(), watcher))
    try:
        yield
    finally:
        _watchers.reset(token)
