"""A table: columns of cells under their headings."""

from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass

from gpucoag.errors import shorten
from gpucoag.reading.headings import Heading, Kind

_MOST_LISTED = 4  # lines or columns that an account names as left out


@dataclass(frozen=True, eq=False)
class Column:
    position: int  # counted from 1
    heading: Heading | None  # None if the table has no header
    cells: Sequence[str]
    description: str = ""  # the long name that an ICARTT header gives it

    @property
    def text(self) -> str:
        """The heading as it is written, or nothing."""
        return self.heading.text if self.heading else ""

    @property
    def kind(self) -> Kind:
        return self.heading.kind if self.heading else Kind.UNKNOWN

    @property
    def edge(self) -> str:
        """The edge of a channel that the heading names, "low" or "high", or nothing."""
        return self.heading.edge if self.heading else ""

    @property
    def title(self) -> str:
        """What a message calls the column."""
        return shorten(self.text) if self.text else f"column {self.position}"

    @property
    def has_repeats(self) -> bool:
        return len(set(self.cells)) < len(self.cells)


@dataclass(frozen=True, kw_only=True)
class Table:
    """The data of a sheet, and what became of its other rows.

    Attributes:
        columns: The columns that have a heading or hold something.
        lines: The line in the file of each row of data.
        header_line: The first line of the header, if there is one.
        titles: The text of the rows above the data, without the header.
        skipped_lines: The lines of totals, other summaries and the footer.
        warnings: What the user is to be told about skipped lines that look like data.
        format_name: The format, such as "ICARTT", if the file has one that declares its columns.
    """

    columns: list[Column]
    lines: list[int]
    header_line: int | None
    titles: list[str]
    delimiter: str
    skipped_lines: list[int]
    warnings: tuple[str, ...]
    format_name: str = ""

    def columns_besides(self, used: Collection[Column]) -> list[Column]:
        return [column for column in self.columns if column not in used]

    def account(self, parts: Iterable[str], unused: Sequence[Column] = (), time_note: str = "") -> str:
        """Say how the table was read: `parts` tell what was used, and the rest tells what was left out."""
        clauses = list(parts)
        if self.format_name:
            clauses.insert(0, f"in {self.format_name} format")
        if unused:
            clauses.append("without " + ", ".join(column.title for column in unused[:_MOST_LISTED]))
        if time_note:
            clauses.append(time_note)
        if self.skipped_lines:
            clauses.append(f"without {_lines_text(self.skipped_lines)}")
        return ", ".join(clauses)


def _lines_text(lines: list[int]) -> str:
    if len(lines) == 1:
        return f"line {lines[0]}"
    text = "lines " + ", ".join(map(str, lines[:_MOST_LISTED]))
    if len(lines) > _MOST_LISTED:
        text += " and more"
    return text
