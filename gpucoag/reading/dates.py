"""Dates and times on the clock, as people and instruments write them."""

import datetime
import re

SECONDS_PER_DAY = 86_400

CLOCK = re.compile(
    r"(?P<hours>\d{1,6}):(?P<minutes>\d\d)(?::(?P<seconds>\d\d(?:[.,]\d+)?))?\s*(?:(?P<half>[ap])\.?m\.?)?",
    re.IGNORECASE,
)
STOPWATCH = re.compile(r"\d{1,6}:\d\d(?:[.,]\d+)?")  # without decimals, these could be hours and minutes too
_NUMERIC_DATE = re.compile(
    r"(?P<first>\d{1,4})(?P<separator>[-/.]) ?(?P<second>\d{1,2})(?P=separator) ?(?P<third>\d{1,4})\.?"
    r"(?:[\sT,]+(?P<time>.*))?",
    re.IGNORECASE,
)
_MONTHS = "jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec"
_MONTH = rf"(?:{_MONTHS})[a-z]*\.?"
NAMED_DATE = re.compile(
    rf"\b(?:\d\d?(?:st|nd|rd|th|\.)?[ -]?{_MONTH}|{_MONTH} \d\d?(?:st|nd|rd|th)?),?[ -]?\d{{2,4}}\b", re.IGNORECASE
)
# dateutil would make a date of almost any text, so it gets only those with a month's name or with YYYYMMDD.
_FOR_DATEUTIL = re.compile(rf"{_MONTHS}|^\d{{8}}[ T]", re.IGNORECASE)

_COMPACT_DATE = re.compile(r"(19|20)(\d\d){3,6}")

_UNIX_EPOCH = datetime.datetime(1970, 1, 1)
_EPOCH_OF_1904 = datetime.datetime(1904, 1, 1)
_SPREADSHEET_EPOCH = datetime.datetime(1899, 12, 30)
_CENTURY_PIVOT = 70  # years of two digits run from 1970 to 2069


def looks_like_time(cell: str) -> bool:
    """Say whether the cell is a date, a time on the clock, or both."""
    return bool(has_only_colons(cell) or _NUMERIC_DATE.fullmatch(cell) or NAMED_DATE.match(cell))


def has_only_colons(cell: str) -> bool:
    """Say whether the cell is a time with no date, from a clock or a stopwatch."""
    return bool(CLOCK.fullmatch(cell) or STOPWATCH.fullmatch(cell))


def clock_seconds(text: str) -> float:
    """Return the seconds since midnight of a time such as "13:05:30,5" or "1:05 pm"."""
    clock = CLOCK.fullmatch(text)
    assert clock
    hours = int(clock["hours"])
    if clock["half"]:
        hours %= 12
        if clock["half"].lower() == "p":
            hours += 12
    seconds = float((clock["seconds"] or "0").replace(",", "."))
    return 3600 * hours + 60 * int(clock["minutes"]) + seconds


def from_spreadsheet_day(day: float) -> datetime.datetime:
    """Turn a spreadsheet's day number into a date, to the nearest second."""
    return _SPREADSHEET_EPOCH + datetime.timedelta(seconds=round(day * SECONDS_PER_DAY))


def from_unix_time(seconds: float) -> datetime.datetime:
    """Turn seconds since 1970 into a date in UTC."""
    return _UNIX_EPOCH + datetime.timedelta(seconds=seconds)


def from_seconds_since_1904(seconds: float) -> datetime.datetime:
    """Turn a time of Igor Pro or LabVIEW into a date."""
    return _EPOCH_OF_1904 + datetime.timedelta(seconds=seconds)


def read_compact_date(cell: str) -> datetime.datetime | None:
    """Read YYYYMMDD, which may go on with hh, mm and ss. Return None for any other number."""
    if not _COMPACT_DATE.fullmatch(cell):
        return None
    digits = cell.ljust(len("YYYYMMDDhhmmss"), "0")
    try:
        return datetime.datetime.fromisoformat(f"{digits[:8]}T{digits[8:]}")
    except ValueError:
        return None


def possible_orders(cell: str) -> list[str]:
    """List the orders of day, month and year that a date written like this one may have."""
    date = _NUMERIC_DATE.fullmatch(cell)
    if date and date["separator"] != "." and len(date["first"]) <= 2:
        return ["mdy", "dmy"]
    return ["dmy"]


def read_date(cell: str, order: str) -> datetime.datetime | None:
    """Read a date, with or without a time. Return None if it is none.

    A time with a zone is turned into UTC. `order`, such as "dmy", is for dates that do not start with a whole year.
    """
    date = _NUMERIC_DATE.fullmatch(cell)
    try:
        if date:
            return _read_numeric_date(date, order)
        if _FOR_DATEUTIL.search(cell):
            return _read_with_dateutil(cell)
    except (ValueError, ArithmeticError):
        return None
    return None


def _read_numeric_date(date: re.Match[str], order: str) -> datetime.datetime:
    if len(date["first"]) > 2:
        order = "ymd"
    fields = dict(zip(order, map(int, date.group("first", "second", "third")), strict=True))
    midnight = datetime.datetime(_full_year(fields["y"]), fields["m"], fields["d"])
    time = date["time"]
    if not time:
        return midnight
    if CLOCK.fullmatch(time):
        return midnight + datetime.timedelta(seconds=clock_seconds(time))
    return _read_with_dateutil(f"{midnight:%Y-%m-%d} {time}")


def _full_year(year: int) -> int:
    if year > 99:
        return year
    return year + (2000 if year < _CENTURY_PIVOT else 1900)


def _read_with_dateutil(text: str) -> datetime.datetime:
    from dateutil import parser

    moment = parser.parse(
        re.sub(r"^(\d+)\. ", r"\1 ", text),  # German dates have a point after the day
        default=datetime.datetime(2000, 1, 1),
        tzinfos=lambda _, offset: offset or 0,  # a zone that is only named counts as UTC
    )
    if moment.tzinfo is None:
        return moment
    return moment.astimezone(datetime.UTC).replace(tzinfo=None)
