"""Tables, JSON and progress bars."""

import contextlib
import json
import math
import sys
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any

import numpy as np

from gpucoag.arrays import Ints


def note(message: str) -> None:
    print(message, file=sys.stderr)


def _plain(value: Any) -> Any:
    if isinstance(value, np.ndarray):
        has_gaps = value.dtype.kind == "f" and not np.isfinite(value).all()
        return (np.where(np.isfinite(value), value.astype(object), np.array(None)) if has_gaps else value).tolist()
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if isinstance(value, float) and not math.isfinite(value):
        return None
    return value.item() if isinstance(value, np.generic) else value


def print_json(document: dict[str, Any]) -> None:
    """NaN becomes null, since JSON has no such number."""
    print(json.dumps(_plain(document), allow_nan=False))


def figure(value: Any, digits: int = 5) -> str:
    if isinstance(value, str):
        return value
    if isinstance(value, int | np.integer):
        return f"{value:,}"
    return f"{value:.{digits}g}" if value is not None and math.isfinite(value) else "n/a"


def print_table(
    title: str, header: Sequence[str], rows: Iterable[Sequence[Any]], left: int = 0, digits: int = 5
) -> None:
    """The first `left` columns are text. Cells are never read as markup, and numbers are never cut short."""
    from rich import box
    from rich.console import Console
    from rich.table import Table
    from rich.text import Text

    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False)
    for index, heading in enumerate(header):
        table.add_column(Text(heading), justify="left" if index < left else "right", overflow="fold")
    for row in rows:
        table.add_row(*(Text(figure(cell, digits)) for cell in row))
    console = Console()
    if left < len(header) or not console.is_terminal:
        console.width = max(console.width, console.measure(table, options=console.options.update_width(999)).maximum)
    console.print(Text(f"\n{title}", style="bold"), soft_wrap=True)
    console.print(table)


def chosen_rows(candidates: Ints, limit: int) -> Ints:
    """The first half of the limit in a row, and the rest spread evenly in the logarithm."""
    if len(candidates) <= limit:
        return candidates
    head = (limit + 1) // 2
    spread = np.geomspace(head, len(candidates), limit - head + 1)[1:].round().astype(np.int64) - 1
    return np.asarray(candidates[np.union1d(np.arange(head), spread)])


@contextlib.contextmanager
def progress_bar(title: str) -> Iterator[Callable[[float, float], None] | None]:
    """On a terminal only. It appears with the first report, so that a refusal is not preceded by it."""
    if not sys.stderr.isatty():
        yield None
        return
    from rich import progress
    from rich.console import Console

    columns = (
        title,
        progress.BarColumn(),
        progress.TaskProgressColumn(),
        progress.TimeRemainingColumn(),
        "left",
    )
    bar = progress.Progress(*columns, console=Console(stderr=True), transient=True, redirect_stdout=False)
    task = bar.add_task(title)

    def report(done: float, total: float) -> None:
        bar.update(task, completed=done, total=total)
        bar.start()

    try:
        yield report
    finally:
        if bar.live.is_started:
            bar.stop()
