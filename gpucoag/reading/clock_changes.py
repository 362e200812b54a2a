"""Logs in local time, whose clocks are changed by an hour for the summer."""

import datetime
from collections.abc import Sequence

import numpy as np

from gpucoag.arrays import Flags, Floats

HOUR = 3600  # s

# Nearly all countries change their clocks early on a Sunday, in one of these months.
_MONTHS = (3, 4, 9, 10, 11)
_SUNDAY = 6
_LATEST_HOUR = 4
_INTERVAL_TOLERANCE = 0.1  # the share by which a logger's interval may vary


def steps_back(seconds: Floats, moments: Sequence[datetime.datetime] | None) -> Flags:
    """Mark each row before which the clocks went back. `moments` are the rows' dates, if the log has them.

    None is marked if the times go back anywhere else, since the rows are then simply out of order.
    """
    gaps = np.diff(seconds, prepend=seconds[0] - 1)
    is_hourly = len(gaps) > 2 and np.median(gaps[1:]) == HOUR  # such a log only repeats a time
    is_back = gaps <= 0 if is_hourly else gaps < 0
    rows = np.flatnonzero(is_back)
    # Two rows could as well be in falling order, and a change of the clocks comes once a year.
    is_possible = len(seconds) > 2 and (gaps[rows] >= -HOUR).all() and (np.diff(seconds[rows]) > 24 * HOUR).all()
    if is_possible and all(_is_night_of_change(seconds, moments, row) for row in rows.tolist()):
        return is_back
    return np.zeros(len(seconds), dtype=bool)


def steps_forward(seconds: Floats, moments: Sequence[datetime.datetime]) -> list[int]:
    """Return the rows of an evenly spaced log before which just one hour is missing, on a night of change."""
    gaps = np.diff(seconds)
    if len(gaps) < 3:
        return []
    interval = np.median(gaps)
    rows = 1 + np.flatnonzero(np.abs(gaps - HOUR - interval) < _INTERVAL_TOLERANCE * min(interval, HOUR))
    return [row for row in rows.tolist() if _is_night_of_change(seconds, moments, row)]


def _is_night_of_change(seconds: Floats, moments: Sequence[datetime.datetime] | None, row: int) -> bool:
    if moments is None:
        return bool(1 <= seconds[row] // HOUR % 24 < _LATEST_HOUR)
    moment = moments[row]
    return moment.weekday() == _SUNDAY and moment.month in _MONTHS and moment.hour <= _LATEST_HOUR
