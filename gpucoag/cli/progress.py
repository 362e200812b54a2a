"""Progress bars and status lines, on standard error."""

import contextlib
import sys
from collections.abc import Callable, Iterator
from typing import Any

from gpucoag import stages
from gpucoag.cli.terminal import note


@contextlib.contextmanager
def _live_line(*columns: Any) -> Iterator[Callable[..., None]]:
    """Yield a function that updates the line. The line appears with the first update, and so not before a refusal."""
    from rich.console import Console
    from rich.progress import Progress

    line = Progress(*columns, console=Console(stderr=True), transient=True, redirect_stdout=False)
    task = line.add_task("", total=None)

    def update(**fields: Any) -> None:
        line.update(task, **fields)
        line.start()

    try:
        yield update
    finally:
        if line.live.is_started:
            line.stop()


@contextlib.contextmanager
def progress_bar(title: str) -> Iterator[Callable[[float, float], None] | None]:
    """Yield a function of the work done and its total, or None off a terminal. The set-up's stages show too."""
    if not sys.stderr.isatty():
        yield None
        return
    from rich.progress import BarColumn, TaskProgressColumn, TimeRemainingColumn

    with _live_line("{task.description}", BarColumn(), TaskProgressColumn(), TimeRemainingColumn()) as update:

        def show_stage(stage: str) -> None:
            update(description=stage)

        def show_progress(done: float, total: float) -> None:
            update(description=title, completed=done, total=total)

        with stages.watched_by(show_stage):
            yield show_progress


@contextlib.contextmanager
def status_line() -> Iterator[Callable[[str], None]]:
    """Yield a function that changes one line, or off a terminal prints a line for each change."""
    if not sys.stderr.isatty():
        yield note
        return
    from rich.progress import SpinnerColumn, TextColumn

    with _live_line(SpinnerColumn(), TextColumn("{task.description}", markup=False)) as update:
        yield lambda text: update(description=text)
