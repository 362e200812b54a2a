"""Numbers with only the digits that their errors support."""

import math
import re

_MOST_DIGITS = 6


def with_error(value: float, error: float) -> str:
    """Such as "1.23 ± 0.04" or "(1.23 ± 0.04)e9". An error of NaN is unknown."""
    if not math.isfinite(value):
        return "n/a"
    if not math.isfinite(error):
        return f"{short(value, 3)} ± ?"
    if error <= abs(value) * 10.0**-_MOST_DIGITS:
        return short(value, _MOST_DIGITS)
    exponent = math.floor(math.log10(max(abs(value), error)))
    last = math.floor(math.log10(error / 2.5))  # an error has two digits below 2.5, and otherwise one
    if -4 < exponent < 5 and last <= 0:
        return f"{round(value, -last) + 0.0:.{-last}f} ± {error:.{-last}f}"
    digits = exponent - last
    return (
        f"({round(value / 10.0**exponent, digits) + 0.0:.{digits}f} ± {error / 10.0**exponent:.{digits}f})e{exponent}"
    )


def short(value: float, digits: int) -> str:
    return re.sub(r"e\+?(-?)0*", r"e\1", f"{value + 0.0:.{digits}g}") if math.isfinite(value) else "n/a"


def to_error(value: float, error: float) -> str:
    """The value alone, to the digits that the error supports."""
    if not (value and math.isfinite(value) and error > 0):
        return short(value, 3 if math.isnan(error) else _MOST_DIGITS)
    last = math.floor(math.log10(error / 2.5))
    return short(round(value, -last), _MOST_DIGITS) if abs(value) > error / 2 else "0"
