"""The first step for an .xlsx workbook."""

import datetime
import io
import warnings
import zipfile
from typing import Any

from gpucoag.reading.cells import Sheet
from gpucoag.reading.options import MAX_FILE_BYTES, MAX_VALUES, ReadError

_MOST_ROWS = 2**20


def read_workbook(data: bytes) -> dict[str, Sheet]:
    """The visible sheets that hold something, by name. A formula gives its stored value, and is never computed."""
    import openpyxl

    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            # The archive's reader stops at the size that each part declares.
            if sum(part.file_size for part in archive.infolist()) > MAX_FILE_BYTES:
                raise ReadError(f"it unpacks to more than the limit of {MAX_FILE_BYTES // 10**6} MB.")
        with warnings.catch_warnings():  # of styles and extensions, which hold no data
            warnings.simplefilter("ignore")
            book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True, keep_links=False)
            sheets = {each.title: _cells(each) for each in book.worksheets if each.sheet_state == "visible"}
    except ReadError:
        raise
    except Exception:  # a damaged archive can fail in any of its parsers
        raise ReadError("it is not a text table, or an .xlsx workbook that can be opened.") from None
    return {name: sheet for name, sheet in sheets.items() if sheet.rows}


def _cells(worksheet: Any) -> Sheet:
    worksheet.reset_dimensions()  # some programs state them wrongly
    sheet, count = Sheet([], [], set(), ",", {}), 0
    for line, values in enumerate(worksheet.iter_rows(values_only=True), 1):
        count += len(values)
        if count > MAX_VALUES or line > _MOST_ROWS:
            raise ReadError(f"it has more than the limit of {MAX_VALUES:,} cells or {_MOST_ROWS:,} rows.")
        row = [_text(value) for value in values]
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


def _text(value: Any) -> str:
    if isinstance(value, datetime.timedelta):
        minutes, seconds = divmod(value.total_seconds(), 60)
        return f"{minutes // 60:.0f}:{minutes % 60:02.0f}:{seconds:06.3f}"
    if isinstance(value, datetime.datetime):
        return str(value).removesuffix(" 00:00:00")
    return "" if value is None else str(value).replace("\u00a0", " ").strip()[:10_000]
