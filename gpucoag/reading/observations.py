"""A table of named observables against time."""

import os
from collections import Counter
from collections.abc import Collection, Mapping

import numpy as np

from gpucoag.errors import InputError, shorten
from gpucoag.reading import logs
from gpucoag.reading.column_units import percent_sign, read_unit, unit_of_column
from gpucoag.reading.formats import format_of
from gpucoag.reading.headings import SIZE_KINDS
from gpucoag.reading.measured_file import MeasuredFile
from gpucoag.reading.observable_headings import Label, Match, column_labels, mentions_observables
from gpucoag.reading.opening import from_one_sheet
from gpucoag.reading.options import Options, ReadError
from gpucoag.reading.series import Observations
from gpucoag.reading.tables import clues
from gpucoag.reading.tables.reader import TableReader
from gpucoag.reading.tables.table import Column, Table


def read_observations(path: str | os.PathLike[str], names: Collection[str], options: Options) -> Observations | None:
    """Read the columns that hold these observables, or their errors.

    Return None if the file is not meant as such a table. It then has no times, or no such column, or it holds scans.
    """
    is_meant = False  # whether a refusal is for the user, or only says that the file is of another kind

    def read(file: MeasuredFile) -> Observations:
        nonlocal is_meant
        if format_of(file) is not None or not mentions_observables(file.top, names):
            raise ReadError("it has no observables.")
        try:
            reader = logs.open_log(file.sheet, options)
        except ReadError:
            is_meant = True
            raise
        labels = column_labels(reader.table, names)
        others = reader.table.columns_besides(labels)
        time_columns = logs.time_columns(others)
        if not time_columns or not _are_observables(labels.values(), others, time_columns, names):
            raise ReadError("it has no observables.")
        is_meant = True
        return _read_columns(reader, time_columns, labels, names)

    try:
        return from_one_sheet(path, options, read)
    except InputError:
        if is_meant:
            raise
        return None


def _are_observables(
    labels: Collection[Label], other_columns: list[Column], time_columns: list[Column], names: Collection[str]
) -> bool:
    """Tell a table of observables from one of scans, which may also have a column such as "concentration" or "N"."""
    size_columns = [column for column in other_columns if column.kind in SIZE_KINDS]
    if any(_runs_through_sizes(column, time_columns) for column in size_columns):
        return False
    if any(label.match is not Match.DESCRIPTION and label.names[0] in names for label in labels):
        return True
    return bool(labels) and not size_columns and not any(map(clues.is_headed_by_size, other_columns))


def _runs_through_sizes(size_column: Column, time_columns: list[Column]) -> bool:
    """Say whether each time has a row for each of several sizes, and the sizes come round again."""
    times = list(zip(*(column.cells for column in time_columns), strict=True))
    rows = set(zip(times, size_column.cells, strict=True))
    is_each_repeated = min(*Counter(times).values(), *Counter(size_column.cells).values()) > 1
    return is_each_repeated and len(rows) == len(times)


def _only_name(column: Column, label: Label, table: Table) -> str:
    if len(label.names) > 1:
        raise ReadError(
            f"the column {column.title} could be {' or '.join(map(shorten, label.names))}, which differ only in "
            "letter case. Spell its heading as the problem spells the one that you mean.",
            table.header_line,
        )
    return label.names[0]


def _read_columns(
    reader: TableReader, time_columns: list[Column], labels: Mapping[Column, Label], names: Collection[str]
) -> Observations:
    table = reader.table
    times = logs.read_row_times(reader, time_columns)
    variables: dict[str, logs.Variable] = {}
    clauses = [logs.times_clause(time_columns, times)]
    for column, label in labels.items():
        name = _only_name(column, label, table)
        if name in variables:
            raise ReadError(f"it has two columns for {shorten(name)}.", table.header_line)
        if other_times := logs.other_times_before(table, time_columns[-1], column):
            raise ReadError(
                f"{column.title} stands beside other times, in column {other_times.position}. Put all rows under one "
                "column of times, and leave blank what was not measured.",
                table.header_line,
            )
        unit = read_unit(reader.options.amount_unit or label.unit or percent_sign(column.cells), column.text)
        if unit and name not in names:  # an error of 1 °C is one of 1 K
            unit = unit.as_difference()
        variables[name] = logs.in_si_units(column.text, reader.values(column), unit)
        clauses.append(f"{name} in {column.title} {variables[name].unit_clause}")

    unused = table.columns_besides([*time_columns, *labels])
    warnings = [*table.warnings, *times.warnings, *logs.unit_warnings(list(variables.values()), table.titles)]
    warnings += _warnings_of_like_columns(unused, variables)
    has_time = np.isfinite(times.seconds)
    return Observations(
        times=times.seconds[has_time],
        columns={name: variable.values[has_time] for name, variable in variables.items()},
        dimensions={name: variable.dimension for name, variable in variables.items() if variable.dimension},
        on_scale=frozenset(name for name, variable in variables.items() if variable.is_on_scale),
        account=table.account(clauses, unused, times.note),
        warnings=tuple(warnings),
    )


def _warnings_of_like_columns(unused: list[Column], variables: Mapping[str, logs.Variable]) -> list[str]:
    """Warn of a column that is left out, though its unit is of the same kind as an observable's."""
    names = {variable.dimension: name for name, variable in reversed(list(variables.items()))}
    for column in filter(logs.holds_values, unused):
        try:
            unit = unit_of_column(column.text, column.cells)
        except ReadError:
            continue
        if unit and unit.unit.dimension in names and not logs.holds_times(column):
            name = names[unit.unit.dimension]
            return [
                f"{column.title} has a unit like that of {name}, and is left out. A column counts if it is headed by "
                f"an observable's name, or by {name}_error for the uncertainty."
            ]
    return []
