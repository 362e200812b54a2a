"""Functions that give the same bits on every machine, for use in conditions.

Libraries differ in the last bit, and at a comparison that decides the outcome. These use only operations that IEEE 754
fixes, and kernels/steady.cuh repeats them step for step. They are good to about 1e-13, and exact at exact roots and
powers. Arguments at the ends of the range go to the library.
"""

from typing import Any

import numpy as np

# These two constants are split into parts whose products with small integers are exact (Cody and Waite).
_LN2_HIGH, _LN2_LOW = 0.6931471803691238, 1.9082149292705877e-10
_HALF_PI = (1.5707963267341256, 6.077100506303966e-11, 2.0222662487959506e-21)
_SQRT_HALF = 0.7071067811865476
_LOG2_E = 1.4426950408889634
_LOG10_E = 0.4342944819032518
_TWO_OVER_PI = 0.6366197723675814
_TWO_OVER_SQRT_PI = 1.1283791670955126

_DROPPED_BITS = 13  # of a significand's 53, which leaves 40
_SNAP_ULPS = 128  # the error of these functions, in units of the last place
_LARGEST_EXPONENT = 690  # exp stays within 1e±300
_LARGEST_ANGLE = 1e6  # beyond it, the products with the parts of π/2 are not exact
_SMALL_TANH = 5e-4  # below it, two terms of the series beat the formula's cancellation
_SATURATED_ERF = 6  # beyond it, erf is 1 to rounding


def _snapped(value: Any) -> Any:
    """Rounds a value that is within its error of a number of 40 bits to that number."""
    bits = np.asarray(value, dtype=np.float64).view(np.int64)
    spacing = 1 << _DROPPED_BITS
    short = (bits + spacing // 2) & -spacing
    return np.where(np.abs(bits - short) <= _SNAP_ULPS, short, bits).view(np.float64)


def _is_ordinary(a: Any) -> Any:
    return (a > 1e-300) & (a < 1e300)


def log(a: Any) -> Any:
    """Sums the series of 2 artanh((m - 1)/(m + 1)), for a mantissa m near 1."""
    mantissa, exponent = np.frexp(a)
    is_low = mantissa < _SQRT_HALF
    mantissa = np.where(is_low, 2 * mantissa, mantissa)
    exponent = np.where(is_low, exponent - 1.0, exponent)
    s = (mantissa - 1) / (mantissa + 1)
    series = 0.0
    for odd in range(23, 0, -2):
        series = series * (s * s) + 2 / odd
    return np.where(_is_ordinary(a), exponent * _LN2_HIGH + (exponent * _LN2_LOW + s * series), np.log(a))


def exp(a: Any) -> Any:
    """Sums Taylor's series for what remains after whole doublings."""
    is_ordinary = np.abs(a) < _LARGEST_EXPONENT
    doublings = np.floor(np.where(is_ordinary, a, 0) * _LOG2_E + 0.5)
    reduced = (a - doublings * _LN2_HIGH) - doublings * _LN2_LOW
    series = 1.0
    for order in range(14, 0, -1):
        series = 1 + series * reduced / order
    return np.where(is_ordinary, np.ldexp(series, doublings.astype(np.int32)), np.exp(a))


def power(a: Any, b: Any) -> Any:
    sign = np.where(a < 0, np.power(-1.0, b), 1)
    magnitude = _snapped(exp(b * log(np.abs(a))))
    return np.where(_is_ordinary(np.abs(a)) & (np.abs(b) < 1e300), sign * magnitude, np.power(a, b))


def cbrt(a: Any) -> Any:
    sign = np.where(a < 0, -1, 1)
    magnitude = _snapped(exp(log(np.abs(a)) / 3))
    return np.where(_is_ordinary(np.abs(a)), sign * magnitude, np.cbrt(a))


def _wave(a: Any, lead: int) -> Any:
    """Returns the sine, `lead` quarter turns ahead, from Taylor's series for what remains after whole quarters."""
    quarters = np.floor(a * _TWO_OVER_PI + 0.5)
    reduced = ((a - quarters * _HALF_PI[0]) - quarters * _HALF_PI[1]) - quarters * _HALF_PI[2]
    phase = (quarters + lead) - 4 * np.floor((quarters + lead) / 4)
    is_sine = (phase == 0) | (phase == 2)
    lowest_power = np.where(is_sine, 1.0, 0.0)
    series = 1.0
    for order in range(18, 0, -2):
        series = 1 - series * (reduced * reduced) / ((order + lowest_power) * (order + lowest_power - 1))
    return np.where(phase < 2, 1, -1) * np.where(is_sine, reduced * series, series)


def sin(a: Any) -> Any:
    return np.where(np.abs(a) < _LARGEST_ANGLE, _wave(a, 0), np.sin(a))


def cos(a: Any) -> Any:
    return np.where(np.abs(a) < _LARGEST_ANGLE, _wave(a, 1), np.cos(a))


def tanh(a: Any) -> Any:
    return np.where(np.abs(a) < _SMALL_TANH, a - a * a * a / 3, 1 - 2 / (exp(2 * a) + 1))


def log10(a: Any) -> Any:
    return _snapped(log(a) * _LOG10_E)


def erf(a: Any) -> Any:
    """Sums the series of exp(a²) erf(a), whose terms all have one sign."""
    near = np.clip(a, -_SATURATED_ERF, _SATURATED_ERF)
    series = 1.0
    for odd in range(241, 1, -2):
        series = 1 + series * (2 * (near * near)) / odd
    return np.clip(_TWO_OVER_SQRT_PI * near * series * exp(-(near * near)), -1, 1)
