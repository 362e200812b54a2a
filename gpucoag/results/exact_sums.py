"""Sums of floats and of their squares with no rounding, so that the order of replicas cannot matter.

A sum is a Python integer in units of 2**-SCALE_BITS, and a sum of squares in the square of that unit.
"""

import numpy as np

from gpucoag.arrays import Floats, Ints, Objects

SCALE_BITS = 1126  # every double is a multiple of 2**-1126 with a mantissa of 53 bits
_MANTISSA_BITS = 53
_LIMB_BITS = 18  # three limbs hold a mantissa
_LIMB_MASK = 2**_LIMB_BITS - 1
_MOST_ROWS = 2**24  # so that a column's sum of products of limbs, each under 2**38, fits into int64
_SHIFT_BITS = 12  # a mantissa's shift is under 2**12
_SHIFT_MASK = 2**_SHIFT_BITS - 1


def column_sums(values: Floats) -> tuple[Objects, Objects]:
    """Return Σv and Σv² down each column of a finite array."""
    assert len(values) <= _MOST_ROWS
    # Small whole numbers, the usual case where replicas are many, add up exactly as floats.
    float_squares = np.einsum("rc,rc->c", values, values)
    is_exact = (float_squares < 2**_MANTISSA_BITS) & (values == np.rint(values)).all(axis=0)
    sums = _as_integers(np.where(is_exact, values.sum(axis=0), 0)) << SCALE_BITS
    squares = _as_integers(np.where(is_exact, float_squares, 0)) << (2 * SCALE_BITS)
    if not is_exact.all():
        sums[~is_exact], squares[~is_exact] = _sums_by_exponent(values[:, ~is_exact])
    return sums, squares


def scatter_of(count: int | Objects, sums: Objects, squares: Objects) -> Floats:
    """Return L Σv² − (Σv)² from the exact sums of L values, rounded once. It is L (L − 1) times their variance."""
    return np.asarray((count * squares - sums * sums) / (1 << (2 * SCALE_BITS)), dtype=np.float64)


def _as_integers(whole_numbers: Floats) -> Objects:
    return whole_numbers.astype(np.int64).astype(object)


def _sums_by_exponent(values: Floats) -> tuple[Objects, Objects]:
    """Return Σv and Σv² down each column, for any finite values.

    The values of one column that share an exponent form a group. Their mantissas are cut into three limbs, so that
    NumPy can add up the limbs and their products. Python's slow integers then handle only one total for each group.
    """
    fractions, exponents = np.frexp(values)
    mantissas = np.ldexp(fractions, _MANTISSA_BITS).astype(np.int64).ravel()
    shifts = exponents.astype(np.int64) - _MANTISSA_BITS + SCALE_BITS
    columns = np.arange(values.shape[1])
    groups, group_of_value = np.unique(((columns << _SHIFT_BITS) | shifts).ravel(), return_inverse=True)

    def group_totals(*limbs: Ints) -> Objects:
        """Add up, for each group, the numbers that have these limbs, lowest first."""
        totals = np.zeros(len(groups), dtype=object)
        for place, limb in enumerate(limbs):
            limb_totals = np.zeros(len(groups), dtype=np.int64)
            np.add.at(limb_totals, group_of_value, limb)
            totals += limb_totals.astype(object) << (place * _LIMB_BITS)
        return totals

    low = mantissas & _LIMB_MASK
    middle = (mantissas >> _LIMB_BITS) & _LIMB_MASK
    high = mantissas >> (2 * _LIMB_BITS)
    sums = group_totals(low, middle, high)
    squares = group_totals(
        low * low,
        2 * low * middle,
        middle * middle + 2 * low * high,
        2 * middle * high,
        high * high,
    )

    group_shifts = (groups & _SHIFT_MASK).astype(object)
    column_starts = np.flatnonzero(np.diff(groups >> _SHIFT_BITS, prepend=-1))
    return (
        np.add.reduceat(sums << group_shifts, column_starts),
        np.add.reduceat(squares << (2 * group_shifts), column_starts),
    )
