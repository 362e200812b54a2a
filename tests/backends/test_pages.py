"""A class finds its first pages of records in the directory, and its later ones by hashing."""

import pytest

from gpucoag import Compute, Method, Problem
from gpucoag.backends import layout
from gpucoag.backends.layout import Layout
from tests.backends.test_short_launches import CROWDED, run_crowded
from tests.support.checks import EXAMPLES, assert_same_counts, job_for


@pytest.mark.slow
@pytest.mark.parametrize("team", ["host", "thread", "warp"])
def test_a_class_that_outgrows_its_row_takes_the_same_path(team, cupy_double, monkeypatch):
    monkeypatch.setattr(layout, "_RECORDS_OVER_DIRECTORY", 10**6)
    plan = job_for(CROWDED, Method(epsilon=0.2)).plans[0]
    records_in_a_row = Layout(plan, team).offsets.directory_width * plan.slots.records.page
    assert 0 < records_in_a_row < plan.model.particles  # which all start in one class
    compute = "cpu" if team == "host" else Compute(layout=team)
    assert_same_counts(run_crowded(compute), run_crowded("numpy"))


def test_the_directory_stays_a_small_part_of_a_large_replica():
    problem = Problem.from_file(EXAMPLES / "plume.toml", particles=10**6)
    offsets = Layout(job_for(problem, "double").plans[0], "host").offsets
    assert offsets.tails_at - offsets.directory_at < 0.07 * offsets.replica_words
