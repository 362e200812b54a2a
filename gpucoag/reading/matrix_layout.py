"""Which rows of a matrix are its scans, and which columns pair up with its sizes."""

import itertools
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gpucoag.arrays import Floats
from gpucoag.reading.cells import Sheet, count_numbers, filled_cells, filled_width, is_number, padded
from gpucoag.reading.dates import looks_like_time
from gpucoag.reading.headings import Heading, Kind
from gpucoag.reading.numbers import MISSING, Numbers
from gpucoag.reading.options import Options, ReadError
from gpucoag.reading.series import TOP_ROW
from gpucoag.reading.size_lists import (
    LEAST_LISTED,
    MOST_TITLES,
    Channels,
    are_sizes_of,
    first_row_of_values,
    listed_channels,
    lists_above,
    size_list,
    with_listed_edges,
)
from gpucoag.reading.tables.header import is_value

YEARS = (1900, 2200)  # a first column of numbers between these may hold years

_SIZES = Heading(TOP_ROW, Kind.DIAMETER)
_MONTHS = 12
_SAME_RATIO = 0.15  # relative; within this, a number continues the progression of the sizes after it


@dataclass(frozen=True, eq=False)
class MatrixLayout:
    """A sheet's rows, sorted.

    Attributes:
        header: The index of the row of sizes among the sheet's rows, if there is one.
        rows: The scans, with their `lines`.
        other_rows: All rows but those, each with its line.
    """

    sheet: Sheet
    options: Options
    numbers: Numbers
    header: int | None
    rows: list[list[str]]
    lines: list[int]
    other_rows: list[tuple[list[str], int]]

    @classmethod
    def of(cls, sheet: Sheet, options: Options) -> "MatrixLayout":
        numbers = Numbers(sheet.rows, sheet.delimiter, options.decimal)
        header = _find_header(sheet, options, numbers)
        start = 0 if header is None else header + 1
        header_row = None if header is None else sheet.rows[header]
        candidates = [
            (row, line)
            for row, line in sheet.rows_with_lines(start)
            if line not in sheet.comments and any(map(is_number, row)) and row != header_row
        ]
        # Among rows that open with their times, one that opens with a word is a summary or a list.
        timed = [(row, line) for row, line in candidates if _opens_as_scan(row)]
        scans = timed if 2 * len(timed) >= len(candidates) else candidates
        if not scans:
            raise ReadError("it has no rows of numbers below its sizes.")
        lines = [line for _, line in scans]
        used = {*lines, *sheet.lines[max(start - 1, 0) : start]}
        others = [(row, line) for row, line in sheet.rows_with_lines() if line not in used and row != header_row]
        return cls(sheet, options, numbers, header, [row for row, _ in scans], lines, others)

    @cached_property
    def width(self) -> int:
        """The number of the scans' columns, up to the last that holds something."""
        return max(map(filled_width, self.rows))

    def headings(self) -> list[str]:
        """Return what stands above each of the scans' columns. It is blank where no row names them one by one."""
        if self.header is not None:
            return padded(self.sheet.rows[self.header], self.width)
        for row, line in reversed(self.other_rows):
            if line < self.lines[0] and len(row) >= self.width and size_list(row, line) is None:
                return row
        return [""] * self.width

    def channels(self) -> tuple[int, Channels, list[str]]:
        """Return the index of the first column of amounts, the channels, and any warning."""
        if self.options.edges:
            made = Channels.given(self.options.edges)
            return self._first_under_edges(made), made, []
        lists = lists_above(self.sheet, self.lines[0])
        if self.header is not None:
            first, made, warnings = self._channels_in_header(self.header)
            made = with_listed_edges(made, lists, self.numbers)
            line = self.sheet.lines[self.header]
            if made.edges is None and any(listed.line == line and listed.role == "edges" for listed in lists):
                count = len(made.sizes)
                raise ReadError(f"these {count} edges do not pair up with the {count} amounts below them.", line)
            return first, made, warnings

        leading = self._leading_columns()
        for first in (leading,) if self.options.first_column else (leading, 0):
            if listed := listed_channels(lists, self.width - first, self.numbers):
                return first, listed, []
        count = self.width - leading
        unpaired = [listed for listed in lists if listed.role in ("edges", "midpoints", "low", "high")]
        cause = "no row holds its sizes"
        if unpaired:
            cause = f"the {len(unpaired[0].cells)} sizes in {unpaired[0].place} do not pair up with its amounts"
        raise ReadError(f"{cause}. Give --edges ({count + 1} numbers, if the last {count} columns are the channels).")

    def _leading_columns(self) -> int:
        """Count the columns before the amounts, as the user gives them or else as far as they look like times."""
        if self.options.first_column:
            return self.options.first_column - 1
        row = self.rows[0]
        count = len(list(itertools.takewhile(lambda cell: not is_number(cell), row)))
        if count > 0:
            return count
        if not (row[0].isdecimal() and YEARS[0] < int(row[0]) < YEARS[1]) or self.options.time_unit:
            return 1
        # A year is followed by its day or by a month and a day, and then by the hour and the minute.
        has_day_of_year = any(scan[1].isdecimal() and int(scan[1]) > _MONTHS for scan in self.rows if len(scan) > 1)
        return 4 if has_day_of_year else 5

    def _first_under_edges(self, made: Channels) -> int:
        """Return the index of the first column of amounts: under the row of sizes, or else counted from the end."""
        count = len(made.sizes)
        if self.options.first_column:
            return self.options.first_column - 1
        if self.header is not None:
            first, sizes = self._sizes_in_header(self.header)
            if len(sizes) == count and first > 0:
                return first
            if len(sizes) not in (count, count + 1) and self.options.header_row is None:
                raise ReadError(
                    f"these are {len(sizes)} sizes, which do not pair up with the {count} channels of --edges.",
                    self.sheet.lines[self.header],
                )
        if self.width < count:
            raise ReadError(f"it has {self.width} columns, but --edges gives {count} channels.")
        return self.width - count

    def _sizes_in_header(self, header: int, first: int | None = None) -> tuple[int, Floats]:
        """Return the index of the first size and the numbers from there on. By default it is the first above 0."""
        row = self.sheet.rows[header]
        line = self.sheet.lines[header]
        if first is None:
            positive = (index for index, cell in enumerate(row) if is_number(cell) and self.numbers.one(cell, line) > 0)
            first = next(positive, 0)
        cells = list(itertools.takewhile(is_number, row[first:]))
        return first, self.numbers.many(cells, [line] * len(cells)) if cells else np.empty(0)

    def _channels_in_header(self, header: int) -> tuple[int, Channels, list[str]]:
        options = self.options
        line = self.sheet.lines[header]
        first, sizes = self._sizes_in_header(header, options.first_column - 1 if options.first_column else None)
        warnings = []
        if first == 0 and options.first_column is None:
            if self.width > len(sizes):  # nothing stands above the times
                first = self.width - len(sizes)
            elif self.width == len(sizes):
                if not options.time_unit and is_number(self.rows[0][0]):
                    raise ReadError(
                        "its first column could hold times or amounts. "
                        "Give --time-unit for times, or else --first-column 1.",
                        line,
                    )
                warnings = _warnings_of_corner(sizes, line)
                first = 1
                sizes = sizes[1:]
        if len(sizes) < 2 or not ((sizes > 0).all() and (np.diff(sizes) > 0).all()):
            raise ReadError("these are no rising sizes. --header-row and --first-column say where they start.", line)
        if max(map(len, self.rows)) == first + len(sizes) - 1:
            return first, Channels.between(_SIZES, (sizes[:-1], sizes[1:]), f"edges from line {line}"), warnings
        return first, Channels(_SIZES, sizes, None, f"sizes from line {line}"), warnings


def _warnings_of_corner(numbers: Floats, line: int) -> list[str]:
    """Warn if the number above the times could be the first of the channels' edges."""
    if len(numbers) < LEAST_LISTED:
        return []
    corner, first, second = numbers[:LEAST_LISTED]
    if abs(first**2 / (corner * second) - 1) > _SAME_RATIO and not np.isclose(first - corner, second - first):
        return []
    return [
        f"the {corner:g} that opens line {line} stands above the times and was left out, though it continues the "
        f"sizes. If those {len(numbers)} numbers are the channels' edges, give them as --edges."
    ]


def _opens_as_scan(row: list[str]) -> bool:
    opening = filled_cells(row)[0]
    return is_value(opening) or opening.lower() in MISSING


def _find_header(sheet: Sheet, options: Options, numbers: Numbers) -> int | None:
    """Return the index of the row that has a size above each column of amounts, or None if there is none."""
    if options.header_row is not None:
        if options.header_row not in sheet.lines:
            raise ReadError(f"its row {options.header_row}, which --header-row names, is empty.")
        return sheet.lines.index(options.header_row)
    first = first_row_of_values(sheet)
    commented = None
    for index, (row, line) in enumerate(sheet.rows_with_lines(stop=MOST_TITLES if first is None else first)):
        listed = size_list(row, line)
        if listed is None or count_numbers(row) < LEAST_LISTED:
            continue
        if line not in sheet.comments:
            return index
        fits_columns = first is not None and len(sheet.rows[first]) - len(row) in (0, 1)  # the corner may be missing
        if fits_columns and listed.role in ("", "midpoints") and not listed.is_assigned:
            commented = index
    if commented is not None or first is None:
        return commented
    return first if _is_row_of_sizes(sheet, first, options, numbers) else None


def _is_row_of_sizes(sheet: Sheet, index: int, options: Options, numbers: Numbers) -> bool:
    """Say whether the first row that opens with a number has the sizes, and is no scan."""
    row = filled_cells(sheet.rows[index])
    line = sheet.lines[index]
    # The corner above the times may hold any number, and zeros may stand above totals and flags.
    sizes = [cell for cell in row[1:] if is_number(cell) and cell.strip("0.,")]
    if options.first_column:
        sizes = list(itertools.takewhile(is_number, sheet.rows[index][options.first_column - 1 :]))
    if looks_like_time(row[0]) or len(sizes) < 2:
        return False
    values = numbers.many(sizes, [line] * len(sizes))
    if not (np.diff(values) > 0).all():
        return False
    if options.edges:
        given = Channels.given(options.edges)
        with_corner = np.insert(values, 0, numbers.one(row[0], line)) if is_number(row[0]) else values
        return are_sizes_of(values, given) or are_sizes_of(with_corner, given)
    listed = listed_channels(lists_above(sheet, line), len(values), numbers)
    return listed is None or are_sizes_of(values, listed)
