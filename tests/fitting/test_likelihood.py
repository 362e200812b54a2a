"""A fit's log-likelihood, against closed forms. All data are made up."""

import functools
import math
import pickle

import numpy as np
import pint
import pytest
import xarray
from scipy import stats

import gpucoag
from gpucoag import Experiment, GpucoagWarning, InputError, Loss, Problem

TIMES = np.linspace(0.25, 3, 12)
TRUTH = np.array([1.3, 0.4])
POINTS = TRUTH * np.array([[0.9, 1.2], [1.2, 0.8], [1.1, 1.1]])
NOISE = 0.01
TOLERANCE = 2e-3  # the solver's error of 1e-5 is magnified by the values' ratio to their residuals


def problem():
    return Problem("a", [1], grid=1, params={"a": 1.0, "k": 0.5}, processes=[Loss("k")], wrt=["a", "k"])


def number(values):
    """It obeys dN/dt = −aN²/2 − kN."""
    a, k = values
    mass = np.exp(-k * TIMES)
    return mass / (1 + a * (1 - mass) / (2 * k))


def measured(noise=NOISE, seed=1):
    return number(TRUTH) + np.random.default_rng(seed).normal(0, noise, len(TIMES))


def fit_to(numbers, **options):
    return gpucoag.fit(problem(), {"time": TIMES, "moment0": numbers}, **options)


@functools.cache
def quiet_fit():
    """The data scatter less than is stated, so the fit's errors are the stated ones."""
    return fit_to(measured(NOISE / 3), uncertainty=NOISE, bounds={"a": (0.5, 2)}, progress=lambda *_: None)


def differences(function, point):
    steps = np.diag(1e-6 * point)
    return np.array([(function(point + step) - function(point - step)) / (2 * step.sum()) for step in steps])


def assert_is(log_likelihood, exact, points):
    """Apart from a constant, with its gradient."""
    expected = np.array([exact(point) for point in points])
    values, gradients = log_likelihood.value_and_gradient(points)
    for actual in (values, log_likelihood(points)):
        np.testing.assert_allclose(np.diff(actual), np.diff(expected), atol=TOLERANCE * np.ptp(expected))
    slopes = np.array([differences(exact, point) for point in points])
    np.testing.assert_allclose(gradients, slopes, atol=TOLERANCE * np.abs(slopes).max())


def covariance_of_peak(log_likelihood, point):
    steps = np.diag(1e-3 * point)
    rises = log_likelihood.gradient(point + steps) - log_likelihood.gradient(point - steps)
    return np.linalg.inv(-rises / (2 * steps.sum(axis=1, keepdims=True)))


def test_stated_uncertainties_give_the_normal_law():
    log_likelihood = quiet_fit().log_likelihood
    assert log_likelihood.variance_factor == 1
    assert log_likelihood.inputs == ("a", "k")
    assert_is(
        log_likelihood, lambda values: stats.norm.logpdf(measured(NOISE / 3), number(values), NOISE).sum(), POINTS
    )


def test_counts_give_poissons_law():
    volume = 300
    counts = np.random.default_rng(1).poisson(volume * number(TRUTH))
    fit = fit_to(counts / volume, uncertainty="poisson", sampled_volume=volume)
    plain = fit.log_likelihood.replace(variance_factor=1)
    assert_is(plain, lambda values: stats.poisson.logpmf(counts, volume * number(values)).sum(), POINTS)
    assert plain(fit.params) == pytest.approx(-fit.deviance / 2, rel=TOLERANCE)


@pytest.mark.parametrize("uncertainty", [None, NOISE / 10], ids=["unknown", "understated"])
@pytest.mark.parametrize("is_correlated", [False, True])
def test_the_peak_of_one_unknown_is_as_wide_as_its_standard_error(uncertainty, is_correlated):
    numbers = number(TRUTH) * (1 + NOISE * np.sin(2 * TIMES)) if is_correlated else measured(NOISE / 3)
    data = {"time": TIMES, "moment0": numbers}
    fit = gpucoag.fit(problem().replace(params={"k": 0.4}), data, wrt="a", uncertainty=uncertainty)
    [[variance]] = covariance_of_peak(fit.log_likelihood, np.array([fit.params["a"]]))
    # The standard error leaves out the model's curvature, whose share is about the misfit.
    assert math.sqrt(variance) == pytest.approx(fit.standard_errors["a"], rel=2 * fit.misfit)


def test_a_peak_that_is_too_narrow_along_one_unknown_gets_a_warning():
    """Six experiments have an unknown each, and one has far more noise than the others."""
    start = problem().replace(params={"k": 0.4}, wrt="a")
    noises = {"noisy": NOISE} | {f"quiet{index}": NOISE / 30 for index in range(5)}
    experiments = [Experiment({"time": TIMES, "moment0": measured(noise)}, name=name) for name, noise in noises.items()]
    fit = gpucoag.fit(start, experiments, each="a")
    with pytest.warns(GpucoagWarning, match=r"makes a\[noisy\] more than twice as certain"):
        assert fit.log_likelihood.inputs == tuple(fit.params)


def test_a_curves_penalty_is_its_prior():
    """The density at size x is exp(−wall(x)·t)/4, and each size has a node."""
    sizes = np.array([1, 2, 4, 8])
    rates = np.array([0.3, 0.5, 0.4, 0.2])
    smoothness = 3
    curve = {"over": [1, 8], "nodes": 4, "value": 0.3, "smoothness": smoothness}
    start = Problem("0", [1], initial=(sizes, np.ones(4)), curves={"wall(x)": curve}, processes=[Loss("wall(x)")])

    def densities(values):
        return np.exp(-np.outer(TIMES, values)) / 4

    numbers = densities(rates) + np.random.default_rng(1).normal(0, NOISE / 3, (len(TIMES), 4))
    coordinates = {"time": TIMES, "size": sizes}
    scans = xarray.Dataset({"number": (("time", "size"), numbers)}, coordinates, {"is_concentration": True})
    fit = gpucoag.fit(start, scans, wrt="wall", uncertainty=NOISE)
    full = fit.log_likelihood
    bare = full.replace(penalty=False)
    points = rates * np.array([[1, 1.1, 0.9, 1], [1.1, 1, 1, 1.2], [0.9, 0.9, 1.1, 1]])
    assert_is(
        bare.replace(variance_factor=1),
        lambda values: stats.norm.logpdf(numbers, densities(values), NOISE).sum(),
        points,
    )

    def log_prior(values):
        """The second derivative on [0, 1] is white noise, which moves the middle by 1/smoothness if scaled by √48."""
        spacing = 1 / 3
        curvatures = np.diff(np.log(values), 2) / spacing**2
        return stats.norm.logpdf(curvatures, scale=math.sqrt(48 / spacing) / smoothness).sum()

    priors = [log_prior(point) - log_prior(np.ones(4)) for point in points]
    np.testing.assert_allclose(full(points) - bare(points), priors)
    np.testing.assert_allclose(full.gradient(rates) - bare.gradient(rates), differences(log_prior, rates), rtol=1e-6)

    best = np.array(list(fit.params.values()))
    errors = np.array(list(fit.standard_errors.values()))
    covariance = covariance_of_peak(full, best)
    assert (np.abs(covariance @ full.gradient(best)) < 0.1 * errors).all()  # the search stops about so near
    np.testing.assert_allclose(np.sqrt(np.diag(covariance)), errors, rtol=2 * fit.misfit)
    assert full([0.3, 0, 0.3, 0.3]) == -math.inf


@pytest.mark.parametrize("point", [[2.1, 0.4], [0.4, 0.4], [1.3, -0.1], [math.nan, 0.4], [1.3, math.inf]])
def test_it_is_minus_infinity_beyond_the_bounds(point):
    log_likelihood = quiet_fit().log_likelihood
    values, gradients = log_likelihood.value_and_gradient([point, TRUTH])
    assert values[0] == log_likelihood(point) == -math.inf
    assert np.isnan(gradients[0]).all()
    assert np.isfinite([values[1], *gradients[1]]).all()


def test_it_is_minus_infinity_where_the_model_fails():
    log_likelihood = fit_to(measured(), bounds={"a": (-5, 5)}).log_likelihood
    assert log_likelihood.bounds.tolist() == [[-5, 5], [0, math.inf]]
    before = log_likelihood(TRUTH)
    assert log_likelihood([-1, 0.4]) == -math.inf  # a negative kernel
    assert np.isnan(log_likelihood.gradient([-1, 0.4])).all()
    assert log_likelihood(TRUTH) == before


def test_it_can_be_pickled_alone_and_in_its_fit():
    fit = quiet_fit()
    value = fit.log_likelihood(fit.params)
    assert isinstance(value, float)
    assert pickle.loads(pickle.dumps(fit.log_likelihood))([fit.params["a"], fit.params["k"]]) == value
    assert pickle.loads(pickle.dumps(fit)).log_likelihood(dict(reversed(fit.params.items()))) == value


@pytest.mark.parametrize(
    ("values", "message"),
    [
        ([1, 2, 3], "for a and k, but their shape is"),
        ({"a": 1}, "lack k"),
        ({"a": 1, "kk": 1}, "Did you mean 'k'"),
        (["1/h", 1], "plain real numbers in SI units"),
        (np.array([1j, 1]), "plain real numbers in SI units"),
    ],
)
def test_bad_values_are_refused(values, message):
    with pytest.raises(InputError, match=message):
        quiet_fit().log_likelihood(values)


def test_values_with_a_unit_are_refused():
    with pytest.raises(InputError, match="plain real numbers in SI units"):
        quiet_fit().log_likelihood(pint.Quantity(TRUTH, "1/h"))


@pytest.mark.slow
def test_a_fit_by_runs_keeps_its_random_numbers():
    start = Problem("constant", [1], 20)
    data = {"time": [1, 2, 3], "moment0": [0.62, 0.45, 0.36]}
    fit = gpucoag.fit(start, data, method="double", uncertainty=0.05, replicas=32, seed=1, compute="numpy")
    value, [slope] = fit.log_likelihood.value_and_gradient([0.5])
    assert pickle.loads(pickle.dumps(fit.log_likelihood))([0.5]) == value
    assert value < fit.log_likelihood(fit.params)
    assert slope > 0
