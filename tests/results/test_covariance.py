"""Covariances between observables and between derivatives."""

import itertools
import shutil

import numpy as np
import pytest
from scipy import stats

import gpucoag
from gpucoag import Compute, InputError, Method, Problem
from gpucoag.backends import joint
from gpucoag.results import deferred_sums
from gpucoag.results.result import record_of
from gpucoag.studies.cases import run_case
from tests.support.cases import on_numpy
from tests.support.checks import ROOT, assert_same_counts, assert_within_errors, slow_but

ADDITIVE = Problem("additive", [1], 50, derive={"few": "moment0 < 0.35"})
TWO_FACTORS = Problem("a*b*(x + y)", [0.5, 1], 20, params={"a": 1, "b": 2}, wrt=["a", "b"])
NUMBER_BY_A = ("moment0", "a")
NUMBER_BY_B = ("moment0", "b")
CASES = [
    "two-terms",
    "two-tangents",
    "plain",
    "single",
    "independent",
    "processes-gas",
]


def run(problem=TWO_FACTORS, method="double", replicas=12, **options):
    return gpucoag.run(problem, method, replicas=replicas, seed=1, finite=True, **{"compute": "numpy"} | options)


def estimates_of(result):
    estimates = dict(result.observables)
    for parameter, sensitivity in result.sensitivities.items():
        for name, observed in sensitivity.observables.items():
            estimates[name, parameter] = observed.derivative
    return estimates


def assert_covariances_are_those_of_the_samples(result, kept=None, observables=None):
    estimates = estimates_of(kept or result)
    names = list(estimates)
    if observables:
        names = [*observables, *itertools.product(observables, result.sensitivities)]
    for first, second in itertools.combinations_with_replacement(names, 2):
        one = estimates[first].samples
        other = estimates[second].samples
        expected = [np.cov(pair)[0, 1] / result.replicas for pair in zip(one.T, other.T, strict=True)]
        rounding = 1e-14 * np.abs(one).max() * np.abs(other).max()
        np.testing.assert_allclose(result.covariance(first, second), expected, rtol=1e-9, atol=rounding)


@pytest.mark.parametrize("case", slow_but(CASES, "plain"))
def test_covariances_equal_those_of_kept_samples(case):
    result = on_numpy(case)
    assert record_of(result).joint_sums is not None
    assert_covariances_are_those_of_the_samples(result)


@pytest.mark.slow
@pytest.mark.parametrize("case", ["double", "single", "independent", "tangent", "exact-aggregates"])
def test_they_are_those_of_kept_samples_in_any_batches(case, monkeypatch):
    whole = run_case(case, Compute("cpu", threads=1, batch_size=40), 40)
    monkeypatch.setattr(deferred_sums, "_LEAST_VALUES", 0)  # so that some batches are summed and some wait
    in_batches = run_case(case, Compute("cpu", threads=2, batch_size=3), 40)
    assert_same_counts(in_batches, whole)
    assert record_of(in_batches).joint_sums.sums.summed is not None
    assert record_of(in_batches).joint_sums == record_of(whole).joint_sums
    assert_covariances_are_those_of_the_samples(in_batches)


def test_the_summary_says_that_several_derivatives_are_correlated():
    words = "share a seed, so their errors are correlated"
    assert words in run(replicas=2)._repr_html_()
    assert words not in run(TWO_FACTORS.replace(wrt="a"), replicas=2)._repr_html_()
    assert words not in gpucoag.solve(TWO_FACTORS)._repr_html_()


def test_values_too_small_for_the_sums_have_an_unknown_covariance():
    result = run(TWO_FACTORS.replace(observe=["tiny = 1e-140", "small = 1e-100"]), replicas=8)
    assert np.isnan(result.covariance("moment0", "tiny")).all()
    np.testing.assert_allclose(result.covariance("moment0", "small"), 1e-100 * result.covariance("moment0", "moment0"))


def test_they_need_no_kept_replicas_and_follow_a_one_sided_difference():
    method = Method(epsilon=0.3, one_sided={"a": 1})
    assert_covariances_are_those_of_the_samples(run(method=method), kept=run(method=method, keep_replicas=True))


@pytest.mark.slow
def test_they_join_the_turns_of_the_tangent_method():
    loss = gpucoag.Loss(" + ".join(f"w[{index}]*(x == {index + 1})" for index in range(17)))
    start = dict.fromkeys(range(1, 18), 1)
    problem = Problem("1", [0.3], 17, params={"w": np.ones(17)}, initial=start, processes=[loss], grid=16)
    result = run(problem, "tangent", replicas=6, keep_replicas=True)
    assert len(record_of(result).job.plans) == 3
    assert_covariances_are_those_of_the_samples(result, observables=["moment0", "moment2"])


def test_the_additive_kernels_binomial_law():
    replicas = 50_000
    result = gpucoag.run(ADDITIVE, Method(epsilon=0.2), replicas=replicas, seed=2, finite=True, compute="cpu")
    upper, lower = (stats.binom.var(49, np.exp(-lam)) / 50**2 for lam in (1.1, 0.9))
    pair = ("moment0", ("moment0", "lam"))
    # Whatever the coupling, the mean of two sides and their difference have half the difference of their variances.
    expected = (upper - lower) / (2 * 0.2) / replicas
    assert_within_errors(result.covariance(*pair), expected, normal_error(result, *pair))

    result = gpucoag.run(ADDITIVE, "plain", replicas=replicas, seed=2, finite=True, compute="cpu")
    density = (1 + np.arange(50)) / 50
    chances = stats.binom.pmf(np.arange(50), 49, np.exp(-1))
    expected = np.cov(density, density < 0.35, aweights=chances, bias=True)[0, 1] / replicas
    assert_within_errors(result.covariance("moment0", "few"), expected, normal_error(result, "moment0", "few"))


def normal_error(result, first, second):
    """The standard error of a covariance of normal values."""
    variances = result.covariance(first, first) * result.covariance(second, second)
    return np.sqrt((variances + result.covariance(first, second) ** 2) / result.replicas)


def test_the_derivatives_by_two_factors_are_fully_correlated():
    result = run(method=Method(epsilon={"a": 0.25, "b": 0.5}))
    by_a, by_b = (result.sensitivities[name].observables["moment0"].derivative.standard_error for name in "ab")
    assert by_a.all()
    np.testing.assert_allclose(result.covariance(NUMBER_BY_A, NUMBER_BY_B), by_a * by_b, rtol=1e-12)
    np.testing.assert_allclose(result.covariance(NUMBER_BY_A, NUMBER_BY_A), by_a**2, rtol=1e-12)


@pytest.mark.slow
def test_the_sums_are_the_same_after_batches_saving_merging_and_resuming(tmp_path, monkeypatch):
    whole = run()
    run(replicas=5, out=tmp_path / "run.nc")
    merged = gpucoag.merge([run(replicas=7, first_replica=5), gpucoag.load(tmp_path / "run.nc")])
    monkeypatch.setattr(joint, "_MOST_WAITING_VALUES", 4 * 18)  # a replica has 18 values
    resumed = gpucoag.resume(tmp_path / "run.nc", replicas=12, finite=True, compute="numpy")
    assert record_of(run()).batch == 4
    for result in (merged, resumed, gpucoag.load(tmp_path / "run.nc")):
        assert_same_counts(result, whole)
        np.testing.assert_array_equal(
            result.covariance("moment2", NUMBER_BY_B), whole.covariance("moment2", NUMBER_BY_B)
        )


@pytest.mark.filterwarnings("ignore:N is too small")
def test_an_extrapolation_has_the_covariances_of_both_its_runs():
    result = gpucoag.extrapolate(TWO_FACTORS, "double", replicas=12, seed=1, compute="numpy").result
    for name, estimate in estimates_of(result).items():
        np.testing.assert_allclose(result.covariance(name, name), estimate.standard_error**2, rtol=1e-10)


def test_past_the_limit_they_are_refused_unless_replicas_are_kept(monkeypatch):
    monkeypatch.setattr("gpucoag.results.joint_sums.MOST_COVARIANCES", 71)
    result = run()
    with pytest.raises(InputError, match=r"make 72 pairs over all output times.*fewer output times.*keep_replicas"):
        result.covariance(NUMBER_BY_A, NUMBER_BY_B)
    assert result.covariance("moment0", "moment0") == pytest.approx(result.observables["moment0"].standard_error ** 2)
    assert_covariances_are_those_of_the_samples(run(keep_replicas=True))


@pytest.mark.slow
def test_a_run_from_an_older_version_says_so_and_resumes(tmp_path):
    path = shutil.copy(ROOT / "tests/data/format-3.nc", tmp_path)
    for result in (gpucoag.load(path), gpucoag.resume(path, replicas=9, compute="numpy"), gpucoag.load(path)):
        with pytest.raises(InputError, match=r"an older version of gpucoag made some or all.*Run it anew"):
            result.covariance("moment0", ("moment0", "k"))


def test_one_replica_has_no_covariance():
    assert np.isnan(run(replicas=1).covariance("moment0", NUMBER_BY_A)).all()


def test_bad_names_are_explained():
    result = run(TWO_FACTORS.replace(wrt="a"), replicas=2)
    for name, complaint in (
        ("momentO", "Unknown observable 'momentO'.*moment0"),
        (("a", "moment0"), "Unknown observable 'a'"),
        (("moment0", "c"), "Unknown parameter 'c'"),
        (NUMBER_BY_B, "no derivative by b. Name it in wrt"),
        (("moment0",), "of an observable, as in"),
        (3, "of an observable, as in"),
    ):
        with pytest.raises(InputError, match=complaint):
            result.covariance("moment0", name)
