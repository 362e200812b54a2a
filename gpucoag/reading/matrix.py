"""A matrix with a row for each scan, whose layout the user describes."""

import itertools

import numpy as np

from gpucoag.arrays import Floats
from gpucoag.reading.cells import Sheet, count_numbers, filled_width, is_number
from gpucoag.reading.dates import SECONDS_PER_DAY, looks_like_time
from gpucoag.reading.headings import PLAIN_COUNT, Heading, Kind
from gpucoag.reading.numbers import Numbers
from gpucoag.reading.options import Options, ReadError
from gpucoag.reading.scans import ScanField, Scans
from gpucoag.reading.series import TOP_ROW, Readings
from gpucoag.reading.times import Times, since_first

MATRIX_ADVICE = (
    "If it is a matrix with a row for each scan, describe it: --size-unit (such as nm), --amounts (such as dN/dlogDp "
    "or number) and --amount-unit (such as 1/cm3). Where they apply, add --time-unit for a column of numbers, "
    "--header-row for the row of sizes, or --edges if no row has them."
)
_LEAST_CHANNELS = 3
_MOST_TITLES = 100  # rows above the sizes
_YEARS = (1900, 2200)  # a first column of numbers between these may hold years
_DAYS_PER_PART = np.array([1, 1 / 24, 1 / 1440, 1 / SECONDS_PER_DAY])  # in a day, an hour, a minute and a second


def looks_like_matrix(sheet: Sheet) -> bool:
    """Say whether the last row has enough values for a time and a few channels."""
    if not sheet.rows:
        return False
    values = [cell for cell in sheet.rows[-1] if is_number(cell) or looks_like_time(cell)]
    return len(values) > _LEAST_CHANNELS


def is_laid_out_as_matrix(sheet: Sheet, options: Options) -> bool:
    """Say whether the user has said where a matrix's sizes are. A header of words is that of an ordinary table."""
    if options.edges or options.first_column:
        return True
    if options.header_row is None or options.header_row not in sheet.lines:
        return False
    header = sheet.rows[sheet.lines.index(options.header_row)]
    return count_numbers(header) >= 2


def read_matrix(sheet: Sheet, options: Options) -> Readings:
    """Read the numbers alone. What they mean is left to the user's options."""
    header = _find_header(sheet, options)
    rows, lines = _rows_of_numbers(sheet, start=0 if header is None else header + 1)
    if options.edges:
        low = np.array(options.edges[:-1])
        high = np.array(options.edges[1:])
        edges = low, high
        sizes = (low + high) / 2
        first = _first_of_channels(rows[-1], len(sizes), options)
        origin = "from --edges"
    else:
        assert header is not None
        edges = None
        first, sizes = _sizes_in_header(sheet, header, options)
        origin = f"from line {sheet.lines[header]}"
    width = first + len(sizes)
    scans = Scans.in_rows([""] * width, rows, lines, sheet.delimiter, options)
    return Readings(
        size=Heading(TOP_ROW, Kind.DIAMETER),
        amount=PLAIN_COUNT,
        sizes=sizes,
        values=scans.values(scans.fields[first:]),
        account=f"a matrix of {len(sizes)} channels {origin}, in columns {first + 1} to {width}",
        edges=edges,
        times=_times(scans, scans.fields[:first], options),
        warnings=scans.warnings,
    )


def _find_header(sheet: Sheet, options: Options) -> int | None:
    """Return the index of the row of sizes, or None if the user's edges stand in for it."""
    if options.header_row is not None:
        if options.header_row not in sheet.lines:
            raise ReadError(f"its row {options.header_row}, which --header-row names, is empty.")
        return sheet.lines.index(options.header_row)
    if options.edges:
        return None
    for index, row in enumerate(sheet.rows[:_MOST_TITLES]):
        if count_numbers(row) >= _LEAST_CHANNELS:
            return index
    raise ReadError("no row holds its sizes. Give --header-row, or the channels' --edges.")


def _rows_of_numbers(sheet: Sheet, start: int) -> tuple[list[list[str]], list[int]]:
    """Return the rows from this index on that hold any number, and their lines."""
    rows = []
    lines = []
    for row, line in sheet.rows_with_lines(start):
        if line not in sheet.comments and any(map(is_number, row)):
            rows.append(row)
            lines.append(line)
    if not rows:
        raise ReadError("it has no rows of numbers below its sizes.")
    return rows, lines


def _first_of_channels(row: list[str], channel_count: int, options: Options) -> int:
    """Return the index of the first column of amounts. By default the channels are the row's last cells."""
    if options.first_column:
        return options.first_column - 1
    width = filled_width(row)
    if width < channel_count:
        raise ReadError(f"it has {width} columns, but --edges gives {channel_count} channels.")
    return width - channel_count


def _sizes_in_header(sheet: Sheet, header: int, options: Options) -> tuple[int, Floats]:
    """Return the index of the first column of amounts, and the sizes from there on."""
    row = sheet.rows[header]
    line = sheet.lines[header]
    numbers = Numbers(sheet.rows, sheet.delimiter, options.decimal)
    first = _first_positive(row, line, numbers)
    if options.first_column is not None:
        first = options.first_column - 1
    elif first == 0:
        if not options.time_unit:
            raise ReadError(
                "its first column could hold times or amounts. Give --time-unit for times, or else --first-column 1.",
                line,
            )
        first = 1
    cells = list(itertools.takewhile(is_number, row[first:]))
    sizes = numbers.many(cells, [line] * len(cells))
    if len(sizes) < 2 or not ((sizes > 0).all() and (np.diff(sizes) > 0).all()):
        raise ReadError(
            "these are no rising sizes. Give --header-row and --first-column, or the channels' --edges.", line
        )
    return first, sizes


def _first_positive(row: list[str], line: int, numbers: Numbers) -> int:
    """Return the index of the first cell that is a number above 0, or else 0."""
    for index, cell in enumerate(row):
        if is_number(cell) and numbers.one(cell, line) > 0:
            return index
    return 0


def _times(scans: Scans, leading: list[ScanField], options: Options) -> Times | None:
    """Read the times from the columns before the amounts, if they hold any."""
    dated = [field for field in leading if looks_like_time(field.cells[0])]
    if dated and ":" in dated[0].cells[0]:
        return scans.times(dated[0])
    if dated:  # a date, and perhaps a time on the clock
        return scans.times(*dated[:2])
    if not leading or not all(is_number(field.cells[0]) for field in leading):
        return None
    if options.time_unit:
        return scans.times(leading[0])
    return _times_from_parts(scans.values(leading))


def _times_from_parts(parts: Floats) -> Times:
    """Read dates by scan and part: a year, a day of the year or a month and a day, then hours, minutes and seconds."""
    part_count = parts.shape[1]
    years = parts[:, 0]
    are_in_range = (years > _YEARS[0]).all() and (parts >= 0).all() and (parts < _YEARS[1]).all()
    if part_count not in (4, 5, 6) or not are_in_range:
        raise ReadError("its first column holds numbers with no unit. Give --time-unit, such as s, min or d.")
    months = (years - 1970).astype(np.int64).astype("datetime64[Y]").astype("datetime64[M]")
    if part_count == 4:
        day_and_time = parts[:, 1:]
        order = "year, day of the year, hour, minute"
    else:
        months = months + (parts[:, 1].astype(np.int64) - 1)
        day_and_time = parts[:, 2:]
        order = "year, month, day, hour, minute"
    first_days = months.astype("datetime64[D]").astype(np.int64)
    days = first_days + day_and_time @ _DAYS_PER_PART[: day_and_time.shape[1]]
    return since_first(days, f"its first columns taken as {order}, with the earliest scan at time 0")
