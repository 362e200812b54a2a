"""The reader's entry point."""

import os
from dataclasses import replace
from pathlib import Path

import numpy as np

from gpucoag.errors import InputError, shorten
from gpucoag.reading.amounts import to_series
from gpucoag.reading.cells import Sheet, read_text
from gpucoag.reading.gather import gather
from gpucoag.reading.options import MAX_FILE_BYTES, Options, ReadError
from gpucoag.reading.series import Series
from gpucoag.reading.sizer import read_sizer
from gpucoag.reading.table import find_table
from gpucoag.reading.workbook import read_workbook


def read_series(path: str | os.PathLike[str], options: Options) -> Series:
    """Whatever could be read in two ways is refused, with the option that settles it."""
    try:
        with np.errstate(all="ignore"):  # values out of range are refused by name
            return _from_sheets(read_sheets(path, options), options)
    except ReadError as error:
        raise InputError(f"{os.fspath(path)}{error}") from None


def read_sheets(path: str | os.PathLike[str], options: Options) -> dict[str, Sheet]:
    """A text file is one sheet with no name."""
    data = read_bytes(path)
    sheets = read_workbook(data) if data.startswith(b"PK\x03\x04") else {"": read_text(data)}
    if options.sheet is not None and options.sheet not in sheets:
        raise ReadError(
            f"it has no sheet {shorten(options.sheet)}" + ("." if "" in sheets else f", only {shorten(list(sheets))}.")
        )
    return sheets if options.sheet is None else {options.sheet: sheets[options.sheet]}


def read_bytes(path: str | os.PathLike[str], limit: int = MAX_FILE_BYTES) -> bytes:
    try:
        with Path(path).open("rb") as file:
            data = b"" if (is_large := os.fstat(file.fileno()).st_size > limit) else file.read(limit + 1)
    except (OSError, ValueError) as error:
        raise InputError(f"Cannot read {os.fspath(path)}: {getattr(error, 'strerror', None) or error}.") from None
    if is_large or len(data) > limit:
        raise InputError(f"{os.fspath(path)} is larger than the limit of {limit // 10**6} MB.")
    return data


def _from_sheets(sheets: dict[str, Sheet], options: Options) -> Series:
    found: dict[str, Series] = {}
    refusals: list[ReadError] = []
    for name, sheet in sheets.items():
        try:
            found[name] = to_series(read_sizer(sheet, options) or gather(find_table(sheet), options), options)
        except ReadError as error:
            refusals.append(error)
    if len(found) > 1:
        raise ReadError(f"the sheets {shorten(list(found))} each hold a table. Give --sheet NAME.")
    for name, series in found.items():
        return replace(series, account=f"sheet {shorten(name)}, {series.account}") if name else series
    raise refusals[0] if refusals else ReadError("it has no rows of a size and a count.")
