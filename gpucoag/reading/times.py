"""A column of times, in seconds: from elapsed times, times on the clock, or dates."""

import datetime
import re
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from gpucoag.arrays import Floats
from gpucoag.errors import InputError, shorten
from gpucoag.reading import dates
from gpucoag.reading.dates import SECONDS_PER_DAY
from gpucoag.reading.headings import LENGTH_UNIT, split_unit
from gpucoag.reading.numbers import Numbers
from gpucoag.reading.options import Options, ReadError
from gpucoag.units.dimension import TIME
from gpucoag.units.names import parse_unit

BARE_TIMES = "times with no unit, so in s (--time-unit gives another)"

_ELAPSED = re.compile(
    r"(?:(?:t|time)[\s_]*[=:]?\s*)?(?P<number>[-+]?[\d.,]+(?:e[-+]?\d+)?)[\s_]*(?P<unit>[a-zµ]*)", re.IGNORECASE
)
_TIME_UNIT_OR_NONE = re.compile(r"|[mnpuµ]?s|secs?|seconds?|min|minutes?|h|hrs?|hours?|d|days?")
_UNIT_SPELLINGS = {"hrs": "h", "secs": "s", "mins": "min", "d": "day"}
_SPREADSHEET_DAYS = (20_000, 80_000)  # the years 1954 to 2119
_SHORT_SPAN = 0.01  # as a share of the least value: day numbers vary this little, and elapsed seconds seldom do


class Times(NamedTuple):
    """The times of a file's scans or rows.

    Attributes:
        seconds: Elapsed times as the file has them, or else the time since its earliest one.
        first: The earliest date, if the file has dates and their order is known.
        note: How the times were read, where that is not plain.
    """

    seconds: Floats
    first: datetime.datetime | None = None
    note: str = ""

    def take(self, indices: np.ndarray) -> "Times":
        return self._replace(seconds=self.seconds[indices])


def is_elapsed(cell: str) -> bool:
    """Say whether the cell could be an elapsed time, such as "5", "5 min" or "t = 5"."""
    elapsed = _ELAPSED.fullmatch(cell)
    return bool(elapsed and _TIME_UNIT_OR_NONE.fullmatch(elapsed["unit"].lower()))


def join_date_and_clock(columns: Iterable[Sequence[str]]) -> list[str]:
    """Join the cells of a column of dates and one of times, row by row. A single column stays as it is."""
    return [" ".join(cells).strip() for cells in zip(*columns, strict=True)]


def read_times(cells: Sequence[str], lines: Sequence[int], heading: str, numbers: Numbers, options: Options) -> Times:
    """Read one time from each cell, in the file's order. The heading of their column may give their unit."""
    if all(map(is_elapsed, cells)):
        return _read_elapsed_times(cells, lines, heading, numbers, options)
    if all(map(dates.CLOCK.fullmatch, cells)):
        times = _read_clock_times(cells)
    else:
        times = _read_dates([_spell_out_day_number(cell) for cell in cells], lines, options.date_order)
    earliest = cells[int(times.seconds.argmin())]
    return times._replace(note=f"time 0 is {earliest}")


def since_first(days: Floats, note: str) -> Times:
    """Turn day numbers into seconds since the earliest. They are rounded to 1 ms, which is finer than their digits."""
    return Times(np.round((days - days.min()) * SECONDS_PER_DAY, 3), note=note)


def _read_elapsed_times(
    cells: Sequence[str], lines: Sequence[int], heading: str, numbers: Numbers, options: Options
) -> Times:
    """Read numbers, which are elapsed times unless the heading says that they are dates."""
    name, heading_unit = split_unit(heading)
    unit = options.time_unit or _unit_in_heading(name, heading_unit)
    is_date = bool(re.search("date|datum", name)) and unit in ("", "d", "day", "days")
    if is_date:
        unit = ""
    values = np.array([_elapsed_seconds(cell, line, unit, numbers) for cell, line in zip(cells, lines, strict=True)])
    if unit or any(cell[-1].isalpha() for cell in cells):
        return Times(values)

    could_be_days = _SPREADSHEET_DAYS[0] < values.min() <= values.max() < _SPREADSHEET_DAYS[1]
    if is_date:
        if not could_be_days:
            raise ReadError(f"{shorten(cells[0])} is not a date or a spreadsheet's day number.", lines[0])
        first = dates.from_spreadsheet_day(values.min())
        times = since_first(values, f"times in a spreadsheet's days, of which {first} is time 0")
        return times._replace(first=first)
    has_fractions = (values != np.floor(values)).any()
    if could_be_days and has_fractions and np.ptp(values) < _SHORT_SPAN * values.min():
        raise ReadError(
            f"{cells[0]} could be seconds, or a spreadsheet's day number. Give --time-unit s, or head the column "
            "'date'.",
            lines[0],
        )
    return Times(values, note=BARE_TIMES)


def _unit_in_heading(name: str, unit: str) -> str:
    """Return the unit of time that a heading states, as its unit or as a word of its name, or nothing."""
    if unit and not LENGTH_UNIT.fullmatch(unit):  # a corner may say "time \ diameter (nm)"
        return unit
    if word := re.search(r"\b(hour|minute|second|day)s?\b", name):
        return word[1]
    if re.search(r"\bdoy\b", name):  # the day of the year
        return "day"
    return ""


def _elapsed_seconds(cell: str, line: int, column_unit: str, numbers: Numbers) -> float:
    """Read one elapsed time. A unit in the cell comes before that of its column."""
    elapsed = _ELAPSED.fullmatch(cell)
    assert elapsed
    value = numbers.one(elapsed["number"], line)
    name = elapsed["unit"].lower() or column_unit
    if name in ("", "s", "-"):
        return value
    try:
        unit = parse_unit(_UNIT_SPELLINGS.get(name, name))
    except InputError:
        unit = None
    if unit is None or unit.dimension != TIME:
        raise ReadError(f"{shorten(name)} is not a unit of time.", line)
    return unit.to_si(value)


def _read_clock_times(cells: Sequence[str]) -> Times:
    """Read times on the clock with no dates. A step back by over half a day has passed midnight."""
    seconds = np.array([dates.clock_seconds(cell) for cell in cells])
    passes_midnight = np.diff(seconds, prepend=seconds[0]) < -SECONDS_PER_DAY / 2
    seconds += SECONDS_PER_DAY * np.cumsum(passes_midnight)
    return Times(seconds - seconds.min())


def _spell_out_day_number(cell: str) -> str:
    """Turn a spreadsheet's "45000 23:00" into "2023-03-15 23:00"."""
    day_number = re.match(r"\d{5}(?= \d\d?:)", cell)
    if not day_number:
        return cell
    date = dates.from_spreadsheet_day(int(day_number[0]))
    return f"{date:%Y-%m-%d}{cell[day_number.end() :]}"


def _read_dates(cells: Sequence[str], lines: Sequence[int], order: str | None) -> Times:
    """Read dates. If the day or the month could come first, both must give the same elapsed times."""
    orders = [order] if order else dates.possible_orders(cells[0])
    readings = _dates_in_each_order(cells, lines, orders)
    chronological = [moments for moments in readings if moments == sorted(moments)]
    if chronological:
        readings = chronological

    seconds = _seconds_since_earliest(readings[0])
    if len(readings) == 1:
        return Times(seconds, first=min(readings[0]))
    month_first, day_first = readings
    day_first_seconds = _seconds_since_earliest(day_first)
    if not np.array_equal(seconds, day_first_seconds):
        raise ReadError(
            f"its scans span {seconds.max():g} s if the month comes first in a date, and {day_first_seconds.max():g} s "
            "if the day does. Give --date-order mdy or --date-order dmy."
        )
    is_start_known = min(month_first) == min(day_first)
    return Times(seconds, first=min(month_first) if is_start_known else None)


def _dates_in_each_order(
    cells: Sequence[str], lines: Sequence[int], orders: list[str]
) -> list[list[datetime.datetime]]:
    """Return the dates for each of the orders in which all cells can be read."""
    readings = []
    furthest_fault = 0  # the order that got furthest is probably the right one, so its fault is the one to name
    for order in orders:
        moments = [dates.read_date(cell, order) for cell in cells]
        if None in moments:
            furthest_fault = max(furthest_fault, moments.index(None))
        else:
            readings.append([moment for moment in moments if moment is not None])
    if not readings:
        cell = cells[furthest_fault]
        raise ReadError(f"{shorten(cell)} is not a time or a date that can be read.", lines[furthest_fault])
    return readings


def _seconds_since_earliest(moments: list[datetime.datetime]) -> Floats:
    earliest = min(moments)
    return np.array([(moment - earliest).total_seconds() for moment in moments])
