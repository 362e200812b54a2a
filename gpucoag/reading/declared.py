"""Logs whose header declares their columns: ICARTT, NASA Ames, from which it descends, and Campbell's TOA5.

Each is rewritten as a plain sheet, with one row of headings such as "Temp (deg C)" and then the true values.
"""

import itertools
import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from gpucoag.errors import shorten
from gpucoag.reading.cells import Declaration, Sheet, filled_cells, is_number, padded
from gpucoag.reading.dates import looks_like_time
from gpucoag.reading.headings import Kind
from gpucoag.reading.numbers import Numbers
from gpucoag.reading.options import ReadError

# The lines of an ICARTT header, counted from its first as 1.
_DATES_LINE = 7
_TIME_LINE = 9
_COUNT_LINE = 10
_SCALES_LINE = 11
_FLAGS_LINE = 12
_ONE_AXIS = "1001"  # the format index of a plain time series
_FORMAT_INDEX = re.compile(r"[1-4][013][012][01]")
_DETECTION_FLAG = re.compile(r"[UL]LOD_FLAG\s*:(.*)", re.IGNORECASE)
_TIME_UNIT = re.compile(r"(?<![a-z])(second|minute|hour|day)s?(?![a-z])", re.IGNORECASE)
_NO_UNIT = ("", "none", "n/a", "na", "ts", "rn")  # TOA5 marks its time stamps and record numbers by the last two

_MOST_TITLES = 10  # rows that someone may have put above a TOA5 header
_TOA5_HEADER_ROWS = 3  # below the station's: the names, the units, and how each value was sampled
_TOA5_OUT_OF_RANGE = -7999.0  # what a logger writes for a failed measurement in its two-byte format


class _Variable(NamedTuple):
    """What a header declares of one column. `flags` stand for missing values, and are compared before scaling."""

    name: str
    unit: str
    description: str = ""
    kind: Kind | None = None
    scale: float = 1.0
    flags: tuple[float, ...] = ()

    @property
    def heading(self) -> str:
        return self.name if self.unit.lower() in _NO_UNIT else f"{self.name} ({self.unit})"


def as_declared(sheet: Sheet) -> Sheet:
    """Apply the header of a log that declares its columns. Any other sheet stays as it is."""
    if sheet.declaration is not None:
        return sheet
    for index, row in enumerate(sheet.rows[:_MOST_TITLES]):
        if row[0].upper() == "TOA5":
            return _read_toa5(sheet, index)
    if _is_icartt(sheet):
        return _read_icartt(sheet)
    return sheet


def _read_toa5(sheet: Sheet, station: int) -> Sheet:
    """Read the log whose header starts in the row with the index `station`."""
    below = sheet.rows[station + 1 : station + 1 + _TOA5_HEADER_ROWS]
    header = list(itertools.takewhile(lambda row: not (is_number(row[0]) or looks_like_time(row[0])), below))
    if len(header) < 2 or not header[1][0]:  # the last row may be blank, but the units start with that of the time
        raise ReadError("it is a TOA5 log that lacks its rows of names and units.", sheet.lines[station])
    names = filled_cells(header[0])
    units = padded(header[1], len(names))
    names_line = sheet.lines[station + 1]
    last_line = sheet.lines[station + len(header)]
    variables = []
    for name, unit in zip(names, units, strict=False):
        kind = {"TS": Kind.TIME, "RN": Kind.INDEX}.get(unit.upper())
        variables.append(_Variable(name, unit, kind=kind, flags=() if kind else (_TOA5_OUT_OF_RANGE,)))
    return _plain_sheet(sheet, "TOA5", variables, names_line, last_line, remarks=())


def _is_icartt(sheet: Sheet) -> bool:
    """Say whether the file opens with the length of its header and a format index, and has two dates in their place."""
    if not sheet.rows:
        return False
    opening = filled_cells(sheet.rows[0])
    if len(opening) < 2 or not opening[0].isdecimal() or not _FORMAT_INDEX.fullmatch(opening[1]):
        return False
    texts = _header_texts(sheet, _DATES_LINE)
    return len(re.findall(r"\d+", texts[-1])) == 6 and any(re.match(r"[^\W\d]", text) for text in texts)


def _header_texts(sheet: Sheet, count: int) -> list[str]:
    """Return the text of the first lines, with commas or spaces between the cells. A blank line stays."""
    separator = " " if sheet.delimiter == " " else ", "
    texts = [""] * count
    for row, line in sheet.rows_with_lines(stop=count):
        index = line - sheet.lines[0]
        if index < count:
            texts[index] = separator.join(row).rstrip(", ")
    return texts


def _read_icartt(sheet: Sheet) -> Sheet:
    length, format_index = filled_cells(sheet.rows[0])[:2]
    if format_index != _ONE_AXIS:
        raise ReadError(
            f"it is an ICARTT file of the form {format_index}, and only the time series, {_ONE_AXIS}, can be read. "
            "In Python, load it yourself and pass a pandas DataFrame."
        )
    above = sheet.lines[0] - 1  # blank lines before the header
    last_line = above + int(length)
    if not _FLAGS_LINE < int(length) < sheet.lines[-1] - above:
        raise ReadError(f"its ICARTT header is said to have {length} lines, and no data follow that.", sheet.lines[0])
    texts = _header_texts(sheet, int(length))
    count = int(_header_numbers(texts, _COUNT_LINE, 1, "number of variables", above)[0])
    scales = _header_numbers(texts, _SCALES_LINE, count, "scale factors", above)
    flags = _header_numbers(texts, _FLAGS_LINE, count, "flags for missing values", above)
    if _FLAGS_LINE + count > len(texts):
        raise ReadError(f"its ICARTT header of {length} lines is too short for {count} variables.", sheet.lines[0])
    remarks = tuple(texts[_FLAGS_LINE + count :])
    detection_flags = _detection_flags(remarks)

    variables = [_icartt_time(texts[_TIME_LINE - 1])]
    for text, scale, flag in zip(texts[_FLAGS_LINE:], scales, flags, strict=False):
        variables.append(_icartt_variable(text)._replace(scale=scale, flags=(flag, *detection_flags)))
    _check_end_of_header(texts[-1], variables, last_line)
    return _plain_sheet(sheet, "ICARTT", variables, last_line, last_line, remarks)


def _header_numbers(texts: list[str], line: int, count: int, title: str, lines_above: int) -> list[float]:
    """Read the line of an ICARTT header that holds `count` numbers."""
    try:
        numbers = [float(word) for word in texts[line - 1].replace(",", " ").split()]
    except ValueError:
        numbers = []
    if len(numbers) != count or not np.isfinite(numbers).all():
        raise ReadError(
            f"ICARTT has its {title} here, as {count} number(s); not {shorten(texts[line - 1])}.", lines_above + line
        )
    return numbers


def _detection_flags(remarks: Sequence[str]) -> list[float]:
    """Return what stands for values beyond the limits of detection."""
    flags: list[float] = []
    for remark in remarks:
        if stated := _DETECTION_FLAG.match(remark):
            flags += map(float, re.findall(r"-\d+(?:\.\d+)?", stated[1]))
    return flags


def _icartt_variable(text: str) -> _Variable:
    name, unit, description = (part.strip() for part in padded(text.split(",", 2), 3))
    return _Variable(name, unit.strip("[]"), description)


def _icartt_time(text: str) -> _Variable:
    """Read the independent variable, whose unit may be a phrase such as "seconds from 0 hours UTC"."""
    variable = _icartt_variable(text)
    word = _TIME_UNIT.search(variable.unit)
    return variable._replace(unit=word[0].lower() if word else variable.unit, kind=Kind.TIME)


def _check_end_of_header(text: str, variables: list[_Variable], line: int) -> None:
    """Refuse a header whose stated length reaches into the data, whose first rows would be lost."""
    words = text.replace(",", " ").split()
    if len(words) == len(variables) and all(map(is_number, words)):
        raise ReadError("its first line says that the ICARTT header ends here, but these are data.", line)


def _plain_sheet(
    sheet: Sheet, format_name: str, variables: list[_Variable], names_line: int, last_line: int, remarks: Sequence[str]
) -> Sheet:
    """Return the headings, and below them the rows that follow the header's last line, scaled and without flags."""
    rows = []
    lines = []
    for row, line in sheet.rows_with_lines():
        if line <= last_line or line in sheet.comments:
            continue
        if len(row) < len(variables) or any(row[len(variables) :]):
            raise ReadError(f"it has {len(row)} cells, and its {format_name} header names {len(variables)}.", line)
        rows.append(row[: len(variables)])
        lines.append(line)
    if not rows:
        raise ReadError(f"it has no rows of numbers below its {format_name} header.")

    numbers = Numbers(rows, sheet.delimiter, decimal=None)
    numbers.mark = numbers.mark or "."  # as both formats prescribe
    columns = [list(cells) for cells in zip(*rows, strict=True)]
    flag_count = 0
    for variable, cells in zip(variables, columns, strict=True):
        flag_count += _apply_scale_and_flags(variable, cells, lines, numbers)
    warnings = []
    if flag_count:
        warnings.append(f"{flag_count:,} value(s) are flagged as missing or as beyond detection, and left out.")
    declaration = Declaration(
        format_name=format_name,
        descriptions=tuple(variable.description for variable in variables),
        kinds=tuple(variable.kind for variable in variables),
        remarks=tuple(remarks),
        warnings=tuple(warnings),
    )
    return Sheet(
        rows=[[variable.heading for variable in variables], *map(list, zip(*columns, strict=True))],
        lines=[names_line, *lines],
        delimiter=";" if numbers.mark == "," else ",",  # between commas, the decimal mark is taken to be a point
        declaration=declaration,
    )


def _apply_scale_and_flags(variable: _Variable, cells: list[str], lines: list[int], numbers: Numbers) -> int:
    """Rewrite a column's cells in place, with a blank for each flag. Return the number of flags."""
    if variable.scale == 1 and not variable.flags:
        return 0
    rows = [row for row, cell in enumerate(cells) if is_number(cell) and not cell[-1].isalpha()]
    values = numbers.many([cells[row] for row in rows], [lines[row] for row in rows]) if rows else np.empty(0)
    is_flag = np.isin(values, variable.flags)
    for row, value, is_missing in zip(rows, values.tolist(), is_flag.tolist(), strict=True):
        if is_missing:
            cells[row] = ""
        elif variable.scale != 1:
            cells[row] = f"{value * variable.scale:.15g}".replace(".", numbers.mark or ".")
    return int(is_flag.sum())
