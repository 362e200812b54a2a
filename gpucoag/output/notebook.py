"""Text and tables as HTML, for a notebook. Users' text stays text."""

from collections.abc import Iterable, Sequence
from html import escape
from typing import Any

from gpucoag.output.blocks import Block, PrintedTable, figure


def as_html(blocks: Iterable[Block]) -> str:
    return "\n".join(_table(each) if isinstance(each, PrintedTable) else _paragraph(each) for each in blocks)


def _paragraph(text: str) -> str:
    return "<p>" + escape(text.strip()).replace("\n", "<br>") + "</p>" if text.strip() else ""


def _table(table: PrintedTable) -> str:
    def row(tag: str, cells: Sequence[Any]) -> str:
        sides = ("left" if column < table.left else "right" for column in range(len(cells)))
        texts = (escape(figure(cell, table.digits)) for cell in cells)
        inner = (f'<{tag} style="text-align:{side}">{text}</{tag}>' for side, text in zip(sides, texts, strict=True))
        return f"<tr>{''.join(inner)}</tr>"

    rows = "".join(row("td", cells) for cells in table.rows)
    return f"<table><caption>{escape(table.title)}</caption>{row('th', table.header)}{rows}</table>"
