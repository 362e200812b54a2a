"""The tests that need a card. Each makes its own builds, so that many cores can compile side by side."""

import pytest

import gpucoag
from gpucoag import Compute, Method, Problem
from gpucoag.backends import device_code
from gpucoag.studies.cases import CASES, EXACT_CASES, run_case
from tests.backends.test_device_values import assert_exact_sums
from tests.backends.test_short_launches import run_crowded
from tests.support.cases import on_numpy
from tests.support.checks import EXAMPLES, assert_same_counts

pytestmark = [pytest.mark.gpu, pytest.mark.filterwarnings("ignore:Only .* of attempted")]
in_both_layouts = pytest.mark.parametrize("team", ["warp", "thread"])


def assert_equals_cpu(problem, method, replicas, compute):
    on_card = gpucoag.run(problem, method, replicas=replicas, seed=1, compute=compute)
    assert on_card.backend == "cuda"
    assert_same_counts(on_card, gpucoag.run(problem, method, replicas=replicas, seed=1, compute="cpu"))


@in_both_layouts
def test_the_plume_has_the_cpus_counts(team):
    assert_equals_cpu(Problem.from_file(EXAMPLES / "plume.toml"), "double", 70, Compute(layout=team))


@in_both_layouts
def test_the_readmes_job_has_the_cpus_counts(team):
    problem = Problem("soot", [0.5, 4], 100_000, params={"lam": 2.1})
    assert_equals_cpu(problem, Method("double", epsilon=0.03), 1000, Compute(devices="all", layout=team))


@in_both_layouts
@pytest.mark.parametrize("case", EXACT_CASES)
def test_gpu_equals_cpu_with_exact_sizes(case, team):
    assert_same_counts(run_case(case, Compute(layout=team, batch_size=40)), run_case(case, "cpu"))


@in_both_layouts
@pytest.mark.parametrize("case", list(reversed(CASES)))  # the longest compiles first
def test_gpu_equals_numpy(case, team):
    for batch_size in (40, None):
        assert_same_counts(run_case(case, Compute(layout=team, batch_size=batch_size)), on_numpy(case))


@in_both_layouts
def test_walks_over_records_pause_and_go_on(team, monkeypatch):
    monkeypatch.setattr(device_code, "FIRST_BUDGET", 8)
    monkeypatch.setattr(device_code, "MOST_BUDGET", 8)
    monkeypatch.setattr(device_code, "_FIRST_START_BUDGET", 20)
    assert_same_counts(run_crowded(Compute(layout=team)), run_crowded("numpy"))


def test_many_batches_with_a_trial_of_the_layouts():
    assert_equals_cpu(Problem("soot", [0.5, 4], 100), "double", 500_000, "cuda")


def test_sums_equal_those_of_fractions():
    import cupy

    assert_exact_sums(cupy)
