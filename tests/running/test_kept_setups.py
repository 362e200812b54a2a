"""A run that takes over an earlier one's setup must give what it would have given first."""

import gc
import tracemalloc
import warnings
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import gpucoag
from gpucoag import GpucoagWarning, Method, Problem
from gpucoag.backends.layout import Layout
from gpucoag.errors import warn
from gpucoag.planning import pair_tables
from gpucoag.recent import Recent
from gpucoag.results.result import record_of
from gpucoag.running import jobs, kept_setups
from tests.support.checks import EXAMPLES, assert_same_counts, job_for, slow_but

pytestmark = pytest.mark.filterwarnings("ignore::gpucoag.GpucoagWarning")

SETTINGS = {
    "kernel": "a*(x + y)**b",
    "params": {"a": 1.0, "b": 0.5},
    "wrt": ["a"],
    "times": [0.2],
    "particles": 30,
    "grid": 2,
    "initial": "lognormal:median=40,gsd=1.5",
}
CHANGES = {
    "kernel": {"kernel": "a*(x*y)**(b/2)"},
    "parameter": {"params": {"a": 1.0, "b": np.nextafter(0.5, 1)}},
    "wrt": {"wrt": ["b"]},
    "times": {"times": [0.3]},
    "particles": {"particles": 31},
    "grid": {"grid": 3},
    "start": {"initial": "lognormal:median=41,gsd=1.5"},
    "concentration": {"concentration": 2},
    "observable": {"observe": ["root = sqrt(x)"]},
    "bins": {"bins": [1, 50, 100]},
    "time factor": {"time_factor": "1 + t"},
    "process": {"processes": [{"kind": "loss", "rate": "a"}]},
    "weighting": {"weighting": 0.5},
}


@pytest.fixture(autouse=True)
def cache(monkeypatch):
    """An empty cache like the real one."""
    empty = Recent(kept_setups._MOST_SETUPS, kept_setups._MOST_BYTES, kept_setups._Kept.held_bytes)
    monkeypatch.setattr(kept_setups, "recent_setups", empty)
    return empty


def run(problem, method=None, seed=1):
    return gpucoag.run(problem, method, replicas=2, seed=seed, compute="numpy")


def setup_of(result):
    return record_of(result).job.setup


def assert_as_if_first(cache, earlier, problem, method=None):
    later = run(problem, method)
    assert setup_of(later) is not setup_of(earlier)
    cache.clear()
    assert_same_counts(later, run(problem, method))


def test_an_equal_problem_takes_over_the_setup_and_gives_the_same_counts():
    first = run(Problem(**SETTINGS))
    run(Problem(**SETTINGS), seed=2)
    again = run(Problem(**SETTINGS))
    assert setup_of(again) is setup_of(first)
    assert_same_counts(again, first)


def test_writing_into_a_result_does_not_reach_later_runs(cache):
    problem = Problem(**SETTINGS)
    result = run(problem)
    result.majorant().weights[:] = 1
    if result.sizes.flags.writeable:
        result.sizes.fill(1)
    result.method.epsilon["a"] *= 2
    later = run(problem)
    cache.clear()
    first = run(problem)
    assert_same_counts(later, first)
    np.testing.assert_array_equal(later.sizes, first.sizes)
    assert later.method == first.method


def test_rescaling_a_spectrums_edges_does_not_reach_later_runs():
    problem = Problem("fuchs", ["1s"], 20, initial="lognormal:median=30nm,gsd=1.2,number=3e5/cm^3", grid=2)
    edges = run(problem, "plain").spectrum.edges
    in_metres = edges.copy()
    edges *= 1e9
    np.testing.assert_array_equal(run(problem, "plain").spectrum.edges, in_metres)


@pytest.mark.parametrize("change", slow_but(CHANGES, "parameter", "start", "grid"))
def test_a_changed_problem_has_its_own_setup(change, cache):
    assert_as_if_first(cache, run(Problem(**SETTINGS)), Problem(**SETTINGS | CHANGES[change]))


@pytest.mark.parametrize("method", ["single", "plain", Method("double", epsilon=0.07)])
def test_another_method_has_its_own_setup(method, cache):
    problem = Problem(**SETTINGS)
    assert_as_if_first(cache, run(problem), problem, method)


def test_a_changed_composition_has_its_own_setup():
    def setup_with(share):
        start = f"lognormal:median=40,gsd=1.5,salt={share},soot={1 - share}"
        return job_for(Problem(**SETTINGS | {"components": ["salt", "soot"], "initial": start}), None).setup

    assert setup_with(0.5) is setup_with(0.5)
    assert setup_with(0.5) is not setup_with(0.25)


def test_a_table_whose_file_has_changed_has_its_own_setup(cache, tmp_path):
    def posed(last_value):
        (tmp_path / "factor.csv").write_text(f"t,factor\n0,1\n1,{last_value}\n")
        return Problem(**SETTINGS, tables={"factor(t)": str(tmp_path / "factor.csv")}, time_factor="factor(t)")

    assert_as_if_first(cache, run(posed(2)), posed(9))


def test_a_python_function_that_changes_at_only_a_few_sizes_is_tabulated_again(cache):
    state = {"peak": 1.0}

    def kernel(x, y, a):
        return a * np.where(np.abs(x + y - 80) < 20, state["peak"], 1.0)

    problem = Problem(**SETTINGS | {"kernel": kernel, "params": {"a": 1.0}})
    earlier = run(problem)
    state["peak"] = 9.0
    assert_as_if_first(cache, earlier, problem)


def test_the_warnings_of_planning_are_given_each_time(monkeypatch):
    calls = []
    foresee = jobs.foresee

    def warning_foresee(*arguments):
        calls.append(arguments)
        warn("The forecast is doubtful.")
        return foresee(*arguments)

    monkeypatch.setattr(jobs, "foresee", warning_foresee)
    for _ in range(2):
        with pytest.warns(GpucoagWarning, match="forecast is doubtful"):
            job_for(Problem(**SETTINGS), None)
    assert len(calls) == 1


def test_the_warnings_about_a_problem_are_given_each_time():
    problem = Problem(**SETTINGS | {"grid": 1, "initial": "lognormal:median=40,gsd=1.05"})
    messages = []
    for _ in range(2):
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            run(problem)
        messages.append([str(warning.message) for warning in caught])
    assert any("Rounding to the grid" in message for message in messages[0])
    assert messages[1] == messages[0]


def test_tables_that_were_interrupted_serve_the_next_run(cache, monkeypatch):
    problem = Problem(**SETTINGS)
    expected = run(problem)
    cache.clear()
    raise_to_cover = pair_tables._raise_to_cover

    def interrupted(tickets, *_, **__):
        tickets *= 3
        raise KeyboardInterrupt

    monkeypatch.setattr(pair_tables, "_raise_to_cover", interrupted)
    with pytest.raises(KeyboardInterrupt):
        run(problem)
    monkeypatch.setattr(pair_tables, "_raise_to_cover", raise_to_cover)
    assert_same_counts(run(problem), expected)


@pytest.mark.slow
def test_threads_that_share_setups_get_the_counts_of_single_runs(cache):
    cases = [(Problem(**SETTINGS | {"grid": grid}), None, seed) for seed in (1, 2) for grid in (2, 3)]
    with ThreadPoolExecutor(len(cases)) as threads:
        results = list(threads.map(lambda case: run(*case), cases))
    for case, result in zip(cases, results, strict=True):
        cache.clear()
        assert_same_counts(result, run(*case))


def test_the_least_recently_used_values_go_when_the_bytes_run_out():
    made = []
    recent = Recent(capacity=9, most_bytes=10, bytes_of=len)
    for text in ["aaaa", "bbbb", "aaaa", "cccc", "far too large", "aaaa", "cccc", "bbbb", "far too large"]:
        recent.get(text, lambda text=text: made.append(text) or text)
    assert made == ["aaaa", "bbbb", "cccc", "far too large", "bbbb", "far too large"]


@pytest.mark.slow
@pytest.mark.parametrize(
    "pose",
    [
        lambda: Problem(**SETTINGS | {"grid": 32}),
        lambda: Problem.from_file(EXAMPLES / "mixing.toml"),
        lambda: Problem("soot", [1], 10**6),
    ],
)
def test_a_setup_with_its_largest_tables_takes_about_what_it_counts_for(pose, cache):
    problem = pose()
    job_for(problem, None)  # for the imports
    cache.clear()
    tracemalloc.start()
    try:
        setup = job_for(problem, None).setup
        plan = setup.plans[0]
        while plan:
            Layout(plan, "host").tables()
            plan = plan.enlarged if problem.grid else None
        gc.collect()
        held_bytes, _ = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    (kept,) = cache._values.values()
    assert held_bytes < kept.held_bytes() < 4 * held_bytes + 2**22


def test_a_setup_counts_the_tables_of_its_plans_with_more_pages():
    plan = job_for(Problem(**SETTINGS), None).setup.plans[0]
    alone = plan.bytes_in_use
    roomier = plan.with_more_pages
    assert plan.bytes_in_use == alone + roomier.bytes_in_use > alone
