"""The first step for an .xlsx workbook."""

import datetime
import io
import re
import warnings
import zipfile
from decimal import Decimal
from typing import Any

from gpucoag.reading.cells import Sheet
from gpucoag.reading.numbers import UNCOMPUTED
from gpucoag.reading.options import MAX_FILE_BYTES, MAX_VALUES, ReadError

_MOST_ROWS = 2**20


def read_workbook(data: bytes, decimal: str | None = None) -> dict[str, Sheet]:
    """The visible sheets that hold something, by name. A formula gives its stored value, and is never computed."""
    import openpyxl

    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            # The archive's reader stops at the size that each part declares.
            if sum(part.file_size for part in archive.infolist()) > MAX_FILE_BYTES:
                raise ReadError(f"it unpacks to more than the limit of {MAX_FILE_BYTES // 10**6} MB.")
            parts = (archive.read(name) for name in archive.namelist() if name.startswith("xl/worksheets/"))
            has_formulas = any(re.search(rb"<(\w+:)?f[ >]", part) for part in parts)
        with warnings.catch_warnings():  # of styles and extensions, which hold no data
            warnings.simplefilter("ignore")
            book, *as_typed = (
                openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=each, keep_links=False)
                for each in (True, False)[: 1 + has_formulas]
            )
            sheets = {
                each.title: _as_sheet(_values(each, *(other[each.title] for other in as_typed)), decimal)
                for each in book.worksheets
                if each.sheet_state == "visible"
            }
    except (ReadError, ImportError):
        raise
    except Exception:  # a damaged archive can fail in any of its parsers
        raise ReadError("it is not a text table, or an .xlsx workbook that can be opened.") from None
    return {name: sheet for name, sheet in sheets.items() if sheet.rows}


def _values(*worksheets: Any) -> dict[int, list[Any]]:
    """The rows by line. A second worksheet has the same cells with their formulas."""
    for each in worksheets:
        each.reset_dimensions()  # some programs state them wrongly
    found, count = {}, 0
    for line, (stored, *typed) in enumerate(zip(*(each.iter_rows() for each in worksheets), strict=False), 1):
        count += len(stored)
        if count > MAX_VALUES or line > _MOST_ROWS:
            raise ReadError(f"it has more than the limit of {MAX_VALUES:,} cells or {_MOST_ROWS:,} rows.")
        found[line] = [
            # A formula whose result is an empty text has the type of a text.
            UNCOMPUTED if cell.value is None and cell.data_type == "n" and own.data_type == "f" else cell.value
            for cell, own in zip(stored, typed[0] if typed else stored, strict=False)
        ]
    return found


def _as_sheet(rows: dict[int, list[Any]], decimal: str | None) -> Sheet:
    texts = (value for row in rows.values() for value in row if isinstance(value, str))
    has_commas = decimal == "comma" or any(re.match(r"[-+\d. ']*,\d", text) for text in texts)
    sheet = Sheet([], [], set(), ",", {})
    for line, values in rows.items():
        row = [_without_mark(value) if has_commas and isinstance(value, float) else _text(value) for value in values]
        if any(row):
            if row[0].startswith("# "):
                row[0] = row[0][2:]
                sheet.comments.add(line)
            sheet.rows.append(row)
            sheet.lines.append(line)
    width = max(map(len, sheet.rows), default=0)
    if width * len(sheet.rows) > MAX_VALUES:
        raise ReadError(f"it has more than the limit of {MAX_VALUES:,} cells.")
    for row in sheet.rows:
        row += [""] * (width - len(row))
    return sheet


def _without_mark(value: float) -> str:
    """1.234 as 1234e-3, which means the same whatever the decimal mark of the text cells is."""
    sign, digits, exponent = Decimal(repr(value)).normalize().as_tuple()
    return str(int(value)) if value.is_integer() else f"{'-' * sign}{''.join(map(str, digits))}e{exponent}"


def _text(value: Any) -> str:
    if isinstance(value, datetime.timedelta):
        minutes, seconds = divmod(value.total_seconds(), 60)
        return f"{minutes // 60:.0f}:{minutes % 60:02.0f}:{seconds:06.3f}"
    if isinstance(value, datetime.datetime):
        return str(value).removesuffix(" 00:00:00")
    return "" if value is None else str(value).replace("\u00a0", " ").strip()[:10_000]
