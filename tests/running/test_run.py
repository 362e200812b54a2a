import threading
import tracemalloc
from types import SimpleNamespace

import numpy as np
import pytest

import gpucoag
from gpucoag import Compute, Method, Problem, Target, stages
from gpucoag.planning import majorant
from gpucoag.results.result import record_of
from gpucoag.running import deadline
from tests.support.checks import assert_same_counts, assert_within_errors

BACKENDS = ["cpu", "numpy", "cuda"]


def test_every_exported_name_loads():
    assert all(getattr(gpucoag, name) is not None for name in gpucoag.__all__)


@pytest.mark.parametrize("backend", BACKENDS)
def test_edge_cases(backend, cupy_double):
    result = gpucoag.run(Problem("soot", [1e9, 0, 1e9], 12), replicas=5, seed=1, compute=backend)
    sensitivity = result.sensitivities["lam"]
    assert (result.times.tolist(), result.sizes.tolist()) == ([0, 1e9], [1, 12])
    assert sensitivity.plus.mean.tolist() == sensitivity.minus.mean.tolist() == [[1, 0], [0, 1 / 12]]
    assert not sensitivity.derivative.variance.any()

    alone = gpucoag.run(Problem("soot", [1e300], 1), replicas=1, seed=1, compute=backend).sensitivities["lam"]
    assert (alone.plus.mean.tolist(), alone.derivative.mean.tolist()) == ([[1]], [[0]])
    assert np.isnan(alone.derivative.interval).all()
    assert not alone.derivative.trusted.any()


@pytest.mark.parametrize("backend", ["cpu", "numpy"])
def test_a_kernel_that_is_zero_for_all_pairs_ends_with_a_warning(backend):
    with pytest.warns(gpucoag.GpucoagWarning, match="0.00% of attempted events.*majorant"):
        result = gpucoag.run(Problem("sedimentation", [1e30], 1000), seed=1, compute=backend)
    assert (result.sizes.tolist(), result.acceptance) == ([1], 0)


def test_two_billion_particles_and_squares_beyond_63_bits():
    result = gpucoag.run(Problem("additive", [0, 1e-6], 2e9), replicas=40, seed=1, keep_replicas=True)
    sensitivity = result.sensitivities["lam"]
    assert sensitivity.plus.variance[0, 0] == 0
    # Nearly every merge is of two monomers, so their count varies four times as much as that of all particles.
    assert sensitivity.plus.variance[1, 0] == pytest.approx(
        4 * sensitivity.observables["moment0"].plus.variance[1], rel=0.01
    )


def test_an_unseeded_run_reports_a_seed_that_repeats_it():
    problem = Problem("soot", [1], 50)
    first, second = gpucoag.run(problem), gpucoag.run(problem)
    assert first.seed != second.seed
    assert_same_counts(first, gpucoag.run(problem, seed=first.seed))


@pytest.mark.parametrize("method", ["double", "tangent"])
def test_observables_and_output_times_change_no_trajectory(method):
    bare = gpucoag.run(Problem("soot", [1], 400), method, seed=1)
    rich = gpucoag.run(Problem("soot", [0.3, 1], 400, observe="sqrt(x)", bins=[1, 5, np.inf]), method, seed=1)
    columns = np.searchsorted(rich.sizes, bare.sizes)
    np.testing.assert_array_equal(
        rich.sensitivities["lam"].derivative.mean[1, columns], bare.sensitivities["lam"].derivative.mean[0]
    )


def test_observables_are_evaluated_replica_by_replica():
    problem = Problem("soot", [1, 20], 3000, observe=["sqrt(x)", "x == 2"], bins=[1, 5, np.inf])
    result = gpucoag.run(problem, replicas=300, seed=1, keep_replicas=True)
    sensitivity = result.sensitivities["lam"]
    observed = {name: each.derivative for name, each in sensitivity.observables.items()}
    assert result.sizes[-1] > 256  # some are summed on the host
    np.testing.assert_allclose(observed["sqrt(x)"].mean, sensitivity.derivative.mean @ np.sqrt(result.sizes))
    np.testing.assert_allclose(observed["sqrt(x)"].variance, observed["sqrt(x)"].samples.var(axis=0, ddof=1))
    np.testing.assert_allclose(observed["x == 2"].variance, sensitivity.derivative.variance[:, 1])
    np.testing.assert_allclose(
        observed["1 <= x < 5"].samples + observed["x >= 5"].samples, observed["moment0"].samples, atol=1e-15
    )


def test_an_observable_is_refused_only_where_it_is_undefined_at_a_size_that_occurs():
    assert gpucoag.run(Problem("soot", [1], initial={2: 40}, observe="1/(x - 3)"), seed=1).replicas == 100
    with pytest.raises(gpucoag.InputError, match="at size 3, which occurs"):
        gpucoag.run(Problem("soot", [1], 40, observe="1/(x - 3)"), seed=1)


def test_each_partial_derivative_equals_its_own_run():
    problem = Problem("brownian", [1], 200, wrt=["df", "lam"])
    both = gpucoag.run(problem, seed=1)
    assert both.method.epsilon == pytest.approx({"df": 0.054, "lam": 0.03})
    assert record_of(both).tallies[1] == record_of(gpucoag.run(problem.replace(wrt="lam"), seed=1)).tallies[0]


@pytest.mark.parametrize("method", ["double", "tangent"])
def test_physical_units_only_rescale_the_answer(method):
    scaled = Problem("additive", [2.0**10], 500, params={"lam": 2.0**-50}, concentration=2.0**40)
    physical, plain = (
        gpucoag.run(each, method, replicas=2000, seed=1) for each in (scaled, Problem("additive", [1], 500))
    )
    one, other = physical.sensitivities["lam"].derivative, plain.sensitivities["lam"].derivative
    error = np.hypot(one.standard_error[0, :5] / 2.0**90, other.standard_error[0, :5])
    assert (np.abs(one.mean[0, :5] / 2.0**90 - other.mean[0, :5]) < 4.3 * error).all()


def test_intervals_on_few_non_zero_replicas_are_flagged():
    sensitivity = gpucoag.run(Problem("soot", [1], 1000), replicas=200, seed=1).sensitivities["lam"]
    for estimate in (sensitivity.plus, sensitivity.minus, sensitivity.derivative):
        assert estimate.trusted[0, 0]
        assert not estimate.trusted[0, -1]
    np.testing.assert_array_equal(estimate.trusted, estimate.nonzero >= 30)


@pytest.mark.slow
def test_memory_does_not_grow_with_the_number_of_replicas():
    def peak(replicas):
        tracemalloc.start()
        gpucoag.run(
            Problem("soot", [1], 25), replicas=replicas, seed=1, compute=Compute("cpu", threads=1, batch_size=2000)
        )
        size = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return size

    peak(10)
    # Under a byte for each. The interpreter's free lists and the threads' timing move the peak by up to 1 MB.
    assert peak(2_000_000) < peak(20_000) + 2_000_000


def test_a_target_precision_is_reached_alike_on_any_hardware():
    problem, target = Problem("soot", [0.5, 1], 100), Target(0.004)
    result = gpucoag.run(problem, seed=1, target=target)
    assert result.ended_by == "precision"
    assert 0.003 < result.sensitivities["lam"].derivative.standard_error.max() <= 0.004
    assert_same_counts(
        result, gpucoag.run(problem, seed=1, target=target, compute=Compute("cpu", threads=3, batch_size=77))
    )


def test_budgets_end_a_run_that_misses_its_target():
    problem = Problem("soot", [1], 100)
    by_count = gpucoag.run(problem, seed=1, replicas=333, target=Target(1e-9))
    assert (by_count.ended_by, by_count.replicas) == ("replicas", 333)
    by_time = gpucoag.run(problem, seed=1, target=Target(1e-9, seconds=0.2))
    assert by_time.ended_by == "time"
    assert_same_counts(by_time, gpucoag.run(problem, seed=1, replicas=by_time.replicas))


def test_an_observable_never_seen_does_not_count_as_precise():
    problem = Problem("soot", [0.1], 100, observe="x > 90")
    assert gpucoag.run(problem, seed=1, replicas=900, target=Target(0.1, observable="x > 90")).ended_by == "replicas"
    assert (
        gpucoag.run(problem, Method("plain"), seed=1, target=Target(0.001, observable="moment0")).ended_by
        == "precision"
    )


def test_progress_rises_to_the_total():
    seen = []
    gpucoag.run(
        Problem("soot", [1], 100), seed=1, compute=Compute(batch_size=10), progress=lambda *pair: seen.append(pair)
    )
    assert seen[-1] == (100, 100)
    assert len(seen) >= 10


def test_the_time_budget_holds_inside_the_first_batch():
    with pytest.raises(gpucoag.GpucoagError, match=r"time budget ran out before any replica.*accepted"):
        gpucoag.run(Problem("exp(-(x*y/400)**2)", [1e12], 2000), seed=1, target=Target(seconds=0.5))


def test_another_thread_stops_a_run_and_gets_the_finished_replicas():
    problem, stop, results = Problem("soot", [1], 100), threading.Event(), []

    def work():
        options = {"replicas": 10**9, "seed": 1, "compute": Compute("cpu", batch_size=10), "stop": stop}
        results.append(gpucoag.run(problem, **options, progress=lambda done, _: done > 200 and stop.set()))

    thread = threading.Thread(target=work)
    thread.start()
    thread.join()
    assert results[0].ended_by == "interrupt"
    assert_same_counts(results[0], gpucoag.run(problem, seed=1, replicas=results[0].replicas))


def test_loops_over_seeds_and_starts_fit_one_majorant_and_no_result_depends_on_that(monkeypatch):
    problems = [Problem("soot", [1], initial={1: 80 - pairs, 2: pairs}) for pairs in (5, 5, 9, 20)]
    fits, fit = [], majorant.fit
    monkeypatch.setattr(majorant, "fit", lambda *arguments: fits.append(1) or fit(*arguments))

    majorant._shared.clear()
    *_, last = (gpucoag.run(each, seed=seed) for seed, each in enumerate(problems))
    assert len(fits) == 1
    majorant._shared.clear()
    assert_same_counts(last, gpucoag.run(problems[-1], seed=3))


@pytest.mark.filterwarnings("ignore:Only .* of attempted")
def test_a_pole_on_the_diagonal_is_bounded():
    assert gpucoag.run(Problem("1 if x==y else 1/abs(log(x/y))", [200]), replicas=20, seed=1).replicas == 20


def test_a_bound_that_gpucoag_chose_is_raised_without_bias(caplog):
    # Interval arithmetic finds no bound near the spike, and no sample lands on it.
    kernel = "1 + 1/(0.125 + (x + y - 2008)*(x + y - 2008 + 1e-9) + abs(x*y - 1001*1007))"
    kernel += " + 0*(1/(x - y + 0.5) + 1/(y - x + 0.5))"
    problem = Problem(kernel, [0.1], initial={1001: 1, 1007: 1, 1: 1})
    with caplog.at_level("INFO", "gpucoag"):
        result = gpucoag.run(problem, seed=1, replicas=5000, compute=Compute("numpy", batch_size=500))
    assert "Starting again under a higher one" in caplog.text
    rates = np.array([9, 1, 1]) / 3
    assert result.sizes[2] == 1002
    untouched = (result.density.mean[0, 0] + result.density.mean[0, 1] + result.density.mean[0, 3]) * 3
    # All three remain, or one merge has left one of them.
    none = np.exp(-0.1 * rates.sum())
    one = rates / (rates.sum() - 1 / 3) * (np.exp(-0.1 / 3) - none)
    assert_within_errors(untouched, 3 * none + one.sum(), 1 / 5000**0.5)


def test_the_time_limit_counts_the_set_up(monkeypatch):
    """On a made-up clock, which only the stages of the set-up advance."""
    now, paces = [0.0], {stages.BOUNDING: 30}
    monkeypatch.setattr(deadline, "time", SimpleNamespace(perf_counter=lambda: now[0]))

    slowed = stages.watched_by(lambda stage: now.append(now.pop() + paces.get(stage, 0)))
    with slowed, pytest.raises(gpucoag.GpucoagError, match=r"ran out during the set-up \(bounding the rates\)"):
        gpucoag.run(Problem("soot", [1], 30_000), seed=1, target=Target(seconds=20))
    now[0] = 0.0
    own = deadline.Deadline(Target(seconds=20))
    now[0] = 12.0
    assert (own.seconds_to_simulate(True, 2), own.seconds_to_simulate(False, 2)) == (10, 20)
