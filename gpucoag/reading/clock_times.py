"""Times with colons and no date: on the clock, or from a stopwatch in minutes and seconds."""

import re
from collections.abc import Sequence

import numpy as np

from gpucoag.arrays import Floats
from gpucoag.errors import shorten
from gpucoag.reading import dates
from gpucoag.reading.clock_changes import HOUR
from gpucoag.reading.dates import SECONDS_PER_DAY
from gpucoag.reading.options import ReadError

_MINUTES_FIRST = re.compile(
    r"(?<![:a-z])(m+|min(ute)?s?)\s*:\s*(s+|sec(ond)?s?)(?![a-z])|^(min(ute)?s?|s|sec(ond)?s?)$"
)
_HOURS_FIRST = re.compile(r"(?<![a-z])(h+|hrs?|hours?)\s*:\s*m|^(h|hrs?|hours?)$")
_TIME_OF_DAY = re.compile(r"(?<![a-z])(clock|of.day|local|utc|gmt|uhrzeit|heure|hour)(?![a-z])")
_LAST_HOUR = 24
_REMEDY = "Give --time-unit mm:ss or --time-unit hh:mm, or write that in the heading."


def is_clock_format(unit: str) -> bool:
    """Say whether a stated unit is one such as "hh:mm:ss" or "mm:ss"."""
    return ":" in unit and bool(_MINUTES_FIRST.search(unit) or _HOURS_FIRST.search(unit))


def is_stopwatch(cells: Sequence[str], name: str, unit: str) -> bool:
    """Say whether the cells are minutes and seconds, by their decimals or by their heading's name and unit."""
    if any(dates.STOPWATCH.fullmatch(cell) and not dates.CLOCK.fullmatch(cell) for cell in cells):
        return True
    if ":" not in unit and not any(map(_has_two_parts, cells)):
        return False
    return bool(_MINUTES_FIRST.search(unit or name))


def stopwatch_seconds(cells: Sequence[str], lines: Sequence[int]) -> Floats:
    """Read mm:ss, which may go on as h:mm:ss. A step back by over half an hour has passed a full hour."""
    if not any(map(_has_two_parts, cells)):
        _refuse_spreadsheet_hours(cells, lines)
    values = []
    for cell, line in zip(cells, lines, strict=True):
        if re.search("(?i)[ap]", cell):
            raise ReadError(f"{shorten(cell)} is a time of day, and not in mm:ss.", line)
        parts = [float(part) for part in cell.replace(",", ".").split(":")]
        values.append(np.polyval(parts, 60))
    seconds = np.array(values)
    passes_hour = np.diff(seconds, prepend=seconds[0]) < -HOUR / 2
    is_falling = (np.diff(seconds) <= 0).all()
    if seconds.max() >= HOUR or is_falling or not passes_hour.any():
        return seconds
    seconds += HOUR * np.cumsum(passes_hour)
    return np.asarray(seconds - seconds.min())  # these were times on the clock, with the hours cut off


def _refuse_spreadsheet_hours(cells: Sequence[str], lines: Sequence[int]) -> None:
    seconds = np.array([dates.clock_seconds(cell) for cell in cells])
    if seconds.max() >= HOUR and not (seconds % 60).any():
        row = int(seconds.argmax())
        raise ReadError(
            f"its times are said to be in mm:ss, but {shorten(cells[row])} has hours. A spreadsheet takes a typed "
            "30:00 for 30 hours. Write the times as numbers. If the hours are right, give --time-unit hh:mm.",
            lines[row],
        )


def clock_seconds(cells: Sequence[str]) -> Floats:
    """Return the seconds since the first midnight. A step back by over half a day has passed the next."""
    seconds = np.array([dates.clock_seconds(cell) for cell in cells])
    passes_midnight = np.diff(seconds, prepend=seconds[0]) < -SECONDS_PER_DAY / 2
    return np.asarray(seconds + SECONDS_PER_DAY * np.cumsum(passes_midnight))


def doubts_about_hours(cells: Sequence[str], lines: Sequence[int], name: str, unit: str) -> tuple[str, ...]:
    """Check times such as 10:30, which are taken as hh:mm. Return a warning if nothing rules out mm:ss.

    They are refused if one of them is no time of day, since hours are then no likelier than minutes.
    """
    is_stated = _HOURS_FIRST.search(unit or name) or _TIME_OF_DAY.search(f"{name} {unit}")
    rows = [row for row, cell in enumerate(cells) if _has_two_parts(cell)]
    if is_stated or not rows:
        return ()
    leading = [int(cells[row].partition(":")[0]) for row in rows]
    if max(leading) > _LAST_HOUR:
        row = rows[int(np.argmax(leading))]
        raise ReadError(
            f"{shorten(cells[row])} could be minutes and seconds, or hours and minutes. {_REMEDY}", lines[row]
        )
    passes_midnight = (np.diff(leading) <= 1 - _LAST_HOUR).any()
    if passes_midnight:
        return ()
    return (
        f"times such as {cells[rows[-1]]} are taken as hours and minutes, and not as minutes and seconds. {_REMEDY}",
    )


def _has_two_parts(cell: str) -> bool:
    return dates.STOPWATCH.fullmatch(cell) is not None
