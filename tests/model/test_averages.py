"""The built-in averages of the diameter, against the closed forms of the log-normal law."""

import math

import numpy as np
import pytest

import gpucoag
from gpucoag import GpucoagWarning, InputError, Problem

MEDIAN = 100e-9
WIDTH = 1.5
START = {"initial": "lognormal:median=m,gsd=s", "concentration": "1e6/cm^3", "shape": "sphere"}
PARAMS = {"m": "100nm", "s": WIDTH}
# By Hatch and Choate, D[p,q] is the median times exp((p + q)/2 ln² gsd).
HALF_SUMS = {"mean_diameter": 0.5, "d43": 3.5, "D[4,3]": 3.5, "sauter": 2.5, "D[3,0]": 1.5}
OBSERVE = ["mean_diameter", "gsd", "d43", "D[4,3]", "sauter = D[3,2]", "D[3,0]"]


def exact(name):
    """Returns an average, and its derivatives by the median and by the width."""
    if name == "gsd":
        return WIDTH, 0, 1
    value = MEDIAN * math.exp(HALF_SUMS[name] * math.log(WIDTH) ** 2)
    return value, value / MEDIAN, value * 2 * HALF_SUMS[name] * math.log(WIDTH) / WIDTH


@pytest.fixture(scope="module")
def still():
    return Problem("0", [1], params=PARAMS, observe=OBSERVE, derive={"ratio": "d43/mean_diameter"}, **START)


@pytest.mark.parametrize("name", ["gsd", *HALF_SUMS])
def test_the_solver_gives_an_average_and_its_derivatives(still, name):
    solution = gpucoag.solve(still)
    value, by_median, by_width = exact(name)
    assert solution.observables[name] == pytest.approx(value, rel=1e-4, abs=0)
    assert solution.observable_derivatives["m"][name] == pytest.approx(by_median, rel=1e-4, abs=1e-4 * value / MEDIAN)
    assert solution.observable_derivatives["s"][name] == pytest.approx(by_width, rel=1e-3, abs=0)


def test_averages_have_units_and_can_be_derived_from_and_their_sums_are_not_listed(still):
    solution = gpucoag.solve(still)
    assert solution.observables["ratio"] == pytest.approx(math.exp(3 * math.log(WIDTH) ** 2), rel=1e-4)
    assert set(solution.observables) == {"moment0", "moment1", "moment2", "gsd", "ratio", *HALF_SUMS}
    units = solution.to_xarray()["observed_units"]
    assert [units.sel(observable=name).item() for name in ("d43", "D[3,0]", "gsd", "ratio")] == ["m", "m", "1", "1"]


@pytest.mark.parametrize("method", ["double", "independent", "tangent"])
def test_a_run_gives_the_averages_and_their_derivatives(still, method):
    problem = still.replace(wrt=["s"], particles=20_000, grid=8)
    result = gpucoag.run(problem, method=method, replicas=16, seed=1, compute="numpy")
    for name in ("gsd", "mean_diameter", "d43"):
        value, _, by_width = exact(name)
        observed = result.sensitivities["s"].observables[name]
        # The allowances are for the grid and the step.
        assert abs(observed.value.mean - value) < 4 * observed.value.standard_error + 0.01 * value
        assert abs(observed.derivative.mean - by_width) < 4 * observed.derivative.standard_error + 0.02 * by_width


def test_the_stated_error_of_a_coarse_grid_covers_the_miss(still):
    solution = gpucoag.measure_errors(gpucoag.solve(still.replace(grid=2)))
    for name in ("gsd", "mean_diameter", "d43"):
        miss = abs(solution.observables[name] - exact(name)[0])
        assert miss < solution.errors(name).grid < 3 * miss


def test_the_averages_are_in_the_channels_kind_of_diameter():
    """Far above the mean free path, the aerodynamic diameter goes as the root of the density."""
    problem = Problem(
        "0",
        [1],
        shape="sphere",
        initial="lognormal:median=200um,gsd=1.5",
        concentration="1/cm^3",
        params={"density": 4000},
        channel_kind="aerodynamic",
        observe=["mean_diameter"],
    )
    solution = gpucoag.solve(problem)
    value = 2 * 200e-6 * math.exp(math.log(1.5) ** 2 / 2)
    assert solution.observables["mean_diameter"] == pytest.approx(value, rel=1e-3)
    assert solution.observable_derivatives["density"]["mean_diameter"] == pytest.approx(value / 8000, rel=2e-3)


@pytest.mark.parametrize("method", [None, "tangent"])
def test_no_particles_and_particles_of_one_size_have_averages_and_derivatives(method):
    source = gpucoag.Source(rate="j", size="monodisperse:size=10nm")
    problem = Problem(
        "0",
        [0, 1],
        shape="sphere",
        initial="empty",
        concentration="1/cm^3",
        particles=100,
        params={"j": "1/cm^3/s"},
        processes=[source],
        observe=["mean_diameter", "gsd", "D[3,0]"],
    )
    for name, values in {"mean_diameter": [0, 10e-9], "D[3,0]": [0, 10e-9], "gsd": [1, 1]}.items():
        if method:
            result = gpucoag.run(problem, method=method, replicas=4, seed=1, compute="numpy")
            observed = result.sensitivities["j"].observables[name]
            value, derivative = observed.value.mean, observed.derivative.mean
        else:
            solution = gpucoag.solve(problem)
            value, derivative = solution.observables[name], solution.observable_derivatives["j"][name]
        np.testing.assert_allclose(value, values, rtol=1e-9)
        np.testing.assert_allclose(derivative * 1e6, 0, atol=1e-9 * values[-1])


def test_a_warning_of_too_few_particles_names_the_average():
    problem = Problem("fuchs", ["10h"], params=PARAMS, wrt=[], particles=20, observe=["d43"], grid=2, **START)
    with pytest.warns(GpucoagWarning, match="too small for the mean field") as caught:
        gpucoag.run(problem, method="plain", replicas=8, seed=1, compute="numpy")
    assert not any("@" in str(warning.message) for warning in caught)


def test_a_parameter_hides_the_average_of_its_name_and_the_advised_spelling_gives_it():
    start = {**START, "initial": "lognormal:median=100nm,gsd=1.5", "wrt": ["gsd"]}
    with pytest.warns(GpucoagWarning, match="gsd comes from the parameter.*observe geometric_standard_deviation"):
        problem = Problem("0", [1], observe=["gsd", "width = geometric_standard_deviation"], **start)
    solution = gpucoag.solve(problem)
    assert solution.observables["gsd"] == pytest.approx(1.5e12)
    assert solution.observable_derivatives["gsd"]["width"] == pytest.approx(1, rel=1e-3)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"observe": ["d43"]}, "needs a physical problem"),
        ({"observe": ["D[3,4]"], "shape": "sphere"}, "p must be greater than q"),
        ({"observe": ["gsd = x", "gsd"], "shape": "sphere"}, "in use already"),
        ({"observe": ["gsd", "gsd = x"], "shape": "sphere"}, "in use already"),
        ({"observe": ["gsd"], "shape": "sphere", "variables": {"gsd": {"start": 1, "rate": 0}}}, "ambiguous"),
        ({"derive": {"a": "2*d43"}, "shape": "sphere"}, "give --observe d43"),
    ],
)
def test_an_average_that_has_no_clear_meaning_is_refused(arguments, message):
    with pytest.raises(InputError, match=message):
        Problem("0", [1], **arguments)
