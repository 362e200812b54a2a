"""Reads a file as a series of scans: by a named format, as a table with headings, or as a described matrix."""

import os

from gpucoag.reading.amounts import to_series
from gpucoag.reading.cells import Sheet
from gpucoag.reading.formats import format_of
from gpucoag.reading.headings import SIZE_KINDS, Kind
from gpucoag.reading.matrix import MATRIX_ADVICE, is_laid_out_as_matrix, looks_like_matrix, read_matrix
from gpucoag.reading.measured_file import MeasuredFile
from gpucoag.reading.opening import from_one_sheet
from gpucoag.reading.options import Options, ReadError
from gpucoag.reading.series import Readings, Series
from gpucoag.reading.size_limit import refuse_too_many_sizes
from gpucoag.reading.tables.body import NoDataError
from gpucoag.reading.tables.clues import is_headed_by_size
from gpucoag.reading.tables.gather import gather
from gpucoag.reading.tables.layout import find_table
from gpucoag.reading.tables.reader import TableReader


def read_series(path: str | os.PathLike[str], options: Options) -> Series:
    """Read a file's scans. Whatever could be read in two ways is refused, with the option that settles it."""

    def read(file: MeasuredFile) -> Series:
        return to_series(_readings(file, options), options)

    return from_one_sheet(path, options, read)


def _readings(file: MeasuredFile, options: Options) -> Readings:
    """Choose the reader. A layout that the user describes comes before a named format."""
    is_layout_described = options.edges or options.first_column or options.header_row
    named_format = None if is_layout_described else format_of(file)
    if named_format is not None:
        return named_format.read(file, options)
    refuse_too_many_sizes(file, options)
    sheet = file.sheet
    if is_laid_out_as_matrix(sheet, options):
        return read_matrix(sheet, options)
    try:
        return gather(TableReader.of(sheet, options))
    except ReadError as error:
        if options.columns or not looks_like_matrix(sheet) or _is_table_with_headings(sheet):
            raise
        if options.describes_a_matrix:
            return read_matrix(sheet, options)
        raise ReadError(f"no heading says what its numbers are. {MATRIX_ADVICE}") from error


def _is_table_with_headings(sheet: Sheet) -> bool:
    """Say whether a refused sheet does say what it holds, so that its own fault is the one to name."""
    try:
        columns = find_table(sheet).columns
    except NoDataError:
        return False
    except ReadError:  # its rows do not fit under its header, or it is too large
        return True
    kinds = {column.kind for column in columns}
    has_row_for_each_scan = Kind.TIME in kinds and any(map(is_headed_by_size, columns))
    return has_row_for_each_scan or Kind.AMOUNT in kinds or columns[0].kind in SIZE_KINDS
