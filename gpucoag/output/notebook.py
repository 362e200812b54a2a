"""Text and tables as HTML, for a notebook. Users' text stays text."""

from collections.abc import Iterable, Sequence
from html import escape
from typing import Any

from gpucoag.output.blocks import Block, PrintedTable, cell_text


def as_html(blocks: Iterable[Block]) -> str:
    return "\n".join(_table(block) if isinstance(block, PrintedTable) else _paragraph(block) for block in blocks)


def _paragraph(text: str) -> str:
    if not text.strip():
        return ""
    lines = escape(text.strip()).replace("\n", "<br>")
    return f"<p>{lines}</p>"


def _table(table: PrintedTable) -> str:
    header = _row(table, "th", table.header)
    rows = "".join(_row(table, "td", cells) for cells in table.rows)
    return f"<table><caption>{escape(table.title)}</caption>{header}{rows}</table>"


def _row(table: PrintedTable, tag: str, cells: Sequence[Any]) -> str:
    elements = []
    for column, cell in enumerate(cells):
        side = "left" if column < table.left else "right"
        text = escape(cell_text(cell, table.digits))
        elements.append(f'<{tag} style="text-align:{side}">{text}</{tag}>')
    return f"<tr>{''.join(elements)}</tr>"
