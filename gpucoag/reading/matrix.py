"""A matrix with a row for each scan, whose layout the user describes."""

import itertools

import numpy as np

from gpucoag.arrays import Floats
from gpucoag.reading.cells import NUMBER_LIKE, Sheet
from gpucoag.reading.dates import looks_like_time
from gpucoag.reading.headings import Heading, Kind
from gpucoag.reading.numbers import Numbers
from gpucoag.reading.options import Options, ReadError
from gpucoag.reading.scans import ScanField, Scans
from gpucoag.reading.series import TOP_ROW, Readings
from gpucoag.reading.times import Times, since_first

FLAGS = (
    "If it is a matrix with a row for each scan, describe it: --size-unit (such as nm), --amounts (such as dN/dlogDp "
    "or number) and --amount-unit (such as 1/cm3). Where they apply, add --time-unit for a column of numbers, "
    "--header-row for the row of sizes, or --edges if no row has them."
)
_LEAST_CHANNELS = 3
_MOST_TITLES = 100


def looks_like_matrix(sheet: Sheet) -> bool:
    return (
        bool(sheet.rows) and sum(_is_number(each) or looks_like_time(each) for each in sheet.rows[-1]) > _LEAST_CHANNELS
    )


def has_sizes_in(sheet: Sheet, line: int) -> bool:
    return line in sheet.lines and sum(map(_is_number, sheet.rows[sheet.lines.index(line)])) >= 2


def _is_number(cell: str) -> bool:
    return bool(NUMBER_LIKE.fullmatch(cell))


def read_matrix(sheet: Sheet, options: Options) -> Readings:
    numbers, header = Numbers(sheet.rows, sheet.delimiter, options.decimal), _header(sheet, options)
    below = range(0 if header is None else header + 1, len(sheet.rows))
    kept = [
        each for each in below if sheet.lines[each] not in sheet.comments and any(map(_is_number, sheet.rows[each]))
    ]
    if not kept:
        raise ReadError("it has no rows of numbers below its sizes.")
    edges = None
    if options.edges:
        edges = np.array(options.edges[:-1]), np.array(options.edges[1:])
        width = max(index for index, cell in enumerate(sheet.rows[kept[-1]]) if cell) + 1
        sizes, first = (edges[0] + edges[1]) / 2, (options.first_column or width - len(edges[0]) + 1) - 1
        if first < 0:
            raise ReadError(f"it has {width} columns, but --edges gives {len(sizes)} channels.")
    else:
        assert header is not None
        first, sizes = _sizes(sheet.rows[header], sheet.lines[header], numbers, options)
    lines = [sheet.lines[each] for each in kept]
    scans = Scans.in_rows(
        [""] * (first + len(sizes)), [sheet.rows[each] for each in kept], lines, sheet.delimiter, options
    )
    values, leading = scans.values(scans.fields[first:]), scans.fields[:first]
    where = f"from line {sheet.lines[header]}" if header is not None and not edges else "from --edges"
    return Readings(
        Heading(TOP_ROW, Kind.DIAMETER),
        Heading("count", Kind.AMOUNT),
        sizes,
        values,
        f"a matrix of {len(sizes)} channels {where}, in columns {first + 1} to {first + len(sizes)}",
        edges,
        times=_times(scans, leading, options),
        warnings=scans.warnings,
    )


def _header(sheet: Sheet, options: Options) -> int | None:
    if options.header_row is not None:
        if options.header_row not in sheet.lines:
            raise ReadError(f"its row {options.header_row}, which --header-row names, is empty.")
        return sheet.lines.index(options.header_row)
    if options.edges:
        return None
    for index, row in enumerate(sheet.rows[:_MOST_TITLES]):
        if sum(map(_is_number, row)) >= _LEAST_CHANNELS:
            return index
    raise ReadError("no row holds its sizes. Give --header-row, or the channels' --edges.")


def _sizes(row: list[str], line: int, numbers: Numbers, options: Options) -> tuple[int, Floats]:
    """The index of the first column of amounts, and the sizes from there on."""
    first = next((index for index, cell in enumerate(row) if _is_number(cell) and numbers.one(cell, line) > 0), 0)
    if options.first_column is not None:
        first = options.first_column - 1
    elif not first and not options.time_unit:
        raise ReadError(
            "its first column could hold times or amounts. Give --time-unit for times, or else --first-column 1.", line
        )
    else:
        first = max(first, 1)
    cells = list(itertools.takewhile(_is_number, row[first:]))
    sizes = numbers.many(cells, [line] * len(cells)) if cells else np.zeros(0)
    if len(sizes) < 2 or not ((sizes > 0).all() and (np.diff(sizes) > 0).all()):
        raise ReadError(
            "these are no rising sizes. Give --header-row and --first-column, or the channels' --edges.", line
        )
    return first, sizes


def _times(scans: Scans, leading: list[ScanField], options: Options) -> Times | None:
    dated = [each for each in leading if looks_like_time(each.cells[0])]
    if dated:
        return scans.times(*dated[: 1 if ":" in dated[0].cells[0] else 2])
    if not leading or not all(_is_number(each.cells[0]) for each in leading):
        return None
    if options.time_unit:
        return scans.times(leading[0])
    parts = scans.values(leading)
    if (
        len(leading) not in (4, 5, 6)
        or not (
            (parts[:, 0] > 1900) & (parts[:, 0] < 2200) & (parts >= 0).all(axis=1) & (parts < 2200).all(axis=1)
        ).all()
    ):
        raise ReadError("its first column holds numbers with no unit. Give --time-unit, such as s, min or d.")
    years = (parts[:, 0] - 1970).astype(np.int64).astype("datetime64[Y]")
    has_month = len(leading) > 4
    starts = (years.astype("datetime64[M]") + (parts[:, 1].astype(np.int64) - 1) * has_month).astype("datetime64[D]")
    rest = parts[:, 1 + has_month :]
    days = starts.astype(np.int64) + rest @ np.array([1, 1 / 24, 1 / 1440, 1 / 86_400])[: rest.shape[1]]
    order = "year, month, day, hour, minute" if has_month else "year, day of the year, hour, minute"
    return since_first(days, f"its first columns taken as {order}, with the earliest scan at time 0")
