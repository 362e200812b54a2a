"""A table of named observables against time."""

import os
import re
from collections.abc import Collection, Mapping
from dataclasses import replace

import numpy as np

from gpucoag.arrays import Floats
from gpucoag.errors import InputError, shorten
from gpucoag.reading.cells import Sheet
from gpucoag.reading.checking import fill_values_text
from gpucoag.reading.files import format_of, from_header, from_one_sheet
from gpucoag.reading.heading_units import unit_or_none
from gpucoag.reading.headings import Kind, split_unit
from gpucoag.reading.measured_file import MeasuredFile
from gpucoag.reading.numbers import are_fill_values
from gpucoag.reading.options import Options, ReadError
from gpucoag.reading.series import Observations
from gpucoag.reading.tables.layout import find_table
from gpucoag.reading.tables.roles import heads_size, time_columns
from gpucoag.reading.tables.table import Column, Table
from gpucoag.reading.times import read_times
from gpucoag.units.dimension import Dimension
from gpucoag.units.names import Unit

ERROR_ENDINGS = ("_error", "_sigma", "_std", "_uncertainty")
_TOTAL = re.compile(
    r"(total|tot\.?|cpc)?[\s_]*(particle)?[\s_]*(number|num\.?|n)?[\s_]*(conc\.?|concentration)|"
    r"total[\s_]*(number|n|count)|n[\s_]*tot(al)?"
)


def read_observations(path: str | os.PathLike[str], names: Collection[str], options: Options) -> Observations | None:
    """None unless the file has a column of times, one that is named as an observable, and no sizes."""
    known = {(name + ending).lower(): name + ending for name in names for ending in ("", *ERROR_ENDINGS)}
    is_meant = False

    def read(file: MeasuredFile) -> Observations:
        nonlocal is_meant
        if format_of(file) or not _may_hold(file.top, known):
            raise ReadError("it has no observables.")
        try:
            table = find_table(from_header(file.sheet, options))
        except ReadError:
            is_meant = True
            raise
        found = {column.position: name_and_unit(column, known) for column in table.columns}
        others = [each for each in table.columns if not found[each.position][0]]
        has_sizes = any(each.kind in (Kind.SIZE, Kind.DIAMETER) or heads_size(each) for each in others)
        is_named = any(_split(each.heading.text, known)[0] in names for each in table.columns if each.heading)
        times = time_columns(replace(table, columns=others))
        if not (times and (is_named or (not has_sizes and any(name for name, _ in found.values())))):
            raise ReadError("it has no observables.")
        is_meant = True
        return _read(table, times, found, options)

    try:
        return from_one_sheet(path, options, read)
    except InputError:
        if is_meant:
            raise
        return None


def _may_hold(top: Sheet, known: Mapping[str, str]) -> bool:
    """So that a long series of scans is not split into cells twice."""
    text = "\n".join(" ".join(row).lower() for row in top.rows[:50])
    cells = (split_unit(cell)[0].strip() for row in top.rows[:50] for cell in row)
    has_total = any(map(_TOTAL.fullmatch, cells)) or (top.delimiter == " " and bool(_TOTAL.search(text)))
    return has_total or any(re.search(rf"(?<!\w){re.escape(name)}(?!\w)", text) for name in known)


def name_and_unit(column: Column, known: Mapping[str, str]) -> tuple[str, str]:
    """The name is empty if the column is no observable's."""
    text = column.heading.text if column.heading else ""
    name, unit = _split(text, known)
    if not name and "moment0" in known and _TOTAL.fullmatch(split_unit(text)[0].strip()):
        return "moment0", split_unit(text)[1]
    return name, unit


def _split(text: str, known: Mapping[str, str]) -> tuple[str, str]:
    """A name may itself end in brackets, as log(x) does."""
    forms = (r"(.*)()", r"(.*?)\s*[(\[]([^()\[\]]*)[)\]]", r"(.*?)\s+(?:in|/)\s+(.*)", r"(.*?)[\s,]+(\S+)")
    for found in filter(None, (re.fullmatch(form, text.strip()) for form in forms)):
        if found[1].lower() in known:
            return known[found[1].lower()], found[2]
    return "", ""


def unit_in_heading(text: str, line: int | None) -> Unit | None:
    """In its own case if that is a unit, and otherwise in lower case, as in 1/CM3. None for a pure number."""
    if not text.strip("- "):
        return None
    if unit := unit_or_none(
        text.lower() if re.search(r"\b(CM|NM|UM|MIN|CC)|\bM\^?-?3", text) else text
    ) or unit_or_none(text.lower()):
        return unit
    raise ReadError(f"{shorten(text)} is not a known unit.", line)


def _read(table: Table, clock: list[Column], named: Mapping[int, tuple[str, str]], options: Options) -> Observations:
    numbers, heading = table.numbers(options.decimal), clock[0].heading
    stamps = [" ".join(parts).strip() for parts in zip(*(each.cells for each in clock), strict=True)]
    times = read_times(stamps, table.lines, heading.text if heading else "", numbers, options)
    columns, dimensions, warnings = dict[str, Floats](), dict[str, Dimension](), list(table.warnings)
    parts = [f"times in {' and '.join(each.title for each in clock)}"]
    for column in table.columns:
        name, text = named[column.position]
        if name in columns:
            raise ReadError(f"it has two columns for {shorten(name)}.", table.header_line)
        if not name:
            continue
        unit, values = (
            unit_in_heading(options.amount_unit or text, table.header_line),
            numbers.many(column.cells, table.lines),
        )
        if (is_fill := are_fill_values(values)).any():
            warnings.append(f"in {column.title}, {fill_values_text(values[is_fill])}")
        columns[name] = np.where(is_fill, np.nan, values * (unit.scale if unit else 1))
        dimensions |= {name: unit.dimension} if unit else {}
        parts.append(f"{name} in {column.title}" + " with no unit" * (not unit))
    ignored = [each.title for each in table.columns if not named[each.position][0] and each not in clock]
    parts += [f"without {', '.join(ignored[:4])}"] * bool(ignored) + [times.note] * bool(times.note)
    return Observations(times.seconds, columns, dimensions, ", ".join(parts) + table.omissions, tuple(warnings))
