"""The times of scans: elapsed, on the clock, or with dates."""

import datetime
import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from gpucoag.arrays import Floats
from gpucoag.errors import InputError, shorten
from gpucoag.reading.headings import LENGTH_UNIT, split_unit
from gpucoag.reading.numbers import Numbers
from gpucoag.reading.options import Options, ReadError
from gpucoag.units.dimension import TIME
from gpucoag.units.names import parse_unit

_ELAPSED = re.compile(r"(?:(?:t|time)[\s_]*[=:]?\s*)?([-+]?[\d.,]+(?:e[-+]?\d+)?)[\s_]*([a-zµ]*)", re.IGNORECASE)
_CLOCK = re.compile(r"(\d{1,6}):(\d\d)(?::(\d\d(?:[.,]\d+)?))?\s*(?:([ap])\.?m\.?)?", re.IGNORECASE)
_DATE = re.compile(r"(\d{1,4})([-/.]) ?(\d{1,2})\2 ?(\d{1,4})\.?(?:(?:[\sT,]+)(.*))?", re.IGNORECASE)
_DAY = 86_400
_MONTH = r"(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*\.?"
NAMED_DATE = re.compile(
    rf"\b(?:\d\d?(?:st|nd|rd|th|\.)?[ -]?{_MONTH}|{_MONTH} \d\d?(?:st|nd|rd|th)?),?[ -]?\d{{2,4}}\b", re.IGNORECASE
)
_SPREADSHEET_DAYS = (20_000, 80_000)  # the years 1954 to 2119
_SPREADSHEET_ZERO = datetime.datetime(1899, 12, 30)


BARE_TIMES = "times with no unit, so in s (--time-unit gives another)"


class Times(NamedTuple):
    seconds: Floats  # as the file has them, or since its earliest scan
    first: datetime.datetime | None = None  # if the file has dates, and their order is known
    note: str = ""  # how they were read, where that is not plain


def looks_like_time(cell: str) -> bool:
    return bool(_CLOCK.fullmatch(cell) or _DATE.fullmatch(cell) or NAMED_DATE.match(cell))


def is_elapsed(cell: str) -> bool:
    found = _ELAPSED.fullmatch(cell)
    return bool(
        found and re.fullmatch(r"|[mnpuµ]?s|secs?|seconds?|min|minutes?|h|hrs?|hours?|d|days?", found[2].lower())
    )


def read_times(cells: Sequence[str], lines: Sequence[int], heading: str, numbers: Numbers, options: Options) -> Times:
    """One time for each scan, in the file's order. `heading` is that of their column, and may give their unit."""
    if all(map(is_elapsed, cells)):
        return _numbered(cells, lines, heading, numbers, options)
    if all(map(_CLOCK.fullmatch, cells)):
        clock = np.array([_clock(cell) for cell in cells])
        clock += _DAY * np.cumsum(np.diff(clock, prepend=clock[0]) < -_DAY / 2)  # past midnight
        return Times(clock - clock.min(), note=f"time 0 is {cells[int(clock.argmin())]}")
    joined = [re.sub(r"^\d{5}(?= \d\d?:)", lambda day: f"{_from_day(int(day[0])):%Y-%m-%d}", cell) for cell in cells]
    found = _dated(joined, lines, options.date_order)
    return found._replace(note=f"time 0 is {cells[int(found.seconds.argmin())]}")


def since_first(days: Floats, note: str) -> Times:
    """From days that are counted from some other day. A millisecond is finer than their digits."""
    return Times(np.round((days - days.min()) * _DAY, 3), note=note)


def _from_day(day: float) -> datetime.datetime:
    return _SPREADSHEET_ZERO + datetime.timedelta(seconds=round(day * _DAY))


def _numbered(cells: Sequence[str], lines: Sequence[int], heading: str, numbers: Numbers, options: Options) -> Times:
    name, unit = split_unit(heading)
    unit = "" if LENGTH_UNIT.fullmatch(unit) else unit  # a corner that says "time \ diameter (nm)"
    unit = options.time_unit or unit or next(iter(re.findall(r"\b(hour|minute|second|day)s?\b", name)), "")
    unit = unit or "day" * bool(re.search(r"\bdoy\b", name))
    is_date = bool(re.search("date|datum", name)) and unit in ("", "d", "day", "days")
    values = np.array([_elapsed(*each, "" if is_date else unit, numbers) for each in zip(cells, lines, strict=True)])
    if (unit and not is_date) or any(cell[-1].isalpha() for cell in cells):
        return Times(values)
    are_days = bool(_SPREADSHEET_DAYS[0] < values.min() <= values.max() < _SPREADSHEET_DAYS[1])
    if is_date and are_days:
        first = _from_day(values.min())
        return since_first(values, f"times in a spreadsheet's days, of which {first} is time 0")._replace(first=first)
    if is_date:
        raise ReadError(f"{shorten(cells[0])} is not a date or a spreadsheet's day number.", lines[0])
    if are_days and np.ptp(values) < 0.01 * values.min() and (values != np.floor(values)).any():
        raise ReadError(
            f"{cells[0]} could be seconds, or a spreadsheet's day number. Give --time-unit s, or head the column "
            f"'date'.",
            lines[0],
        )
    return Times(values, note=BARE_TIMES)


def _elapsed(cell: str, line: int, unit: str, numbers: Numbers) -> float:
    found = _ELAPSED.fullmatch(cell)
    assert found
    value, name = numbers.one(found[1], line), found[2].lower() or unit
    if name in ("", "s", "-"):
        return value
    try:
        parsed = parse_unit({"hrs": "h", "secs": "s", "mins": "min", "d": "day"}.get(name, name))
    except InputError:
        parsed = None
    if parsed is None or parsed.dimension != TIME:
        raise ReadError(f"{shorten(name)} is not a unit of time.", line)
    return parsed.to_si(value)


def _clock(text: str) -> float:
    found = _CLOCK.fullmatch(text)
    assert found
    hours = int(found[1]) % 12 + 12 * (found[4].lower() == "p") if found[4] else int(found[1])
    return 3600 * hours + 60 * int(found[2]) + float((found[3] or "0").replace(",", "."))


def _moment(cell: str, order: str) -> datetime.datetime | None:
    found = _DATE.fullmatch(cell)
    try:
        if found:
            fields = dict(zip("ymd" if len(found[1]) > 2 else order, map(int, found.group(1, 3, 4)), strict=True))
            year = fields["y"] + (0 if fields["y"] > 99 else 2000 if fields["y"] < 70 else 1900)
            day = datetime.datetime(year, fields["m"], fields["d"])
            if not found[5] or _CLOCK.fullmatch(found[5]):
                return day + datetime.timedelta(seconds=_clock(found[5]) if found[5] else 0)
            cell = f"{day:%Y-%m-%d} {found[5]}"
        elif not re.search(r"(?i)jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec|^\d{8}[ T]", cell):
            return None
        from dateutil import parser

        moment = parser.parse(
            re.sub(r"^(\d+)\. ", r"\1 ", cell),
            default=datetime.datetime(2000, 1, 1),
            tzinfos=lambda _, offset: offset or 0,
        )
        return moment.astimezone(datetime.UTC).replace(tzinfo=None) if moment.tzinfo else moment
    except (ValueError, OverflowError, ArithmeticError):
        return None


def _dated(cells: Sequence[str], lines: Sequence[int], order: str | None) -> Times:
    sample = _DATE.fullmatch(cells[0])
    orders = [order] if order else ["dmy"] if not sample or sample[2] == "." or len(sample[1]) > 2 else ["mdy", "dmy"]
    attempts = [[_moment(cell, each) for cell in cells] for each in orders]
    readings = [[moment for moment in moments if moment] for moments in attempts if all(moments)]
    if not readings:
        index = max(moments.index(None) for moments in attempts)
        raise ReadError(f"{shorten(cells[index])} is not a time or a date that can be read.", lines[index])
    readings = [moments for moments in readings if moments == sorted(moments)] or readings
    firsts = [min(moments) for moments in readings]
    elapsed = [
        [(each - first).total_seconds() for each in moments] for moments, first in zip(readings, firsts, strict=True)
    ]
    if elapsed[0] != elapsed[-1]:
        raise ReadError(
            f"its scans span {max(elapsed[0]):g} s if the month comes first in a date, and {max(elapsed[-1]):g} s if "
            "the day does. Give --date-order mdy or --date-order dmy."
        )
    return Times(np.array(elapsed[0]), firsts[0] if firsts[0] == firsts[-1] else None)
