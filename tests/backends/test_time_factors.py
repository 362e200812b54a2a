"""Derivatives by a parameter of a time factor, whose slope may have either sign."""

import pytest

import gpucoag
from tests.support.checks import assert_within_errors
from tests.support.time_factor_cases import ALONE, FACTORS, case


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
    derivative = result.sensitivities["r"].observables[observable].derivative
    assert derivative.standard_error < abs(slope) / 10
    # Coagulation's bias of order 1/N is allowed for beside the noise.
    assert_within_errors(derivative.mean, slope, derivative.standard_error + abs(slope) / problem.particles)
