"""The errors of a run with exact sizes: those of its steps in time, of the events that it misses, and of its N."""

import math
import re
from dataclasses import replace

import numpy as np
import pytest

import gpucoag
from gpucoag import Compute, Condensation, GpucoagWarning, Loss, Problem
from gpucoag.accuracy.other_schedules import other_schedule
from gpucoag.planning.exact.schedule import Schedule
from gpucoag.results.result import answer_of, record_of
from gpucoag.running import run as running
from gpucoag.running.bounds import with_raised_bounds
from gpucoag.running.jobs import make_job

pytestmark = pytest.mark.filterwarnings("ignore::gpucoag.GpucoagWarning")


def swelling(**changes):
    """Each particle grows as exp(kt), and none merges."""
    options = {"params": {"k": 1}, "initial": "monodisperse:size=10", "processes": [Condensation("k*x")]}
    return Problem("0", [3], 8, **options).replace(**changes)


def measured(problem, method=None, replicas=8):
    return gpucoag.measure_errors(gpucoag.run(problem, method, replicas=replicas, seed=1, compute="numpy"))


@pytest.mark.parametrize("passes", [6, 24])  # the first is measured by halving its steps, and the second by joining
def test_the_error_of_time_is_the_miss_of_a_value_and_of_a_derivative(passes):
    epsilon = 1e-3
    result = measured(swelling(passes=passes), gpucoag.Method(epsilon=epsilon))
    exact = 10 * math.exp(3)
    misses = {
        None: abs(result.observables["moment1"].mean - exact),
        "k": abs(result.sensitivities["k"].observables["moment1"].derivative.mean - 3 * exact),
    }
    for by, miss in misses.items():
        errors = result.errors("moment1", by)
        assert miss < errors.time < 3 * miss
        assert errors.grid == 0


def test_a_warning_advises_passes_that_are_enough():
    with pytest.warns(GpucoagWarning, match="The steps in time are too long with --passes 2") as caught:
        measured(swelling(passes=2, wrt=[], times=[5]), "plain")
    enough = int(re.search(r"Give --passes (\d+)", " ".join(str(warning.message) for warning in caught))[1])
    result = gpucoag.run(swelling(passes=enough, wrt=[], times=[5]), "plain", replicas=1, compute="numpy")
    assert result.observables["moment1"].mean == pytest.approx(10 * math.exp(5), rel=0.03)


@pytest.mark.slow
def test_an_accuracy_chooses_the_passes():
    result = gpucoag.run_to_accuracy(swelling(), "0.01%", observable="moment1", replicas=8, seed=1, compute="numpy")
    assert record_of(result).model.spec.passes
    assert result.observables["moment1"].mean == pytest.approx(10 * math.exp(3), rel=1e-4)
    assert result.errors("moment1", "k").total < 1e-4 * 30 * math.exp(3)


def test_only_percentiles_have_an_error_of_the_grid():
    result = measured(swelling(observe=["median"], grid=2, passes=30, wrt=[]), "plain", replicas=40)
    miss = abs(result.observables["median"].mean - 10 * math.exp(3))
    assert miss < result.errors("median").grid < 0.4 * 10 * math.exp(3)
    assert result.errors("moment2").grid == 0


@pytest.mark.slow
def test_a_fit_states_how_far_the_steps_have_moved_it():
    times = np.array([1.0, 2.0, 3.0])
    data = {"time": times, "moment1": 10 * np.exp(times)}
    problem = swelling(params={"k": 0.9}, passes=6)
    fit = gpucoag.fit(problem, data, method="double", replicas=16, seed=1, compute="numpy")
    miss = abs(fit.params["k"] - 1)
    assert fit.time_errors["k"] > 0
    assert miss < fit.time_errors["k"] + fit.step_errors["k"] < 5 * miss
    assert fit.grid_errors["k"] == 0


def test_joined_steps_keep_the_outputs_and_the_jumps():
    schedule = Schedule(tuple(np.arange(12.0).tolist()), tolerance=1e-3)
    assert other_schedule(schedule, np.array([0, 4, 11])) == (Schedule((0, 2, 4, 6, 8, 11), 4e-3), 2)


def test_steps_are_halved_if_one_lies_between_two_outputs():
    schedule = Schedule(tuple(np.arange(12.0).tolist()), tolerance=1e-3)
    halved = Schedule(tuple((np.arange(23) / 2).tolist()), 2.5e-4)
    assert other_schedule(schedule, np.array([0, 1, 11])) == (halved, 0.5)


def losing():
    return Problem("0", [1], 100, initial="monodisperse:size=10", processes=[Loss("1")], exact_sizes=True)


@pytest.fixture
def low_bounds(monkeypatch):
    """The pilot's bounds are a third of what they should be."""

    def job_with_low_bounds(*arguments):
        job = make_job(*arguments)
        return replace(job, setup=with_raised_bounds(job.setup, [1, 1 / 3]))

    monkeypatch.setattr(running, "make_job", job_with_low_bounds)


@pytest.mark.slow
@pytest.mark.usefixtures("low_bounds")
def test_bounds_that_cut_off_events_are_raised_alike_for_any_batches():
    results = [
        gpucoag.run(losing(), replicas=60, seed=1, compute=Compute("numpy", batch_size=size)) for size in (25, 60)
    ]
    assert record_of(results[0]).job.setup.forecast == record_of(results[1]).job.setup.forecast
    number = results[0].observables["moment0"]
    assert abs(number.mean - math.exp(-1)) < 4 * number.standard_error
    assert max(answer_of(results[0]).facts["missed_events"].values()) == 0


@pytest.mark.usefixtures("low_bounds")
def test_a_run_that_keeps_low_bounds_warns_and_counts_them_in_the_error_of_time(monkeypatch):
    monkeypatch.setattr(running, "with_tried_bounds", lambda job, *_: job)
    with pytest.warns(GpucoagWarning, match="were missed, since their rate was above the pilot's bound"):
        result = measured(losing(), replicas=60)
    number = result.observables["moment0"].mean.item()
    true_over_simulated_rate = -1 / math.log(number)
    missed = max(answer_of(result).facts["missed_events"].values())
    assert 1 + missed == pytest.approx(true_over_simulated_rate, rel=0.1)
    assert number - math.exp(-1) < result.errors("moment0").time


def test_where_nothing_is_stepped_the_error_of_time_is_0():
    assert measured(losing()).errors("moment0").time == 0


@pytest.mark.slow
def test_the_bias_from_each_replica_s_own_variables_counts():
    """The variable is exp(-k ∫ number), and the number of a few particles scatters widely."""
    variables = {"v": {"start": 1, "rate": "-6*v*moment0"}}
    problem = losing().replace(particles=100, variables=variables, passes=60)
    result = measured(problem, replicas=2000)
    miss = abs(result.observables["v"].mean - math.exp(6 * math.expm1(-1)))
    errors = result.errors("v")
    assert errors.noise < miss / 2
    assert miss / 3 < errors.particles < 5 * miss
