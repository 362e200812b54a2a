"""The examples of particles that change."""

import warnings

import pytest

import gpucoag
from gpucoag import Method, Problem
from tests.support.checks import EXAMPLES, limit_for


@pytest.mark.slow
def test_a_step_in_the_cooling_of_a_flame_is_judged_by_the_sintering_of_the_whole_run():
    """In the middle of the run the rate of sintering is steep in the cooling, but by then it hardly matters."""
    problem = Problem.from_file(EXAMPLES / "titania.toml", particles=500)
    short, long = (gpucoag.run(problem, Method(epsilon=step), replicas=40, seed=35) for step in ("10%", "30%"))
    slopes = [result.sensitivities["cooling"].observables["primaries"].derivative for result in (short, long)]
    noise = limit_for(1) * (slopes[0].standard_error[-1] + slopes[1].standard_error[-1])
    assert slopes[0].mean[-1] == pytest.approx(slopes[1].mean[-1], abs=noise)

    with warnings.catch_warnings():
        warnings.simplefilter("error", gpucoag.GpucoagWarning)
        errors = gpucoag.measure_errors(short).errors("primaries", by="cooling")
    assert errors.step[-1] < 0.02 * slopes[0].mean[-1]


@pytest.mark.slow
def test_a_mere_bound_on_the_error_of_a_derivative_draws_no_warning():
    """That of χ is 13%, and four times the passes move the derivative by less than its noise."""
    result = gpucoag.run(Problem.from_file(EXAMPLES / "organics.toml"), replicas=100, seed=1)
    with warnings.catch_warnings():
        warnings.simplefilter("error", gpucoag.GpucoagWarning)
        errors = gpucoag.measure_errors(result, seconds=60).errors("chi", by="volatility")
    assert errors.time[-1] > 0.05 * abs(result.sensitivities["volatility"].observables["chi"].derivative.mean[-1])
