"""Curves in runs. Each engine reads a curve's values as data, which differ between the two systems."""

import numpy as np
import pytest

import gpucoag
from gpucoag import Compute, Condensation, Loss, Method, Problem
from tests.support.checks import assert_within_errors
from tests.support.curves import FLAT

CURVES = {"f(x)": {"over": [1, 4], "value": [0.5, 1.5, 1]}, "g(t)": {"over": [0.2, 0.8], "value": [1, 0.3, 2]}}


def assert_derivative(result, name, observable, expected):
    estimate = result.sensitivities[name].observables[observable].derivative
    assert_within_errors(estimate.mean, expected, estimate.standard_error)
    assert (estimate.standard_error < 0.1 * np.abs(expected)).all()


@pytest.mark.parametrize(
    "arguments",
    [
        {"kernel": "0.01", "time_factor": "k(t)"},
        pytest.param({"kernel": "0.01*k(t)**((x + y)/(x + y))", "grid": 2}, marks=pytest.mark.slow),
    ],
    ids=["a factor", "no product"],
)
def test_a_run_finds_the_pulse_of_a_flat_curves_slope(arguments):
    problem = Problem(**arguments, times=[100], particles=300, curves=FLAT, wrt="k[2]")
    result = gpucoag.run(problem, Method("tangent", weight=100), replicas=20, seed=1, compute=Compute("numpy"))
    assert_derivative(result, "k[2]", "moment0", -0.005 * 0.25 / 1.5**2)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("method", "arguments"),
    [
        (
            "double",
            {
                "kernel": "(f(x) + f(y))*(f(1 + p(x)) + f(1 + p(y)))*g(t)",
                "processes": [Loss("0.2*f(a*p(x))*g(t*a)")],
                "observe": "seen=f(p(x))",
                "components": ["p", "q"],
                "initial": ["monodisperse:size=1,p=1", "monodisperse:size=2,q=1"],
                "wrt": ["f[1]", "g[1]"],
            },
        ),
        ("tangent", {"kernel": "(f(x) + f(y))*g(t*a)", "wrt": ["a", "g[1]"]}),
    ],
    ids=["mixed rates", "slopes"],
)
def test_the_engines_agree_count_for_count(method, arguments):
    problem = Problem(**arguments, times=[1], particles=60, curves=CURVES, params={"a": 1.1}, grid=2)
    results = [gpucoag.run(problem, method, replicas=6, seed=1, compute=Compute(name)) for name in ("numpy", "cpu")]
    for name in problem.wrt:
        of_numpy, of_cpu = (result.sensitivities[name] for result in results)
        np.testing.assert_equal(of_numpy.events, of_cpu.events)
        np.testing.assert_array_equal(of_numpy.derivative.mean, of_cpu.derivative.mean)
        for observable, observed in of_numpy.observables.items():  # the engines' exp may differ in the last bits
            expected = of_cpu.observables[observable].derivative.mean
            np.testing.assert_allclose(observed.derivative.mean, expected, atol=1e-10)


@pytest.mark.slow
def test_with_exact_sizes_each_system_has_its_own_curve():
    processes = [Condensation("0.5*f(x)*g(t)"), Loss("0.3*f(x)")]
    initial = "lognormal:median=2,gsd=1.3"
    problem = Problem("0.3*(f(x) + f(y))", [1], 2000, initial=initial, curves=CURVES, processes=processes, wrt="f[1]")
    solution = gpucoag.solve(problem.replace(grid=16))
    result = gpucoag.run(problem, Method("double", epsilon=0.1), replicas=80, seed=1, compute=Compute("cpu"))
    for name in ("moment0", "moment1"):
        assert_derivative(result, "f[1]", name, solution.observable_derivatives["f[1]"][name])
