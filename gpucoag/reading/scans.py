"""What the readers of named formats share: a table of scans, as named fields."""

import itertools
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from gpucoag.arrays import Floats
from gpucoag.errors import shorten
from gpucoag.reading.cells import Sheet, check_cell_count, count_numbers, is_number
from gpucoag.reading.dates import looks_like_time
from gpucoag.reading.headings import split_unit
from gpucoag.reading.numbers import Numbers
from gpucoag.reading.options import Options, ReadError
from gpucoag.reading.times import Times, join_date_and_clock, read_times

GRAM_PER_CM3 = 1000  # kg/m³; instruments state densities in this unit

_CUT_OFF = " "  # stands for a cell beyond the end of its row; real cells have no spaces around them
_MOST_WARNINGS = 3
_MOST_NUMBERS_IN_PROSE = 2  # a row with more may be a scan, so leaving it out deserves a warning
_SAMPLED_SCANS = 100  # enough to show the decimal mark


class ScanField(NamedTuple):
    """One column of an export with scans in rows, or one row of an export with scans in columns."""

    name: str
    cells: Sequence[str]  # one for each scan
    lines: Sequence[int]  # the line of each cell


@dataclass(frozen=True, eq=False)
class Scans:
    fields: list[ScanField]
    delimiter: str
    options: Options
    warnings: tuple[str, ...] = ()

    @classmethod
    def below(
        cls, sheet: Sheet, header: int, options: Options, names: list[str] | None = None, key_column: int = 0
    ) -> "Scans":
        """Take the scans from the rows below a header.

        Args:
            header: The index of the header among the sheet's rows.
            names: The fields' names, if they are not the header's cells.
            key_column: The index of the column in which each scan has a number or a date.
        """
        header_row = sheet.rows[header]
        rows = []
        lines = []
        warnings = []
        for row, line in sheet.rows_with_lines(header + 1):
            key = row[key_column] if key_column < len(row) else ""
            if line in sheet.comments or not key or row == header_row:
                continue
            if key[0].isdigit() or looks_like_time(key):
                rows.append(row)
                lines.append(line)
            elif key == header_row[key_column]:
                raise ReadError("a second export with other channels starts here. Keep one in each file.", line)
            elif count_numbers(row) > _MOST_NUMBERS_IN_PROSE:
                warnings.append(f"line {line} has numbers, but is no scan and was left out: {shorten(row)}.")
        scans = cls.in_rows(names or header_row, rows, lines, sheet.delimiter, options)
        return replace(scans, warnings=tuple(warnings[:_MOST_WARNINGS]))

    @classmethod
    def in_rows(
        cls, names: list[str], rows: list[list[str]], lines: list[int], delimiter: str, options: Options
    ) -> "Scans":
        """Make one field for each name, from rows that are all scans."""
        if not rows:
            raise ReadError("it is an instrument's export with no scans.")
        check_cell_count(len(rows) * len(names))
        columns = itertools.zip_longest(*rows, fillvalue=_CUT_OFF)
        beyond_all_rows = (_CUT_OFF,) * len(rows)
        fields = [ScanField(name, next(columns, beyond_all_rows), lines) for name in names]
        return cls(fields, delimiter, options)

    def find(self, pattern: str) -> ScanField | None:
        """Return the first field whose name, without its unit and in lower case, starts with the pattern."""
        for field in self.fields:
            name, _ = split_unit(field.name)
            if re.match(pattern, name.strip()):
                return field
        return None

    @cached_property
    def channels(self) -> list[ScanField]:
        """The first run of fields that have numbers for names. Later runs hold raw counts and the like."""
        channels = []
        for field in self.fields:
            if is_number(field.name):
                channels.append(field)
            elif channels:
                break
        if not channels:
            raise ReadError("it is an instrument's export with no channels.")
        return channels

    @cached_property
    def numbers(self) -> Numbers:
        samples = []
        for field in self.fields:
            stride = len(field.cells) // _SAMPLED_SCANS + 1
            samples.append([field.name, *field.cells[::stride]])
        return Numbers(samples, self.delimiter, self.options.decimal)

    def number(self, cell: str) -> float:
        """Read a cell from outside the scans, such as a setting, with the scans' decimal mark."""
        return self.numbers.one(cell, line=0)

    def sizes(self, cells: Sequence[str] | None = None) -> Floats:
        """Read rising sizes from these cells, or else from the channels' names."""
        if cells is None:
            cells = [channel.name for channel in self.channels]
        sizes = np.array([self.number(cell) for cell in cells])
        if not (len(sizes) > 0 and (sizes > 0).all() and (np.diff(sizes) > 0).all()):
            raise ReadError("the diameters of its channels do not rise.")
        return sizes

    def values(self, fields: Sequence[ScanField] | None = None) -> Floats:
        """Read these fields, or else the channels, into an array by scan and field."""
        if fields is None:
            fields = self.channels
        if not fields:
            raise ReadError("it is an instrument's export with no channels.")
        last = fields[-1]
        if _CUT_OFF in last.cells:
            line = last.lines[last.cells.index(_CUT_OFF)]
            raise ReadError("this scan is cut short. Delete the line if the export was interrupted.", line)
        return np.stack([self.numbers.many(field.cells, field.lines) for field in fields], axis=1)

    def stated(self, pattern: str) -> Floats | None:
        """Read a number that the instrument gives for each scan, such as its total.

        Such numbers mostly serve as a check, so a field that is faulty gives None, as a missing one does.
        """
        field = self.find(pattern)
        if field is None:
            return None
        without_units = [cell.partition("(")[0].strip() for cell in field.cells]
        try:
            return self.numbers.many(without_units, field.lines)
        except ReadError:
            return None

    def times(self, *fields: ScanField | None) -> Times | None:
        """Read the times from one field, or from a date and a time. Fields that are None are passed over."""
        present = [field for field in fields if field is not None]
        if not present:
            return None
        stamps = join_date_and_clock(field.cells for field in present)
        return read_times(stamps, present[0].lines, present[0].name, self.numbers, self.options)
