"""A table of named observables against time."""

import os
import re
from collections.abc import Collection
from typing import NamedTuple

import numpy as np

from gpucoag.arrays import Floats
from gpucoag.errors import InputError, shorten
from gpucoag.reading.cells import Sheet
from gpucoag.reading.files import read_sheets
from gpucoag.reading.headings import Kind, read_heading
from gpucoag.reading.numbers import Numbers
from gpucoag.reading.options import Options, ReadError
from gpucoag.reading.times import read_times
from gpucoag.units.dimension import Dimension
from gpucoag.units.names import parse_unit

ERROR_ENDINGS = ("_error", "_sigma", "_std", "_uncertainty")
_MOST_TITLES = 50


class Observations(NamedTuple):
    """In SI units, with NaN for a blank. The keys are observables' names, or those with an ending for their errors."""

    times: Floats
    columns: dict[str, Floats]
    dimensions: dict[str, Dimension]


def read_observations(path: str | os.PathLike[str], names: Collection[str], options: Options) -> Observations | None:
    """None unless a header has a time and one of these names."""
    known = {(name + ending).lower(): name + ending for name in names for ending in ("", *ERROR_ENDINGS)}
    try:
        for sheet in read_sheets(path, options).values():
            for index, row in enumerate(sheet.rows[:_MOST_TITLES]):
                headings = [_split(cell, known) for cell in row]
                time = next(
                    (
                        place
                        for place, cell in enumerate(row)
                        if not headings[place][0] and read_heading(cell).kind is Kind.TIME
                    ),
                    None,
                )
                if time is not None and any(name in names for name, _ in headings):
                    return _read(sheet, index, time, headings, options)
    except ReadError as error:
        raise InputError(f"{os.fspath(path)}{error}") from None
    return None


def _split(cell: str, known: dict[str, str]) -> tuple[str, str]:
    """A name may itself end in brackets, as log(x) does."""
    found = None if cell.lower() in known else re.fullmatch(r"(.*?)\s*[(\[]([^()\[\]]*)[)\]]", cell)
    return known.get((found[1] if found else cell).lower(), ""), found[2] if found else ""


def _read(sheet: Sheet, header: int, time: int, headings: list[tuple[str, str]], options: Options) -> Observations:
    kept = [index for index in range(header + 1, len(sheet.rows)) if sheet.lines[index] not in sheet.comments]
    rows, lines = [sheet.rows[index] for index in kept], [sheet.lines[index] for index in kept]
    if not rows:
        raise ReadError("it has no rows below its header.")
    for row, line in zip(rows, lines, strict=True):
        if any(row[len(headings) :]):
            raise ReadError(f"{shorten(row)} has more cells than the header.", line)
    cells = [[row[place] if place < len(row) else "" for row in rows] for place in range(len(headings))]
    numbers = Numbers(cells, sheet.delimiter, options.decimal)
    unit = read_heading(sheet.rows[header][time]).unit
    found = Observations(read_times(cells[time], lines, unit, numbers, options.date_order).seconds, {}, {})
    for (name, text), own in zip(headings, cells, strict=True):
        if name in found.columns:
            raise ReadError(f"it has two columns for {shorten(name)}.", sheet.lines[header])
        if name:
            parsed = parse_unit(text) if text.strip("- ") else None
            found.columns[name] = np.asarray(numbers.many(own, lines) * (parsed.scale if parsed else 1))
            found.dimensions.update({name: parsed.dimension} if parsed else {})
    return found
