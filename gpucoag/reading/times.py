"""A column of times, in seconds: from elapsed times, times on the clock, or dates."""

import datetime
import re
from collections.abc import Iterable, Sequence
from typing import Literal, NamedTuple

import numpy as np

from gpucoag.arrays import Floats
from gpucoag.errors import InputError, shorten
from gpucoag.reading import clock_changes, clock_times, dates
from gpucoag.reading.column_units import split_heading
from gpucoag.reading.dates import SECONDS_PER_DAY
from gpucoag.reading.headings import LENGTH_UNIT, split_unit
from gpucoag.reading.numbers import Numbers
from gpucoag.reading.options import Options, ReadError
from gpucoag.units.dimension import TIME
from gpucoag.units.names import parse_unit

BARE_TIMES = "times with no unit, so in s (--time-unit gives another)"
_ZONE_REMEDY = "write the times with their offsets from UTC, as in 02:10+01:00."

_ELAPSED = re.compile(
    r"(?!\d+\.\d\d?\.\d)"  # 14.03.2024 is a date
    r"(?:(?:t|time)[\s_]*[=:]?\s*)?"
    r"(?P<number>[-+]?(?:\d{1,3}[ '](?:\d{3}[ '])*(?=\d{3}))?[\d.,]+(?:e[-+]?\d+)?)"  # thousands may be grouped
    r"[\s_]*(?P<unit>[a-zµ]*)",
    re.IGNORECASE,
)
_TIME_UNIT_OR_NONE = re.compile(r"|[mnpuµ]?s|secs?|seconds?|min|minutes?|h|hrs?|hours?|d|days?")
_UNIT_SPELLINGS = {"hrs": "h", "secs": "s", "mins": "min", "d": "day"}
# Units within a heading's name, in lower case, as in "ElapsedMin" or "Zeit in Minuten".
_UNITS_IN_NAMES = {
    "ms": re.compile(r"(\b|time|elapsed)(millis(econds?)?|msecs?)\b|(time|elapsed)ms\b"),
    "min": re.compile(r"(time|elapsed)min(ute)?s?\b|^mins?$|\bminut(en|os)\b"),
    "h": re.compile(r"(time|elapsed)(hours?|hrs?)\b|^hrs?$|\b(stunden|heures|horas)\b"),
}
_CLOCK_WITHOUT_COLONS = re.compile(r"(?:(?:time|utc) ?)?(?P<form>hhmm(?:ss)?)")
_SPREADSHEET_DAYS = (20_000, 80_000)  # the years 1954 to 2119
_MATLAB_DAYS = (720_000, 760_000)  # the years 1971 to 2080, as datenum counts them
_UNIX_SECONDS = (6e8, 2.5e9)  # the years 1989 to 2049
_SECONDS_SINCE_1904 = (3e9, 4.2e9)  # the years 1999 to 2037, as Igor Pro and LabVIEW count them
_UNIX_TICKS = {"s": 1, "ms": 1e3, "us": 1e6, "ns": 1e9}  # in a second
_UNIX_SPAN = 0.1  # as a share of the least value, which is some years: elapsed times start much nearer to 0
_SHORT_SPAN = 0.01  # as a share of the least value: day numbers vary this little, and elapsed seconds seldom do


class Times(NamedTuple):
    """The times of a file's scans or rows.

    Attributes:
        seconds: Elapsed times as the file has them, or else the time since its earliest one.
        first: The earliest date, if the file has dates and their order is known.
        note: How the times were read, where that is not plain.
        form: Whether the file has elapsed times, times on the clock or dates.
        unit: The unit of elapsed times as it was understood, or nothing.
        unix_origin: The Unix time, or the seconds since 1904, at time 0 if the file has such times, and else 0.
        warnings: What the user is to be warned of.
    """

    seconds: Floats
    first: datetime.datetime | None = None
    note: str = ""
    form: Literal["elapsed", "clock", "dates"] = "elapsed"
    unit: str = ""
    unix_origin: float = 0.0
    warnings: tuple[str, ...] = ()

    def take(self, indices: np.ndarray) -> "Times":
        return self._replace(seconds=self.seconds[indices])


def could_be_timestamp(seconds: float) -> bool:
    """Say whether this could be a date of our time, in seconds since 1970 or since 1904."""
    return any(low < seconds < high for low, high in (_UNIX_SECONDS, _SECONDS_SINCE_1904))


def is_elapsed(cell: str) -> bool:
    """Say whether the cell could be an elapsed time, such as "5", "5 min" or "t = 5"."""
    elapsed = _ELAPSED.fullmatch(cell)
    return bool(elapsed and _TIME_UNIT_OR_NONE.fullmatch(elapsed["unit"].lower()))


def join_date_and_clock(columns: Iterable[Sequence[str]]) -> list[str]:
    """Join the cells of a column of dates and one of times, row by row. A single column stays as it is."""
    return [" ".join(cells).strip() for cells in zip(*columns, strict=True)]


def read_times(cells: Sequence[str], lines: Sequence[int], heading: str, numbers: Numbers, options: Options) -> Times:
    """Read one time from each cell, in the file's order. The heading of their column may give their unit."""
    name, unit = _name_and_unit(heading)
    if options.time_unit:
        unit = options.time_unit.lower()
    if all(map(is_elapsed, cells)):
        times = _read_numbers(cells, lines, name, unit, numbers, bool(options.time_unit))
        if options.keeps_unix_times and times.unix_origin:
            note = "Unix times" if times.unix_origin < _UNIX_SECONDS[1] else "times in seconds since 1904"
            return times._replace(seconds=times.seconds + times.unix_origin, note=note, unix_origin=0.0)
        return times
    if not all(map(dates.has_only_colons, cells)):
        times = _read_dates([_spell_out_day_number(cell) for cell in cells], lines, options.date_order)
    elif clock_times.is_stopwatch(cells, name, unit):
        return Times(clock_times.stopwatch_seconds(cells, lines), unit="mm:ss")
    else:
        warnings = clock_times.doubts_about_hours(cells, lines, name, unit)
        times = Times(clock_times.clock_seconds(cells), form="clock", warnings=warnings)
        times = _with_repeated_hours(times, None, cells, lines)
    earliest = cells[int(times.seconds.argmin())]
    return times._replace(note=f"time 0 is {earliest}")


def since_first(days: Floats, note: str) -> Times:
    """Turn day numbers into seconds since the earliest. They are rounded to 1 ms, which is finer than their digits."""
    return Times(np.round((days - days.min()) * SECONDS_PER_DAY, 3), note=note)


def _read_numbers(
    cells: Sequence[str], lines: Sequence[int], name: str, unit: str, numbers: Numbers, is_unit_given: bool
) -> Times:
    """Read numbers, which are elapsed times unless their heading or their size shows that they are dates."""
    is_unix = bool(re.search("unix|epoch|posix", f"{name} {unit}"))
    if not unit and not is_unix and (moments := _compact_dates(cells, name)):
        return _times_of_dates(moments, cells, lines)._replace(note=f"time 0 is {min(moments)}")
    if unit in ("", *_UNIX_TICKS) or is_unix:
        is_kept_as_elapsed = is_unit_given and unit != "unix"
        if not is_kept_as_elapsed and (times := _unix_times(cells, lines, unit, numbers)):
            return times
    if clock_times.is_clock_format(unit):
        raise ReadError(f"{shorten(cells[0])} is not a time in {unit}.", lines[0])

    is_date = bool(re.search("date|datum", name)) and unit in ("", "d", "day", "days")
    if is_date:
        unit = ""
    values = np.array([_elapsed_seconds(cell, line, unit, numbers) for cell, line in zip(cells, lines, strict=True)])
    if unit or any(cell[-1].isalpha() for cell in cells):
        return Times(values, unit="" if cells[0][-1].isalpha() else _UNIT_SPELLINGS.get(unit, unit))

    could_be_days = _SPREADSHEET_DAYS[0] < values.min() <= values.max() < _SPREADSHEET_DAYS[1]
    if is_date:
        if not could_be_days:
            raise ReadError(f"{shorten(cells[0])} is not a date or a spreadsheet's day number.", lines[0])
        first = dates.from_spreadsheet_day(values.min())
        times = since_first(values, f"times in a spreadsheet's days, of which {first} is time 0")
        return times._replace(first=first, form="dates")
    has_fractions = (values != np.floor(values)).any()
    if could_be_days and has_fractions and np.ptp(values) < _SHORT_SPAN * values.min():
        raise ReadError(
            f"{cells[0]} could be seconds, or a spreadsheet's day number. Give --time-unit s, or head the column "
            "'date'.",
            lines[0],
        )
    if has_fractions and _MATLAB_DAYS[0] < values.min() <= values.max() < _MATLAB_DAYS[1]:
        raise ReadError(f"{cells[0]} could be seconds, or MATLAB's day number. Give --time-unit, as s or d.", lines[0])
    return Times(values, note=BARE_TIMES)


def _compact_dates(cells: Sequence[str], name: str) -> list[datetime.datetime]:
    """Read numbers such as 202403051030 as dates. Return none unless all are dates, and that can hardly be chance."""
    if len(set(cells)) == 1 and "date" not in name:
        return []
    moments = []
    for cell in cells:
        moment = dates.read_compact_date(cell)
        if moment is None or len(cell) != len(cells[0]):
            return []
        moments.append(moment)
    return moments


def _unix_times(cells: Sequence[str], lines: Sequence[int], unit: str, numbers: Numbers) -> Times | None:
    """Read the seconds since 1970, or their thousandths or less. Return None if the numbers cannot be such times."""
    if any(cell[-1].isalpha() or cell[0].isalpha() for cell in cells):
        return None
    values = numbers.many(cells, lines)
    for tick, per_second in _UNIX_TICKS.items():
        if unit in _UNIX_TICKS and unit != tick:
            continue
        earliest = values.min() / per_second
        if _UNIX_SECONDS[0] < earliest < _UNIX_SECONDS[1] and np.ptp(values) < _UNIX_SPAN * values.min():
            first = dates.from_unix_time(earliest)
            seconds = np.round((values - values.min()) / per_second, 6)  # a float holds such a time to about 1 µs
            note = f"Unix times in {tick}, of which {first} UTC is time 0"
            return Times(seconds, first, note, form="dates", unix_origin=float(earliest))
    return _times_since_1904(values) if unit in ("", "s") else None


def _times_since_1904(values: Floats) -> Times | None:
    """Read seconds as Igor Pro and LabVIEW count them. Return None if the numbers cannot be such times."""
    earliest = float(values.min())
    if not (_SECONDS_SINCE_1904[0] < earliest < _SECONDS_SINCE_1904[1] and 0 < np.ptp(values) < _SHORT_SPAN * earliest):
        return None
    first = dates.from_seconds_since_1904(earliest)
    note = f"times in seconds since 1904, of which {first} is time 0"
    return Times(np.round(values - earliest, 6), first, note, form="dates", unix_origin=earliest)


def _name_and_unit(heading: str) -> tuple[str, str]:
    """Split a heading of times, in lower case. The unit may also be a word of the name."""
    name, unit = split_unit(heading)
    if not unit:  # in a form such as "time [min] elapsed" or "time_us"
        _, unit = split_heading(heading.lower())
        unit = unit if _TIME_UNIT_OR_NONE.fullmatch(unit) else ""
    return name, _unit_in_heading(name, unit)


def _unit_in_heading(name: str, unit: str) -> str:
    """Return the unit of time that a heading states, as its unit or as a word of its name, or nothing."""
    if unit and not LENGTH_UNIT.fullmatch(unit):  # a corner may say "time \ diameter (nm)"
        return re.sub(r"\s+(since|after|from)\s.*|\.$", "", unit)
    name = name.replace("_", " ")
    if re.search("time of day", name):
        return ""
    if word := re.search(r"\b(hour|minute|second|day)s?\b", name):
        return word[1]
    if re.search(r"\bdoy\b", name):  # the day of the year
        return "day"
    if clock := _CLOCK_WITHOUT_COLONS.fullmatch(name):
        return clock["form"]  # so that such numbers are refused, and not taken for seconds
    return next((unit for unit, pattern in _UNITS_IN_NAMES.items() if pattern.search(name)), "")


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

    if len(readings) == 1:
        return _times_of_dates(readings[0], cells, lines)
    month_first, day_first = readings
    seconds = _seconds_since_earliest(month_first)
    day_first_seconds = _seconds_since_earliest(day_first)
    if not np.array_equal(seconds, day_first_seconds):
        raise ReadError(
            f"its times span {seconds.max():g} s if the month comes first in a date, and {day_first_seconds.max():g} s "
            "if the day does. Give --date-order mdy or --date-order dmy."
        )
    # A change of the clocks shows in only one of the orders, since it falls on a Sunday.
    both = [_times_of_dates(moments, cells, lines) for moments in readings]
    times = max(both, key=lambda times: len(times.warnings))
    is_start_known = min(month_first) == min(day_first)
    return times if is_start_known else times._replace(first=None)


def _times_of_dates(moments: list[datetime.datetime], cells: Sequence[str], lines: Sequence[int]) -> Times:
    seconds = _seconds_since_earliest(moments)
    warnings = [
        f"an hour is missing before line {lines[row]}, on a night when clocks go forward, and is counted as time that "
        f"passed. If the clocks did change, {_ZONE_REMEDY}"
        for row in clock_changes.steps_forward(seconds, moments)
    ]
    times = Times(seconds, first=min(moments), form="dates", warnings=tuple(warnings))
    return _with_repeated_hours(times, moments, cells, lines)


def _with_repeated_hours(
    times: Times, moments: list[datetime.datetime] | None, cells: Sequence[str], lines: Sequence[int]
) -> Times:
    """Add an hour from where the clocks went back, so that the rows keep their order. Count from the earliest."""
    is_back = clock_changes.steps_back(times.seconds, moments)
    seconds = times.seconds + clock_changes.HOUR * np.cumsum(is_back)
    warnings = [
        f"the clocks are taken to go back by an hour before {cells[row]} in line {lines[row]}, as summer time ends. "
        f"If they did not, sort the rows, or {_ZONE_REMEDY}"
        for row in np.flatnonzero(is_back).tolist()
    ]
    first = moments[int(seconds.argmin())] if moments else None
    return times._replace(seconds=seconds - seconds.min(), first=first, warnings=(*times.warnings, *warnings))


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
