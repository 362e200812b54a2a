"""No launch does work in proportion to N, which would outlast a display's watchdog."""

import numpy as np
import pytest

import gpucoag
from gpucoag import Compute, Loss, Method, Problem, Source
from gpucoag.backends import cpu, device_code
from gpucoag.backends.declarations import ALL_PLACES, RECORDS_PER_ATTEMPT, Report
from gpucoag.planning.mixing_tables import PAGE
from tests.support.checks import assert_same_counts, job_for

BUDGET = 8
# Nearly all its records lie in one class. It is halved while the source runs, and doubled under the loss.
CROWDED = Problem(
    "0.01*k",
    [0.3, 1.6],
    150,
    params={"k": 1},
    grid=2,
    weighting=0,
    components=["a", "b"],
    initial=["monodisperse:size=1,weight=0.3,a=1", "monodisperse:size=1,weight=0.7,a=0.2,b=0.8"],
    processes=[Source("8*k", "monodisperse:size=1,b=1", time_factor="t < 0.3"), Loss("2*k", time_factor="t > 0.3")],
)


def run_crowded(compute):
    return gpucoag.run(CROWDED, Method(epsilon=0.2), replicas=1, seed=1, compute=compute, keep_replicas=True)


def test_the_crowded_problem_is_halved_and_doubled():
    levels = job_for(CROWDED, Method(epsilon=0.2)).plans[0].clock.levels
    assert {-1, 1} <= set(np.diff(levels))


@pytest.mark.slow
@pytest.mark.parametrize("team", ["thread", "warp"])
def test_a_launch_walks_only_its_budget_of_records(team, cupy_double, monkeypatch):
    monkeypatch.setattr(device_code, "FIRST_BUDGET", BUDGET)
    monkeypatch.setattr(device_code, "MOST_BUDGET", BUDGET)
    monkeypatch.setattr(device_code, "_FIRST_START_BUDGET", 20)
    monkeypatch.setattr(device_code, "_MOST_START_BUDGET", 20)
    walked = {"rescale_replicas": [], "record_replicas": []}
    places_filled = []

    def after_launch(name, arguments):
        if name == "start_replicas" and arguments[-1] != ALL_PLACES:
            places_filled.append(arguments[-1] - arguments[-2])
        if name == "rescale_replicas":
            walked[name].append(cupy_double.at(arguments[3]["report"])[Report.WALKED_RECORDS])
        if name == "record_replicas":
            both = cupy_double.at(arguments[3]["report"])[Report.WALKED_RECORDS]
            walked[name].append(both - walked["rescale_replicas"][-1])

    cupy_double.after_launch = after_launch
    assert_same_counts(run_crowded(Compute(layout=team)), run_crowded("numpy"))
    most = RECORDS_PER_ATTEMPT * BUDGET
    assert most % PAGE == 0
    for counts in walked.values():
        assert max(counts) == most
        assert sum(counts) > 10 * most
    assert len(places_filled) > 5
    assert max(places_filled) == 20


@pytest.mark.slow
def test_the_cpu_pauses_its_walks_too(monkeypatch):
    monkeypatch.setattr(cpu, "ATTEMPTS_PER_CALL", 3)
    assert_same_counts(run_crowded("cpu"), run_crowded("numpy"))
