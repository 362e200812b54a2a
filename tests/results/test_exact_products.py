"""The exact sums of products and powers, against fractions."""

from fractions import Fraction

import numpy as np
import pytest

from gpucoag.results import deferred_sums, exact_products
from gpucoag.results.deferred_sums import DeferredSums
from gpucoag.results.exact_products import power_sums, product_sums

REPLICAS = 11


@pytest.fixture
def values(monkeypatch):
    """By series and replica. They are summed in several pieces and blocks."""
    monkeypatch.setattr(exact_products, "_REPLICAS_AT_ONCE", 4)
    monkeypatch.setattr(exact_products, "_VALUES_AT_ONCE", 8)
    random = np.random.default_rng(1)
    return np.array(
        [
            random.integers(-(2**19), 2**19, REPLICAS),
            np.zeros(REPLICAS),
            random.normal(size=REPLICAS),
            1 + 1e-15 * random.normal(size=REPLICAS),
            random.normal(size=REPLICAS) * 10.0 ** random.integers(-130, 130, REPLICAS),
        ]
    )


def fractions(digits):
    sums = digits.joined()
    entries = zip(sums.mantissas.flat, sums.exponents.ravel().tolist(), strict=True)
    return [mantissa * Fraction(2) ** exponent for mantissa, exponent in entries]


def test_sums_of_powers_are_exact(values):
    expected = [sum(Fraction(value) ** power for value in series) for series in values for power in (1, 2, 3, 4)]
    assert fractions(power_sums(values)) == expected


def test_sums_of_products_are_exact(values):
    by_time = np.array([values, values[::-1]])
    expected = [
        sum(Fraction(one) * Fraction(other) for one, other in zip(series[row], series[column], strict=True))
        for series in by_time
        for row, column in zip(*np.tril_indices(len(values)), strict=True)
    ]
    assert fractions(product_sums(by_time)) == expected


@pytest.mark.parametrize("least_replicas", [1, 3, 100])
def test_waiting_summed_and_loaded_replicas_have_one_total(values, least_replicas, monkeypatch):
    monkeypatch.setattr(deferred_sums, "_LEAST_REPLICAS", least_replicas)
    monkeypatch.setattr(deferred_sums, "_LEAST_VALUES", 0)
    sums = DeferredSums(power_sums, loaded=power_sums(values[:, :3]).joined())
    for replica in range(3, REPLICAS):
        sums = DeferredSums.combine([sums, DeferredSums.of(power_sums, values[:, replica, None])])
    waiting = 0 if sums.waiting is None else sums.waiting.shape[-1]
    assert waiting == (REPLICAS - 3) % least_replicas
    assert sums.total() == power_sums(values).joined()


def test_sums_that_cancel_or_begin_with_zeros_stay_exact_and_short():
    tiny = 2.0**-400
    zero, negative, positive = (power_sums(np.array([[value]])) for value in (0, -3 * tiny, tiny))
    total = zero + negative + zero + positive + positive + positive
    assert fractions(total) == [((-3) ** power + 3) * Fraction(tiny) ** power for power in (1, 2, 3, 4)]
    assert len(total.digits) <= len(positive.digits)


def test_the_largest_digits_of_many_replicas_do_not_overflow():
    value = np.nextafter(2.0**19, 0) - 0.5
    values = np.full((1, 9000), value)
    assert fractions(power_sums(values)) == [9000 * Fraction(value) ** power for power in (1, 2, 3, 4)]


def test_values_too_small_to_square_count_as_zero():
    assert power_sums(np.array([[5e-324, 1e-200, 3]])).joined() == power_sums(np.array([[3.0]])).joined()
