"""Which rows of a sheet are a table's data."""

import re
from dataclasses import dataclass

from gpucoag.errors import shorten
from gpucoag.reading.cells import OTHER_FORMATS, Sheet, count_numbers, filled_cells, is_number
from gpucoag.reading.headings import SIZE_KINDS, Kind, read_heading
from gpucoag.reading.options import ReadError
from gpucoag.reading.tables.header import is_heading, is_label, is_value

LONGEST_FOOTER = 50  # rows; prose above those is taken for broken data, and refused
_FURTHEST_TIME_LINE = 3  # rows above the data, which leaves room for a header and its units
_MOST_WARNINGS = 3

_SUMMARY = re.compile(
    r"(grand |sub ?)?(totals?|sums?|summe|gesamt|all|overall|means?|average|avg|median|std|stdev|min|max|σ)\b[^\d]*",
    re.IGNORECASE,
)
_TIME_LINE = re.compile(
    r"(?:t|time)\s*(?:\((?P<unit_before>\w+)\))?\s*[=:]\s*(?P<number>[-+.,\deE]+)\s*(?P<unit_after>\w*)", re.IGNORECASE
)
_VALUE_OR_DATE = re.compile(r"[-+.]?\d|[A-Za-z]{3}[a-z]* \d")


class NoDataError(ReadError):
    def __init__(self) -> None:
        super().__init__(f"it has no rows of numbers. {OTHER_FORMATS}")


@dataclass(frozen=True, kw_only=True)
class Body:
    """A table's rows of data.

    Attributes:
        lines: Each row's line in the file.
        block_times: Each row's time, if lines such as "t = 10" part the rows into blocks. It is empty otherwise.
        skipped_lines: The lines of totals, other summaries and the footer.
        warnings: What the user is to be told about skipped lines that look like data.
    """

    rows: list[list[str]]
    lines: list[int]
    block_times: list[str]
    skipped_lines: list[int]
    warnings: tuple[str, ...]


def first_data_row(sheet: Sheet) -> int:
    """Return the index of the row where the data start."""
    for index, row in enumerate(sheet.rows):
        if sheet.lines[index] in sheet.comments:
            continue
        above = sheet.rows[index - 1] if index > 0 else []
        below = sheet.rows[index + 1] if index + 1 < len(sheet.rows) else []
        if _starts_data(above, row, below, sheet.delimiter):
            return index
    raise NoDataError


def _starts_data(above: list[str], row: list[str], below: list[str], delimiter: str) -> bool:
    """Judge a row by itself and its neighbours, which are empty at the ends of the sheet.

    A broken first row must count as data, and be refused, where it could pass for a title.
    """
    cells = filled_cells(row)
    number_count = count_numbers(cells)
    if number_count > 0:
        follows_header = _could_head(above, row, delimiter)
        is_surely_data = follows_header and _surely_heads(above, row)
        if not is_surely_data and _numbers_are_headings(row, below):
            return False
        if follows_header and count_numbers(above[1:]) == 0:
            return True
    if 2 * number_count > len(cells):
        return True
    if len(cells) <= 2 and is_number(cells[0]):
        return True
    if len(cells) > 1 and all(map(is_value, cells)):
        return True
    return _opens_column(above, row, below)


def _could_head(above: list[str], row: list[str], delimiter: str) -> bool:
    least_headings = 2 if delimiter == " " else 1  # between spaces, one word of a title easily passes for a heading
    return len(above) == len(row) > 1 and sum(map(is_label, above)) >= least_headings


def _surely_heads(above: list[str], row: list[str]) -> bool:
    """Say whether the headings above a row rule out that its numbers are sizes or times across the top."""
    kinds = {read_heading(cell).kind for cell in above[1:]}
    has_names = all(above) and not any(map(is_value, above))
    is_log = read_heading(above[0]).kind is Kind.TIME and kinds.isdisjoint({*SIZE_KINDS, Kind.AMOUNT, Kind.EITHER})
    if has_names and is_log:
        return True
    if not all(map(is_label, above)):
        return False
    has_blank_corner = not row[0]
    return not has_blank_corner or len(kinds) > 1


def _numbers_are_headings(row: list[str], below: list[str]) -> bool:
    """Say whether a row's numbers are sizes or times across the top, or the column numbers of pandas."""
    if not below:
        return False
    if not row[0] and below[0]:
        return len(row) > 2 or row[1:] == ["0"]
    corner = filled_cells(row)[0]
    column = row.index(corner)
    cell_below = below[column] if column < len(below) else ""
    return is_heading(corner) and (bool(_VALUE_OR_DATE.match(cell_below)) or is_heading(cell_below))


def _opens_column(above: list[str], row: list[str], below: list[str]) -> bool:
    """Say whether a row's first cell is the first of a column of values, under a full row of headings."""
    if not len(above) == len(row) == len(below) > 1:
        return False
    is_headed = all(above) and not any(map(is_value, above))
    return is_headed and is_value(row[0]) and is_value(below[0])


def find_body(sheet: Sheet, first: int, header: list[str] | None) -> Body:
    """Collect the data from the row with the index `first` on, without comments, repeated headers and summaries."""
    row_above = sheet.rows[first - 1] if first > 0 else None
    last = _last_data_row(sheet, first)
    time = _time_of_first_block(sheet, first)
    rows = []
    lines = []
    times = []
    skipped_lines = []
    for index in range(first, len(sheet.rows)):
        row = sheet.rows[index]
        line = sheet.lines[index]
        is_comment = line in sheet.comments
        if is_comment or not row[0][:1].isdigit():
            if new_time := _time_in(row):
                time = new_time
                continue
            if is_comment or row in (header, row_above):
                continue
            if index > last or _is_summary(row):
                skipped_lines.append(line)
                continue
        rows.append(row)
        lines.append(line)
        times.append(time)
    if not rows:
        raise NoDataError
    return Body(
        rows=rows,
        lines=lines,
        block_times=times if len(set(times)) > 1 else [],
        skipped_lines=skipped_lines,
        warnings=_footer_warnings(sheet, skipped_lines),
    )


def _time_in(row: list[str]) -> str:
    """Return "10 min" for a row such as "t = 10 min" or "time (min): 10", and nothing for any other."""
    time = _TIME_LINE.fullmatch(" ".join(row).strip())
    if not time:
        return ""
    return f"{time['number']} {time['unit_before'] or time['unit_after']}"


def _time_of_first_block(sheet: Sheet, first: int) -> str:
    for row in reversed(sheet.rows[max(first - _FURTHEST_TIME_LINE, 0) : first]):
        if time := _time_in(row):
            return time
    return ""


def _is_summary(row: list[str]) -> bool:
    return bool(_SUMMARY.fullmatch(filled_cells(row)[0]))


def _last_data_row(sheet: Sheet, first: int) -> int:
    """Return the index of the last row above the prose of a footer."""
    numbers_in_data = max(count_numbers(sheet.rows[first]), 1)
    earliest = max(first, len(sheet.rows) - LONGEST_FOOTER)
    last = len(sheet.rows) - 1
    while last > earliest and _is_prose(sheet.rows[last], numbers_in_data):
        last -= 1
    return last


def _is_prose(row: list[str], numbers_in_data: int) -> bool:
    cells = filled_cells(row)
    starts_with_word = re.match(r"[^\W\d]{3}", cells[0])
    if not starts_with_word or (len(cells) > 1 and count_numbers(cells[:2]) > 0):
        return False
    # A sample's name may open a row of data, which then has about as many numbers as the others.
    return 2 * count_numbers(cells) < numbers_in_data


def _footer_warnings(sheet: Sheet, skipped_lines: list[int]) -> tuple[str, ...]:
    """Warn of skipped lines that have numbers, but no word such as "total" to explain them."""
    footer = {line: row for row, line in sheet.rows_with_lines(-LONGEST_FOOTER) if line in skipped_lines}
    warnings = []
    for line, row in footer.items():
        if count_numbers(row) > 0 and not _is_summary(row):
            warnings.append(f"line {line} has numbers, but was left out as a footer: {shorten(row)}.")
    return tuple(warnings[:_MOST_WARNINGS])
