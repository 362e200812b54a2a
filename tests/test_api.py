import tracemalloc
from fractions import Fraction

import numpy as np
import pytest

import gpucoag
from gpucoag import Compute, Method, Problem, Target
from gpucoag.results.exact_sums import SCALE_BITS, column_sums
from tests.support.checks import assert_same_counts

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
    problem = Problem("soot", [20], 3000, observe=["sqrt(x)", "x == 2"], bins=[1, 5, np.inf])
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
    assert both._tallies[1] == gpucoag.run(problem.replace(wrt="lam"), seed=1)._tallies[0]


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


def test_sums_of_floats_are_exact():
    rng = np.random.default_rng(1)
    values = rng.normal(size=(200, 4)) * 10.0 ** rng.integers(-320, 120, (200, 4))
    values[:, 1], values[:, 2] = rng.integers(-99, 99, 200), rng.integers(2**40, 2**52, 200)
    for column, total, squares in zip(values.T, *column_sums(values), strict=True):
        assert Fraction(total, 2**SCALE_BITS) == sum(map(Fraction, column))
        assert Fraction(squares, 4**SCALE_BITS) == sum(Fraction(value) ** 2 for value in column)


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
    assert peak(400_000) < peak(20_000) + 400_000  # under a byte for each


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
