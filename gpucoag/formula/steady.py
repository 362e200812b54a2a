"""Functions that give the same bits on every machine, for use in conditions.

Libraries differ in the last bit, and at a comparison that decides the outcome. These use only operations that IEEE 754
fixes, and kernels/steady.cuh repeats them step for step. They are good to about 1e-13, and exact at exact roots and
powers. Arguments at the ends of the range go to the library.
"""

from typing import Any

import numpy as np

_LN2_HIGH, _LN2_LOW = 0.6931471803691238, 1.9082149292705877e-10
_HALF_PI = (1.5707963267341256, 6.077100506303966e-11, 2.0222662487959506e-21)
_DROPPED_BITS, _NEAR = 13, 128


def _snapped(value: Any) -> Any:
    """A value within its error of a number of 40 bits is that number."""
    bits = np.asarray(value, dtype=np.float64).view(np.int64)
    short = (bits + (1 << _DROPPED_BITS - 1)) & -(1 << _DROPPED_BITS)
    return np.where(np.abs(bits - short) <= _NEAR, short, bits).view(np.float64)


def _is_ordinary(a: Any) -> Any:
    return (a > 1e-300) & (a < 1e300)


def log(a: Any) -> Any:
    mantissa, exponent = np.frexp(a)
    is_low = mantissa < 0.7071067811865476
    mantissa, exponent = np.where(is_low, 2 * mantissa, mantissa), exponent - 1.0 * is_low
    s, series = (mantissa - 1) / (mantissa + 1), 0.0
    for odd in range(23, 0, -2):
        series = series * (s * s) + 2 / odd
    return np.where(_is_ordinary(a), exponent * _LN2_HIGH + (exponent * _LN2_LOW + s * series), np.log(a))


def exp(a: Any) -> Any:
    is_ordinary = np.abs(a) < 690
    doublings = np.floor(np.where(is_ordinary, a, 0) * 1.4426950408889634 + 0.5)
    rest, series = (a - doublings * _LN2_HIGH) - doublings * _LN2_LOW, 1.0
    for order in range(14, 0, -1):
        series = 1 + series * rest / order
    return np.where(is_ordinary, np.ldexp(series, doublings.astype(np.int32)), np.exp(a))


def power(a: Any, b: Any) -> Any:
    own = np.where(a < 0, np.power(-1.0, b), 1) * _snapped(exp(b * log(np.abs(a))))
    return np.where(_is_ordinary(np.abs(a)) & (np.abs(b) < 1e300), own, np.power(a, b))


def cbrt(a: Any) -> Any:
    return np.where(_is_ordinary(np.abs(a)), np.where(a < 0, -1, 1) * _snapped(exp(log(np.abs(a)) / 3)), np.cbrt(a))


def _wave(a: Any, lead: int) -> Any:
    """The sine, `lead` quarter turns ahead."""
    quarters = np.floor(a * 0.6366197723675814 + 0.5)
    rest = ((a - quarters * _HALF_PI[0]) - quarters * _HALF_PI[1]) - quarters * _HALF_PI[2]
    phase = (quarters + lead) - 4 * np.floor((quarters + lead) / 4)
    is_sine, series = 1.0 * ((phase == 0) | (phase == 2)), 1.0
    for order in range(18, 0, -2):
        series = 1 - series * (rest * rest) / ((order + is_sine) * (order + is_sine - 1))
    return np.where(phase < 2, 1, -1) * np.where(is_sine, rest * series, series)


def sin(a: Any) -> Any:
    return np.where(np.abs(a) < 1e6, _wave(a, 0), np.sin(a))


def cos(a: Any) -> Any:
    return np.where(np.abs(a) < 1e6, _wave(a, 1), np.cos(a))


def tanh(a: Any) -> Any:
    return np.where(np.abs(a) < 5e-4, a - a * a * a / 3, 1 - 2 / (exp(2 * a) + 1))


def log10(a: Any) -> Any:
    return _snapped(log(a) * 0.4342944819032518)


def erf(a: Any) -> Any:
    near, series = np.clip(a, -6, 6), 1.0
    for odd in range(241, 1, -2):
        series = 1 + series * (2 * (near * near)) / odd
    return np.clip(1.1283791670955126 * near * series * exp(-(near * near)), -1, 1)
