"""The values of a fit's errors and intervals, against textbook formulas. All data are made up."""

import numpy as np
import pytest
import xarray
from scipy import stats

import gpucoag
from gpucoag import Loss, Problem, Source
from tests.support.checks import FALSE_ALARM

NORMAL_QUANTILE = 1.959964  # of a two-sided 95% interval


def steady_source():
    """Its number of particles is 1 + j t."""
    return Problem("0", [1], params={"j": 1}, processes=[Source("j", 1)], grid=1)


def test_the_interval_of_a_mean_is_students():
    rates = np.array([0.52, 0.47, 0.55, 0.44, 0.51, 0.49, 0.56, 0.45, 0.53, 0.46])
    data = {"time": np.ones(len(rates)), "moment0": 1 + rates}
    # The stated uncertainty weighs the data equally, and is too small to be the one reported.
    fit = gpucoag.fit(steady_source(), data, uncertainty=1e-3, bounds={"j": (-9, 9)})
    low, high = stats.ttest_1samp(rates, 0).confidence_interval(0.95)
    assert fit.standard_errors["j"] == pytest.approx(stats.sem(rates), rel=1e-3)
    assert np.subtract(fit.intervals["j"], fit.params["j"]) == pytest.approx(
        [low - rates.mean(), high - rates.mean()], rel=1e-3
    )


def test_stated_uncertainties_give_a_normal_interval_in_the_logarithm():
    times = np.array([1.0, 2, 3])
    fit = gpucoag.fit(steady_source(), {"time": times, "moment0": 1 + 0.5 * times}, uncertainty=0.2)
    half_width = NORMAL_QUANTILE * 0.2 / np.linalg.norm(times) / 0.5
    assert np.log(np.divide(fit.intervals["j"], 0.5)) == pytest.approx([-half_width, half_width], rel=1e-3)


def test_a_line_has_the_textbook_errors_and_correlation():
    times = np.arange(1.0, 6)
    problem = steady_source().replace(params={"start": 1}, concentration="start", wrt=["j", "start"])
    fit = gpucoag.fit(problem, {"time": times, "moment0": 2 + 0.5 * times}, uncertainty=0.1)
    design = np.column_stack([times, np.ones(len(times))])
    covariance = 0.1**2 * np.linalg.inv(design.T @ design)
    errors = np.sqrt(np.diag(covariance))
    assert list(fit.standard_errors.values()) == pytest.approx(errors, rel=1e-3)
    assert fit.correlation[0, 1] == pytest.approx(covariance[0, 1] / errors.prod(), rel=1e-3)


@pytest.mark.parametrize("starts_from_first_scan", [True, False])
def test_the_first_scans_noise_counts_if_that_scan_is_the_start(starts_from_first_scan):
    """Under a loss k, relative errors e of the later scans move k by -Σet/Σt², and one of the start by eΣt/Σt²."""
    noise = 0.01
    times = np.linspace(0, 2, 41)
    start = np.array([4.0, 3, 2, 1])
    factors = np.exp(-0.5 * times)
    factors[1:] *= 1 + noise * np.resize([1, -1], 40)
    scans = xarray.Dataset(
        {"number": (("time", "size"), np.outer(factors, start))},
        {"time": times, "size": [1, 2, 3, 4]},
        {"is_concentration": 1},
    )
    problem = Problem("0", [1], params={"k": 0.4}, processes=[Loss("k")], grid=8)
    variance = noise**2 / (times @ times)
    if starts_from_first_scan:
        variance += (noise * times.sum() / (times @ times)) ** 2
    else:
        problem = problem.replace(initial=([1, 2, 3, 4], start), concentration=start.sum())
    # The correction for few clusters adds about 2% to the later scans' part.
    assert gpucoag.fit(problem, scans).standard_errors["k"] == pytest.approx(np.sqrt(variance), rel=0.03)


def test_the_monte_carlo_error_is_binomial_and_widens_the_interval():
    """Each of N particles survives a loss k for a unit of time with the chance p = exp(-k)."""
    particles, replicas, degrees_of_freedom = 20, 320, 15
    problem = Problem("0", [1], particles, params={"k": 0.5}, processes=[Loss("k")], grid=1)
    survival = np.exp(-0.5)
    data = {"time": [1, 1], "moment0": [survival, survival]}
    fit = gpucoag.fit(problem, data, method="tangent", uncertainty=1e-4, replicas=replicas, seed=1, compute="numpy")
    error = fit.monte_carlo_errors["k"]
    variance = (1 - survival) / (survival * particles * replicas)
    low, high = stats.chi2.interval(1 - FALSE_ALARM, degrees_of_freedom)
    assert low < degrees_of_freedom * error**2 / variance < high
    half_width = np.log(fit.intervals["k"][1] / fit.params["k"]) * fit.params["k"]
    assert half_width == pytest.approx(stats.t.ppf(0.975, degrees_of_freedom) * error, rel=0.01)
