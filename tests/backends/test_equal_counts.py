"""One seed gives the same counts everywhere."""

import pytest

import gpucoag
from gpucoag import Compute, Method, Problem
from gpucoag.backends import cpu, device_code, layout
from gpucoag.planning import planner
from gpucoag.planning.grid_slots import GridSlots
from gpucoag.planning.whole_slots import WholeSlots
from gpucoag.results.tally import EVENT_NAMES, Event
from gpucoag.studies.cases import CASES, run_case
from tests.support.cases import on_numpy
from tests.support.checks import assert_same_counts, slow_but

pytestmark = pytest.mark.filterwarnings("ignore:Only .* of attempted")
QUICK = [name for name in CASES if not name.startswith(("processes-", "mixed-", "two-"))]
QUICK += ["processes-double", "mixed-single"]
BY_SPEED = slow_but(CASES, *QUICK)
EVERYWHERE = {
    "cpu": "cpu",
    "numpy": "numpy",
    "thread": Compute(layout="thread"),
    "warp": Compute(layout="warp", batch_size=3),
}


@pytest.mark.parametrize("case", BY_SPEED)
def test_cpu_equals_numpy(case, monkeypatch):
    monkeypatch.setattr(cpu, "ATTEMPTS_PER_CALL", 173)  # calls end in the middle of replicas
    assert_same_counts(run_case(case, Compute("cpu", threads=3, batch_size=17)), on_numpy(case))


@pytest.mark.parametrize(("team", "replicas", "threads"), [("thread", 150, 128), ("warp", 6, 128)])
@pytest.mark.parametrize("case", BY_SPEED)
def test_emulated_cuda_equals_cpu(case, team, replicas, threads, cupy_double, monkeypatch):
    monkeypatch.setattr(device_code, "FIRST_BUDGET", 8)
    monkeypatch.setattr(device_code, "_FIRST_START_BUDGET", 2)
    monkeypatch.setattr(device_code, "MOST_BUDGET", 40 if team == "warp" else 8)
    result = run_case(case, Compute(layout=team, batch_size=replicas // 2), replicas)
    assert_same_counts(result, run_case(case, "cpu", replicas))
    names = [name for name, _, _ in cupy_double.launches]
    assert names.count("advance_replicas") > 2 <= names.count("start_replicas")
    # The last block is partly filled.
    assert {launched for name, _, launched in cupy_double.launches if name.endswith("_replicas")} == {threads}


@pytest.mark.parametrize("team", ["thread", "warp"])
def test_sizes_beyond_32_bits_in_deep_trees(team, cupy_double):
    cupy_double.finds_races = False  # a replica has more words than the detector follows
    problem = Problem("constant", [1, 8], initial={1: 8, 900: 4, 40_000: 4, 2**30 + 1: 3})
    result, expected = (
        gpucoag.run(problem, replicas=3, seed=1, compute=EVERYWHERE[backend]) for backend in (team, "cpu")
    )
    assert_same_counts(result, expected)
    assert result.sizes[-1] > 2**31


def test_the_cases_take_every_kind_of_event():
    runs = [run_case(case, "cpu").events for case in QUICK]
    assert all(sum(events.get(EVENT_NAMES[kind], [0])[-1] for events in runs) > 20 for kind in Event)


@pytest.mark.slow
def test_portable_build_equals_numpy(monkeypatch):
    monkeypatch.setenv("GPUCOAG_PORTABLE", "1")
    assert cpu.CpuBackend().describe().endswith("portable")
    assert_same_counts(run_case("double", "cpu"), on_numpy("double"))


def test_numpy_does_not_depend_on_batch_size():
    assert_same_counts(run_case("double", Compute("numpy", batch_size=64)), on_numpy("double"))


@pytest.mark.parametrize("backend", ["cpu", "thread", "warp"])
def test_replicas_wait_while_the_list_of_large_sizes_is_full(backend, cupy_double, monkeypatch):
    monkeypatch.setattr(layout, "LISTED_ROWS", 1)
    assert_same_counts(run_case("double", EVERYWHERE[backend], 9), on_numpy("double", 9))


@pytest.mark.parametrize("backend", EVERYWHERE)
def test_signed_particles_that_outgrow_their_slots_take_the_same_path(backend, cupy_double, monkeypatch):
    expected = run_case("tangent", "cpu", 3)
    monkeypatch.setattr(WholeSlots, "first_borrowed", 1)
    assert_same_counts(run_case("tangent", EVERYWHERE[backend], 3), expected)


@pytest.mark.parametrize("backend", EVERYWHERE)
def test_particles_that_outgrow_the_grid_take_the_same_path(backend, cupy_double, monkeypatch):
    enlarged, enlarge = [], GridSlots.enlarged
    monkeypatch.setattr(planner, "first_extent", lambda reach, classes: int(classes.slots_of(reach.keys[-1])) + 1)
    monkeypatch.setattr(GridSlots, "enlarged", lambda space: enlarged.append(1) or enlarge(space))
    problem = Problem("soot", [30], 40, grid=4)
    result = gpucoag.run(problem, replicas=6, seed=1, compute=EVERYWHERE[backend])
    assert enlarged
    monkeypatch.undo()
    assert_same_counts(result, gpucoag.run(problem, replicas=6, seed=1, compute="cpu"))


@pytest.mark.parametrize("backend", ["cpu", pytest.param("numpy", marks=pytest.mark.slow), "thread"])
def test_signed_particles_beyond_their_range_stop_the_run(backend, cupy_double):
    with pytest.raises(gpucoag.GpucoagError, match="outgrew their range"):
        gpucoag.run(
            Problem("soot", [1], initial={10**6: 3}, concentration=1e3), "tangent", seed=1, compute=EVERYWHERE[backend]
        )


@pytest.mark.parametrize("backend", EVERYWHERE)
@pytest.mark.parametrize(
    ("spike", "complaint"),
    [("50", "above the majorant"), ("-50", "must not be negative"), ("1e300*1e300", "must be finite")],
)
def test_a_bad_rate_between_the_samples_stops_the_run(backend, spike, complaint, cupy_double):
    problem = Problem(
        f"1 + ({spike} if x + y == 2008 and x*y == 1001*1007 else 0)", [100], initial={1001: 1, 1007: 1, 1: 1}
    )
    with pytest.raises(gpucoag.InputError, match=rf"\((1001, 1007|1007, 1001)\).*{complaint}"):
        gpucoag.run(problem, Method("plain", majorant="1"), seed=1, compute=EVERYWHERE[backend])


@pytest.mark.parametrize("backend", ["cpu", "numpy", "thread"])
def test_a_condition_at_an_exact_root_holds_everywhere(backend, cupy_double):
    results = [
        gpucoag.run(Problem(f"1 + ({test})", [1], initial={1728: 200}), seed=1, replicas=20, compute=compute)
        for test, compute in [("(cbrt(x)<=12)*(cbrt(y)<=12)", EVERYWHERE[backend]), ("(x<=1728)*(y<=1728)", "numpy")]
    ]
    assert_same_counts(*results)
