"""Turns a table's cells into numbers and times. Scans, logs of observables and tabulated functions all use it."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

from gpucoag.arrays import Floats
from gpucoag.reading.cells import Sheet
from gpucoag.reading.numbers import Numbers
from gpucoag.reading.options import Options
from gpucoag.reading.tables.layout import find_table
from gpucoag.reading.tables.table import Column, Table
from gpucoag.reading.times import Times, join_date_and_clock, read_times


@dataclass(frozen=True, eq=False)
class TableReader:
    """A table, with the user's options for reading it."""

    table: Table
    options: Options

    @classmethod
    def of(cls, sheet: Sheet, options: Options) -> "TableReader":
        """Find the table in a sheet. Rows above one that the user names as the header are ignored."""
        return cls(find_table(sheet.from_line(options.header_row)), options)

    @cached_property
    def numbers(self) -> Numbers:
        """The reader of single cells. The headings count towards its decimal mark, since they may be sizes."""
        columns = self.table.columns
        headings = [column.text for column in columns]
        cells = [column.cells for column in columns]
        return Numbers([headings, *cells], self.table.delimiter, self.options.decimal)

    def values(self, column: Column) -> Floats:
        """Read a column as it is written, in its own unit. A blank is NaN."""
        return self.numbers.many(column.cells, self.table.lines)

    def row_times(self, columns: Sequence[Column]) -> Times:
        """Read each row's time from one column, or from a column of dates and one of times on the clock."""
        stamps = join_date_and_clock(column.cells for column in columns)
        return self.times(stamps, self.table.lines, columns[0].text)

    def times(self, stamps: Sequence[str], lines: Sequence[int], heading: str) -> Times:
        """Read times from anywhere in the table. The heading may give their unit."""
        return read_times(stamps, lines, heading, self.numbers, self.options)
