from fractions import Fraction

import numpy as np

from gpucoag.results.exact_sums import SCALE_BITS, column_sums


def test_sums_of_floats_are_exact():
    rng = np.random.default_rng(1)
    values = rng.normal(size=(200, 4)) * 10.0 ** rng.integers(-320, 120, (200, 4))
    values[:, 1], values[:, 2] = rng.integers(-99, 99, 200), rng.integers(2**40, 2**52, 200)
    for column, total, squares in zip(values.T, *column_sums(values), strict=True):
        assert Fraction(total, 2**SCALE_BITS) == sum(map(Fraction, column))
        assert Fraction(squares, 4**SCALE_BITS) == sum(Fraction(value) ** 2 for value in column)
