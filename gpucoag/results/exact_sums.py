"""Sums of floats and of their squares with no rounding, so that the order of replicas cannot matter.

A sum is a Python integer in units of 2**-SCALE_BITS, and a sum of squares in the square of that unit.
"""

import numpy as np

from gpucoag.arrays import Floats, Objects

SCALE_BITS = 1126  # every double is a multiple of 2**-1126 with a mantissa of 53 bits
_LIMB = 18
_MOST_ROWS = 2**24


def column_sums(values: Floats) -> tuple[Objects, Objects]:
    """Σ v and Σ v² down each column of a finite array."""
    assert len(values) <= _MOST_ROWS
    # Small whole numbers, the usual case where replicas are many, add up exactly as they are.
    plain_squares = np.einsum("rc,rc->c", values, values)
    is_plain = (plain_squares < 2**53) & (values == np.rint(values)).all(axis=0)
    sums = np.where(is_plain, values.sum(axis=0), 0).astype(np.int64).astype(object) << SCALE_BITS
    squares = np.where(is_plain, plain_squares, 0).astype(np.int64).astype(object) << 2 * SCALE_BITS
    if not is_plain.all():
        sums[~is_plain], squares[~is_plain] = _by_exponent(values[:, ~is_plain])
    return sums, squares


def _by_exponent(values: Floats) -> tuple[Objects, Objects]:
    """Cut mantissas in three, and add up the pieces and their products for each column and exponent."""
    fraction, exponent = np.frexp(values)
    mantissa = np.ldexp(fraction, 53).astype(np.int64).ravel()
    shifts = exponent.astype(np.int64) - 53 + SCALE_BITS
    groups, member = np.unique((np.arange(values.shape[1]) << 12 | shifts).ravel(), return_inverse=True)
    low, middle, high = mantissa & (2**_LIMB - 1), mantissa >> _LIMB & (2**_LIMB - 1), mantissa >> 2 * _LIMB

    def join(*limbs: np.ndarray) -> Objects:
        joined = np.zeros(len(groups), dtype=object)
        for place, limb in enumerate(limbs):
            totals = np.zeros(len(groups), dtype=np.int64)
            np.add.at(totals, member, limb)
            joined += totals.astype(object) << place * _LIMB
        return joined

    shift = (groups & 4095).astype(object)
    first = join(low, middle, high) << shift
    second = join(low * low, 2 * low * middle, middle * middle + 2 * low * high, 2 * middle * high, high * high)
    starts = np.flatnonzero(np.diff(groups >> 12, prepend=-1))
    return np.add.reduceat(first, starts), np.add.reduceat(second << 2 * shift, starts)
