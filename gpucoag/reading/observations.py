"""A table of named observables against time."""

import os
import re
from collections.abc import Collection, Mapping
from typing import NamedTuple

import numpy as np

from gpucoag.arrays import Floats
from gpucoag.errors import InputError, shorten
from gpucoag.reading.cells import Sheet
from gpucoag.reading.checking import fill_values_text
from gpucoag.reading.formats import format_of
from gpucoag.reading.heading_units import unit_in_any_case
from gpucoag.reading.headings import SIZE_KINDS, split_unit
from gpucoag.reading.measured_file import MeasuredFile
from gpucoag.reading.numbers import are_fill_values
from gpucoag.reading.opening import from_one_sheet
from gpucoag.reading.options import Options, ReadError
from gpucoag.reading.series import Observations
from gpucoag.reading.tables import clues
from gpucoag.reading.tables.reader import TableReader
from gpucoag.reading.tables.table import Column, Table
from gpucoag.units.dimension import Dimension

ERROR_ENDINGS = ("_error", "_sigma", "_std", "_uncertainty")

_SEARCHED_ROWS = 50  # the header is among them
_TOTAL_NUMBER = re.compile(
    r"(total|tot\.?|cpc)?[\s_]*(particle)?[\s_]*(number|num\.?|n)?[\s_]*(conc\.?|concentration)|"
    r"total[\s_]*(number|n|count)|n[\s_]*tot(al)?"
)
# The whole heading is tried first, since a name may itself end in brackets, as log(x) does.
_HEADING_FORMS = (
    re.compile(r"(?P<name>.*)(?P<unit>)"),
    re.compile(r"(?P<name>.*?)\s*[(\[](?P<unit>[^()\[\]]*)[)\]]"),
    re.compile(r"(?P<name>.*?)\s+(?:in|/)\s+(?P<unit>.*)"),
    re.compile(r"(?P<name>.*?)[\s,]+(?P<unit>\S+)"),
)


class _Label(NamedTuple):
    """What a heading says of an observable's column."""

    name: str  # as the problem spells it, perhaps with an ending for its error
    unit: str
    is_named: bool = True  # False for a heading such as "Total Conc.", which only describes it


def read_observations(path: str | os.PathLike[str], names: Collection[str], options: Options) -> Observations | None:
    """Read the columns that hold these observables, or their errors.

    Return None if the file is not meant as such a table. It then has no times, or no such column, or it holds scans.
    """
    spellings = _spellings(names)
    is_meant = False  # whether a refusal is for the user, or only says that the file is of another kind

    def read(file: MeasuredFile) -> Observations:
        nonlocal is_meant
        if format_of(file) is not None or not _mentions_observables(file.top, spellings):
            raise ReadError("it has no observables.")
        try:
            reader = TableReader.of(file.sheet, options)
        except ReadError:
            is_meant = True
            raise
        labels = _labels(reader.table, spellings)
        others = reader.table.columns_besides(labels)
        time_columns = clues.time_columns(others)
        if not time_columns or not _are_observables(labels.values(), others, names):
            raise ReadError("it has no observables.")
        is_meant = True
        return _read_columns(reader, time_columns, labels)

    try:
        return from_one_sheet(path, options, read)
    except InputError:
        if is_meant:
            raise
        return None


def _spellings(names: Collection[str]) -> dict[str, str]:
    """Map the lower case of each name, alone and with each ending for an error, to its own spelling."""
    spellings = {}
    for name in names:
        for ending in ("", *ERROR_ENDINGS):
            spellings[(name + ending).lower()] = name + ending
    return spellings


def _mentions_observables(top: Sheet, spellings: Mapping[str, str]) -> bool:
    """Look at the first rows alone, so that a long series of scans is not split into cells twice."""
    rows = top.rows[:_SEARCHED_ROWS]
    if any(any(map(_means_total_number, row)) for row in rows):
        return True
    text = "\n".join(" ".join(row).lower() for row in rows)
    if top.delimiter == " " and _TOTAL_NUMBER.search(text):  # a heading's words are then in cells of their own
        return True
    return any(re.search(rf"(?<!\w){re.escape(name)}(?!\w)", text) for name in spellings)


def _means_total_number(heading: str) -> bool:
    name, _ = split_unit(heading)
    return _TOTAL_NUMBER.fullmatch(name.strip()) is not None


def _labels(table: Table, spellings: Mapping[str, str]) -> dict[Column, _Label]:
    """Label the columns that hold an observable or its error."""
    labels = {}
    for column in table.columns:
        if label := _label(column.text, spellings):
            labels[column] = label
    return labels


def _label(heading: str, spellings: Mapping[str, str]) -> _Label | None:
    for form in _HEADING_FORMS:
        parts = form.fullmatch(heading.strip())
        if parts and parts["name"].lower() in spellings:
            return _Label(spellings[parts["name"].lower()], parts["unit"])
    if "moment0" in spellings and _means_total_number(heading):
        _, unit = split_unit(heading)
        return _Label("moment0", unit, is_named=False)
    return None


def _are_observables(labels: Collection[_Label], other_columns: list[Column], names: Collection[str]) -> bool:
    """Tell a table of observables from one of scans, which may also have a column such as "concentration"."""
    if any(label.is_named and label.name in names for label in labels):
        return True
    has_sizes = any(column.kind in SIZE_KINDS or clues.is_headed_by_size(column) for column in other_columns)
    return bool(labels) and not has_sizes


def _read_columns(reader: TableReader, time_columns: list[Column], labels: Mapping[Column, _Label]) -> Observations:
    table = reader.table
    times = reader.row_times(time_columns)
    values_by_name: dict[str, Floats] = {}
    dimensions: dict[str, Dimension] = {}
    warnings = list(table.warnings)
    clauses = [f"times in {' and '.join(column.title for column in time_columns)}"]
    for column, label in labels.items():
        if label.name in values_by_name:
            raise ReadError(f"it has two columns for {shorten(label.name)}.", table.header_line)
        unit = unit_in_any_case(reader.options.amount_unit or label.unit, table.header_line)
        values = reader.values(column)
        is_fill = are_fill_values(values)
        if is_fill.any():
            warnings.append(f"in {column.title}, {fill_values_text(values[is_fill])}")
            values = np.where(is_fill, np.nan, values)
        if unit is None:
            clauses.append(f"{label.name} in {column.title} with no unit")
        else:
            clauses.append(f"{label.name} in {column.title}")
            values = values * unit.scale
            dimensions[label.name] = unit.dimension
        values_by_name[label.name] = values
    return Observations(
        times=times.seconds,
        columns=values_by_name,
        dimensions=dimensions,
        account=table.account(clauses, unused=table.columns_besides([*time_columns, *labels]), time_note=times.note),
        warnings=tuple(warnings),
    )
