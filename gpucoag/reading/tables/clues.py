"""What one column's heading and cells suggest about it, apart from the other columns."""

import re
from collections.abc import Sequence

from gpucoag.reading.cells import filled_cells, is_number
from gpucoag.reading.dates import looks_like_time
from gpucoag.reading.headings import SIZE_KINDS, Kind
from gpucoag.reading.numbers import MISSING
from gpucoag.reading.tables.table import Column
from gpucoag.reading.times import is_elapsed

# A cell such as "10-20" or "10 to 20".
_RANGE = re.compile(
    r"(?P<low>[\d.,]+(?:e[-+]?\d+)?)\s*(?:-|–|to|\.\.)\s*(?P<high>[\d.,]+(?:e[-+]?\d+)?)", re.IGNORECASE
)
# A heading such as "10", "d=10", "10 nm" or "Dp_10-20 (nm)".
_SIZE_IN_HEADING = re.compile(
    r"(?P<name>[^\W\d_]*)[\s_=]*"
    r"(?P<size>\d[\d.,]*(?:e[-+]?\d+)?(?:\s*(?:-|–|to)\s*\d[\d.,]*)?)"
    r"[\s_]*\(?(?P<unit>[nuµμm]?m)?\)?",
    re.IGNORECASE,
)
_NAME_OF_SIZE_OR_NONE = re.compile(r"|[xnkcdr]|d[pm]|size|diameter|radius|mass")
_SCAN_IN_HEADING = re.compile(r"(\b(t|time)\s*=\s*|\b(scan|sample|snapshot|frame)[\s_#]*)\d", re.IGNORECASE)
_LOST_SIZE = re.compile(r"#[A-Z/0]+[!?]?|[-+]?inf|(about|ca\.?|~)\s*\d.*", re.IGNORECASE)
_SAMPLED_CELLS = 200  # enough to tell numbers from remarks


def is_range(cell: str) -> bool:
    return _RANGE.fullmatch(cell) is not None


def range_ends(cell: str) -> tuple[str, str]:
    """Split a range into the texts of its two ends. Any other cell is both its ends."""
    ends = _RANGE.fullmatch(cell)
    if ends is None:
        return cell, cell
    return ends["low"], ends["high"]


def size_in_heading(column: Column) -> re.Match[str] | None:
    """Match a heading that is itself a size, as in a table with a row for each scan.

    The groups are the `name` before the size, the `size` or its range, and the `unit`.
    """
    match = _SIZE_IN_HEADING.fullmatch(column.text)
    if match and _NAME_OF_SIZE_OR_NONE.fullmatch(match["name"].lower()):
        return match
    return None


def is_headed_by_size(column: Column) -> bool:
    return size_in_heading(column) is not None


def could_be_lost_size(heading: str) -> bool:
    """Say whether a heading names nothing: it is blank, a missing value, a spreadsheet's error or a stray number."""
    return heading.lower() in MISSING or _LOST_SIZE.fullmatch(heading) is not None


def is_headed_by_scan(column: Column) -> bool:
    """Say whether the heading is a time or a scan's number, as in a table with a column for each scan."""
    return is_elapsed(column.text) or looks_like_time(column.text) or bool(_SCAN_IN_HEADING.search(column.text))


def holds_numbers(column: Column) -> bool:
    """Say whether at least half of the filled cells are numbers or ranges.

    A column that is headed as a size or an amount counts whatever it holds, so that its faults are named.
    """
    if column.kind in (*SIZE_KINDS, Kind.AMOUNT, Kind.EITHER):
        return True
    sample = filled_cells(column.cells[:_SAMPLED_CELLS])
    numbers = [cell for cell in sample if is_number(cell) or is_range(cell)]
    return 0 < len(sample) <= 2 * len(numbers)


def holds_times(column: Column) -> bool:
    if looks_like_time(column.cells[0]):
        return True
    return column.kind is Kind.TIME and not is_headed_by_scan(column) and any(column.cells)


def time_columns(columns: Sequence[Column]) -> list[Column]:
    """Pick the columns that give each row's time: a date and a time on the clock, or one column, or none."""
    candidates = [column for column in columns if holds_times(column)]
    clocks = [column for column in candidates if ":" in column.cells[0]]
    dates = [column for column in candidates if column not in clocks and _holds_dates(column)]
    if clocks and not re.match(r"\d+:", clocks[0].cells[0]):  # it has its date before the time
        return clocks[:1]
    if dates or clocks:
        return dates[:1] + clocks[:1]
    return candidates[:1]


def _holds_dates(column: Column) -> bool:
    first = column.cells[0]
    is_day_number = bool(re.fullmatch(r"\d{5}", first) and re.search("(?i)date", column.title))
    return is_day_number or not is_elapsed(first)
