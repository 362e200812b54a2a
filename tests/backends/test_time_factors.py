"""Derivatives by a parameter of a time factor, whose slope may have either sign."""

import numpy as np
import pytest

import gpucoag
from gpucoag import Breakup, Growth, Loss, Problem, Source
from tests.support.checks import assert_within_errors

# Each with its integral from 0 to 2. The first falls as r rises, and the second's slope changes sign at t = 1.
FACTORS = {
    "exp(-r*t)": lambda r: -np.expm1(-2 * r) / r,
    "exp(r*(1 - t)**3)": lambda r: np.trapezoid(np.exp(r * np.linspace(-1, 1, 20_001) ** 3), dx=1e-4),
}
# Each process alone, with an observable and its exact value once the factor's integral is s.
ALONE = {
    "kernel": (lambda factor: ("1", {"time_factor": factor}), "moment0", lambda s: 1 / (1 + s / 2)),
    "source": (lambda factor: ("0", {"processes": [Source(1, 1, time_factor=factor)]}), "moment0", lambda s: 1 + s),
    "loss": (lambda factor: ("0", {"processes": [Loss(0.5, time_factor=factor)]}), "moment0", lambda s: np.exp(-s / 2)),
    "growth": (lambda factor: ("0", {"processes": [Growth(1, 1, time_factor=factor)]}), "moment1", lambda s: 1 + s),
    "breakup": (
        lambda factor: ("0", {"processes": [Breakup("0.2*(x - 1)", time_factor=factor)], "initial": {4: 1}}),
        "moment0",
        lambda s: 4 - 3 * np.exp(-0.2 * s),
    ),
}


def case(name, factor):
    pose, observable, exact = ALONE[name]
    kernel, options = pose(factor)
    slope = (exact(FACTORS[factor](0.7001)) - exact(FACTORS[factor](0.6999))) / 0.0002
    return Problem(kernel, [2], 1000, params={"r": 0.7}, **options), observable, slope


@pytest.mark.parametrize("factor", FACTORS)
@pytest.mark.parametrize("name", ALONE)
def test_the_solver(name, factor):
    problem, observable, slope = case(name, factor)
    assert gpucoag.solve(problem).observable_derivatives["r"][observable] == pytest.approx(slope, rel=1e-4)


@pytest.mark.parametrize("name", ALONE)
@pytest.mark.parametrize(
    ("factor", "backend"),
    [
        ("exp(-r*t)", "numpy"),
        *(pytest.param(factor, "cpu", marks=pytest.mark.slow) for factor in FACTORS),
    ],
)
def test_the_tangent_method(name, factor, backend):
    problem, observable, slope = case(name, factor)
    problem = problem.replace(particles=300 if backend == "numpy" else 5000)
    result = gpucoag.run(problem, "tangent", replicas=60, seed=1, compute=backend, finite=True)
    found = result.sensitivities["r"].observables[observable].derivative
    assert found.standard_error < abs(slope) / 10
    # Coagulation's bias of order 1/N is allowed for beside the noise.
    assert_within_errors(found.mean, slope, found.standard_error + abs(slope) / problem.particles)
