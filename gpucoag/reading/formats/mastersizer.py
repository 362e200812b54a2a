"""Malvern's Mastersizer, with a row for each measurement. Each percentage lies between its size and the one before."""

import itertools
import re

import numpy as np

from gpucoag.errors import shorten
from gpucoag.reading.headings import Heading, Kind
from gpucoag.reading.measured_file import MeasuredFile
from gpucoag.reading.options import Options, ReadError
from gpucoag.reading.scans import Scans
from gpucoag.reading.series import Readings

_RESULT = "result between user sizes"


def recognises(file: MeasuredFile) -> bool:
    return file.has(_RESULT, anywhere=True)


def read(file: MeasuredFile, options: Options) -> Readings:
    sheet, header = file.sheet, file.row(_RESULT, anywhere=True)
    names, below = sheet.rows[header], [*sheet.rows, []][header + 1]
    first = next(index for index, name in enumerate(names) if name.lower().startswith(_RESULT))
    end = next((index for index in range(first + 1, len(names)) if names[index]), len(below))
    cells = list(itertools.takewhile(bool, below[first:end]))
    # Each further export that was appended has the two rows of headings again.
    repeats = {index for index in range(header, len(sheet.rows) - 1) if sheet.rows[index][first:][:1] == [names[first]]}
    kept = [
        each
        for each in range(header, len(sheet.rows))
        if any(sheet.rows[each][first:end]) and not {each, each - 1} & repeats
    ]
    rows, lines = [sheet.rows[each] for each in kept], [sheet.lines[each] for each in kept]
    scans = Scans.in_rows([*names, *[""] * len(below)], rows, lines, sheet.delimiter, options)
    edges, values = scans.sizes(cells), scans.values(scans.fields[first + 1 : first + len(cells)])
    for index in sorted(repeats):
        again = scans.sizes(list(filter(None, sheet.rows[index + 1][first:end])))
        if again.shape != edges.shape or not np.allclose(again, edges, rtol=1e-4, atol=0):
            raise ReadError("a second export with other sizes starts here. Keep one in each file.", sheet.lines[index])
    weights = {cell.lower() for cell in getattr(scans.find("result transform type"), "cells", ["volume"])}
    if len(weights) > 1 or not weights <= {"volume", "surface", "number"}:
        raise ReadError(f"its results are weighted by {shorten(sorted(weights))}. Export them all by volume.")
    weight = weights.pop()
    return Readings(
        Heading("the user sizes", Kind.DIAMETER, (re.findall(r"(?i)sizes in (\w+)", names[first]) or [""])[0].lower()),
        Heading("percent", Kind.AMOUNT, weight=weight),
        np.sqrt(edges[1:] * edges[:-1]),
        values,
        f"a Mastersizer export, {len(edges) - 1} channels, percent by {weight}",
        (edges[:-1], edges[1:]),
        times=scans.times(scans.find("measurement date")),
        diameter_kind="volume",
        totals=np.full(len(values), 100.0),
        means=scans.stated(r"d ?\[4[,;] ?3\]") if weight == "volume" else None,
    )
