"""A file that tabulates a function of one or two arguments."""

import itertools
import os
import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from gpucoag.arrays import Floats
from gpucoag.errors import shorten
from gpucoag.reading.cells import NUMBER_LIKE, Sheet
from gpucoag.reading.dates import looks_like_time
from gpucoag.reading.files import from_header, from_one_sheet
from gpucoag.reading.headings import split_unit
from gpucoag.reading.measured_file import MeasuredFile
from gpucoag.reading.numbers import Numbers, are_fill_values
from gpucoag.reading.observations import unit_in_heading
from gpucoag.reading.options import Options, ReadError
from gpucoag.reading.tables.layout import find_table
from gpucoag.reading.tables.roles import time_columns
from gpucoag.reading.tables.table import Column, Table
from gpucoag.reading.times import read_times
from gpucoag.units.dimension import TIME, Dimension

_UNIT = re.compile(r".*?(?:[(\[]\s*([^\[\]]*?)\s*[)\]]|\s(?:in|/)\s+(.+))\s*")
_TEMPERATURES = {
    "c": "degC",
    "°c": "degC",
    "degc": "degC",
    "deg c": "degC",
    "℃": "degC",
    "f": "degF",
    "°f": "degF",
    "k": "K",
}


@dataclass(frozen=True, eq=False)
class Tabulated:
    """Rows of the arguments and then the value, in SI units. The lists are by column, and NaN is a missing value."""

    columns: list[Floats]
    headings: list[str]
    dimensions: list[Dimension | None]
    account: str
    warnings: tuple[str, ...] = ()


def read_tabulated(path: str | os.PathLike[str], count: int, takes_time: bool, options: Options) -> Tabulated:
    """For so many arguments, of which the first may be the time."""

    def read(file: MeasuredFile) -> Tabulated:
        sheet = from_header(file.sheet, options)
        if count == 2 and not options.columns and (top := _top_of_matrix(sheet)) is not None:
            return _matrix(sheet, top, takes_time, options)
        return _long_form(find_table(sheet), count, takes_time, options)

    return from_one_sheet(path, options, read)


def _in_si_units(
    cells: Sequence[str], lines: Sequence[int], heading: str, numbers: Numbers
) -> tuple[Floats, Dimension | None]:
    found = _UNIT.fullmatch(heading)
    text = (found[1] or found[2] or "") if found else split_unit(heading)[1]
    if not text and (ending := re.search(r"(?:[_ ,]+(K|C|Pa|hPa|kPa|m?bar|deg ?C)|\s*(°[CF]|%))$", heading)):
        text = ending[1] or ending[2]
    if not text and cells and all(cell.endswith("%") for cell in cells if cell):
        text = "%"
    unit, values = unit_in_heading(_TEMPERATURES.get(text.lower(), text), None), numbers.many(cells, lines)
    values = np.where(are_fill_values(values), np.nan, values)
    return (values * unit.scale + unit.offset, unit.dimension) if unit else (values, None)


def _long_form(table: Table, count: int, takes_time: bool, options: Options) -> Tabulated:
    numbers, columns = table.numbers(options.decimal), [each for each in table.columns if any(each.cells)]
    clock = (time_columns(table) or columns[:1]) if takes_time else []
    others = [
        each
        for each in columns
        if each not in clock
        and any(map(NUMBER_LIKE.fullmatch, each.cells))  # not a column of remarks
        and not (each.heading and not each.heading.text and each.position == 1)  # nor of row numbers
    ]
    wanted = count + 1 - bool(clock)
    if options.columns:
        others = [_named(columns, name) for name in options.columns[-wanted:]]
    if len(others) < wanted or (len(others) > wanted and count > 1):
        raise ReadError(
            f"it needs a column for each of {count} argument(s) and one for the value, and has {len(columns)}.",
            table.header_line,
        )
    used, unused = others[: wanted - 1] + others[-1:], others[wanted - 1 : -1]
    headings = [each.heading.text if each.heading else "" for each in (*clock[:1], *used)]
    found = [
        _in_si_units(each.cells, table.lines, text, numbers)
        for each, text in zip(used, headings[-wanted:], strict=True)
    ]
    parts = [
        f"{'the value' if each is used[-1] else 'an argument'} in {each.title}" + " with no unit" * (not own)
        for each, (_, own) in zip(used, found, strict=True)
    ]
    if clock:
        stamps = [" ".join(each).strip() for each in zip(*(column.cells for column in clock), strict=True)]
        times = read_times(stamps, table.lines, headings[0], numbers, options)
        found.insert(0, (times.seconds, TIME))
        parts = [f"times in {' and '.join(each.title for each in clock)}", *parts, *filter(None, [times.note])]
    parts += [f"without {', '.join(each.title for each in unused[:4])}"] * bool(unused)
    return Tabulated(
        [each for each, _ in found],
        headings,
        [each for _, each in found],
        ", ".join(parts) + table.omissions,
        table.warnings,
    )


def _named(columns: list[Column], name: str) -> Column:
    for column in columns:
        text = column.heading.text.lower() if column.heading else ""
        if name.lower() in (str(column.position), text, split_unit(text)[0]):
            return column
    raise ReadError(f"it has no column {shorten(name)}, only {', '.join(each.title for each in columns)}.")


def _top_of_matrix(sheet: Sheet) -> int | None:
    """The row that has the second argument's knots: a corner that is no number, and then only numbers."""
    for index, row in enumerate(sheet.rows[:50]):
        knots = [cell for cell in row[1:] if cell]
        if len(knots) > 1 and all(map(NUMBER_LIKE.fullmatch, knots)):
            return None if NUMBER_LIKE.fullmatch(row[0]) or looks_like_time(row[0]) else index
    return None


def _matrix(sheet: Sheet, top: int, takes_time: bool, options: Options) -> Tabulated:
    """Its corner names the rows' argument, the columns' and perhaps the value, with backslashes between."""
    corner, *knots = sheet.rows[top]
    knots = knots[: max(place for place, cell in enumerate(knots) if cell) + 1]
    body = [
        (row, line)
        for row, line in zip(sheet.rows[top + 1 :], sheet.lines[top + 1 :], strict=True)
        if line not in sheet.comments
    ]
    headings = [each.strip() for each in corner.split("\\")]
    if len(headings) == 1 and split_unit(corner)[1]:
        raise ReadError(
            f"{shorten(corner)} does not say whose unit that is. Write the corner as ROWS (unit) \\ COLUMNS (unit) "
            f"\\ VALUE (unit).",
            sheet.lines[top],
        )
    headings = [*headings, "", ""][:3]
    for row, line in (each for each in body if any(each[0][1 + len(knots) :])):
        raise ReadError(f"it has {len(row)} cells, and the top row {1 + len(knots)}.", line)
    cells = [[*row[1:], *[""] * len(knots)][: len(knots)] for row, _ in body]
    labels, lines = [row[0] for row, _ in body], [line for _, line in body]
    numbers = Numbers([knots, labels, *cells], sheet.delimiter, options.decimal)
    rows = (
        (read_times(labels, lines, headings[0], numbers, options).seconds, TIME)
        if takes_time
        else _in_si_units(labels, lines, headings[0], numbers)
    )
    columns = _in_si_units(knots, [sheet.lines[top]] * len(knots), headings[1], numbers)
    values = _in_si_units(list(itertools.chain(*cells)), np.repeat(lines, len(knots)).tolist(), headings[2], numbers)
    return Tabulated(
        [rows[0].repeat(len(knots)), np.tile(columns[0], len(lines)), values[0]],
        headings,
        [rows[1], columns[1], values[1]],
        f"a matrix with {shorten(headings[0] or 'the first argument')} down and "
        f"{shorten(headings[1] or 'the second')} across",
    )
