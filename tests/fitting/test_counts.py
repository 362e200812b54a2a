"""Fits with Poisson errors, against likelihoods in closed form. All data are made up."""

import numpy as np
import pint
import pytest
import xarray
from scipy import optimize, stats

import gpucoag
from gpucoag import Experiment, GpucoagWarning, InputError, Loss, Problem
from gpucoag.fitting.counts import Counts, read_volumes
from tests.support.checks import FALSE_ALARM

TIMES = np.linspace(0.25, 6, 24)
SIZES = np.array([1, 2, 3, 4])
START = np.array([4.0, 3, 2, 1])
VOLUMES = np.array([2.0, 3, 5, 8])
TRUTH = {"k": 0.5, "c": 10.0}


def decay():
    """The density at size x is c·start·exp(−kxt), with the start's shares."""
    return Problem(
        "0", [1], params={"k": 0.2, "c": 3}, processes=[Loss("k*x")], initial=(SIZES, START), concentration="c", grid=8
    ).replace(wrt=["k", "c"])


def densities(k, c):
    return c * START / START.sum() * np.exp(-k * np.outer(TIMES, SIZES))


def scans(numbers, is_concentration=False):
    coordinates = {"time": TIMES, "size": SIZES}
    return xarray.Dataset({"number": (("time", "size"), numbers)}, coordinates, {"is_concentration": is_concentration})


def drawn_counts(seed, volumes=VOLUMES):
    return np.random.default_rng(seed).poisson(densities(**TRUTH) * volumes).astype(float)


def most_likely(log_likelihood):
    result = optimize.minimize(
        lambda logs: -log_likelihood(*np.exp(logs)), np.log([0.5, 10]), method="Nelder-Mead", tol=1e-9
    )
    return np.exp(result.x)


def assert_same_values(fit, expected):
    """The search stops within about a tenth of a standard error."""
    errors = np.array(list(fit.standard_errors.values()))
    assert (np.abs(np.array(list(fit.params.values())) - expected) < 0.1 * errors).all()


@pytest.mark.parametrize("is_concentration", [False, True])
def test_scans_with_empty_channels_give_the_greatest_likelihood(is_concentration):
    counts = drawn_counts(1)
    assert (counts == 0).mean() > 0.5
    assert not counts.sum(axis=1).all()
    data = scans(counts / VOLUMES, 1) if is_concentration else scans(counts, 0)
    fit = gpucoag.fit(decay(), data, uncertainty="poisson", sampled_volume=VOLUMES)

    def log_likelihood(k, c):
        return stats.poisson.logpmf(counts, densities(k, c) * VOLUMES).sum()

    assert fit.converged
    assert not fit.warnings
    assert_same_values(fit, most_likely(log_likelihood))
    saturated = stats.poisson.logpmf(counts, counts).sum()
    assert fit.deviance == pytest.approx(2 * (saturated - log_likelihood(**fit.params)), abs=0.01)


def test_the_errors_are_those_of_the_fisher_information():
    means = densities(**TRUTH) * VOLUMES
    with pytest.warns(GpucoagWarning, match="underdispersed"):
        fit = gpucoag.fit(decay(), scans(means / VOLUMES, 1), uncertainty="poisson", sampled_volume=VOLUMES)
    log_slopes = np.array([-np.outer(TIMES, SIZES), np.full(means.shape, 1 / TRUTH["c"])])
    information = np.einsum("isc,jsc,sc->ij", log_slopes, log_slopes, means)
    expected = np.sqrt(np.diag(np.linalg.inv(information)))
    assert list(fit.standard_errors.values()) == pytest.approx(expected, rel=0.01)


def test_a_counted_observable_beside_a_measured_one_gives_the_greatest_likelihood():
    noise = np.random.default_rng(2)
    counts = noise.poisson(2 * densities(**TRUTH).sum(axis=1))
    masses = noise.normal(densities(**TRUTH) @ SIZES, 1.5)
    data = {"time": TIMES, "moment0": counts / 2, "moment1": masses}
    fit = gpucoag.fit(decay(), data, uncertainty={"moment0": "poisson", "moment1": 1.5}, sampled_volume=2)

    def log_likelihood(k, c):
        of_counts = stats.poisson.logpmf(counts, 2 * densities(k, c).sum(axis=1)).sum()
        return of_counts + stats.norm.logpdf(masses, densities(k, c) @ SIZES, 1.5).sum()

    assert_same_values(fit, most_likely(log_likelihood))


def test_each_experiment_has_its_own_volume_and_blanks_count_for_nothing():
    first = drawn_counts(3, 2)
    second = drawn_counts(4, 30)
    second[::3, 1] = np.nan
    experiments = [Experiment(scans(first, 0)), Experiment(scans(second, 0), sampled_volume=30)]
    fit = gpucoag.fit(decay(), experiments, uncertainty="poisson", sampled_volume=2)

    def log_likelihood(k, c):
        return np.nansum(stats.poisson.logpmf([first, second], [2 * densities(k, c), 30 * densities(k, c)]))

    assert_same_values(fit, most_likely(log_likelihood))


def test_a_volume_that_is_too_large_shows_as_overdispersion_and_leaves_the_errors():
    data = scans(drawn_counts(5, 1000) / 1000, 1)
    right = gpucoag.fit(decay(), data, uncertainty="poisson", sampled_volume=1000)
    with pytest.warns(GpucoagWarning, match="overdispersed"):
        wrong = gpucoag.fit(decay(), data, uncertainty="poisson", sampled_volume=9000)
    tolerance = stats.norm.isf(FALSE_ALARM / 2) * np.sqrt(2 / 60)  # about 60 of the values hold particles
    assert right.dispersion == pytest.approx(1, abs=tolerance)
    assert wrong.dispersion == pytest.approx(9, rel=tolerance)
    assert wrong.standard_errors["k"] == pytest.approx(right.standard_errors["k"], rel=tolerance / 2)


@pytest.mark.slow
def test_the_intervals_cover_the_truth_and_the_dispersion_averages_1():
    draws = 100
    fits = [
        gpucoag.fit(decay(), scans(drawn_counts(seed), 0), uncertainty="poisson", sampled_volume=VOLUMES)
        for seed in range(draws)
    ]
    for name, value in TRUTH.items():
        covered = sum(fit.intervals[name][0] < value < fit.intervals[name][1] for fit in fits)
        assert stats.binomtest(covered, draws, 0.95).pvalue > FALSE_ALARM
        values = [fit.params[name] for fit in fits]
        assert np.mean([fit.standard_errors[name] for fit in fits]) == pytest.approx(np.std(values), rel=0.25)
    assert stats.ttest_1samp([fit.dispersion for fit in fits], 1).pvalue > FALSE_ALARM


def test_the_residuals_slopes_are_their_derivatives():
    counts = Counts(np.array([[0.0, 0, 1, 1, 1, 500, 500]]), np.full((1, 7), 2.0))
    predicted = np.array([[1e-4, 3, 1e-4, 1, 40, 500.001, 20]])
    step = 1e-5 * predicted
    differences = (counts.residuals(predicted + step) - counts.residuals(predicted - step)) / (2 * step)
    assert counts.slopes(predicted) == pytest.approx(differences, rel=1e-5)


@pytest.mark.parametrize("stated", ["1cm^3,2cm^3", ["1cm^3", "0.002L"], [1e-6, 2e-6], pint.Quantity([1, 2], "cm^3")])
def test_volumes_may_be_given_by_channel(stated):
    assert read_volumes(stated, (3, 2), is_physical=True) == pytest.approx(np.tile([1e-6, 2e-6], (3, 1)))


@pytest.mark.parametrize(
    ("factor", "settings", "message"),
    [
        (1, {"sampled_volume": None}, "need the volume in which"),
        (1, {"sampled_volume": 0}, "must be positive"),
        (1, {"sampled_volume": [1, 2, 3]}, "3 sampled volumes.*each channel.*4"),
        (1, {"sampled_volume": "1cm^3"}, "is a volume"),
        (1, {"sampled_volume": {"moment0": 1}}, "no names"),
        (1, {"uncertainty": "5%"}, "serves only Poisson errors"),
        (1, {"method": "double"}, "need the solver"),
        (0.3, {}, "not whole numbers"),
    ],
)
def test_bad_settings_are_refused(factor, settings, message):
    data = scans((drawn_counts(1) + 1) * factor, 0)
    with pytest.raises(InputError, match=message):
        gpucoag.fit(decay(), data, **{"uncertainty": "poisson", "sampled_volume": 1, **settings})


@pytest.mark.parametrize(
    ("name", "values", "message"),
    [
        ("moment0", [3e6, -1e6, 0], "cannot be negative"),
        ("moment0", [3, 1, 0], "nothing was counted"),
        ("mean_diameter", [1e-7, 1e-7, 1e-7], "Only a number concentration"),
    ],
)
def test_observables_that_are_no_counts_are_refused(name, values, message):
    start = "lognormal:median=100nm,gsd=1.6,number=1/cm^3"
    problem = Problem("fuchs", [1], initial=start, grid=2, wrt=["sticking"], observe=["mean_diameter"])
    with pytest.raises(InputError, match=message):
        gpucoag.fit(problem, {"time": [1, 2, 3], name: values}, uncertainty="poisson", sampled_volume="1cm^3")
