import csv

import numpy as np
import pytest

import gpucoag
from gpucoag.studies import workbench
from gpucoag.studies.statistics import jackknife, log_slope
from tests.support.checks import assert_within_errors

pytestmark = pytest.mark.slow


def findings(study, quantity, method):
    rows = [row for row in study.findings if (row["quantity"], row["method"]) == (quantity, method)]
    return np.array([[row["value"], row["standard_error"]] for row in rows]).T


def test_error_bars():
    values = np.random.default_rng(1).normal(size=10)
    assert jackknife(lambda mean: mean, values) == pytest.approx((values.mean(), values.std(ddof=1) / 10**0.5))
    x = np.array([1, np.e, np.e**2])
    assert log_slope(x, 5 / x, 0.5 / x)[0] == pytest.approx((-1, 0.1 / 2**0.5))


def test_distribution_writes_its_files_and_covers_the_reference(tmp_path):
    study = gpucoag.study("distribution", tmp_path, kernel="soot", particles=20_000, methods=["double", "tangent"])
    with study.files[0].open() as file:
        assert len(list(csv.DictReader(file))) == len(study.rows)
    assert study.files[-1].read_bytes().startswith(b"\x89PNG")
    value, error = findings(study, "intervals that cover the reference", "double")
    assert_within_errors(value, 0.95, error)


def test_convergence_follows_the_exact_law(tmp_path):
    study = gpucoag.study("convergence", tmp_path, particles=[12, 25], times=[1], methods=["double"])
    assert all(row["c_tot"] > 2 * row["noise_floor"] for row in study.rows)
    value, error = findings(study, "slope of c_tot", "double")
    assert_within_errors(value, findings(study, "slope of c_tot", "exact law")[0], error)


def test_variance_falls_like_one_over_n_and_the_study_resumes(tmp_path, monkeypatch):
    options = {"particles": [2048, 8192], "times": [0.3], "methods": ["independent", "double"]}

    def stop_halfway(done, total):
        if done > total * 0.6:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        gpucoag.study("variance", tmp_path, **options, progress=stop_halfway)
    simulated, run_job = set(), workbench.run_job
    monkeypatch.setattr(
        workbench, "run_job", lambda job, *rest: simulated.add(job.model.particles) or run_job(job, *rest)
    )
    study = gpucoag.study("variance", tmp_path, **options)
    assert simulated == {8192}
    value, error = findings(study, "slope of total variance", "independent")
    assert_within_errors(value, -1, error)
    assert (findings(study, "variance over Double's", "independent")[0] > 10).all()


def test_efficiency_is_variance_times_seconds_over_doubles(tmp_path):
    study = gpucoag.study(
        "efficiency", tmp_path, kernel="soot", particles=1000, times=[0.2], epsilon=0.1, methods=["tangent"]
    )
    double, tangent = (row["total_variance"] * row["seconds_per_replica"] for row in study.rows)
    assert findings(study, "inefficiency", "tangent")[0] == pytest.approx(tangent / double)


def test_the_best_epsilon_shrinks_as_the_budget_grows(tmp_path):
    study = gpucoag.study("epsilon", tmp_path, times=[0.3], methods=["double"])
    assert (np.diff(findings(study, "best ε", "double")[0]) < 0).all()
    bias = [row["squared_bias"] for row in study.rows]
    assert bias[1] / bias[0] == pytest.approx(16, rel=0.01)
