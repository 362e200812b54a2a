"""A file that tabulates a function of one or two arguments."""

import itertools
import os
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from gpucoag.arrays import Floats
from gpucoag.errors import shorten
from gpucoag.reading.cells import Sheet, filled_cells, filled_width, is_number, padded
from gpucoag.reading.dates import looks_like_time
from gpucoag.reading.heading_units import unit_of_column
from gpucoag.reading.headings import split_unit
from gpucoag.reading.measured_file import MeasuredFile
from gpucoag.reading.numbers import Numbers, are_fill_values
from gpucoag.reading.opening import from_one_sheet
from gpucoag.reading.options import Options, ReadError
from gpucoag.reading.tables import clues
from gpucoag.reading.tables.reader import TableReader
from gpucoag.reading.tables.table import Column
from gpucoag.reading.times import read_times
from gpucoag.units.dimension import TIME, Dimension

_MOST_TITLES = 50  # rows above a matrix


@dataclass(frozen=True, eq=False, kw_only=True)
class Tabulated:
    """A function's values in long form, in SI units and with NaN for a missing one.

    The lists have an item for each argument, and then one for the value. A dimension is None where there was no unit.
    """

    columns: list[Floats]
    headings: list[str]
    dimensions: list[Dimension | None]
    account: str
    warnings: tuple[str, ...] = ()


class _Variable(NamedTuple):
    """An argument or the value, in SI units."""

    heading: str
    values: Floats
    dimension: Dimension | None


def read_tabulated(path: str | os.PathLike[str], argument_count: int, takes_time: bool, options: Options) -> Tabulated:
    """Read a function from a column for each argument and one for the value, or from a matrix if it has two arguments.

    With `takes_time`, the first argument is the time.
    """

    def read(file: MeasuredFile) -> Tabulated:
        if argument_count == 2 and not options.columns:
            sheet = file.sheet.from_line(options.header_row)
            top = _top_of_matrix(sheet)
            if top is not None:
                return _read_matrix(sheet, top, takes_time, options)
        return _read_long_form(TableReader.of(file.sheet, options), argument_count, takes_time)

    return from_one_sheet(path, options, read)


def _tabulated(variables: list[_Variable], account: str, warnings: tuple[str, ...] = ()) -> Tabulated:
    return Tabulated(
        columns=[variable.values for variable in variables],
        headings=[variable.heading for variable in variables],
        dimensions=[variable.dimension for variable in variables],
        account=account,
        warnings=warnings,
    )


def _read_variable(heading: str, cells: Sequence[str], lines: Sequence[int], numbers: Numbers) -> _Variable:
    unit = unit_of_column(heading, cells)
    values = numbers.many(cells, lines)
    values = np.where(are_fill_values(values), np.nan, values)
    if unit is None:
        return _Variable(heading, values, dimension=None)
    return _Variable(heading, values * unit.scale + unit.offset, unit.dimension)


def _read_long_form(reader: TableReader, argument_count: int, takes_time: bool) -> Tabulated:
    table = reader.table
    filled = [column for column in table.columns if any(column.cells)]
    time_columns = []
    if takes_time:
        time_columns = clues.time_columns(table.columns) or filled[:1]
    used, unused = _choose_columns(reader, filled, time_columns, argument_count)

    variables = []
    clauses = []
    for column in used:
        variable = _read_variable(column.text, column.cells, table.lines, reader.numbers)
        variables.append(variable)
        role = "the value" if column is used[-1] else "an argument"
        remark = " with no unit" if variable.dimension is None else ""
        clauses.append(f"{role} in {column.title}{remark}")
    if takes_time:
        times = reader.row_times(time_columns)
        variables.insert(0, _Variable(time_columns[0].text, times.seconds, TIME))
        clauses.insert(0, f"times in {' and '.join(column.title for column in time_columns)}")
        if times.note:
            clauses.append(times.note)
    return _tabulated(variables, table.account(clauses, unused), table.warnings)


def _choose_columns(
    reader: TableReader, columns: list[Column], time_columns: list[Column], argument_count: int
) -> tuple[list[Column], list[Column]]:
    """Return the columns of the arguments besides the time and of the value, and then those that are left over.

    A function of one argument may have spare columns. Its value is then in the last.
    """
    needed = argument_count if time_columns else argument_count + 1
    if reader.options.columns:
        candidates = [_column_named(columns, name) for name in reader.options.columns[-needed:]]
    else:
        candidates = [column for column in columns if column not in time_columns and _holds_values(column)]
    if len(candidates) < needed or (len(candidates) > needed and argument_count > 1):
        raise ReadError(
            f"it needs a column for each of {argument_count} argument(s) and one for the value, and has "
            f"{len(columns)}.",
            reader.table.header_line,
        )
    *others, value = candidates
    return [*others[: needed - 1], value], others[needed - 1 :]


def _holds_values(column: Column) -> bool:
    """Say whether the column has numbers, and is not the unheaded column of row numbers that pandas writes."""
    is_index = column.position == 1 and column.heading is not None and not column.text
    return not is_index and any(map(is_number, column.cells))


def _column_named(columns: list[Column], name: str) -> Column:
    """Find a column by its position, or by its heading with or without the unit."""
    for column in columns:
        without_unit, _ = split_unit(column.text)
        if name.lower() in (str(column.position), column.text.lower(), without_unit):
            return column
    raise ReadError(f"it has no column {shorten(name)}, only {', '.join(column.title for column in columns)}.")


def _top_of_matrix(sheet: Sheet) -> int | None:
    """Return the index of the row with the second argument's knots: a corner that is no value, and then numbers."""
    for index, (corner, *cells) in enumerate(sheet.rows[:_MOST_TITLES]):
        knots = filled_cells(cells)
        if len(knots) > 1 and all(map(is_number, knots)):
            is_row_of_long_form = is_number(corner) or looks_like_time(corner)
            return None if is_row_of_long_form else index
    return None


def _read_matrix(sheet: Sheet, top: int, takes_time: bool, options: Options) -> Tabulated:
    """Read a matrix with the first argument down and the second across, and turn it into long form."""
    width = filled_width(sheet.rows[top])
    corner, *knots = sheet.rows[top][:width]
    top_line = sheet.lines[top]
    down_heading, across_heading, value_heading = _headings_in_corner(corner, top_line)
    rows, lines = _matrix_rows(sheet, top, width)
    labels = [row[0] for row in rows]
    cells = list(itertools.chain.from_iterable(row[1:] for row in rows))

    numbers = Numbers([knots, labels, cells], sheet.delimiter, options.decimal)
    if takes_time:
        down = _Variable(down_heading, read_times(labels, lines, down_heading, numbers, options).seconds, TIME)
    else:
        down = _read_variable(down_heading, labels, lines, numbers)
    across = _read_variable(across_heading, knots, [top_line] * len(knots), numbers)
    value = _read_variable(value_heading, cells, np.repeat(lines, len(knots)).tolist(), numbers)
    variables = [
        down._replace(values=np.repeat(down.values, len(knots))),
        across._replace(values=np.tile(across.values, len(rows))),
        value,
    ]
    down_title = shorten(down_heading or "the first argument")
    across_title = shorten(across_heading or "the second")
    return _tabulated(variables, f"a matrix with {down_title} down and {across_title} across")


def _headings_in_corner(corner: str, line: int) -> list[str]:
    """Split a corner at its backslashes into three headings: of the rows, of the columns and of the value."""
    headings = [heading.strip() for heading in corner.split("\\")]
    _, unit = split_unit(corner)
    if len(headings) == 1 and unit:
        raise ReadError(
            f"{shorten(corner)} does not say whose unit that is. Write the corner as ROWS (unit) \\ COLUMNS (unit) "
            "\\ VALUE (unit).",
            line,
        )
    return padded(headings[:3], 3)


def _matrix_rows(sheet: Sheet, top: int, width: int) -> tuple[list[list[str]], list[int]]:
    """Return the rows below the top one, all as wide as it is, and their lines."""
    rows = []
    lines = []
    for row, line in sheet.rows_with_lines(top + 1):
        if line in sheet.comments:
            continue
        if any(row[width:]):
            raise ReadError(f"it has {len(row)} cells, and the top row {width}.", line)
        rows.append(padded(row[:width], width))
        lines.append(line)
    if not rows:
        raise ReadError("it has no rows of numbers below its top row.")
    return rows, lines
