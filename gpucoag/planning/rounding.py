"""Rounding bounds up to a few bits, so that last-bit differences between machines vanish."""

import math

import numpy as np
from numpy.typing import ArrayLike

from gpucoag.arrays import Floats

_KEPT_BITS = 16
MARGIN = 1 + math.pi * 1e-8  # covers rounding, and keeps round numbers off the edges of those bits


def round_up(values: ArrayLike) -> Floats:
    mantissa, exponent = np.frexp(np.asarray(values) * MARGIN)
    return np.asarray(np.ldexp(np.ceil(np.ldexp(mantissa, _KEPT_BITS)), exponent - _KEPT_BITS))
