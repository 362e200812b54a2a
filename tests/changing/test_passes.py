"""The passes of a vapour whose course has a closed form, in a gas that may expand."""

import numpy as np
import pytest

from gpucoag import Condensation, Problem
from tests.support.changing_answers import central_difference
from tests.support.changing_checks import assert_near, finite_size_bias, observed, simulate
from tests.support.checks import limit_for

FIRST_GAS = 3
# Each particle takes up the vapour alike, whatever its size, and the kernel is constant.
UPTAKE = Problem(
    "k",
    [4],
    4000,
    params={"k": 1, "uptake": 0.5, "spread": 0},
    wrt=["uptake"],
    gas_density="1/(1 + spread*t)",
    variables={"gas": {"start": FIRST_GAS}},
    processes=[Condensation("uptake*gas", vapour="gas")],
)


def exact(time, k=1, uptake=0.5, spread=0):
    """Returns the number and the vapour per actual volume.

    Per first volume they are m and c, with dm/dt = -k g m²/2 and dc/dt = -uptake g m c at the compression g.
    """
    compression = 1 / (1 + spread * time)
    exposure = np.log1p(spread * time) / spread if spread else time
    number = 1 / (1 + k * exposure / 2)
    left = number ** (2 * uptake / k) if k else np.exp(-uptake * exposure)
    return compression * np.array([number, FIRST_GAS * left])


def gas_errors(problem, counts, replicas, **params):
    """Returns by how much the vapour is off with each count of passes, and the standard errors of that."""
    problem = problem.replace(params=params)
    gases = [observed(simulate(problem.replace(passes=count), "double", replicas))["gas"].value for count in counts]
    (_, expected), _ = central_difference(lambda uptake: exact(4, **params, uptake=uptake), 0.5)
    return np.array([gas.mean[-1] - expected for gas in gases]), np.array([gas.standard_error[-1] for gas in gases])


@pytest.mark.slow
def test_the_error_of_the_passes_alone_is_of_second_order():
    errors, _ = gas_errors(UPTAKE.replace(particles=10), [16, 32, 64, 128], 2, k=0, spread=0.5)
    np.testing.assert_allclose(np.log2(errors[:-1] / errors[1:]), 2, atol=0.2)


@pytest.mark.slow
def test_the_error_of_splitting_them_from_the_merges_is_of_second_order():
    counts = np.array([2, 4, 8])
    errors, standard_errors = gas_errors(UPTAKE, counts.tolist(), 500)
    noise = limit_for(2) * standard_errors
    assert abs(errors[0]) > 10 * noise[0]  # so the first order would stand out
    assert np.all(np.abs(errors) <= abs(errors[0]) * (2 / counts) ** 2 + noise)


@pytest.mark.parametrize("spread", [0.5, -0.1])
def test_the_number_and_the_vapour_follow_the_density_of_the_gas(spread):
    times = np.array([1, 4])
    problem = UPTAKE.replace(times=times, params={"spread": spread}, wrt=["spread"], passes=100)
    result = simulate(problem, "double", 30)
    estimates = observed(result)
    values, slopes = central_difference(lambda spread: exact(times, spread=spread), spread)
    for name, value, slope in zip(("moment0", "gas"), values, slopes, strict=True):
        assert_near(estimates[name].value, value, bias=finite_size_bias(result))
        assert_near(estimates[name].derivative, slope, bias=finite_size_bias(result))

    mass, _ = central_difference(lambda spread: (1 + FIRST_GAS) / (1 + spread * times), spread)
    np.testing.assert_allclose(estimates["gas"].value.mean + estimates["moment1"].value.mean, mass, rtol=1e-12)
