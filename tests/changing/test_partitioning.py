"""Vapours that condense and evaporate, against moving sections, a separate simulation and TOMAS-JAX."""

import numpy as np
import pytest
from scipy import constants

from tests.support import changing_answers as answers
from tests.support.changing_answers import HOUR, MICROGRAM, NM, central_difference
from tests.support.changing_cases import ABOVE_100NM, AS_IN_TOMAS, condensed_shares, six_volatilities, two_seeds
from tests.support.changing_checks import assert_near, finite_size_bias, observed, simulate

pytestmark = pytest.mark.slow

NAMES = ["moment0", ABOVE_100NM, "gas", "mean_diameter"]
PASSES = 200
PASSES_BIAS = 1e-3  # the separate simulation had 0.3% at 60 passes, and the order is at least 1


@pytest.mark.parametrize("weighting", [None, 0.5])
def test_two_seeds_without_merging_agree_with_moving_sections(weighting):
    result = simulate(two_seeds(params={"merging": 0}, passes=PASSES, weighting=weighting), "double", 30)
    values, slopes = central_difference(answers.two_seeds, 10 * MICROGRAM)
    bias = PASSES_BIAS + finite_size_bias(result)
    for name, value, slope in zip(NAMES, values, slopes, strict=True):
        assert_near(observed(result)[name].value, value, bias=bias)
        assert_near(observed(result)[name].derivative, slope, bias=bias)


# From a separate simulation: each value to 0.1%, and its ∂ln/∂ln C* with the standard error.
WITH_MERGING = {
    "moment0": (1.1327e11, -0.0104, 0.0006),
    ABOVE_100NM: (3.138e10, -0.195, 0.001),
    "gas": (8.537 * MICROGRAM, 0.954, 0.0005),
    "mean_diameter": (83.14 * NM, -0.0537, 0.0002),
}


@pytest.mark.parametrize("weighting", [None, 0.5])
def test_two_seeds_that_merge_agree_with_a_separate_simulation(weighting):
    result = simulate(two_seeds(passes=PASSES, weighting=weighting), "double", 40)
    bias = PASSES_BIAS + finite_size_bias(result)
    for name, (value, relative, relative_error) in WITH_MERGING.items():
        estimates = observed(result)[name]
        assert_near(estimates.value, value, bias=bias, reference_error=1e-3 * value)
        assert_near(estimates.relative, relative, bias=bias, reference_error=relative_error)


def test_the_error_is_at_least_of_first_order_where_the_vapour_settles_within_a_pass():
    """Without merging, one seed gives the same particles whatever the passes."""
    problem = two_seeds(params={"merging": 0}, particles=200)
    results = [simulate(problem.replace(passes=count), "double", 2) for count in (60, 480, 4000)]
    for name in NAMES[1:]:
        coarse, fine, exact = (observed(result)[name].value.mean[-1] for result in results)
        assert abs(fine - exact) < abs(coarse - exact) / 8
        assert coarse == pytest.approx(exact, rel=PASSES_BIAS)


@pytest.mark.parametrize("passes", [3, 50])
def test_each_replica_conserves_mass_to_rounding(passes):
    problem = two_seeds(times=[0, "1min", "1h"], passes=passes)
    estimates = observed(simulate(problem, "double", 4, keep_replicas=True))
    for side in ("plus", "minus"):
        gas, organic, core = (getattr(estimates[name], side).samples for name in ("gas", "oc", "core"))
        np.testing.assert_allclose(gas + organic, organic[:, :1] + 5e-12 * np.array(problem.times), rtol=1e-12)
        np.testing.assert_allclose(core / core[:, :1], 1, rtol=1e-12)


@pytest.mark.parametrize("scale", [AS_IN_TOMAS, 1])
def test_six_volatilities_are_within_a_point_of_tomas_jax(scale):
    result = simulate(six_volatilities(["24h"], scale=scale), replicas=4)
    np.testing.assert_allclose(condensed_shares(result), answers.CONDENSED_IN_TOMAS, atol=0.01)


@pytest.mark.parametrize("end", [60, 24 * HOUR])
def test_the_standard_law_agrees_with_moving_sections(end):
    result = simulate(six_volatilities([end], scale=AS_IN_TOMAS).replace(passes=PASSES), replicas=20)
    gases = (1 - answers.six_volatilities(end)) * answers.FIRST_GASES
    for place, gas in enumerate(gases):
        assert_near(result.observables[f"gas{place}"], gas, bias=PASSES_BIAS + finite_size_bias(result))


def test_without_the_kelvin_term_the_shares_are_those_of_absorptive_equilibrium():
    result = simulate(six_volatilities(["240h"], tension="0N/m"), replicas=1)
    organics, gases = (
        np.array([result.observables[f"{kind}{place}"].mean[-1] for place in range(6)]) for kind in ("oc", "gas")
    )
    clausius_clapeyron = 298 / 288 * np.exp(answers.ENTHALPIES / constants.R * (1 / 298 - 1 / 288))
    saturations = answers.SATURATIONS_AT_298K * clausius_clapeyron
    # The least volatile has not evened out among the particles yet, but then nearly all of it has condensed.
    np.testing.assert_allclose(organics / (organics + gases), 1 / (1 + saturations / organics.sum()), atol=1e-4)
