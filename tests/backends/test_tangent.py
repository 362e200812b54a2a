import numpy as np
import pytest

import gpucoag
from gpucoag import Method, Problem, reference
from gpucoag.studies.statistics import log_slope
from tests.support.checks import assert_agrees, assert_within_errors


@pytest.mark.parametrize(("kernel", "time"), [("constant", 3), ("additive", 1), ("multiplicative", 0.5)])
@pytest.mark.slow
def test_agrees_with_the_closed_forms(kernel, time):
    result = gpucoag.run(Problem(kernel, [time / 2, time], 100_000), "tangent", replicas=100, seed=1)
    exact = getattr(reference, kernel)(result.sizes, result.times[:, None])
    assert_agrees(result.sensitivities["lam"].derivative, exact.derivative)
    assert_within_errors(result.density.mean[:, :5], exact.density[:, :5], result.density.standard_error[:, :5])


@pytest.mark.parametrize(
    "problem",
    [
        Problem("soot", [0.5, 2], 50_000, observe="x > 10"),
        # ∂K/∂b changes sign at xy = 6, and two parameters share the base.
        Problem("a*(x*y/6)**b", [2], 50_000, params={"a": 1, "b": 0.3}, initial={1: 0.6, 3: 0.4}, observe="x > 10"),
    ],
    ids=["soot", "two-parameters"],
)
@pytest.mark.slow
def test_agrees_with_the_solver(problem):
    result, solution = gpucoag.run(problem, "tangent", replicas=150, seed=2), gpucoag.solve(problem)
    for name, sensitivity in result.sensitivities.items():
        assert_agrees(sensitivity.derivative, solution.derivatives[name][:, :12], slice(12))
        for key in ("moment0", "moment2", "x > 10"):
            assert_agrees(sensitivity.observables[key].derivative, solution.observable_derivatives[name][key])
        np.testing.assert_array_equal(sensitivity.plus.mean, result.density.mean)


@pytest.mark.slow
def test_bias_falls_like_one_over_n():
    counts, bias, errors = np.array([20, 40, 80]), [], []
    for particles in counts:
        result = gpucoag.run(Problem("additive", [0.5], particles), "tangent", replicas=3_000_000 // particles, seed=3)
        estimate = result.sensitivities["lam"].derivative
        bias.append(abs(estimate.mean[0, 0] - reference.additive(1, 0.5).derivative))
        errors.append(estimate.standard_error[0, 0])
    slope, _ = log_slope(counts, np.array(bias), np.array(errors))
    assert slope.error < 0.15
    assert_within_errors(slope.value, -1, slope.error)


def test_signed_mass_sums_to_exactly_zero_even_with_sizes_beyond_the_total_mass():
    result = gpucoag.run(Problem("additive", [1, 3], 10), "tangent", replicas=500, seed=4, keep_replicas=True)
    assert result.sizes[-1] > 10
    assert not result.sensitivities["lam"].observables["moment1"].derivative.samples.any()


def test_a_larger_weight_lowers_the_variance_and_keeps_the_mean():
    problem = Problem("additive", [1], 20_000)
    light, heavy = (
        gpucoag.run(problem, Method("tangent", weight=w), replicas=200, seed=5).sensitivities["lam"] for w in (0.1, 2)
    )
    assert (light.weight, heavy.weight) == (0.1, 2)
    assert heavy.total_variance < light.total_variance / 4
    for sensitivity in (light, heavy):
        assert_agrees(sensitivity.derivative, reference.additive(np.arange(1, 6), [[1]]).derivative, slice(5))


def test_works_where_the_kernel_itself_is_zero():
    result = gpucoag.run(Problem("additive", [1], 1000, params={"lam": 0}), "tangent", replicas=200, seed=6)
    estimate = result.sensitivities["lam"].derivative
    assert_agrees(estimate, reference.additive_finite([1, 2], [[1]], 1000, lam=0).derivative)
