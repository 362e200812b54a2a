"""Reads a file as a series of scans: by a named format, as a table with headings, or as a described matrix."""

import os

from gpucoag.reading.advice import with_tried_advice
from gpucoag.reading.amounts import to_series
from gpucoag.reading.cells import Sheet
from gpucoag.reading.formats import format_of
from gpucoag.reading.headings import SIZE_KINDS, Kind
from gpucoag.reading.matrix import is_laid_out_as_matrix, looks_like_matrix, read_matrix
from gpucoag.reading.measured_file import MeasuredFile
from gpucoag.reading.opening import from_one_sheet
from gpucoag.reading.options import Options, ReadError
from gpucoag.reading.series import Readings, Series
from gpucoag.reading.size_limit import refuse_too_many_sizes
from gpucoag.reading.size_lists import first_row_of_values, lists_above, with_lists_as_comments
from gpucoag.reading.tables.accounting import accounted_for, with_whole_header
from gpucoag.reading.tables.body import NoDataError
from gpucoag.reading.tables.channel_columns import ChannelColumns
from gpucoag.reading.tables.clues import is_headed_by_size
from gpucoag.reading.tables.gather import gather
from gpucoag.reading.tables.reader import TableReader

_LARGEST_TRIED = 2_000_000  # bytes; advice is tried on the top of a larger text, to keep the refusal prompt


def read_series(path: str | os.PathLike[str], options: Options) -> Series:
    """Read a file's scans. Whatever could be read in two ways is refused, with the option that settles it."""
    return from_one_sheet(path, options, lambda file: series_in(file, options))


def series_in(file: MeasuredFile, options: Options) -> Series:
    """Read the scans of one sheet. A refusal advises only flags that were tried on it."""
    try:
        return to_series(_readings(file, options), options)
    except ReadError as error:
        is_large_text = len(file.data) > _LARGEST_TRIED and file.worksheet is None and bool(file.top.rows)
        sample = MeasuredFile(b"", file.top) if is_large_text else file

        def try_reading(changed: Options) -> Readings:
            readings = _readings(sample, changed)
            to_series(readings, changed)
            return readings

        raise with_tried_advice(error, try_reading, options) from None


def _readings(file: MeasuredFile, options: Options) -> Readings:
    """Choose the reader. A layout that the user describes comes before a named format."""
    is_layout_described = options.edges or options.first_column or options.header_row
    named_format = None if is_layout_described else format_of(file)
    if named_format is not None:
        return named_format.read(file, options)
    refuse_too_many_sizes(file, options)
    sheet = with_lists_as_comments(file.sheet)
    is_matrix = is_laid_out_as_matrix(sheet, options)
    try:
        reader = TableReader.of(sheet, options)
    except ReadError as error:
        if is_matrix or (isinstance(error, NoDataError) and looks_like_matrix(sheet)):
            return _as_matrix(sheet, options)
        raise

    channel_columns = None if options.first_column else ChannelColumns.find(sheet, reader)
    if channel_columns is not None:
        return channel_columns.read()
    if is_matrix:
        return read_matrix(sheet, options)
    reader = with_whole_header(reader, sheet)
    try:
        readings = gather(reader)
    except ReadError:
        if options.columns or not looks_like_matrix(sheet) or _says_what_it_holds(reader):
            raise
        if _is_headed_by_words(reader) and not options.describes_a_matrix:
            raise
        return _as_matrix(sheet, options)
    return accounted_for(readings, reader, sheet)


def _as_matrix(sheet: Sheet, options: Options) -> Readings:
    if options.describes_a_matrix:
        return read_matrix(sheet, options)
    cause = "no heading says what its numbers are."
    first = first_row_of_values(sheet) or 0
    if not lists_above(sheet, sheet.lines[first] + 1):
        cause += " If its sizes run down a column, --columns SIZE,AMOUNT names it. Otherwise each row is a scan."
    raise ReadError(f"{cause} Give --size-unit, such as nm.")


def _is_headed_by_words(reader: TableReader) -> bool:
    return all(column.text[:1].isalpha() for column in reader.table.columns)


def _says_what_it_holds(reader: TableReader) -> bool:
    """Say whether a refused table has telling headings, so that its own fault is the one to name."""
    columns = reader.table.columns
    kinds = {column.kind for column in columns}
    has_row_for_each_scan = Kind.TIME in kinds and any(map(is_headed_by_size, columns))
    return has_row_for_each_scan or Kind.AMOUNT in kinds or columns[0].kind in SIZE_KINDS
