"""A function of two arguments as a matrix, with the first argument down and the second across."""

import itertools

import numpy as np

from gpucoag.errors import shorten
from gpucoag.reading import logs
from gpucoag.reading.cells import Sheet, filled_cells, filled_width, is_number, padded
from gpucoag.reading.column_units import split_heading
from gpucoag.reading.dates import looks_like_time
from gpucoag.reading.logs import Variable
from gpucoag.reading.numbers import MISSING, Numbers
from gpucoag.reading.options import Options, ReadError
from gpucoag.reading.tables.header import is_value
from gpucoag.reading.tabulated import Signature, Tabulated
from gpucoag.units.dimension import TIME

_MOST_TITLES = 50  # rows above a matrix
_LONG_FORM_WIDTH = 3  # two arguments and the value


def top_of_matrix(sheet: Sheet) -> int | None:
    """Return the index of the row with the second argument's knots: a corner that is no value, and then numbers."""
    for index in range(min(len(sheet.rows), _MOST_TITLES)):
        corner, *cells = _with_corner(sheet, index)
        knots = filled_cells(cells)
        if corner.count("\\") in (1, 2) and len(knots) > 1 and any(map(is_number, knots)):
            return index
        if len(knots) < 2 or not all(map(is_number, knots)):
            continue
        if sheet.lines[index] in sheet.comments:
            continue
        is_row_of_long_form = is_number(corner) or looks_like_time(corner) or _is_under_three_headings(sheet, index)
        return None if is_row_of_long_form else index
    return None


def _with_corner(sheet: Sheet, index: int) -> list[str]:
    """Return a row whose first cell is the whole corner. Between spaces, that may be several words or none."""
    row = sheet.rows[index]
    if sheet.delimiter == " " and not is_value(row[0]):
        knots = list(itertools.takewhile(is_number, reversed(row)))[::-1]
        return [" ".join(row[: len(row) - len(knots)]), *knots]
    below = sheet.rows[index + 1 : index + _MOST_TITLES]
    if below and is_number(row[0]) and all(filled_width(later) == len(row) + 1 for later in below):
        return ["", *row]
    return row


def _is_under_three_headings(sheet: Sheet, index: int) -> bool:
    """Say whether a row with a blank first cell is the first of a table in long form."""
    row = sheet.rows[index]
    if index == 0 or row[0].lower() not in MISSING or filled_width(row) != _LONG_FORM_WIDTH:
        return False
    return len(filled_cells(sheet.rows[index - 1])) == _LONG_FORM_WIDTH


def read_matrix(sheet: Sheet, top: int, signature: Signature, options: Options) -> Tabulated:
    """Read a matrix whose knots are in its first column and in the row with the index `top`, into long form."""
    top_row = _with_corner(sheet, top)
    corner, *knots = top_row[: filled_width(top_row)]
    top_line = sheet.lines[top]
    down_heading, across_heading, value_heading = _headings_in_corner(corner, top_line)
    rows, lines = _rows_below(sheet, top, width=len(knots) + 1)
    knots, rows = _without_blank_columns(knots, rows, top_line)
    labels = [row[0] for row in rows]
    cells = list(itertools.chain.from_iterable(row[1:] for row in rows))

    numbers = Numbers([knots, labels, cells], sheet.delimiter, options.decimal)
    time_notes = []
    unix_origin = 0.0
    if signature.takes_time:
        times = logs.read_stamps(labels, lines, down_heading, numbers, options, signature.unit(0))
        down = Variable(down_heading, times.seconds, TIME, times.unit or "s", warnings=times.warnings)
        unix_origin = times.unix_origin
        if times.note:
            time_notes.append(times.note)
    else:
        down = logs.read_variable(down_heading, labels, lines, numbers, signature.unit(0))
    across = logs.read_variable(across_heading, knots, [top_line] * len(knots), numbers, signature.unit(1))
    value = logs.read_variable(value_heading, cells, np.repeat(lines, len(knots)).tolist(), numbers, signature.unit(2))

    clauses = [
        f"a matrix with {shorten(down_heading) if down_heading else 'the first argument'} {down.unit_clause} down",
        f"{shorten(across_heading) if across_heading else 'the second'} {across.unit_clause} across",
        f"and values {value.unit_clause}",
        *time_notes,
    ]
    titles = [" ".join(row) for row in sheet.rows[:top]]
    # Values are often pure numbers, so a unit in a title is likely to be that of the knots.
    warnings = [*logs.unit_warnings([down, across], titles), *value.warnings]
    variables = [
        down._replace(values=np.repeat(down.values, len(knots))),
        across._replace(values=np.tile(across.values, len(rows))),
        value,
    ]
    return Tabulated(variables, ", ".join(clauses), tuple(warnings), unix_origin)


def _headings_in_corner(corner: str, line: int) -> list[str]:
    """Split a corner at its backslashes into three headings: of the rows, of the columns and of the value."""
    headings = [heading.strip() for heading in corner.split("\\")]
    _, unit = split_heading(corner)
    if len(headings) > 3 or (len(headings) == 1 and unit):
        raise ReadError(
            f"{shorten(corner)} does not say whose unit that is. Write the corner as ROWS (unit) \\ COLUMNS (unit) "
            "\\ VALUE (unit).",
            line,
        )
    return padded(headings, 3)


def _rows_below(sheet: Sheet, top: int, width: int) -> tuple[list[list[str]], list[int]]:
    """Return the rows below the top one, all as wide as it is, and their lines. Prose below the last is left out."""
    numbered = [(row, line) for row, line in sheet.rows_with_lines(top + 1) if line not in sheet.comments]
    while numbered and not any(map(is_value, numbered[-1][0])):
        numbered.pop()
    if not numbered:
        raise ReadError("it has no rows of numbers below its top row.")
    for row, line in numbered:
        if any(row[width:]):
            raise ReadError(f"it has {len(row)} cells, and the top row {width}.", line)
        if row[0].lower() in MISSING:
            raise ReadError("this row has values, but no knot in its first cell.", line)
    return [padded(row[:width], width) for row, _ in numbered], [line for _, line in numbered]


def _without_blank_columns(knots: list[str], rows: list[list[str]], line: int) -> tuple[list[str], list[list[str]]]:
    """Drop the columns that hold nothing, and refuse one that has values but no knot."""
    kept = [0]
    for index, knot in enumerate(knots, 1):
        if knot.lower() not in MISSING:
            kept.append(index)
        elif any(row[index] for row in rows):
            raise ReadError(f"column {index + 1} has values, but no knot in the top row.", line)
    return [knots[index - 1] for index in kept[1:]], [[row[index] for index in kept] for row in rows]


def read_bare_values(sheet: Sheet, signature: Signature, options: Options) -> Tabulated:
    """Read a file that has only the values, row after row. The result has no variables for the arguments."""
    numbered = [(row, line) for row, line in sheet.rows_with_lines() if line not in sheet.comments]
    if sheet.declaration is not None:
        numbered = numbered[1:]
    numbered = [(row[: filled_width(row)], line) for row, line in numbered]
    numbered = list(itertools.dropwhile(lambda item: not is_number(filled_cells(item[0])[0]), numbered))
    if not numbered:
        raise ReadError("it has no rows of numbers.")
    width = max(len(row) for row, _ in numbered)
    _require_shape((len(numbered), width), signature.shape)
    cells = [cell for row, _ in numbered for cell in padded(row, width)]
    lines = np.repeat([line for _, line in numbered], width).tolist()
    numbers = Numbers([cells], sheet.delimiter, options.decimal)
    value = logs.read_variable("", cells, lines, numbers, signature.unit(signature.argument_count))
    account = f"{len(numbered)} row(s) of {width} value(s) {value.unit_clause}, at the knots in the key arguments"
    return Tabulated([value], account, value.warnings)


def _require_shape(found: tuple[int, int], wanted: tuple[int, ...]) -> None:
    if found == wanted or (len(wanted) == 1 and sorted(found) == sorted((1, *wanted))):
        return
    message = (
        f"it has {found[0]} row(s) of {found[1]} number(s), but the key arguments has {' and '.join(map(str, wanted))} "
        "knots."
    )
    if found == wanted[::-1]:
        message += " The first argument goes down the rows, so swap the two."
    raise ReadError(message)
