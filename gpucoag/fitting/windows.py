"""Ranges that the user types: windows of time or size, and the bounds of parameters."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from gpucoag import checks
from gpucoag.arrays import Flags, Floats
from gpucoag.errors import InputError, shorten
from gpucoag.units.quantity import Role, read_quantity

Ranges = Sequence[tuple[Any, Any]]

_ROUNDING = 1e-9  # relative; a value that equals an end but for a conversion of units lies within the window


def within_windows(values: Floats, keep: Ranges | None, drop: Ranges | None, role: Role) -> Flags:
    """Tell which values lie in a window to keep, if there is any, and in none to drop. A window includes its ends."""
    is_kept = np.ones(len(values), dtype=bool)
    if keep:
        is_kept &= _in_any_window(values, keep, role)
    if drop:
        is_kept &= ~_in_any_window(values, drop, role)
    return is_kept


def _in_any_window(values: Floats, ranges: Ranges, role: Role) -> Flags:
    windows = checks.listed(ranges)
    is_lone_pair = len(checks.listed(windows[0])) <= 1
    if is_lone_pair:
        windows = [windows]
    is_inside = np.zeros(len(values), dtype=bool)
    for window in windows:
        low, high = read_range("A window", window, role)
        is_inside |= (values >= low - _ROUNDING * abs(low)) & (values <= high + _ROUNDING * abs(high))
    return is_inside


def read_range(title: str, pair: Any, role: Role | None) -> tuple[float, float]:
    """Read a lower and an upper value, in SI units. An end that is left open is infinite."""
    ends = checks.listed(pair)
    if len(ends) != 2:
        raise InputError(f"{title} has a lower and an upper value, not {shorten(pair)}.")
    low = -math.inf if _is_open(ends[0]) else read_quantity(title, ends[0], role).value
    high = math.inf if _is_open(ends[1]) else read_quantity(title, ends[1], role).value
    if low > high:
        raise InputError(f"{title} has its lower value first, unlike {shorten(pair)}.")
    return low, high


def _is_open(end: Any) -> bool:
    return end is None or str(end).strip().lstrip("+-") in ("", "inf")
