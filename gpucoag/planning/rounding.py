"""Rounds bounds up to a few bits, so that last-bit differences between machines vanish."""

import math

import numpy as np
from numpy.typing import ArrayLike

from gpucoag.arrays import Floats

_KEPT_BITS = 16
MARGIN = 1 + math.pi * 1e-8  # covers rounding, and keeps round numbers off the edges of those bits


def round_up(values: ArrayLike) -> Floats:
    """Returns the values times MARGIN, with their mantissas rounded up to a few bits."""
    mantissa, exponent = np.frexp(np.asarray(values) * MARGIN)
    kept_bits = np.ceil(np.ldexp(mantissa, _KEPT_BITS))
    return np.asarray(np.ldexp(kept_bits, exponent - _KEPT_BITS))


def ceiling_division(dividend: int, divisor: int) -> int:
    return -(-dividend // divisor)


def two_digits(value: float) -> float:
    """Rounds to two significant digits, so that other machines arrive at the same number."""
    return float(f"{value:.2g}")
