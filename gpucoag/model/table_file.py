"""Reads a table of size and count, in the forms in which people save one."""

import codecs
import csv
import math
import re
from collections import Counter
from dataclasses import dataclass
from decimal import Decimal
from pathlib import Path

from gpucoag.errors import InputError, shorten
from gpucoag.model import limits

_SIZE_WORDS = {"size", "sizes", "x", "mass", "masses", "volume", "k", "monomers"}
_COUNT_WORDS = {"count", "counts", "n", "number", "weight", "weights", "frequency", "fraction"}
_COUNT_WORDS |= {"concentration", "density", "particles", "mu"}
_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]
_PLAIN = re.compile(r"[-+]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][-+]?[0-9]{1,4})?")
_NUMBER_LIKE = re.compile(r"[-+]?[.,]?[0-9][0-9.,' _]*([eEdD][-+]?[0-9]+)?|(?i:[-+]?(nan|inf(inity)?))")
_COMMENT = re.compile(r"""["']?(#(?!N/A|[A-Z/0]+[!?])|%|//|!|```)""")  # but #N/A and #REF! are broken cells
_LOOK_ALIKES = str.maketrans(
    {"\u00a0": " ", "\u202f": " ", "\u2009": " ", "\u2212": "-", "\u2019": "'"} | dict.fromkeys("\ufeff\u200b\x1a", "")
)


class _LineError(Exception):
    def __init__(self, line: int, cause: str) -> None:
        super().__init__(f"line {line}: {cause}")


@dataclass
class _Row:
    line: int
    cells: list[str]


def read_table(path: Path) -> tuple[list[int], list[float]]:
    """Sizes and counts in the file's order. Whatever could be read in two ways is refused."""
    try:
        with path.open("rb") as file:
            data = file.read(limits.MAX_FILE_BYTES + 1)
    except OSError as error:
        raise InputError(f"Cannot read the start {path}: {error.strerror}.") from None
    if len(data) > limits.MAX_FILE_BYTES:
        raise InputError(f"{path} is larger than the limit of {limits.MAX_FILE_BYTES // 10**6} MB.")
    text = _decode(data)
    if text is None:
        raise InputError(f"{path} is not a text table. Save it as CSV, with columns size and count.")
    try:
        lines = _lines(text)
        delimiter = _delimiter([line for _, line in lines if not _COMMENT.match(line.lstrip())])
        rows = _data_rows(lines, delimiter)
        if not rows:
            raise InputError(f"{path} has no rows of a size and a count.")
        return _convert(rows, _decimal_marks(rows, delimiter))
    except _LineError as error:
        raise InputError(f"{path}, {error}") from None


def _decode(data: bytes) -> str | None:
    encodings = [encoding for mark, encoding in _MARKS if data.startswith(mark)][:1]
    if not encodings and b"\0" in data:
        encodings = ["utf-16-le" if data[1::2].count(0) > data[::2].count(0) else "utf-16-be"]
    # Numbers are ASCII in every code page, so a wrong guess can only garble a title.
    for encoding in encodings or ["utf-8", "cp1252", "latin-1"]:
        try:
            text = data.decode(encoding)
        except UnicodeDecodeError:
            continue
        return None if re.search("[\0-\x08]", text) else text.translate(_LOOK_ALIKES)
    return None


def _lines(text: str) -> list[tuple[int, str]]:
    kept = []
    for line_number, line in enumerate(re.split(r"\r\n|\n|\r", text), 1):
        if len(line) > 10_000:
            raise _LineError(line_number, "it is longer than the limit of 10,000 characters.")
        if line.strip(' \t,;|"'):
            kept.append((line_number, line))
    return kept


def _split(line: str, delimiter: str) -> list[str]:
    line = re.sub(r"(?<=\S)\s+#(\s.*|[a-z].*)?$", "", line)
    if delimiter == " ":
        line = " ".join(line.split())
    if '"' not in line:
        return [cell.strip() for cell in line.split(delimiter)]
    return [cell.strip() for cell in next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))]


def _numeric_cells(cells: list[str]) -> int:
    return sum(bool(_NUMBER_LIKE.fullmatch(cell)) for cell in cells)


def _delimiter(lines: list[str]) -> str:
    """The one that most lines of numbers agree on."""
    votes: Counter[str] = Counter()
    for line in lines[:200]:
        for delimiter in "\t;| ,":
            cells = _split(line, delimiter)
            stray_comma = delimiter == " " and any(cell != cell.strip(",") for cell in cells)
            if _numeric_cells(cells) >= 2 and not stray_comma:
                votes[delimiter] += 1
                break
    return max(votes, key=votes.__getitem__, default=",")


def _role(heading: str) -> str | None:
    words = re.findall(r"[^\W\d_]+", re.sub(r"[(\[].*", "", heading.lower()))
    is_size, is_count = bool(_SIZE_WORDS & set(words)), bool(_COUNT_WORDS & set(words))
    return "size" if is_size and not is_count else "count" if is_count and not is_size else None


def _data_rows(lines: list[tuple[int, str]], delimiter: str) -> list[_Row]:
    """Rows of exactly (size, count), after any title and header."""
    header: _Row | None = None
    rows: list[_Row] = []
    for line_number, line in lines:
        comment = _COMMENT.match(line.lstrip())
        row = _Row(line_number, _split(line.lstrip()[comment.end() :] if comment else line, delimiter))
        roles = [_role(cell) for cell in row.cells]
        if comment:  # NumPy writes its header as a comment
            if not rows and not header and sorted(map(str, roles)) == ["count", "size"]:
                header = row
        elif rows:
            if not header or row.cells != header.cells:
                rows.append(row)
        elif _starts_data(row.cells, header):
            rows.append(row)
        elif any(roles) and (sum(map(bool, row.cells)) > 1 or not header):
            header = row
    return _two_columns(rows, header) if rows else []


def _starts_data(cells: list[str], header: _Row | None) -> bool:
    """A broken first row must count as data, and be refused, where it could pass for a title."""
    filled = [cell for cell in cells if cell]
    numeric = _numeric_cells(filled)
    if header and len(header.cells) == len(cells) > 1 and numeric:
        return True
    return (
        numeric * 2 > len(filled)
        or (len(filled) <= 2 and _numeric_cells(filled[:1]) == 1)
        or (bool(filled) and all(re.match(r"[-+.]?[0-9]", cell) for cell in filled) and len(filled) > 1)
    )


def _two_columns(rows: list[_Row], header: _Row | None) -> list[_Row]:
    used = sorted({index for row in rows for index, cell in enumerate(row.cells) if cell})
    headings = header.cells if header and len(header.cells) > used[-1] else []
    roles = [_role(heading) for heading in headings]
    if roles.count("size") == roles.count("count") == 1 and (len(used) > 2 or len(roles) == used[-1] + 1):
        columns = [roles.index("size"), roles.index("count")]
        # With a spare column, a decimal comma could shift cells unseen.
        for row in rows:
            if len(row.cells) != len(rows[0].cells):
                raise _LineError(row.line, f"it has {len(row.cells)} cells, unlike line {rows[0].line}.")
    elif len(used) > 2:
        row = next((row for row in rows if sum(map(bool, row.cells)) > 2), rows[-1])
        raise _LineError(
            row.line,
            f"{shorten(row.cells)} is not just a size and a count. Head the two columns size and count, "
            "and use semicolons or tabs if the numbers contain commas or spaces.",
        )
    else:
        columns = [*used, used[-1] + 1][:2]
        named = [role for role in map(_role, header.cells if header else []) if role]
        if named[:1] == ["count"] and ("size" in named or roles[used[0] :][:1] == ["count"]):
            columns.reverse()
    if header and columns[0] < len(header.cells) and re.search("diam|radi", header.cells[columns[0]].lower()):
        raise _LineError(header.line, "a size is a mass in monomers. Convert diameters or radii to that first.")
    picked = []
    for row in rows:
        cells = [row.cells[index] if index < len(row.cells) else "" for index in columns]
        if not all(cells):
            raise _LineError(row.line, f"expected a size and a count, but found {shorten(row.cells)}.")
        picked.append(_Row(row.line, cells))
    return picked


def _reading(cell: str, point: str) -> Decimal | None:
    """The cell's value if `point` is the decimal mark, with any other mark grouping thousands."""
    group = "[ '_" + ("," if point == "." else ".") + "]"
    if re.match(rf"[-+]?[1-9][0-9]{{0,2}}({group}[0-9]{{3}})+($|{re.escape(point)})", cell):
        whole, mark, rest = cell.partition(point)
        cell = re.sub(group, "", whole) + mark + rest
    if point == "," and "." in cell:
        return None
    cell = cell.replace(point, ".").lower().replace("d", "e")
    return Decimal(cell) if _PLAIN.fullmatch(cell) else None


def _decimal_marks(rows: list[_Row], delimiter: str) -> list[str]:
    """The decimal marks that fit every number in the file."""
    marks = [".", ","]
    for row in rows:
        for cell in row.cells:
            if cell.isascii() and cell.isdigit():
                continue
            fitting = [mark for mark in ".," if _reading(cell, mark) is not None]
            if not fitting:
                raise _LineError(row.line, f"{shorten(cell)} is not a finite number.")
            marks = [mark for mark in marks if mark in fitting]
            if not marks:
                raise _LineError(row.line, f"{shorten(cell)} has another decimal mark than earlier numbers.")
    # Commas between the cells and none within them mean the decimal point.
    if delimiter == "," and "." in marks and not any("," in cell for row in rows for cell in row.cells):
        return ["."]
    return marks


def _convert(rows: list[_Row], marks: list[str]) -> tuple[list[int], list[float]]:
    def value(row: _Row, column: int) -> Decimal:
        cell = row.cells[column]
        readings = [Decimal(cell)] if cell.isdigit() else [_reading(cell, mark) or Decimal() for mark in marks]
        if len(set(readings)) > 1:
            raise _LineError(
                row.line,
                f"{cell} could mean {min(readings).normalize():f} or {max(readings):f}. "
                "Write it with no thousands separator, or with one more decimal.",
            )
        return readings[0]

    sizes, counts = [], []
    for row in rows:
        size, count = value(row, 0), value(row, 1)
        if not 1 <= size <= limits.MAX_MASS or size != size.to_integral_value():
            cause = "negative" if size < 0 else "fractional" if size != size.to_integral_value() else "invalid"
            raise _LineError(
                row.line,
                f"the size {shorten(row.cells[0])} is {cause}. "
                f"A size is a whole number of monomers, from 1 to {limits.MAX_MASS:.0e}.",
            )
        if count < 0 or math.isinf(float(count)):
            cause = "negative" if count < 0 else "too large"
            raise _LineError(row.line, f"the count {shorten(row.cells[1])} is {cause}.")
        sizes.append(int(size))
        counts.append(float(count))
    return sizes, counts
