"""The NumPy backend with exact sizes: against closed forms, and in law against the compiled code."""

import itertools
from dataclasses import replace

import numpy as np
import pytest
from scipy import linalg

import gpucoag
from gpucoag import Breakup, Compute, Condensation, Growth, InputError, Loss, Method, Problem, Sintering, Source
from gpucoag.planning.exact.schedule import Schedule
from gpucoag.planning.scheme import Part
from gpucoag.results.tally import Column
from gpucoag.running.run import run_job
from tests.support.changing_answers import central_difference, total_area
from tests.support.checks import assert_within_errors, job_for

pytestmark = pytest.mark.filterwarnings("ignore::gpucoag.GpucoagWarning")

LEAST_NONZERO = 60  # replicas, for a mean to be near normal


def run(problem, method, replicas):
    return gpucoag.run(problem, method, replicas=replicas, seed=1, compute="numpy", keep_replicas=True)


def assert_mean(estimate, expected):
    assert_within_errors(estimate.mean, expected, estimate.standard_error)


def assert_area(result, area_at):
    """Checks the value and the derivative of a difference, against the area as a function of tau."""
    by_tau = result.sensitivities["tau"]
    value, slope = central_difference(area_at, 5, by_tau.epsilon / 5)
    assert_mean(result.observables["area"], value)
    assert_mean(by_tau.observables["area"].derivative, slope)


def finite_area(time, tau, particles):
    """The mean total area per monomer, from the exact Markov chain on the partitions of so many monomers."""
    states = list(partitions(particles))
    places = {state: place for place, state in enumerate(states)}
    # The last row is the mean area, which relaxes towards the mean area of the spheres.
    generator = np.zeros((len(states) + 1, len(states) + 1))
    for state, place in places.items():
        for i, j in itertools.combinations(range(len(state)), 2):
            rest = [size for k, size in enumerate(state) if k not in (i, j)]
            generator[places[tuple(sorted([*rest, state[i] + state[j]]))], place] += 1 / particles
            generator[place, place] -= 1 / particles
        generator[-1, place] = sum(size ** (2 / 3) for size in state) / particles / tau
    generator[-1, -1] = -1 / tau
    propagator = linalg.expm(time * generator)
    return propagator[-1, places[(1,) * particles]] + propagator[-1, -1]


def partitions(total, least=1):
    yield (total,)
    for first in range(least, total // 2 + 1):
        for rest in partitions(total - first, first):
            yield (first, *rest)


def sintering(**changes):
    area = {"start": "x**(2/3)", "rate": "(x**(2/3) - area(x))/tau"}
    return Problem("1", [10], params={"tau": 5}, properties={"area": area}, **changes)


@pytest.mark.parametrize("method", ["plain", "independent", "single", "double", Method("double", cleanup=False)])
def test_sintering_of_few_particles_has_the_mean_of_its_markov_chain(method):
    result = run(sintering(particles=8), method, 1000)
    if method == "plain":
        assert_mean(result.observables["area"], finite_area(10, 5, 8))
    else:
        assert_area(result, lambda tau: finite_area(10, tau, 8))


@pytest.mark.slow
def test_sintering_has_the_exact_mean_field_while_the_replicas_are_doubled():
    problem = sintering(particles=200, weighting=0.5)
    assert job_for(problem, "double").plans[0].clock.levels.max() > 0
    assert_area(run(problem, "double", 100), lambda tau: total_area(10, tau))


@pytest.mark.slow
def test_a_source_feeds_growing_particles_while_the_replicas_are_halved():
    """Particles that do not merge have exact means at any N. One of age a has the size 1 + 2a."""
    problem = Problem(
        "0",
        [1, 3],
        particles=10,
        weighting=0.5,
        processes=[Source(2, 1), Loss(0.5), Condensation("2")],
        properties={"born": {"start": "t"}},
        passes=30,
    )
    assert job_for(problem, "plain").plans[0].clock.levels.min() < 0
    result = run(problem, "plain", 400)
    times = np.array([1, 3])
    survival = np.exp(-times / 2)
    number = survival + 4 * (1 - survival)
    ages = times * survival + 8 * (1 - survival * (1 + times / 2))
    assert_mean(result.observables["moment0"], number)
    assert_mean(result.observables["moment1"], number + 2 * ages)
    assert_mean(result.observables["born"], times * number - ages)


def condensing():
    return Problem(
        "1 + gas",
        [0, 0.5, 2],
        particles=12,
        params={"saturation": 0.3},
        variables={"gas": {"start": 1}},
        processes=[Condensation("cbrt(x)*(gas - saturation*exp(2/cbrt(x)))", vapour="gas", name="uptake")],
        initial=[{1: 6}, {20: 6}],
        passes=6,
    )


def test_each_replica_conserves_its_mass_and_accounts_for_it():
    observables = run(condensing(), "double", 20).sensitivities["saturation"].observables
    for side in ("plus", "minus"):
        samples = {name: getattr(observed, side).samples for name, observed in observables.items()}
        np.testing.assert_allclose(samples["moment1"] + samples["gas"], 11.5, rtol=1e-13)
        np.testing.assert_allclose(samples["moment1"] - 10.5, samples["uptake_mass"], atol=1e-13)
        assert samples["uptake_vanished"].any()


def test_a_replica_does_not_depend_on_its_batch():
    job = job_for(condensing(), "double")
    together = run_job(job, range(6), Compute("numpy"), keep=True).tallies[0]
    apart = run_job(job, range(6), Compute("numpy", batch_size=3), keep=True).tallies[0]
    np.testing.assert_array_equal(together.events, apart.events)
    np.testing.assert_allclose(together.kept, apart.kept, rtol=1e-12, atol=1e-12)


def test_each_side_keeps_its_own_schedule():
    """A pass takes a rate in time at its middle, which misses the integral of t² by h³/12."""
    problem = Problem(
        "k", [2], particles=5, params={"k": 1}, variables={"v": {"start": 0, "rate": "t**2"}}, exact_sizes=True
    )
    job = job_for(problem, "double")
    forecast = replace(job.setup.forecast, schedules=(Schedule((0.0, 1.0, 2.0)), Schedule((0.0, 2.0))))
    job = replace(job, setup=replace(job.setup, forecast=forecast))
    values = (
        run_job(job, range(2), Compute("numpy"), keep=True).tallies[0].kept[:, 0, :, job.model.observables["v"].column]
    )
    np.testing.assert_allclose(values[:, Part.UPPER], 8 / 3 - (1 + 2 * 0.5**3) / 12)
    np.testing.assert_allclose(values[:, Part.LOWER], 8 / 3 - 2 / 12)


def test_a_lone_particle_does_not_wait_out_a_long_run():
    problem = Problem("1", [1e12], particles=4, properties={"age": {"start": 0, "rate": "x"}})
    result = run(problem, "plain", 3)
    np.testing.assert_allclose(result.observables["moment0"].samples, 1 / 4)
    np.testing.assert_allclose(result.observables["age"].samples, 1e12)


@pytest.mark.slow
def test_replicas_may_be_empty_at_the_start_and_at_the_end():
    source = Source(5, 1, time_factor="t < 1")
    problem = Problem("1", [0, 1, 9], particles=4, initial="empty", processes=[source, Condensation("-2")], passes=18)
    observables = run(problem, "plain", 5).observables
    np.testing.assert_array_equal(observables["moment0"].mean > 0, [False, True, False])
    np.testing.assert_allclose(
        observables["condensation_mass"].samples[:, -1], -observables["source_mass"].samples[:, -1]
    )


def test_a_particle_may_grow_a_millionfold():
    problem = Problem("0", [1], particles=2, processes=[Condensation("3e2*x**(2/3)")], passes=40)
    np.testing.assert_allclose(run(problem, "plain", 2).observables["moment1"].mean, 101**3, rtol=0.01)


@pytest.mark.parametrize(
    ("kernel", "loss", "message"),
    [("1 - age(x) - age(y)", "0", "rate of the kernel"), ("0", "sqrt(0.1 - age(x))", "rate of the loss")],
)
def test_a_rate_without_meaning_stops_the_run_with_its_name_and_the_time(kernel, loss, message):
    def aging(rate):
        return Problem(
            kernel,
            [3],
            particles=20,
            params={"rate": rate},
            processes=[Loss(loss)],
            properties={"age": {"start": 0, "rate": "rate"}},
        )

    # The pilot would meet the fault first, so it sees particles that do not age.
    job = job_for(aging(0), "plain")
    job = replace(job, setup=replace(job.setup, model=job.setup.model.with_params({"rate": 1})))
    with pytest.raises(InputError, match=f"{message} is negative or undefined at t = "):
        run_job(job, range(20), Compute("numpy"))


def test_an_observable_that_is_undefined_for_a_size_is_refused():
    with pytest.raises(InputError, match="observable 'bad' is undefined"):
        run(sintering(particles=8, observe=["bad = log(3 - x)"]), "plain", 5)


def crowded():
    """Every kind of process, factor and observable, with weights and in a gas that expands."""
    return Problem(
        "k*(1 + 0.3*tanh(charge(x)*charge(y)))*(cbrt(x) + cbrt(y))/(1 + gas)",
        [0.5, 1.5],
        particles=30,
        params={"k": 0.7},
        components=["core", "coat"],
        initial=["monodisperse:size=4,core=1,charge=1", "lognormal:median=100,gsd=1.5,core=0.5,coat=0.5,charge=-1"],
        properties={"charge": {"start": 0}, "age": {"start": 0, "rate": "k*x - age(x)"}},
        variables={"gas": {"start": 2, "rate": "5*k"}, "dose": {"start": 1, "rate": "coat/50 - dose"}},
        processes=[
            Source("k*dose", "lognormal:median=8,gsd=1.3,core=1", time_factor="1 + sin(3*t)"),
            Loss("0.2*k + 0.3*age(x)/x"),
            Growth("k*dose", 3, component="core"),
            Breakup("0.01*k*x*coat(x)/(1 + coat(x))"),
            Condensation("k*cbrt(x)*(gas - 6*coat(x)/x)", component="coat", vapour="gas"),
        ],
        time_factor="exp(-t/2)",
        gas_density="1/(1 + k*t/3)",
        weighting=0.5,
        observe=["neutral = charge(x) == 0", "median", "chi"],
        bins=[1, 10, 100, 1000],
        fraction_map="coat",
        passes=12,
        grid=4,
    )


def aggregates():
    """Small aggregates evaporate altogether, while the others merge, sinter and break."""
    return Problem(
        "fuchs",
        ["10s", "40s"],
        shape="aggregate",
        particles=30,
        initial="lognormal:median=20nm,gsd=1.6,number=2e7/cm^3,primary_diameter=8nm",
        params={"tau": "30s", "speed": "0.1nm/s"},
        wrt=["tau"],
        processes=[
            Sintering("tau*primary_diameter(x)/10nm"),
            Condensation(speed="-speed*exp(10nm/collision_diameter(x))"),
            Breakup("0.01/s", "halves"),
        ],
        observe=["largest", "second_largest", "percentile(90)"],
        bins=["10nm", "20nm", "50nm"],
        channels=4,
        passes=8,
        grid=4,
    )


def tally_of(problem, method, backend, replicas):
    """The backends get different replicas, so that their samples are independent."""
    first = 0 if backend == "numpy" else 10**6
    record = run_job(job_for(problem(), method), range(first, first + replicas), Compute(backend), keep=True)
    return record.tallies[0]


def assert_same_means(ours, theirs):
    """Both have the replicas on their first axis. A column that never varies must agree to rounding."""
    difference = ours.mean(axis=0) - theirs.mean(axis=0)
    errors = np.sqrt(ours.var(axis=0) / len(ours) + theirs.var(axis=0) / len(theirs))
    is_common = np.mean(theirs != 0, axis=0) * len(ours) >= LEAST_NONZERO
    rounding = 1e-9 * np.abs(theirs).max(axis=0)
    assert is_common.sum() > 20
    assert_within_errors(difference[is_common], 0, (errors + rounding)[is_common])


def assert_same_counts_by_size(ours, theirs):
    """Compares the upper system's mean count in each class at each time."""
    _, *rows = np.intersect1d(ours.by_size.keys, theirs.by_size.keys, return_indices=True)
    means = []
    variances = []
    for tally, chosen in zip((ours, theirs), rows, strict=True):
        sums = tally.by_size.sums[chosen] / tally.replicas
        means.append(sums[:, Column.SUM_SHARED] + sums[:, Column.SUM_PLUS])
        variances.append((sums[:, Column.UPPER_SQUARED] - means[-1] ** 2) / tally.replicas)
    is_common = means[1] * ours.replicas >= LEAST_NONZERO
    assert_within_errors(means[0][is_common], means[1][is_common], np.sqrt(sum(variances))[is_common])


@pytest.mark.slow
@pytest.mark.parametrize(("problem", "method"), [(crowded, "double"), (aggregates, "single")])
def test_every_column_has_the_law_of_the_compiled_code(problem, method):
    ours = tally_of(problem, method, "numpy", 300)
    theirs = tally_of(problem, method, "cpu", 3000)
    assert_same_means(ours.kept, theirs.kept)
    assert_same_counts_by_size(ours, theirs)
