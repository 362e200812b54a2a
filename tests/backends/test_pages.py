"""A class finds its first pages of records in the directory, and its later ones by hashing."""

import numpy as np
import pytest
from scipy import stats

import gpucoag
from gpucoag import Breakup, Compute, Method, Problem
from gpucoag.backends import layout
from gpucoag.backends.layout import Layout
from tests.backends.test_short_launches import CROWDED, run_crowded
from tests.support.checks import EXAMPLES, assert_same_counts, assert_within_errors, job_for


@pytest.mark.slow
@pytest.mark.parametrize("team", ["host", "thread", "warp"])
def test_a_class_that_outgrows_its_row_takes_the_same_path(team, cupy_double, monkeypatch):
    monkeypatch.setattr(layout, "_RECORDS_OVER_DIRECTORY", 10**6)
    plan = job_for(CROWDED, Method(epsilon=0.2)).plans[0]
    records_in_a_row = Layout(plan, team).offsets.directory_width * plan.slots.records.page
    assert 0 < records_in_a_row < plan.model.particles  # which all start in one class
    compute = "cpu" if team == "host" else Compute(layout=team)
    assert_same_counts(run_crowded(compute), run_crowded("numpy"))


@pytest.mark.slow
@pytest.mark.parametrize(
    "records",
    [
        {"initial": "monodisperse:size=64,salt=1", "components": ["salt"]},
        {"initial": "monodisperse:size=64", "exact_sizes": True},
    ],
)
def test_pages_may_run_out_between_two_products_of_one_class(records):
    problem = Problem("a", [5], 500, params={"a": 1e-9}, grid=2, processes=[Breakup("1", "halves")], **records)
    number = gpucoag.run(problem, "plain", replicas=20, seed=1, compute="cpu").observables["moment0"]
    # Each line of descent halves a Poisson number of times, and six halvings reach the monomer.
    halvings = np.arange(60)
    expected = stats.poisson.pmf(halvings, 5) @ 2.0 ** np.minimum(halvings, 6)
    assert_within_errors(number.mean, expected, number.standard_error)


def test_the_directory_stays_a_small_part_of_a_large_replica():
    problem = Problem.from_file(EXAMPLES / "plume.toml", particles=10**6)
    offsets = Layout(job_for(problem, "double").plans[0], "host").offsets
    assert offsets.tails_at - offsets.directory_at < 0.07 * offsets.replica_words
