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
_FEW_ROWS = 4  # up to which grouping the values costs more than it saves
_SHIFT_BITS = 12  # a mantissa's shift is under 2**12
_SHIFT_MASK = 2**_SHIFT_BITS - 1


def column_sums(values: Floats) -> tuple[Objects, Objects]:
    """Return Σv and Σv² down each column of a finite array."""
    assert len(values) <= _MOST_ROWS
    # Small whole numbers, the usual case where replicas are many, add up exactly as floats.
    float_squares = np.einsum("rc,rc->c", values, values)
    is_exact = (float_squares < 2**_MANTISSA_BITS) & (values == np.rint(values)).all(axis=0)
    sums = np.zeros(values.shape[1], dtype=object)
    squares = np.zeros(values.shape[1], dtype=object)
    is_whole = is_exact & (float_squares > 0)  # most columns of a map are empty
    sums[is_whole] = _as_integers(values.sum(axis=0)[is_whole]) << SCALE_BITS
    squares[is_whole] = _as_integers(float_squares[is_whole]) << (2 * SCALE_BITS)
    if not is_exact.all():
        exact_sums = _sums_one_by_one if len(values) <= _FEW_ROWS else _sums_by_exponent
        sums[~is_exact], squares[~is_exact] = exact_sums(values[:, ~is_exact])
    return sums, squares


def scatter_of(count: int | Objects, sums: Objects, squares: Objects) -> Floats:
    """Return L Σv² − (Σv)² from the exact sums of L values, rounded once. It is L (L − 1) times their variance."""
    return np.asarray((count * squares - sums * sums) / (1 << (2 * SCALE_BITS)), dtype=np.float64)


def mean_and_scatter(count: int, sums: Objects, squares: Objects) -> tuple[Floats, Floats]:
    """Return the mean of L values and their `scatter_of`, each rounded once."""
    is_used = squares != 0  # the others would take as long, and are most of a map
    means = np.zeros(sums.shape)
    scatters = np.zeros(sums.shape)
    means[is_used] = sums[is_used] / (count << SCALE_BITS)
    scatters[is_used] = scatter_of(count, sums[is_used], squares[is_used])
    return means, scatters


def _as_integers(whole_numbers: Floats) -> Objects:
    return whole_numbers.astype(np.int64).astype(object)


def _mantissas_and_shifts(values: Floats) -> tuple[Ints, Ints]:
    """Write each value as mantissa << shift, in the unit of the sums."""
    fractions, exponents = np.frexp(values)
    mantissas = np.ldexp(fractions, _MANTISSA_BITS).astype(np.int64)
    return mantissas, exponents.astype(np.int64) - _MANTISSA_BITS + SCALE_BITS


def _sums_one_by_one(values: Floats) -> tuple[Objects, Objects]:
    """Return Σv and Σv² down each column, with a Python integer for each value."""
    mantissas, shifts = _mantissas_and_shifts(values)
    integers = mantissas.astype(object)
    return (integers << shifts).sum(axis=0), ((integers * integers) << (2 * shifts)).sum(axis=0)


def _sums_by_exponent(values: Floats) -> tuple[Objects, Objects]:
    """Return Σv and Σv² down each column, for any finite values.

    The values of one column that share an exponent form a group. Their mantissas are cut into three limbs, so that
    NumPy can add up the limbs and their products. Python's slow integers then handle only one total for each group.
    """
    mantissas, shifts = _mantissas_and_shifts(values)
    mantissas = mantissas.ravel()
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
