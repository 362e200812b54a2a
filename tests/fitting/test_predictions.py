"""A fitted problem carries the fit's covariance into predictions.

Under the kernel a + b·t from monomers of density c, the second moment is c + c²(a t + b t²/2). That is linear in a and
b, so ordinary least squares gives the exact answers.
"""

import numpy as np
import pytest

import gpucoag
from gpucoag import Experiment, GpucoagWarning, Problem

TIMES = np.linspace(0.1, 1, 6)
LATER = 1.5
NOISE = 0.01


def line(**changes):
    return Problem("1", TIMES, params={"a": 1, "b": 0.5}, time_factor="a + b*t", **changes)


def design(times):
    return np.column_stack([times, np.square(times) / 2])


def data(a=1.0, noise=0.0):
    return {"time": TIMES, "moment2": 1 + design(TIMES) @ [a, 0.5] + noise}


def stated_error(problem):
    return gpucoag.solve(problem.replace(times=[LATER])).from_params["moment2"].standard_deviation[0]


def exact_error(matrix, row):
    return NOISE * np.sqrt(row @ np.linalg.inv(matrix.T @ matrix) @ row)


@pytest.fixture(scope="module")
def fit():
    return gpucoag.fit(line(), data(), uncertainty=NOISE)


def test_the_file_keeps_the_whole_covariance(fit, tmp_path):
    fit.save(tmp_path / "fit.toml")
    saved = Problem.from_file(tmp_path / "fit.toml")
    assert saved.param_errors == pytest.approx(fit.standard_errors)
    assert stated_error(saved) == pytest.approx(exact_error(design(TIMES), design([LATER])[0]), rel=1e-3)
    assert list(Problem.from_file(tmp_path / "fit.toml", params={"b": 0}).param_errors) == ["a"]
    assert Problem.from_file(tmp_path / "fit.toml", kernel="2", time_factor="1 + t").param_errors == {}


def test_a_refit_of_one_parameter_allows_for_the_error_of_the_other(fit):
    refit = gpucoag.fit(fit.problem, data(), wrt="a", uncertainty=NOISE)
    assert refit.standard_errors["a"] < fit.standard_errors["a"] / 2
    assert refit.problem.param_errors == pytest.approx(dict(fit.problem.param_errors), rel=1e-3)
    assert stated_error(refit.problem) == pytest.approx(stated_error(fit.problem), rel=1e-3)


def test_each_experiment_gets_its_own_part_of_the_covariance():
    experiments = [Experiment(data(), name="first"), Experiment({key: values[:3] for key, values in data(2).items()})]
    fit = gpucoag.fit(line(), experiments, each="a", uncertainty=NOISE)
    of_a, of_b = design(TIMES).T
    matrix = np.vstack([np.column_stack([of_a, 0 * of_a, of_b]), np.column_stack([0 * of_a, of_a, of_b])[:3]])
    # With eight or more values the fit compares the stated noise with the residuals, and takes the larger.
    expected = exact_error(matrix, np.array([0, LATER, LATER**2 / 2]))
    assert stated_error(fit.experiments[1].problem) == pytest.approx(expected, rel=1e-3)


def test_a_value_that_the_data_do_not_determine_has_no_error_bar(tmp_path):
    problem = Problem("a*b", TIMES, params={"a": 1, "b": 1})
    with pytest.warns(GpucoagWarning):
        gpucoag.fit(problem, {"time": TIMES, "moment2": 1 + TIMES}, uncertainty=NOISE).save(tmp_path / "fit.toml")
    with pytest.warns(GpucoagWarning, match="error of a, b is unknown"):
        assert np.isnan(stated_error(Problem.from_file(tmp_path / "fit.toml")))


@pytest.mark.slow
def test_the_stated_error_matches_the_spread_over_refits(tmp_path):
    refits = 60
    times = np.linspace(0.1, 2, 20)
    problem = Problem("K", times, params={"K": 1, "k": 0.3}, processes=[gpucoag.Loss("k")], grid=1)
    truth = gpucoag.solve(problem).observables
    random = np.random.default_rng(1)
    values = []
    variances = []
    for _ in range(refits):
        noisy = {name: truth[name] + random.normal(0, 0.005, len(times)) for name in ("moment0", "moment1")}
        gpucoag.fit(problem, {"time": times, **noisy}, uncertainty=0.005).save(tmp_path / "fit.toml", overwrite=True)
        prediction = gpucoag.solve(Problem.from_file(tmp_path / "fit.toml", times=[4]))
        values.append(prediction.observables["moment0"][0])
        variances.append(prediction.from_params["moment0"].standard_deviation[0] ** 2)
    ratio = np.sqrt(np.mean(variances)) / np.std(values, ddof=1)
    assert ratio == pytest.approx(1, abs=3 / np.sqrt(2 * refits))
