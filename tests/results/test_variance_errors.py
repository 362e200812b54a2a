"""The standard errors of variances and standard deviations."""

import pickle
import shutil

import numpy as np
import pytest
from scipy import stats

import gpucoag
from gpucoag import Method, Problem
from gpucoag.results import spread
from tests.support.cases import on_numpy
from tests.support.checks import ROOT, assert_within_errors, slow_but

ADDITIVE = Problem("additive", [1], 50)
CASES = ["double", "plain", "two-tangents", "processes-gas"]


def estimates_of(result):
    yield from result.observables.values()
    for sensitivity in result.sensitivities.values():
        for observed in sensitivity.observables.values():
            yield from (observed.derivative, observed.plus, observed.minus, observed.value)


def assert_errors_are_those_of_the_samples(result):
    count = result.replicas
    for estimate in estimates_of(result):
        centred = estimate.samples - estimate.samples.mean(axis=0)
        variance = (centred**2).sum(axis=0) / (count - 1)
        fourth_moment = (centred**4).mean(axis=0) * (count / (count - 1)) ** 2
        expected = np.sqrt((fourth_moment - (count - 3) / (count - 1) * variance**2) / count)
        rounding = (1e-13 * np.abs(estimate.samples).max()) ** 2
        np.testing.assert_allclose(estimate.variance_standard_error, expected, rtol=1e-7, atol=rounding)


@pytest.mark.parametrize("case", slow_but(CASES, "double"))
def test_the_errors_are_those_of_the_kept_values(case):
    assert_errors_are_those_of_the_samples(on_numpy(case))


def test_a_one_sided_difference_has_the_error_of_its_system_at_lambda():
    for direction in (1, -1):
        method = Method(epsilon=0.3, one_sided={"lam": direction})
        result = gpucoag.run(ADDITIVE, method, replicas=20, seed=1, keep_replicas=True, finite=True, compute="numpy")
        assert_errors_are_those_of_the_samples(result)


def test_the_error_is_that_of_the_additive_kernels_binomial_law():
    replicas = 20_000
    number = gpucoag.run(ADDITIVE, "plain", replicas=replicas, seed=1, finite=True, compute="cpu").observables[
        "moment0"
    ]
    variance, excess_kurtosis = stats.binom.stats(49, np.exp(-1), moments="vk")
    expected = variance / 50**2 * np.sqrt((excess_kurtosis + 2) / replicas)
    # For a law this near to normal, the error's own relative error is √(14/L).
    assert_within_errors(number.variance_standard_error / expected, 1, np.sqrt(14 / replicas))
    assert_within_errors(number.variance, variance / 50**2, number.variance_standard_error)


@pytest.mark.slow
@pytest.mark.parametrize("method", [Method("double", epsilon=0.3), Method("tangent")], ids=["double", "tangent"])
def test_the_errors_match_the_scatter_over_seeds(method, monkeypatch):
    monkeypatch.setattr(spread, "MOST_VALUES", 0)  # as with many output times
    seeds = 150
    values = []
    errors = []
    for seed in range(seeds):
        result = gpucoag.run(ADDITIVE, method, replicas=400, seed=seed, finite=True, compute="cpu")
        sensitivity = result.sensitivities["lam"]
        of_variances = [sensitivity.observables["moment0"].derivative, result.observables["moment0"]]
        deviation = sensitivity.spreads["moment0"].derivative if sensitivity.epsilon else result.spreads["moment0"]
        values.append([*(estimate.variance for estimate in of_variances), deviation.mean])
        errors.append([*(estimate.variance_standard_error for estimate in of_variances), deviation.standard_error])
    ratios = np.sqrt(np.mean(np.square(errors), axis=0)) / np.std(values, axis=0, ddof=1)
    assert_within_errors(np.log(ratios), 0, 1 / np.sqrt(2 * seeds))


@pytest.mark.slow
def test_with_many_times_the_derivative_of_a_spread_has_the_delta_methods_error():
    problem = ADDITIVE.replace(times=np.linspace(0.5, 1, 700))
    result = gpucoag.run(
        problem, Method(epsilon=0.3), replicas=30, seed=1, keep_replicas=True, finite=True, compute="cpu"
    )
    sensitivity = result.sensitivities["lam"]
    number = sensitivity.observables["moment0"]
    upper, lower = (
        (side.samples - side.mean) ** 2 / (2 * side.samples.std(axis=0)) for side in (number.plus, number.minus)
    )
    expected = (upper - lower).std(axis=0, ddof=1) / np.sqrt(30) / 0.3
    np.testing.assert_allclose(sensitivity.spreads["moment0"].derivative.standard_error, expected, rtol=1e-8)
    assert not sensitivity.spreads["moment1"].derivative.standard_error.any()


def test_an_estimate_whose_error_is_not_yet_computed_can_be_pickled():
    result = gpucoag.run(ADDITIVE, replicas=8, seed=1, finite=True, compute="numpy")
    for estimate in estimates_of(result):
        copy = pickle.loads(pickle.dumps(estimate))
        np.testing.assert_array_equal(copy.variance_standard_error, estimate.variance_standard_error)


def test_the_error_is_unknown_for_three_replicas_and_absent_by_size():
    result = gpucoag.run(ADDITIVE, "plain", replicas=3, seed=1, finite=True, compute="numpy")
    assert np.isnan(result.observables["moment0"].variance_standard_error).all()
    assert result.density.variance_standard_error is None


@pytest.mark.slow
def test_a_run_from_an_older_version_has_no_error_even_after_it_is_resumed(tmp_path):
    path = shutil.copy(ROOT / "tests/data/format-3.nc", tmp_path)
    resumed = gpucoag.resume(path, replicas=9, compute="numpy")
    assert np.isnan(resumed.observables["moment0"].variance_standard_error).all()


@pytest.mark.slow
def test_an_older_run_that_kept_its_replicas_has_the_errors():
    assert_errors_are_those_of_the_samples(gpucoag.load(ROOT / "tests/data/format-2.nc"))


@pytest.mark.slow
def test_files_carry_the_errors(tmp_path):
    result = on_numpy("double")
    result.save(tmp_path / "run.nc")
    saved = gpucoag.load(tmp_path / "run.nc").to_xarray().observed_derivative_variance_standard_error
    expected = result.sensitivities["lam"].observables["moment2"].derivative.variance_standard_error
    np.testing.assert_array_equal(saved.sel(parameter="lam", observable="moment2"), expected)
