"""Checks of the numbers that users give, as numbers or as text."""

import math
import numbers
from decimal import Decimal, InvalidOperation
from typing import Any

from gpucoag.errors import InputError, shorten


def finite(name: str, value: Any) -> float:
    """Return the value as a finite float, or refuse it under this name. True and False are no numbers."""
    try:
        number = math.nan if isinstance(value, bool) else float(value)
    except (TypeError, ValueError, OverflowError):
        number = math.nan
    if not math.isfinite(number):
        raise InputError(f"{name} must be a finite number, not {shorten(value)}.")
    return number


def positive(name: str, value: Any) -> float:
    """Return the value as a finite float above 0, or refuse it under this name."""
    number = finite(name, value)
    if number <= 0:
        raise InputError(f"{name} must be positive, not {number:g}.")
    return number


def whole(name: str, value: Any, least: int, most: int) -> int:
    """Return the value as an integer from `least` to `most`. `1e6` counts as one, and text keeps all its digits."""
    is_integer = isinstance(value, numbers.Integral) and not isinstance(value, bool)
    try:
        number = Decimal(int(value)) if is_integer else Decimal(str(value))
    except InvalidOperation:
        number = Decimal("nan")
    if not number.is_finite() or number != number.to_integral_value():
        raise InputError(f"{name} must be a whole number, not {shorten(value)}.")
    if number < least:
        raise InputError(f"{name} must be at least {least:,}, not {number:.20g}.")
    if number > most:
        raise InputError(f"{name} is {number:.20g}, above the limit of {most:,}.")
    return int(number)


def listed(value: Any) -> list[Any]:
    """Return the items of a collection, or a lone value as a list of one. A string is a lone value."""
    if isinstance(value, str):
        return [value]
    try:
        return list(value)
    except TypeError:
        return [value]
