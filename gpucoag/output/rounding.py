"""Numbers with only the digits that their errors support."""

import math
import re

ERROR_DIGITS = 2  # of an error that stands alone
_MOST_DIGITS = 6  # about what the solver gives on a grid
_DIGITS_IF_UNKNOWN = 3  # for a number whose error is unknown
_TWO_DIGITS_BELOW = 2.5  # an error that starts with less is given to two digits, and any other to one
_ROUGHEST = 0.25  # a relative error that still leaves a digit
_PLAIN_EXPONENTS = range(-3, 5)  # numbers of these decades are written without an exponent


def with_error(value: float, error: float) -> str:
    """Returns a text such as "1.23 ± 0.04" or "(1.23 ± 0.04)e9". An error of NaN is unknown."""
    if not math.isfinite(value):
        return "n/a"
    if not math.isfinite(error):
        return f"{short(value, _DIGITS_IF_UNKNOWN)} ± ?"
    if error <= abs(value) * 10.0**-_MOST_DIGITS:
        return short(value, _MOST_DIGITS)
    exponent = math.floor(math.log10(max(abs(value), error)))
    last = _last_decade(error)
    if exponent in _PLAIN_EXPONENTS and last <= 0:
        return _plus_minus(value, error, decimals=-last)
    power = 10.0**exponent
    return f"({_plus_minus(value / power, error / power, decimals=exponent - last)})e{exponent}"


def short(value: float, digits: int) -> str:
    """Returns a number to so many significant digits, with an exponent such as "e9" and not "e+09"."""
    if not math.isfinite(value):
        return "n/a"
    return re.sub(r"e\+?(-?)0*", r"e\1", f"{_unsigned_if_zero(value):.{digits}g}")


def plain(value: float, digits: int) -> str:
    """Returns a number to so many significant digits, but writes 250 and not "2.5e2"."""
    return short(float(f"{value:.{digits}g}"), _MOST_DIGITS)


def to_error(value: float, error: float, most_digits: int = _MOST_DIGITS) -> str:
    """Returns the value alone, to the digits that the error supports. An error of NaN is unknown."""
    if not math.isfinite(error):
        return short(value, _DIGITS_IF_UNKNOWN)
    if value == 0 or not math.isfinite(value) or error <= 0:
        return short(value, most_digits)
    if abs(value) <= error / 2:
        return "0"
    last = _last_decade(error)
    rounded = round(value, -last)
    exponent = math.floor(math.log10(abs(rounded))) if rounded else 0
    if exponent - last >= most_digits:
        return short(value, most_digits)
    if exponent >= _PLAIN_EXPONENTS.stop:  # the zeros of 120000 would pass for digits
        return short(rounded, exponent - last + 1)
    return short(rounded, most_digits)


def to_rough_error(value: float, error: float) -> str:
    """Returns the value as `to_error` does, but keeps a digit or two, since the error is only a guide."""
    return to_error(value, min(error, _ROUGHEST * abs(value)))


def _last_decade(error: float) -> int:
    """Returns the power of ten of the last digit that is worth printing."""
    return math.floor(math.log10(error / _TWO_DIGITS_BELOW))


def _plus_minus(value: float, error: float, decimals: int) -> str:
    rounded = _unsigned_if_zero(round(value, decimals))
    return f"{rounded:.{decimals}f} ± {error:.{decimals}f}"


def _unsigned_if_zero(value: float) -> float:
    return value + 0.0  # -0.0 + 0.0 is 0.0
