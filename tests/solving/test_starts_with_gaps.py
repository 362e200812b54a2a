"""Whole sizes from a start whose merges leap over the top of a truncation."""

import numpy as np
import pytest

import gpucoag


@pytest.mark.parametrize("start", [{101: 1, 102: 1}, {1: 9, 100: 1}, {1: 999, 300: 1}])
def test_no_mass_is_lost_with_a_constant_kernel(start):
    solution = gpucoag.solve(gpucoag.Problem("1", [0.3], initial=start, particles=1000))
    first, second = (np.average(np.power(list(start), power), weights=list(start.values())) for power in (1, 2))
    assert solution.trusted.all()
    assert solution.observables["moment2"][0] == pytest.approx(second + 0.3 * first**2, rel=1e-6)


def test_no_mass_is_lost_if_only_odd_and_even_sizes_merge():
    """The odd keep their number of 1/2, since each makes an odd one again. So the even decay at that rate."""
    solution = gpucoag.solve(gpucoag.Problem("mod(x + y, 2)", [0.3], initial={101: 1, 102: 1}, particles=1000))
    assert solution.trusted.all()
    assert solution.observables["moment0"][0] == pytest.approx((1 + np.exp(-0.15)) / 2, rel=1e-7)
