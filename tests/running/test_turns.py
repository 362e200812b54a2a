"""Runs with more than 16 parameters, which take turns."""

import threading

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import gpucoag
from gpucoag import Compute, InputError, Loss, Method, Output, Problem, Target, limits
from gpucoag.backends.assembly import fingerprint
from gpucoag.backends.layout import Layout
from gpucoag.planning import plans
from gpucoag.results.result import record_of
from tests.support.checks import assert_same_counts, job_for

COUNT = 19  # the tangent method takes 7, 7 and 5, and pads the last turn
NAMES = [f"w[{index}]" for index in range(COUNT)]
RATES = np.linspace(0.2, 1.1, COUNT)
PARTICLES = 200 * COUNT
MOST_ERRORS = 4.5  # standard errors; each test makes up to some hundreds of comparisons
METHODS = ["double", "tangent"]

# Each of the sizes 1 to 19 has a rate of loss of its own, so no two parameters have the same derivatives.
SIEVE = Problem(
    "1",
    [1],
    PARTICLES,
    params={"w": RATES},
    initial=dict.fromkeys(range(1, COUNT + 1), PARTICLES // COUNT),
    processes=[Loss(" + ".join(f"w[{index}]*(x == {index + 1})" for index in range(COUNT)))],
    grid=16,
)
SMALL_SIEVE = SIEVE.replace(particles=2 * COUNT, initial=dict.fromkeys(range(1, COUNT + 1), 2))


def sieved(rates):
    """The densities of those sizes at t = 1. Larger particles matter only by their number."""

    def change(_, state):
        densities, number = state[:-1], state[-1]
        gains = np.append(0, np.convolve(densities, densities)[: COUNT - 1]) / 2
        return np.append(gains - (number + rates) * densities, -(number**2) / 2 - rates @ densities)

    start = np.append(np.full(COUNT, 1 / COUNT), 1)
    return solve_ivp(change, (0, 1), start, method="DOP853", rtol=1e-10, atol=1e-12).y[:, -1]


def sieved_slope(index, step=1e-4):
    shift = step / 2 * np.eye(COUNT)[index]
    return (sieved(RATES + shift) - sieved(RATES - shift)) / step


def at_own_size(result, index):
    """The mean and the standard error of the derivative of a size's density by that size's rate of loss."""
    derivative = result.sensitivities[NAMES[index]].derivative
    place = list(result.sizes).index(index + 1)
    return derivative.mean[-1, place], derivative.standard_error[-1, place]


@pytest.fixture(scope="module")
def by_tangent():
    return gpucoag.run(SIEVE, "tangent", replicas=100, seed=1)


@pytest.fixture(scope="module")
def by_double():
    return gpucoag.run(SIEVE, Method("double", epsilon=0.1), replicas=100, seed=1)


@pytest.mark.slow
@pytest.mark.parametrize("method", METHODS)
def test_every_derivative_is_that_of_the_equation(request, method):
    result = request.getfixturevalue(f"by_{method}")
    assert list(result.sensitivities) == NAMES
    for index, name in enumerate(NAMES):
        expected = sieved_slope(index)
        mean, error = at_own_size(result, index)
        assert abs(mean - expected[index]) < MOST_ERRORS * error < 0.5 * abs(expected[index]), name
        of_number = result.sensitivities[name].observables["moment0"].derivative
        assert abs(of_number.mean[-1] - expected[-1]) < MOST_ERRORS * of_number.standard_error[-1], name


def test_an_estimate_has_the_same_law_in_any_turn(by_tangent):
    reordered = gpucoag.run(SIEVE.replace(wrt=NAMES[::-1]), "tangent", replicas=100, seed=2)
    for index in range(COUNT):
        mean, error = at_own_size(by_tangent, index)
        other_mean, other_error = at_own_size(reordered, index)
        assert abs(mean - other_mean) < MOST_ERRORS * np.hypot(error, other_error)
        # The logarithm of a standard deviation of L normal values has the variance 1/(2 L).
        assert abs(np.log(error / other_error)) < MOST_ERRORS / np.sqrt(100)


def test_a_difference_has_the_sample_of_a_run_by_that_parameter_alone(by_double):
    alone = gpucoag.run(SIEVE.replace(wrt=NAMES[-1]), Method("double", epsilon=0.1), replicas=100, seed=1)
    assert record_of(by_double).tallies[-1] == record_of(alone).tallies[0]
    assert by_double.majorant(NAMES[-1]) == alone.majorant()


def test_a_value_has_the_error_of_one_system_and_not_that_of_all_turns(by_tangent, by_double):
    of_one_system = by_double.sensitivities[NAMES[0]].observables["moment0"].plus.standard_error[-1]
    number = by_tangent.observables["moment0"]
    assert abs(np.log(number.standard_error[-1] / of_one_system)) < 3 / np.sqrt(100)  # pooling would give ln √3
    assert abs(number.mean[-1] - sieved(RATES)[-1]) < MOST_ERRORS * number.standard_error[-1]


def test_each_turns_events_count_once(by_tangent):
    firsts_of_turns = [by_tangent.sensitivities[name] for name in NAMES[::7]]
    assert by_tangent.events["shared_both"][-1] == sum(first.events["shared_both"][-1] for first in firsts_of_turns)


@pytest.mark.parametrize("method", METHODS)
def test_parameters_that_differ_only_in_data_share_a_build_and_the_kernels_table(method):
    job = job_for(SIEVE, method)
    assert len(job.plans) == {"double": COUNT, "tangent": 3}[method]
    assert len({fingerprint(Layout(plan, "host")) for plan in job.plans}) == 1
    assert all(np.shares_memory(plan.slots.ratios, job.plans[0].slots.ratios) for plan in job.plans)


def test_a_parameter_of_the_kernel_has_tables_of_its_own():
    problem = SMALL_SIEVE.replace(kernel="k", params={"w": RATES, "k": 1}, wrt=["w", "k"])
    among_many = gpucoag.run(problem, replicas=20, seed=1, finite=True)
    alone = gpucoag.run(problem.replace(wrt="k"), replicas=20, seed=1, finite=True)
    assert record_of(among_many).tallies[-1] == record_of(alone).tallies[0]


@pytest.mark.parametrize("method", METHODS)
def test_plans_that_are_made_anew_for_each_batch_give_the_same_counts(monkeypatch, method):
    options = {"replicas": 9, "seed": 1, "finite": True, "keep_replicas": True}
    all_kept = gpucoag.run(SMALL_SIEVE, method, **options)
    monkeypatch.setattr(plans, "KEPT_TABLE_BYTES", 0)
    monkeypatch.setattr(limits, "USUAL_DERIVATIVES", 7)
    few_kept = gpucoag.run(SMALL_SIEVE, method, **options, compute=Compute(threads=2, batch_size=3))
    assert len(record_of(few_kept).job.plans.kept) == {"double": 7, "tangent": 1}[method]
    assert_same_counts(few_kept, all_kept)


@pytest.mark.slow
def test_the_kept_tables_do_not_grow_with_the_number_of_parameters():
    problem = Problem("w[0] + w[1]*(x + y)", [1], params={"w": np.ones(400)}, wrt="w", grid=32)
    job = job_for(problem, "tangent")
    assert len(job.plans) == 50
    assert sum(plan.table_bytes for plan in job.plans.kept) <= plans.KEPT_TABLE_BYTES
    assert len(job.plans.kept) < 50


@pytest.mark.parametrize("method", METHODS)
def test_a_run_in_turns_is_saved_resumed_and_merged(tmp_path, method):
    options = {"seed": 1, "finite": True}
    whole = gpucoag.run(SMALL_SIEVE, method, replicas=12, **options)

    stop = threading.Event()

    def stop_after_a_batch(done, _):
        if done >= 3:
            stop.set()

    path = tmp_path / "run.nc"
    one_by_one = Compute(threads=1, batch_size=1)
    first = gpucoag.run(
        SMALL_SIEVE,
        method,
        replicas=12,
        **options,
        compute=one_by_one,
        out=path,
        stop=stop,
        progress=stop_after_a_batch,
    )
    assert first.ended_by == "interrupt"
    rest = gpucoag.run(SMALL_SIEVE, method, replicas=12 - first.replicas, first_replica=first.replicas, **options)
    assert_same_counts(gpucoag.merge([gpucoag.load(path), rest]), whole)
    assert_same_counts(gpucoag.resume(Output(path), finite=True), whole)


def test_a_target_holds_for_the_parameters_of_every_turn():
    target = Target(standard_error=1.5e-3, observable="moment0")
    result = gpucoag.run(SMALL_SIEVE, "tangent", target=target, seed=1, finite=True)
    errors = [by_name.observables["moment0"].derivative.standard_error[-1] for by_name in result.sensitivities.values()]
    assert result.ended_by == "precision"
    assert 0.5 * target.standard_error < max(errors) <= target.standard_error


@pytest.mark.slow
def test_numpy_has_the_counts_of_the_compiled_engine():
    options = {"replicas": 3, "seed": 1, "finite": True}
    on_numpy = gpucoag.run(SMALL_SIEVE, "tangent", **options, compute="numpy")
    assert_same_counts(on_numpy, gpucoag.run(SMALL_SIEVE, "tangent", **options, compute="cpu"))


@pytest.mark.slow
def test_the_device_code_has_the_counts_of_the_cpu(cupy_double, monkeypatch):
    options = {"replicas": 5, "seed": 1, "finite": True}
    on_cpu = gpucoag.run(SMALL_SIEVE, "tangent", **options, compute="cpu")
    monkeypatch.setattr(plans, "KEPT_TABLE_BYTES", 0)
    monkeypatch.setattr(limits, "USUAL_DERIVATIVES", 7)
    on_device = gpucoag.run(SMALL_SIEVE, "tangent", **options, compute=Compute("cuda", layout="thread", batch_size=3))
    assert_same_counts(on_device, on_cpu)


def test_a_parameter_of_the_gas_may_fall_in_a_later_turn():
    """A density's error comes from three sums of squares, and an observable's from each replica's own value."""
    arguments = {"params": {"w": RATES, "b": 0.5}, "wrt": ["w", "b"], "observe": ["monomers = x == 1"]}
    problem = Problem("w[0]", [2], 30, gas_density="1/(1 + b*t)", **arguments)
    result = gpucoag.run(problem, "tangent", replicas=10, seed=1, compute="numpy", finite=True)
    for name in ("w[0]", "b"):
        by_size = result.sensitivities[name].derivative
        by_replica = result.sensitivities[name].observables["monomers"].derivative
        assert by_size.mean[0, 0] == pytest.approx(by_replica.mean[0])
        assert by_size.standard_error[0, 0] == pytest.approx(by_replica.standard_error[0])
    assert result.sensitivities["b"].observables["moment1"].derivative.mean[0] == pytest.approx(-0.5)


def test_too_many_derivatives_are_refused_with_a_remedy():
    problem = Problem("w[0]", [1], 10, params={"w": np.ones(limits.MAX_DERIVATIVES + 1)}, wrt="w")
    with pytest.raises(InputError, match=r"at most 1,000 derivatives, and this one has 1,001\. Use `solve`"):
        gpucoag.run(problem)
    assert gpucoag.run(problem, "plain", replicas=2, seed=1, compute="numpy", finite=True).replicas == 2
