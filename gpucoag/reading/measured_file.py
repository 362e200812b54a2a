"""A file as the formats see it."""

import re
from dataclasses import dataclass
from functools import cached_property

from gpucoag.reading.cells import Sheet, filled_cells, read_text
from gpucoag.reading.declared import as_declared
from gpucoag.reading.options import ReadError

# Every format has its signature and its settings within this much of the top.
_TOP_BYTES = 300_000
_TOP_ROWS = 200


@dataclass(frozen=True, eq=False)
class MeasuredFile:
    """A file's bytes, and its cells on demand. Each sheet of a workbook counts as a file of its own."""

    data: bytes
    worksheet: Sheet | None = None

    @cached_property
    def sheet(self) -> Sheet:
        """All the file's cells."""
        if self.worksheet is not None:
            return as_declared(self.worksheet)
        return as_declared(read_text(self.data))

    @cached_property
    def top(self) -> Sheet:
        """The file's first rows, which are quick to get. There are none if it is not text."""
        try:
            if self.worksheet is not None or len(self.data) <= _TOP_BYTES:
                return self.sheet
            return as_declared(read_text(self._top_lines()))
        except ReadError:
            return Sheet()

    def _top_lines(self) -> bytes:
        """Cut the data after a whole line. In UTF-16 and UTF-32, the cut must not split a character."""
        end = self.data.rfind(b"\n", 0, _TOP_BYTES) + 1
        while end % 4 != 0 and self.data[end] == 0:
            end += 1
        has_wide_characters = 0 in self.data[:end]
        if has_wide_characters:
            end -= end % 2
        return self.data[:end]

    def find(self, pattern: str, anywhere: bool = False) -> int | None:
        """Return the index of the first top row whose first filled cell starts with the pattern, in any letter case.

        With `anywhere`, any of the row's cells may match.
        """
        label = re.compile(pattern, re.IGNORECASE)
        for index, row in enumerate(self.top.rows[:_TOP_ROWS]):
            cells = row if anywhere else filled_cells(row)[:1]
            if any(map(label.match, cells)):
                return index
        return None

    def has(self, pattern: str, anywhere: bool = False) -> bool:
        """Say whether `find` finds such a row."""
        return self.find(pattern, anywhere) is not None

    def row(self, pattern: str, anywhere: bool = False) -> int:
        """Return the index that `find` does, and refuse the file if it has no such row."""
        index = self.find(pattern, anywhere)
        if index is None:
            label = re.sub(r"[\\^$]|\(.*|\|.*", "", pattern).strip()  # the pattern's plain beginning
            raise ReadError(f"it is an instrument's export that lacks its row {label!r}.")
        return index

    def setting(self, pattern: str, default: str = "") -> str:
        """Return the cell that follows a label, in lower case."""
        index = self.find(pattern)
        if index is None:
            return default
        cells = filled_cells(self.top.rows[index])
        return cells[1].lower() if len(cells) > 1 else default
