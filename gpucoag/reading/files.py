"""The reader's entry point."""

import bisect
import contextlib
import io
import os
from collections.abc import Callable, Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any, ClassVar, Protocol, TypeVar

import numpy as np

from gpucoag import limits
from gpucoag.errors import InputError, shorten, warn
from gpucoag.reading.amounts import to_series
from gpucoag.reading.cells import Sheet
from gpucoag.reading.formats import Format, all_formats
from gpucoag.reading.headings import Kind
from gpucoag.reading.matrix import MATRIX_ADVICE, is_laid_out_as_matrix, looks_like_matrix, read_matrix
from gpucoag.reading.measured_file import MeasuredFile
from gpucoag.reading.options import MAX_FILE_BYTES, Options, ReadError
from gpucoag.reading.series import Readings, Series
from gpucoag.reading.tables.gather import gather
from gpucoag.reading.tables.layout import find_table
from gpucoag.reading.tables.roles import find_roles, heads_size
from gpucoag.reading.workbook import read_workbook


class _Contents(Protocol):
    """A dataclass that says how it was read."""

    __dataclass_fields__: ClassVar[dict[str, Any]]

    @property
    def account(self) -> str: ...

    @property
    def warnings(self) -> tuple[str, ...]: ...


Found = TypeVar("Found", bound=_Contents)


def read_series(path: str | os.PathLike[str], options: Options) -> Series:
    """Whatever could be read in two ways is refused, with the option that settles it."""
    return from_one_sheet(path, options, lambda file: to_series(_readings(file, options), options))


def from_one_sheet(path: str | os.PathLike[str], options: Options, read: Callable[[MeasuredFile], Found]) -> Found:
    """What `read` finds in a file, or in the one sheet of a workbook that holds anything for it."""
    found: dict[str, Found] = {}
    refusals: list[ReadError] = []
    with named_in_refusals(os.fspath(path)):
        for name, file in _parts(path, options).items():
            try:
                found[name] = read(file)
            except ReadError as error:
                refusals.append(error)
        if len(found) > 1:
            raise ReadError(f"the sheets {shorten(list(found))} each hold a table. Give --sheet NAME.")
        if not found:
            raise refusals[0] if refusals else ReadError("it has no rows of numbers.")
    ((name, own),) = found.items()
    for doubt in own.warnings:
        warn(f"{os.fspath(path)}: {doubt}")
    return replace(own, account=f"sheet {shorten(name)}, {own.account}") if name else own


@contextlib.contextmanager
def named_in_refusals(name: str) -> Iterator[None]:
    try:
        with np.errstate(all="ignore"):  # values out of range are refused by name
            yield
    except ReadError as error:
        raise InputError(f"{name}{error}") from None


def _parts(path: str | os.PathLike[str], options: Options) -> dict[str, MeasuredFile]:
    """Any file but a workbook is one part with no name."""
    data = read_bytes(path)
    parts = {"": MeasuredFile(data)}
    if data.startswith(b"PK\x03\x04"):
        parts = {name: MeasuredFile(data, sheet) for name, sheet in read_workbook(data, options.decimal).items()}
    if options.sheet is not None and options.sheet not in parts:
        raise ReadError(
            f"it has no sheet {shorten(options.sheet)}" + ("." if "" in parts else f", only {shorten(list(parts))}.")
        )
    return parts if options.sheet is None else {options.sheet: parts[options.sheet]}


def format_of(file: MeasuredFile) -> Format | None:
    return next((each for each in all_formats() if each.recognises(file)), None)


def _readings(file: MeasuredFile, options: Options) -> Readings:
    is_laid_out = options.edges or options.first_column or options.header_row
    if not is_laid_out and (named := format_of(file)):
        return named.read(file, options)
    _refuse_too_many_sizes(file, options)
    sheet = file.sheet
    if is_laid_out_as_matrix(sheet, options):
        return read_matrix(sheet, options)
    try:
        return gather(find_table(from_header(sheet, options)), options)
    except ReadError as error:
        if options.columns or not looks_like_matrix(sheet) or _has_named_columns(sheet):
            raise
        if options.describes_a_matrix:
            return read_matrix(sheet, options)
        raise ReadError(f"no heading says what its numbers are. {MATRIX_ADVICE}") from error


def from_header(sheet: Sheet, options: Options) -> Sheet:
    """Without the rows above the one that the user names as the header."""
    first = bisect.bisect_left(sheet.lines, options.header_row or 0)
    return replace(sheet, rows=sheet.rows[first:], lines=sheet.lines[first:]) if first else sheet


def _has_named_columns(sheet: Sheet) -> bool:
    """Whether the fault lies in a table that does say what it holds."""
    try:
        table = find_table(sheet)
    except ReadError as error:
        return "cells" in str(error)
    kinds = {each.kind for each in table.columns}
    is_wide = Kind.TIME in kinds and any(map(heads_size, table.columns))
    return is_wide or Kind.AMOUNT in kinds or (table.columns[0].kind in (Kind.SIZE, Kind.DIAMETER))


def _refuse_too_many_sizes(file: MeasuredFile, options: Options) -> None:
    """From one column alone, since splitting millions of rows into cells takes many seconds and a gigabyte."""
    if file.worksheet or file.data.count(b"\n") <= limits.MAX_START_SIZES:
        return
    try:
        table = find_table(file.top)
        column = find_roles(table, table.numbers(options.decimal), options).sizes[0].position - 1
        layout: dict[str, Any] = {"delimiter": table.delimiter.strip(" ") or None, "skiprows": table.lines[0] - 1}
        # The last lines may be a footer.
        rows = min(file.data.count(b"\n") - table.lines[0] - 50, 2 * limits.MAX_START_SIZES)
        rows = max(rows, limits.MAX_START_SIZES + 1)
        sizes = np.loadtxt(
            io.BytesIO(file.data), usecols=column, max_rows=rows, encoding="latin-1", quotechar='"', **layout
        )
    except (ReadError, ValueError, IndexError):
        return  # the reader proper names the fault
    if len(np.unique(sizes)) > limits.MAX_START_SIZES:
        raise ReadError(f"it has more than the limit of {limits.MAX_START_SIZES:,} sizes.")


def read_bytes(path: str | os.PathLike[str], limit: int = MAX_FILE_BYTES) -> bytes:
    try:
        with Path(path).open("rb") as file:
            data = b"" if (is_large := os.fstat(file.fileno()).st_size > limit) else file.read(limit + 1)
    except (OSError, ValueError) as error:
        raise InputError(f"Cannot read {os.fspath(path)}: {getattr(error, 'strerror', None) or error}.") from None
    if is_large or len(data) > limit:
        raise InputError(f"{os.fspath(path)} is larger than the limit of {limit // 10**6} MB.")
    return data
