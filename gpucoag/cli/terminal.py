"""Prints notes and tables."""

import itertools
import sys
from collections.abc import Iterable, Sequence
from typing import Any

from gpucoag.cli.encoding import printable
from gpucoag.output.blocks import Block, cell_text

_GAP = "   "  # between two columns
_FIRST_COMBINING_MARK = "\u0300"  # every character below it is one cell wide
_UNLIMITED_WIDTH = 999


def note(message: str) -> None:
    print(printable(message), file=sys.stderr)


def print_blocks(blocks: Iterable[Block]) -> None:
    for block in blocks:
        if isinstance(block, str):
            print(printable(block))
        else:
            print_table(*block)


def print_table(
    title: str, header: Sequence[str], rows: Iterable[Sequence[Any]], left: int = 0, digits: int = 5
) -> None:
    """The first `left` columns are text. Cells are never read as markup, and numbers are never cut short."""
    cells = []
    for row in itertools.chain([header], rows):
        cells.append([printable(cell_text(cell, digits)) for cell in row])
    if left >= len(header):
        _print_wrapped(printable(title), cells)
    else:
        _print_aligned(printable(title), cells, left)


def _print_aligned(title: str, cells: list[list[str]], left: int) -> None:
    """Rich would take a millisecond for each row, so tables of numbers are laid out here."""
    widths = []
    for column in itertools.zip_longest(*cells, fillvalue=""):
        widths.append(max(_width(cell) for cell in column))
    header, *lines = [_aligned_row(row, widths, left) for row in cells]
    if _shows_styles():
        title = _bold(title)
        header = _bold(header)
    dash = "─" if printable("─") == "─" else "-"
    rule = dash * (sum(widths) + len(_GAP) * (len(widths) - 1))
    print("\n".join(["", title, header, rule, *lines]))


def _aligned_row(row: list[str], widths: list[int], left: int) -> str:
    padded = []
    for column, width in enumerate(widths):
        cell = row[column] if column < len(row) else ""
        padding = " " * (width - _width(cell))
        padded.append(cell + padding if column < left else padding + cell)
    return _GAP.join(padded)


def _bold(text: str) -> str:
    return f"\x1b[1m{text}\x1b[0m"


def _width(cell: str) -> int:
    if cell.isascii() or max(cell) < _FIRST_COMBINING_MARK:
        return len(cell)
    from rich.cells import cell_len

    return cell_len(cell)


def _shows_styles() -> bool:
    if not sys.stdout.isatty():
        return False
    from rich.console import Console

    return Console().color_system not in (None, "windows")


def _print_wrapped(title: str, cells: list[list[str]]) -> None:
    """Print a table of text, whose cells are wrapped to fit a terminal."""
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
        unwrapped = console.measure(table, options=console.options.update_width(_UNLIMITED_WIDTH))
        console.width = max(console.width, unwrapped.maximum)
    console.print(Text(f"\n{title}", style="bold"), soft_wrap=True)
    console.print(table)
