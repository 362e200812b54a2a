"""Malvern's Mastersizer, with a row for each measurement. Each percentage lies between its size and the one before."""

import itertools
import re

import numpy as np

from gpucoag.arrays import Floats
from gpucoag.errors import shorten
from gpucoag.reading.cells import Sheet, filled_cells, padded
from gpucoag.reading.headings import Heading, Kind
from gpucoag.reading.measured_file import MeasuredFile
from gpucoag.reading.options import Options, ReadError
from gpucoag.reading.scans import Scans
from gpucoag.reading.series import Readings

_RESULT = "result between user sizes"  # heads the first column of the block of results
_SAME_SIZE = 1e-4  # the relative difference that rounding may make between two exports


def recognises(file: MeasuredFile) -> bool:
    return file.has(_RESULT, anywhere=True)


def read(file: MeasuredFile, options: Options) -> Readings:
    sheet = file.sheet
    header = file.row(_RESULT, anywhere=True)
    names = sheet.rows[header]
    size_row = sheet.rows[header + 1] if header + 1 < len(sheet.rows) else []
    block = _block_of_results(names, size_row)
    # Each further export that was appended has the two rows of headings again.
    headers = _rows_like_header(sheet, header, block.start)
    rows, lines = _measurements(sheet, header, headers, block)
    scans = Scans.in_rows(padded(names, len(size_row)), rows, lines, sheet.delimiter, options)

    edges = scans.sizes(list(itertools.takewhile(bool, size_row[block])))
    values = scans.values(scans.fields[block.start + 1 : block.start + len(edges)])
    for index in headers:
        if not _are_same(scans.sizes(filled_cells(sheet.rows[index + 1][block])), edges):
            raise ReadError("a second export with other sizes starts here. Keep one in each file.", sheet.lines[index])
    weight = _weight(scans)
    size_unit = re.search(r"sizes in (\w+)", names[block.start], re.IGNORECASE)
    return Readings(
        size=Heading("the user sizes", Kind.DIAMETER, size_unit[1].lower() if size_unit else ""),
        amount=Heading("percent", Kind.AMOUNT, weight=weight),
        sizes=np.sqrt(edges[1:] * edges[:-1]),
        values=values,
        account=f"a Mastersizer export, {len(edges) - 1} channels, percent by {weight}",
        edges=(edges[:-1], edges[1:]),
        times=scans.times(scans.find("measurement date")),
        diameter_kind="volume",
        totals=np.full(len(values), 100.0),
        means=scans.stated(r"d ?\[4[,;] ?3\]") if weight == "volume" else None,
    )


def _block_of_results(names: list[str], size_row: list[str]) -> slice:
    """Find the columns of the results. They run from their heading to the next one, or to the end of the sizes."""
    start = next(index for index, name in enumerate(names) if name.lower().startswith(_RESULT))
    for index in range(start + 1, len(names)):
        if names[index]:
            return slice(start, index)
    return slice(start, len(size_row))


def _rows_like_header(sheet: Sheet, header: int, column: int) -> list[int]:
    """Return the indices of the rows that have the header's cell in this column, and another row below them."""
    heading = sheet.rows[header][column]
    indices = []
    for index in range(header, len(sheet.rows) - 1):
        row = sheet.rows[index]
        if column < len(row) and row[column] == heading:
            indices.append(index)
    return indices


def _measurements(sheet: Sheet, start: int, headers: list[int], block: slice) -> tuple[list[list[str]], list[int]]:
    """Return the rows that hold results, and their lines. Each header and its row of sizes are left out."""
    headings = {*headers, *(index + 1 for index in headers)}
    rows = []
    lines = []
    for index, (row, line) in enumerate(sheet.rows_with_lines(start), start):
        if index not in headings and any(row[block]):
            rows.append(row)
            lines.append(line)
    return rows, lines


def _are_same(sizes: Floats, others: Floats) -> bool:
    return sizes.shape == others.shape and np.allclose(sizes, others, rtol=_SAME_SIZE, atol=0)


def _weight(scans: Scans) -> str:
    """Return what the percentages are of. That is the volume, unless the export says otherwise."""
    transform = scans.find("result transform type")
    if transform is None:
        return "volume"
    weights = {cell.lower() for cell in transform.cells}
    if len(weights) > 1 or not weights <= {"volume", "surface", "number"}:
        raise ReadError(f"its results are weighted by {shorten(sorted(weights))}. Export them all by volume.")
    return weights.pop()
