"""A file that tabulates a function of one or two arguments."""

import os
import re
from dataclasses import replace

import numpy as np

from gpucoag.errors import InputError, shorten
from gpucoag.reading import logs
from gpucoag.reading.advice import with_tried_advice
from gpucoag.reading.clock_changes import HOUR
from gpucoag.reading.column_units import split_heading
from gpucoag.reading.logs import Variable
from gpucoag.reading.lookup_matrix import read_bare_values, read_matrix, top_of_matrix
from gpucoag.reading.measured_file import MeasuredFile
from gpucoag.reading.opening import from_one_sheet
from gpucoag.reading.options import Options, ReadError
from gpucoag.reading.tables.reader import TableReader
from gpucoag.reading.tables.table import Column, Table
from gpucoag.reading.tabulated import Signature, Tabulated
from gpucoag.reading.times import Times
from gpucoag.units.dimension import LENGTH, TIME

_FLAG = re.compile(
    r"--(?P<flag>decimal|date-order|sheet|time-unit|header-row)(?: (?P<value>point|comma|[dmy]{3}|NAME|s|\w\w:\w\w)\b)?"
)
_NAME_OF_A_SIZE = re.compile(r"[rd][ _]?[12p]?|.*\b(radius|radii|diameter)\b[^/]*", re.IGNORECASE)
_LARGEST_BARE_SIZE = 0.02  # m; a larger number with no unit cannot be in SI units


def read_tabulated(path: str | os.PathLike[str], signature: Signature, options: Options) -> Tabulated:
    """Read a function from a column for each argument and one for the value, or from a matrix."""

    def read(file: MeasuredFile) -> Tabulated:
        def try_reading(changed: Options) -> Tabulated:
            return _read_any_form(file, signature, changed)

        try:
            tabulated = _read_any_form(file, signature, options)
        except ReadError as error:
            raise with_tried_advice(error, try_reading, options) from None
        _refuse_sizes_without_unit(tabulated.variables[:-1])
        warnings = tuple(map(_with_keys, tabulated.warnings))
        return replace(tabulated, account=_with_keys(tabulated.account), warnings=warnings)

    try:
        return from_one_sheet(path, options, read)
    except InputError as error:
        message = _with_keys(error.args[0])
        if message != error.args[0] or "the key " in message:
            message += ' A table\'s keys stand beside its file, as in { file = "log.csv", KEY = VALUE }.'
        raise InputError(message) from None


def _with_keys(message: str) -> str:
    """Write a flag as a table's key, since the flags are about the start or the data and do nothing for a table."""

    def as_key(match: re.Match[str]) -> str:
        key = match["flag"].replace("-", "_")
        return f'{key} = "{match["value"]}"' if match["value"] else f"the key {key}"

    return _FLAG.sub(as_key, re.sub(r"--header-row (\d+)", r"header_row = \1", message))


def _read_any_form(file: MeasuredFile, signature: Signature, options: Options) -> Tabulated:
    sheet = file.sheet.from_line(options.header_row)
    if signature.shape:
        return read_bare_values(sheet, signature, options)
    if signature.argument_count == 2 and not options.columns:
        top = top_of_matrix(sheet)
        if top is not None:
            return read_matrix(sheet, top, signature, options)
    return _read_long_form(logs.open_log(sheet, options), signature)


def _refuse_sizes_without_unit(arguments: list[Variable]) -> None:
    """Refuse a heading such as "R \\ r (um)", whose one unit may be meant for both sizes."""
    if not any(argument.dimension == LENGTH for argument in arguments):
        return
    for argument in arguments:
        largest = np.nanmax(argument.values, initial=0)
        if argument.dimension is None and _NAME_OF_A_SIZE.fullmatch(argument.heading) and largest > _LARGEST_BARE_SIZE:
            raise ReadError(
                f"{shorten(argument.heading)} has no unit, and {largest:g} m is no particle's size. Write a unit "
                "after each of the two names, or give the key units."
            )


def _read_long_form(reader: TableReader, signature: Signature) -> Tabulated:
    table = reader.table
    if reader.options.columns:
        time_columns, used = _columns_as_named(table, reader.options.columns, signature)
    else:
        time_columns, used = _columns_by_place(table, signature)
    names_its_times = len(reader.options.columns) > len(used)
    if time_columns and not names_its_times:
        time_columns = [logs.other_times_before(table, column, used[-1]) or column for column in time_columns]
    unused = [column for column in table.columns_besides([*time_columns, *used]) if logs.holds_values(column)]
    warnings = list(table.warnings)
    if not reader.options.columns:
        warnings += _warnings_of_spare_columns(unused, time_columns, used, signature.name)

    variables = []
    clauses = []
    times = Times(np.empty(0))
    if signature.takes_time:
        times = logs.read_row_times(reader, time_columns, signature.unit(0))
        variables.append(Variable(time_columns[0].text, times.seconds, TIME))
        clauses.append(logs.times_clause(time_columns, times))
        warnings += times.warnings
        if signature.argument_count == 1:
            warnings += _warnings_of_order(times, table.lines)
    for column in used:
        stated = signature.unit(len(variables))
        variable = logs.read_variable(column.text, column.cells, table.lines, reader.numbers, stated)
        variables.append(variable)
        role = "the value" if column is used[-1] else "an argument"
        clauses.append(f"{role} in {column.title} {variable.unit_clause}")
    warnings += logs.unit_warnings(variables, table.titles)
    return Tabulated(variables, table.account(clauses, unused, times.note), tuple(warnings), times.unix_origin)


def _columns_by_place(table: Table, signature: Signature) -> tuple[list[Column], list[Column]]:
    """Return the columns of the time, and those of the other arguments and the value.

    A function of one argument may have spare columns. Its value is then in the last.
    """
    time_columns = []
    if signature.takes_time:
        time_columns = logs.time_columns(table.columns) or _first_with_cells(table)
    candidates = [column for column in table.columns_besides(time_columns) if logs.holds_values(column)]
    needed = signature.argument_count + (0 if signature.takes_time else 1)
    if len(candidates) > needed:
        candidates = [column for column in candidates if not logs.counts_rows(column) or not column.heading]
    if len(candidates) < needed or (len(candidates) > needed and signature.argument_count > 1):
        raise _wrong_column_count(table, len(candidates) + bool(time_columns), signature)
    return time_columns, [*candidates[: needed - 1], candidates[-1]]


def _first_with_cells(table: Table) -> list[Column]:
    """Take the first column for the times, unless it only numbers the rows."""
    filled = [column for column in table.columns if any(column.cells)]
    if len(filled) > 2 and filled[0].heading and logs.counts_rows(filled[0]):
        return filled[1:2]
    return filled[:1]


def _wrong_column_count(table: Table, count: int, signature: Signature) -> ReadError:
    cause = (
        f"it needs a column for each of {signature.argument_count} argument(s) and one for the value, and has {count}."
    )
    if table.header_line is None:
        return ReadError(f"{cause} If it holds only the values, give the knots of each argument in the key arguments.")
    if count > signature.argument_count + 1:
        return ReadError(f"{cause} Name those that you mean in the key columns.", table.header_line)
    return ReadError(cause, table.header_line)


def _columns_as_named(table: Table, names: tuple[str, ...], signature: Signature) -> tuple[list[Column], list[Column]]:
    """Return the same from the user's names. Those of the time, which come first, may be left out."""
    named = [logs.column_named(table, name) for name in names]
    if len(set(named)) < len(named):
        raise ReadError("the key columns names one column twice.")
    needed = signature.argument_count + (0 if signature.takes_time else 1)
    if len(named) < needed or (len(named) > needed and not signature.takes_time):
        raise ReadError(
            f"the key columns needs a name for each of {signature.argument_count} argument(s) and one for the value, "
            f"and has {len(named)}."
        )
    used = named[-needed:]
    if not signature.takes_time:
        return [], used
    likely_times = logs.time_columns(table.columns_besides(used))
    named_times = named[:-needed]
    time_columns = named_times
    if set(named_times) <= set(likely_times):  # a date needs the time on the clock beside it
        time_columns = likely_times or _first_with_cells(table)
    is_date_and_clock = len(logs.time_columns(time_columns)) == 2
    if len(time_columns) > 1 and not is_date_and_clock:
        raise ReadError(f"the key columns names {len(named)} columns, but only the time and the value are needed.")
    if time_columns[0] in used:
        raise ReadError("no heading says which column has the times. Name it first in the key columns.")
    return time_columns, used


def _warnings_of_spare_columns(
    unused: list[Column], time_columns: list[Column], used: list[Column], name: str
) -> list[str]:
    """Warn if other columns could as well hold the value, unless the last is headed by the function's own name."""
    rivals = [column for column in unused if not logs.holds_times(column) and not logs.counts_rows(column)]
    value = used[-1]
    if not rivals or _is_named(value, name):
        return []
    likeliest = next((column for column in rivals if _is_named(column, name)), value)
    arguments = [] if time_columns else used[:-1]
    positions = ", ".join(str(column.position) for column in [*arguments, likeliest])
    return [
        f"the value is taken from the last column, {value.title}, and not from {rivals[0].title}"
        f"{' or the others' if len(rivals) > 1 else ''}. Choose by the key columns, as in columns = [{positions}] for "
        f"{likeliest.title}."
    ]


def _is_named(column: Column, name: str) -> bool:
    without_unit, _ = split_heading(column.text)
    return without_unit.lower() == name.lower()


def _warnings_of_order(times: Times, lines: list[int]) -> list[str]:
    """Warn of a log whose times rise and fall. Refuse one whose clock was set back, which sorting would interleave."""
    rows = np.flatnonzero(np.isfinite(times.seconds))
    gaps = np.diff(times.seconds[rows])
    backward = np.flatnonzero(gaps < 0)
    if len(backward) == 0 or not (gaps > 0).any():
        return []
    line = lines[rows[backward[0] + 1]]
    if times.form != "elapsed" and len(backward) == 1 and gaps.min() >= -HOUR:
        raise ReadError(
            f"the time goes back by {-gaps.min():g} s here. If the clock was set back, correct the times from here on. "
            "If the rows are only out of order, sort them.",
            line,
        )
    return [f"the time goes back in line {line}. The rows are sorted by time, which is wrong if the log starts anew."]
