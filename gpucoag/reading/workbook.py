"""The first step for an .xlsx workbook: from bytes to rows of cells."""

import datetime
import io
import re
import warnings
import zipfile
from decimal import Decimal
from typing import Any, NamedTuple

from gpucoag.reading.cells import LONGEST_CELL, OTHER_FORMATS, Sheet, check_cell_count, padded, plain_characters
from gpucoag.reading.numbers import UNCOMPUTED
from gpucoag.reading.options import MAX_FILE_BYTES, MAX_VALUES, ReadError

_MOST_ROWS = 2**20  # as many as a spreadsheet can have
# The types of cells in openpyxl.
_NUMERIC = "n"
_FORMULA = "f"
_PERCENT_FORMAT = re.compile(r"[0#] ?%")  # a sign in quotes or after a backslash is only text


class _Percentage(NamedTuple):
    """A number as a cell shows it in percent. The workbook stores a hundredth of that."""

    shown: float


def is_workbook(data: bytes) -> bool:
    """Say whether the file is a ZIP archive, as every workbook is."""
    return data.startswith(b"PK\x03\x04")


def read_workbook(data: bytes, decimal: str | None = None) -> dict[str, Sheet]:
    """Return the visible sheets that hold something, by name. A formula gives its stored value, and is never run."""
    try:
        with warnings.catch_warnings(action="ignore"):  # they concern styles and extensions, which hold no data
            sheets = _visible_sheets(data, decimal)
    except (ReadError, ImportError):
        raise
    except Exception:  # a damaged archive can fail in any of its parsers
        raise ReadError(f"it is not a text table, or an .xlsx workbook that can be opened. {OTHER_FORMATS}") from None
    return {name: sheet for name, sheet in sheets.items() if sheet.rows}


def _visible_sheets(data: bytes, decimal: str | None) -> dict[str, Sheet]:
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        _check_unpacked_size(archive)
        has_formulas = _has_formulas(archive)
    value_book = _open(data, data_only=True)
    formula_book = _open(data, data_only=False) if has_formulas else None
    sheets = {}
    for worksheet in value_book.worksheets:
        if worksheet.sheet_state != "visible":
            continue
        with_formulas = None if formula_book is None else formula_book[worksheet.title]
        sheets[worksheet.title] = _as_sheet(_values_by_line(worksheet, with_formulas), decimal)
    return sheets


def _check_unpacked_size(archive: zipfile.ZipFile) -> None:
    # The archive's reader stops at the size that each part declares.
    if sum(part.file_size for part in archive.infolist()) > MAX_FILE_BYTES:
        raise ReadError(f"it unpacks to more than the limit of {MAX_FILE_BYTES // 10**6} MB.")


def _has_formulas(archive: zipfile.ZipFile) -> bool:
    names = [name for name in archive.namelist() if name.startswith("xl/worksheets/")]
    return any(re.search(rb"<(\w+:)?f[ >]", archive.read(name)) for name in names)


def _open(data: bytes, data_only: bool) -> Any:
    """Open the workbook with its formulas' stored values if `data_only`, and otherwise with the formulas."""
    import openpyxl

    return openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=data_only, keep_links=False)


def _rows(worksheet: Any) -> Any:
    worksheet.reset_dimensions()  # some programs state them wrongly
    return worksheet.iter_rows()


def _values_by_line(worksheet: Any, with_formulas: Any | None) -> dict[int, list[Any]]:
    """Read each row's values. `with_formulas` is the same worksheet with formulas in place of their values."""
    formula_rows = None if with_formulas is None else _rows(with_formulas)
    values_by_line = {}
    cell_count = 0
    for line, row in enumerate(_rows(worksheet), 1):
        cell_count += len(row)
        if cell_count > MAX_VALUES or line > _MOST_ROWS:
            raise ReadError(f"it has more than the limit of {MAX_VALUES:,} cells or {_MOST_ROWS:,} rows.")
        typed_row = row if formula_rows is None else next(formula_rows)
        values_by_line[line] = [_stored_value(cell, typed) for cell, typed in zip(row, typed_row, strict=False)]
    return values_by_line


def _stored_value(cell: Any, as_typed: Any) -> Any:
    # A formula whose result is an empty text has no value either, but it has the type of a text.
    if cell.value is None and cell.data_type == _NUMERIC and as_typed.data_type == _FORMULA:
        return UNCOMPUTED
    if cell.value is not None and cell.data_type == _NUMERIC and _PERCENT_FORMAT.search(cell.number_format):
        return _Percentage(float(f"{100 * cell.value:.15g}"))
    return cell.value


def _as_sheet(values_by_line: dict[int, list[Any]], decimal: str | None) -> Sheet:
    """Write the values as text, in rows of equal length."""
    has_decimal_commas = decimal == "comma" or _has_decimal_commas(values_by_line)
    rows = []
    lines = []
    comments = set()
    for line, values in values_by_line.items():
        row = [_as_text(value, has_decimal_commas) for value in values]
        if not any(row):
            continue
        if row[0].startswith("# "):
            row[0] = row[0].removeprefix("# ")
            comments.add(line)
        rows.append(row)
        lines.append(line)
    width = max(map(len, rows), default=0)
    check_cell_count(width * len(rows))
    return Sheet(rows=[padded(row, width) for row in rows], lines=lines, comments=comments)


def _has_decimal_commas(values_by_line: dict[int, list[Any]]) -> bool:
    """Say whether any cell holds a number as text, with a comma in it."""
    for values in values_by_line.values():
        if any(isinstance(value, str) and re.match(r"[-+\d. ']*,\d", value) for value in values):
            return True
    return False


def _as_text(value: Any, has_decimal_commas: bool) -> str:
    if value is None:
        return ""
    if isinstance(value, _Percentage):
        return _as_text(value.shown, has_decimal_commas) + "%"
    if isinstance(value, float) and has_decimal_commas:
        return _without_decimal_mark(value)
    if isinstance(value, datetime.timedelta):
        minutes, seconds = divmod(value.total_seconds(), 60)
        return f"{minutes // 60:.0f}:{minutes % 60:02.0f}:{seconds:06.3f}"
    if isinstance(value, datetime.datetime):
        return str(value).removesuffix(" 00:00:00")
    return " ".join(plain_characters(str(value)[:LONGEST_CELL]).split())


def _without_decimal_mark(value: float) -> str:
    """Write 1.234 as 1234e-3, which means the same whatever the decimal mark of the text cells is."""
    if value.is_integer():
        return str(int(value))
    parts = Decimal(repr(value)).normalize().as_tuple()
    sign = "-" if parts.sign else ""
    digits = "".join(map(str, parts.digits))
    return f"{sign}{digits}e{parts.exponent}"
