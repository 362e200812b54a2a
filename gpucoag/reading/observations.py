"""A table of named observables against time."""

import os
from collections import Counter
from collections.abc import Collection, Mapping

import numpy as np

from gpucoag.arrays import Floats
from gpucoag.errors import InputError, shorten
from gpucoag.reading.checking import fill_values_text
from gpucoag.reading.formats import format_of
from gpucoag.reading.heading_units import unit_in_any_case
from gpucoag.reading.headings import SIZE_KINDS
from gpucoag.reading.measured_file import MeasuredFile
from gpucoag.reading.numbers import are_fill_values
from gpucoag.reading.observable_headings import Label, Match, column_labels, mentions_observables
from gpucoag.reading.opening import from_one_sheet
from gpucoag.reading.options import Options, ReadError
from gpucoag.reading.series import Observations
from gpucoag.reading.tables import clues
from gpucoag.reading.tables.reader import TableReader
from gpucoag.reading.tables.table import Column, Table
from gpucoag.units.dimension import Dimension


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
            reader = TableReader.of(file.sheet, options)
        except ReadError:
            is_meant = True
            raise
        labels = column_labels(reader.table, names)
        others = reader.table.columns_besides(labels)
        time_columns = clues.time_columns(others)
        if not time_columns or not _are_observables(labels.values(), others, time_columns, names):
            raise ReadError("it has no observables.")
        is_meant = True
        return _read_columns(reader, time_columns, labels)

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


def _read_columns(reader: TableReader, time_columns: list[Column], labels: Mapping[Column, Label]) -> Observations:
    table = reader.table
    times = reader.row_times(time_columns)
    values_by_name: dict[str, Floats] = {}
    dimensions: dict[str, Dimension] = {}
    warnings = list(table.warnings)
    clauses = [f"times in {' and '.join(column.title for column in time_columns)}"]
    for column, label in labels.items():
        name = _only_name(column, label, table)
        if name in values_by_name:
            raise ReadError(f"it has two columns for {shorten(name)}.", table.header_line)
        unit = unit_in_any_case(reader.options.amount_unit or label.unit, table.header_line)
        values = reader.values(column)
        is_fill = are_fill_values(values)
        if is_fill.any():
            warnings.append(f"in {column.title}, {fill_values_text(values[is_fill])}")
            values = np.where(is_fill, np.nan, values)
        if unit is None:
            clauses.append(f"{name} in {column.title} with no unit")
        else:
            clauses.append(f"{name} in {column.title}")
            values = values * unit.scale
            dimensions[name] = unit.dimension
        values_by_name[name] = values
    return Observations(
        times=times.seconds,
        columns=values_by_name,
        dimensions=dimensions,
        account=table.account(clauses, unused=table.columns_besides([*time_columns, *labels]), time_note=times.note),
        warnings=tuple(warnings),
    )
