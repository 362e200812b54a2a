"""A file as the formats see it."""

import itertools
import re
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

from gpucoag.reading.cells import Sheet, read_text
from gpucoag.reading.options import ReadError

_TOP_BYTES, _TOP_ROWS = 300_000, 200


@dataclass(frozen=True, eq=False)
class MeasuredFile:
    """A file's bytes. Each sheet of a workbook counts as a file of its own."""

    data: bytes
    worksheet: Sheet | None = None

    @cached_property
    def sheet(self) -> Sheet:
        """All its cells."""
        return self.worksheet or read_text(self.data)

    @cached_property
    def top(self) -> Sheet:
        """Its first rows, which are quick to get; none if it is not text."""
        if self.worksheet or len(self.data) <= _TOP_BYTES:
            return self._or_nothing(lambda: self.sheet)
        end = self.data.rfind(b"\n", 0, _TOP_BYTES) + 1
        while end % 4 and self.data[end] == 0:  # the rest of a wide character
            end += 1
        return self._or_nothing(lambda: read_text(self.data[: end - end % 2 * (0 in self.data[:end])]))

    @staticmethod
    def _or_nothing(read: Callable[[], Sheet]) -> Sheet:
        try:
            return read()
        except ReadError:
            return Sheet([], [], set(), ",", {})

    def find(self, pattern: str, anywhere: bool = False) -> int | None:
        """The index of the first of the top rows whose first cell, or any cell, starts so in any case."""
        starts_so = re.compile(pattern, re.IGNORECASE).match
        for index, row in enumerate(self.top.rows[:_TOP_ROWS]):
            cells = row if anywhere else itertools.islice(filter(None, row), 1)
            if any(map(starts_so, cells)):
                return index
        return None

    def has(self, pattern: str, anywhere: bool = False) -> bool:
        return self.find(pattern, anywhere) is not None

    def row(self, pattern: str, anywhere: bool = False) -> int:
        if (index := self.find(pattern, anywhere)) is None:
            missing = re.sub(r"[\\^$]|\(.*|\|.*", "", pattern).strip()
            raise ReadError(f"it is an instrument's export that lacks its row {missing!r}.")
        return index

    def setting(self, pattern: str, default: str = "") -> str:
        """The cell that follows a label, in lower case."""
        index = self.find(pattern)
        cells = [] if index is None else list(filter(None, self.top.rows[index]))
        return cells[1].lower() if len(cells) > 1 else default
