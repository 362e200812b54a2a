"""An early refusal of a table that has more sizes than a start may have."""

import io

import numpy as np

from gpucoag import limits
from gpucoag.reading.measured_file import MeasuredFile
from gpucoag.reading.options import Options, ReadError
from gpucoag.reading.tables.body import LONGEST_FOOTER
from gpucoag.reading.tables.layout import find_table
from gpucoag.reading.tables.reader import TableReader
from gpucoag.reading.tables.roles import find_roles


def refuse_too_many_sizes(file: MeasuredFile, options: Options) -> None:
    """Count the sizes from their column alone. Splitting millions of rows takes many seconds and a gigabyte."""
    line_count = file.data.count(b"\n")
    if file.worksheet is not None or line_count <= limits.MAX_START_SIZES:
        return
    try:
        sizes = _load_sizes(file, line_count, options)
    except (ReadError, ValueError, IndexError):
        return  # the reader proper names the fault
    if len(np.unique(sizes)) > limits.MAX_START_SIZES:
        raise ReadError(f"it has more than the limit of {limits.MAX_START_SIZES:,} sizes.")


def _load_sizes(file: MeasuredFile, line_count: int, options: Options) -> np.ndarray:
    """Find the column of sizes from the top rows, and load more of it than the limit allows, but at most twice that."""
    table = find_table(file.top)
    column = find_roles(TableReader(table, options)).sizes[0]
    rows_above_footer = line_count - table.lines[0] - LONGEST_FOOTER
    row_count = min(rows_above_footer, 2 * limits.MAX_START_SIZES)
    return np.loadtxt(
        io.BytesIO(file.data),
        delimiter=None if table.delimiter == " " else table.delimiter,
        skiprows=table.lines[0] - 1,
        usecols=column.position - 1,
        max_rows=max(row_count, limits.MAX_START_SIZES + 1),
        encoding="latin-1",
        quotechar='"',
    )
