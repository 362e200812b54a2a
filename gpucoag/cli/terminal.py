"""Tables, JSON and progress bars."""

import contextlib
import itertools
import json
import sys
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any

import numpy as np

from gpucoag import stages
from gpucoag.arrays import Floats
from gpucoag.cli.encoding import printable
from gpucoag.output.blocks import Block, figure

_NUMBERS_AT_ONCE = 2**16


def note(message: str) -> None:
    print(printable(message), file=sys.stderr)


def _json_rows(table: Floats) -> Iterator[str]:
    """Counts repeat, and formatting their numbers is most of the work. So each is formatted once for many rows."""
    rows_at_once = max(_NUMBERS_AT_ONCE // table.shape[1], 1)
    for first in range(0, len(table), rows_at_once):
        bits = np.ascontiguousarray(table[first : first + rows_at_once]).view(np.int64)
        distinct, which = np.unique(bits, return_inverse=True)
        numbers = distinct.view(np.float64)
        texts = np.array([*map(repr, numbers.tolist())], dtype=object)
        texts[~np.isfinite(numbers)] = "null"
        yield from map(", ".join, texts[which.reshape(bits.shape)].tolist())


def _json_pieces(value: Any) -> Iterator[str]:
    """Row by row, since a large array takes many times its own memory as Python numbers."""
    if isinstance(value, dict):
        for index, (key, item) in enumerate(value.items()):
            yield f"{', ' if index else '{'}{json.dumps(key)}: "
            yield from _json_pieces(item)
        yield "}" if value else "{}"
    elif isinstance(value, np.ndarray) and value.ndim == 2 and value.dtype == np.float64 and value.size:
        for index, row in enumerate(_json_rows(value)):
            yield f"{', ' if index else '['}[{row}]"
        yield "]"
    elif isinstance(value, list | tuple) or (isinstance(value, np.ndarray) and value.ndim > 1):
        for index, item in enumerate(value):
            yield ", " if index else "["
            yield from _json_pieces(item)
        yield "]" if len(value) else "[]"
    else:
        array = np.asarray(value) if isinstance(value, np.ndarray | np.generic | float) else None
        if array is not None and array.dtype.kind == "f" and not np.isfinite(array).all():
            array = np.where(np.isfinite(array), array.astype(object), np.array(None))
        yield json.dumps(value if array is None else array.tolist(), allow_nan=False)


def print_json(document: dict[str, Any]) -> None:
    """NaN becomes null, since JSON has no such number."""
    sys.stdout.writelines(_json_pieces(document))
    print()


def print_table(
    title: str, header: Sequence[str], rows: Iterable[Sequence[Any]], left: int = 0, digits: int = 5
) -> None:
    """The first `left` columns are text. Cells are never read as markup, and numbers are never cut short."""
    cells = [[printable(figure(cell, digits)) for cell in row] for row in itertools.chain([header], rows)]
    if left >= len(header):
        _print_wrapped(printable(title), cells)
        return
    # Rich would take a millisecond for each row.
    widths = [max(map(_width, column)) for column in itertools.zip_longest(*cells, fillvalue="")]
    head, *lines = (
        "   ".join(
            (cell.ljust if place < left else cell.rjust)(width + len(cell) - _width(cell))
            for place, (cell, width) in enumerate(zip(itertools.chain(row, itertools.repeat("")), widths, strict=False))
        )
        for row in cells
    )
    bold = "\x1b[1m{}\x1b[0m" if _shows_styles() else "{}"
    rule = ("─" if printable("─") == "─" else "-") * (sum(widths) + 3 * len(widths) - 3)
    print("\n".join(["", bold.format(printable(title)), bold.format(head), rule, *lines]))


def _width(cell: str) -> int:
    if cell.isascii() or max(cell) < "\u0300":
        return len(cell)
    from rich.cells import cell_len

    return cell_len(cell)


def _shows_styles() -> bool:
    if not sys.stdout.isatty():
        return False
    from rich.console import Console

    return Console().color_system not in (None, "windows")


def _print_wrapped(title: str, cells: list[list[str]]) -> None:
    from rich import box
    from rich.console import Console
    from rich.table import Table
    from rich.text import Text

    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False)
    for heading in cells[0]:
        table.add_column(Text(heading), overflow="fold")
    for row in cells[1:]:
        table.add_row(*map(Text, row))
    console = Console()
    if not console.is_terminal:
        console.width = max(console.width, console.measure(table, options=console.options.update_width(999)).maximum)
    console.print(Text(f"\n{title}", style="bold"), soft_wrap=True)
    console.print(table)


def print_blocks(blocks: Iterable[Block]) -> None:
    for block in blocks:
        if isinstance(block, str):
            print(printable(block))
        else:
            print_table(*block)


@contextlib.contextmanager
def _live(*columns: Any) -> Iterator[Callable[..., None]]:
    """It appears with the first report, so that a refusal is not preceded by it."""
    from rich.console import Console
    from rich.progress import Progress

    bar = Progress(*columns, console=Console(stderr=True), transient=True, redirect_stdout=False)
    task = bar.add_task("", total=None)

    def report(**fields: Any) -> None:
        bar.update(task, **fields)
        bar.start()

    try:
        yield report
    finally:
        if bar.live.is_started:
            bar.stop()


@contextlib.contextmanager
def progress_bar(title: str) -> Iterator[Callable[[float, float], None] | None]:
    """On a terminal only. It also shows each stage of the set-up."""
    if not sys.stderr.isatty():
        yield None
        return
    from rich import progress

    columns = "{task.description}", progress.BarColumn(), progress.TaskProgressColumn(), progress.TimeRemainingColumn()
    with _live(*columns) as report, stages.watched_by(lambda stage: report(description=stage)):
        yield lambda done, total: report(description=title, completed=done, total=total)


@contextlib.contextmanager
def status_line() -> Iterator[Callable[[str], None]]:
    """One line that changes, or off a terminal a line for each change."""
    if not sys.stderr.isatty():
        yield note
        return
    from rich import progress

    with _live(progress.SpinnerColumn(), progress.TextColumn("{task.description}", markup=False)) as report:
        yield lambda text: report(description=text)
