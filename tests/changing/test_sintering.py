"""Aggregates that sinter, against closed forms, a separate simulation and the soot code MOpS."""

import numpy as np
import pytest
from scipy import stats

import gpucoag
from gpucoag import Condensation, Problem, Sintering
from gpucoag.planning.exact.schedule import DEFAULT_TOLERANCE
from tests.support import changing_answers as answers
from tests.support.changing_answers import NM, central_difference
from tests.support.changing_cases import reactor, sinter1
from tests.support.changing_checks import assert_near, finite_size_bias, observed, simulate
from tests.support.checks import assert_within_errors

MONOMERS = Problem(
    "1",
    [2, 10],
    4000,
    params={"tau": 1},
    properties={
        "area": {"start": "x**(2/3)", "rate": "(x**(2/3) - area(x))/tau"},
        "age": {"start": 0, "rate": 1},
        "mass_age": {"start": 0, "rate": "x"},
    },
)


def total_areas(tau):
    return [answers.total_area(time, tau) for time in MONOMERS.times]


@pytest.mark.parametrize("tau", [1, 5])
def test_the_total_area_and_its_derivative_are_those_of_the_closed_form(tau):
    result = simulate(MONOMERS.replace(params={"tau": tau}), "double", 60)
    area, slope = central_difference(total_areas, tau)
    assert_near(observed(result)["area"].value, area, bias=finite_size_bias(result))
    assert_near(observed(result)["area"].derivative, slope, bias=finite_size_bias(result))


def test_ages_add_in_a_merge():
    result = simulate(MONOMERS, "double", 60)
    times = np.array(MONOMERS.times)
    # The ages together grow as fast as there are particles. Weighted by mass, they are the time in every replica.
    assert_near(observed(result)["age"].value, 2 * np.log1p(times / 2), bias=finite_size_bias(result))
    np.testing.assert_allclose(observed(result)["mass_age"].value.mean, times, rtol=1e-12)


@pytest.mark.slow
def test_weights_keep_the_total_area_and_the_ages():
    result = simulate(MONOMERS.replace(params={"tau": 5}, weighting=1), "double", 100)
    area, slope = central_difference(total_areas, 5)
    bias = finite_size_bias(result)
    assert_near(observed(result)["area"].value, area, bias=bias)
    assert_near(observed(result)["area"].derivative, slope, bias=bias)
    assert_near(observed(result)["age"].value, 2 * np.log1p(np.array(MONOMERS.times) / 2), bias=bias)


def lone_aggregates(times, initial, **params):
    """Aggregates that never meet. They sinter by the usual law, and their spheres of equal volume grow at a speed."""
    return Problem(
        "0",
        times,
        1000,
        shape="aggregate",
        initial=initial,
        concentration="1e6/cm^3",
        params={"df": 1.8, "A": 1e30, "n": 0, "m": 0, "E": 0, "least": 0, "growth": 0} | params,
        processes=[Sintering("sintering_time(x, A, n, m, E, least)"), Condensation(speed="growth")],
        observe=[
            "primary_sum = primary_diameter(x)",
            "primary_count = primaries(x)",
            "collision_sum = collision_diameter(x)",
            "mobility_sum = mobility_diameter(x)",
        ],
        wrt=[],
    )


def mean_of(result, name):
    return result.observables[name].mean / result.observables["moment0"].mean


# A, n, m, E in K and d_min, from the tests of MOpS; and a temperature at which the material sinters.
LAWS = {
    "Si": (2.02e-13, 1, 0, 81_212, 6.28 * NM, 1373),
    "SiO2": (1.1e-16, 1, 0, 120_000, 4.4 * NM, 1700),
    "TiO2": (7.44e16, 4, 1, 31_032, 0, 1500),
}


@pytest.mark.slow
@pytest.mark.parametrize("material", LAWS)
def test_a_lone_aggregate_follows_the_usual_law(material):
    factor, power, temperature_power, energy, least, temperature = LAWS[material]

    def sintering_time(primary):
        return (
            factor
            * primary**power
            * temperature**temperature_power
            * np.exp(energy / temperature * (1 - least / primary))
        )

    primaries = (80 / 10) ** 1.8
    volume = primaries * answers.sphere_volume(10 * NM)
    times = np.array([sintering_time(primary * NM) for primary in (10, 14, 20, 40)])
    problem = lone_aggregates(
        times,
        "monodisperse:size=80nm,primary_diameter=10nm",
        A=factor,
        n=power,
        m=temperature_power,
        E=energy,
        least=least,
        temperature=temperature,
    )
    result = simulate(problem, replicas=2)

    areas = answers.lone_aggregate_area(volume, primaries * np.pi * (10 * NM) ** 2, sintering_time, times)
    counts = areas**3 / (36 * np.pi * volume**2)
    assert counts[0] > 5 * counts[-1]
    np.testing.assert_allclose(mean_of(result, "area"), areas, rtol=DEFAULT_TOLERANCE)
    np.testing.assert_allclose(mean_of(result, "primary_sum"), 6 * volume / areas, rtol=DEFAULT_TOLERANCE)
    np.testing.assert_allclose(mean_of(result, "primary_count"), counts, rtol=3 * DEFAULT_TOLERANCE)
    for name in ("collision_sum", "mobility_sum"):
        expected = 6 * volume / areas * counts ** (1 / 1.8)
        np.testing.assert_allclose(mean_of(result, name), expected, rtol=DEFAULT_TOLERANCE)


@pytest.mark.slow
@pytest.mark.parametrize("growth", [2 * NM, -2 * NM])
def test_material_that_condenses_or_evaporates_keeps_the_number_of_primaries(growth):
    times = np.array([4, 10])
    problem = lone_aggregates(times, "monodisperse:size=80nm,primary_diameter=10nm", growth=growth)
    result = simulate(problem.replace(passes=100), replicas=2)
    primaries = (80 / 10) ** 1.8
    np.testing.assert_allclose(mean_of(result, "primary_count"), primaries, rtol=1e-10)
    # A pass is of second order, and changes this diameter by under 2%.
    np.testing.assert_allclose(mean_of(result, "primary_sum"), 10 * NM + growth * times / np.cbrt(primaries), rtol=4e-4)


@pytest.mark.slow
def test_one_primary_is_a_sphere_and_is_gone_once_it_has_evaporated():
    times = np.array([10, 20, 30])
    problem = lone_aggregates(times, "lognormal:median=20nm,gsd=1.5", growth=-1 * NM)
    coarse, fine = (simulate(problem.replace(passes=count), replicas=20) for count in (50, 500))
    np.testing.assert_allclose(mean_of(fine, "primary_count"), 1, rtol=1e-10)
    np.testing.assert_allclose(mean_of(fine, "collision_sum"), mean_of(fine, "primary_sum"), rtol=1e-10)

    # Only a pass can remove a particle, so the error of the number is of first order.
    surviving = 1e12 * stats.norm.sf(np.log(times / 20) / np.log(1.5))
    coarse_error = np.abs(coarse.observables["moment0"].mean / surviving - 1)
    assert_near(fine.observables["moment0"], surviving, bias=coarse_error / 10)


# From a separate simulation: each value to 0.1%, and its ∂ln/∂ln τ₀ with the standard error.
REACTOR = {
    "moment0": (2.472e14, 0.060, 0.002),
    "primary_diameter": (41.33 * NM, -0.2301, 0.0001),
    "mean_collision_diameter": (325.5 * NM, 0.122, 0.001),
    "primaries": (45.9, 0.630, 0.002),
}


@pytest.mark.slow
@pytest.mark.parametrize("weighting", [0, 0.5])
def test_the_reactor_agrees_with_a_separate_simulation(weighting):
    result = simulate(reactor(weighting=weighting), "double", 60)
    bias = finite_size_bias(result)
    for name, (value, relative, relative_error) in REACTOR.items():
        estimates = observed(result)[name]
        assert_near(estimates.value, value, bias=bias, reference_error=1e-3 * value)
        assert_near(estimates.relative, relative, bias=bias, reference_error=relative_error)


@pytest.mark.slow
def test_a_fit_by_double_recovers_a_time_of_sintering_from_made_up_data():
    problem = reactor(times=["0.1s", "0.3s", "1s"], particles=500)
    truth = simulate(problem.replace(params={"tau0": "0.03s"}, particles=4000), replicas=20).observables
    generator = np.random.default_rng(35)
    data = {"time": problem.times}
    for name in ("primary_diameter", "mean_collision_diameter"):
        data[name] = truth[name].mean * (1 + 0.01 * generator.standard_normal(3))
    found = gpucoag.fit(problem, data, method="double", uncertainty="1%", replicas=24, seed=36)
    assert found.converged
    error = np.hypot(found.standard_errors["tau0"], found.monte_carlo_errors["tau0"])
    assert error < 0.05 * 0.03
    assert_within_errors(found.params["tau0"], 0.03, error)


@pytest.mark.slow
@pytest.mark.parametrize("coalescing", [False, True])
def test_the_primaries_of_sinter1_are_within_5_percent_of_those_of_mops(coalescing):
    result = simulate(sinter1(coalescing), replicas=8)
    assert result.observables["mean_primary"].mean[-1] == pytest.approx(answers.PRIMARIES_IN_MOPS[coalescing], rel=0.05)
