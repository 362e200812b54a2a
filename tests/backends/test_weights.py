"""Runs with weights, against the solver, closed forms and the exact chains."""

import numpy as np
import pytest

import gpucoag
from gpucoag import Breakup, Growth, InputError, Loss, Method, Problem, Source, reference
from gpucoag.planning.forecast import Rescaling
from gpucoag.results.result import record_of
from tests.support.chains import chain_errors, fails
from tests.support.checks import EXAMPLES, assert_agrees, assert_same_counts, assert_within_errors, slow_but
from tests.support.exact import difference, golovin_in_channels

METHODS = ["double", "single", "independent", "tangent", "plain"]
PROCESSES = {
    "coagulation": [],
    "source": [Source("4*a", "geometric:mean=3")],
    "loss": [Loss("a*cbrt(x)")],
    "growth": [Growth("3*a", "2 + a"), Growth("a", -1.5)],
    "breakup": [Breakup("0.4*a*x"), Breakup("a", "halves")],
}


def levels_of(result):
    return record_of(result).job.setup.forecast.rescaling.levels


@pytest.mark.parametrize("method", slow_but(METHODS, METHODS[0]))
@pytest.mark.parametrize("name", slow_but(PROCESSES, "coagulation", "source"))
def test_every_process_agrees_with_the_solver(name, method):
    kernel = "a*(cbrt(x) + cbrt(y))" + "/8" * (name in ("source", "breakup"))
    options = {"params": {"a": 1}, "initial": "geometric:mean=4", "grid": 2, "processes": PROCESSES[name]}
    problem = Problem(kernel, [0.3, 1.5], 4000, **options)
    exact = gpucoag.solve(problem, epsilon=0.1, hops=True)
    sides = [gpucoag.solve(problem.replace(params={"a": a}), hops=True).observables for a in (1.05, 0.95)]
    asked = Method(method, epsilon=0.1 if method in METHODS[:3] else None, weight=0.3 if method == "tangent" else None)
    for weighting in (0, 0.5, 1):
        result = gpucoag.run(problem.replace(weighting=weighting), asked, replicas=120, seed=1)
        assert weighting or len(levels_of(result)) > 1
        if method == "plain":
            by_size, expected, observed = result.density, exact.density, result.observables
            observables = exact.observables
        else:
            sensitivity = result.sensitivities["a"]
            by_size, observed = (
                sensitivity.derivative,
                {key: observable.derivative for key, observable in sensitivity.observables.items()},
            )
            expected = (exact.derivatives if method == "tangent" else exact.central_differences)["a"]
            differences = {key: (sides[0][key] - sides[1][key]) / 0.1 for key in observed}
            observables = exact.observable_derivatives["a"] if method == "tangent" else differences
        assert_agrees(by_size, expected[:, :6], slice(6))
        noisy = [key for key, estimate in observed.items() if (estimate.standard_error > 1e-9).all()]
        columns = [(observed[key].mean, observables[key], observed[key].standard_error) for key in noisy]
        assert_within_errors(*np.moveaxis(columns, 1, 0))


@pytest.mark.slow
@pytest.mark.parametrize("weighting", [0, 0.5, 1])
def test_the_bias_falls_as_one_over_n(weighting):
    """Under the constant kernel the second moment is 1 + t; the classes are whole sizes as far as they matter."""
    scaled = []
    for particles in (20, 40, 80):
        problem = Problem("1", [3], particles, weighting=weighting, grid=32)
        moment = gpucoag.run(problem, replicas=1500 * particles, seed=2).observables["moment2"]
        scaled.append(particles * np.array([moment.mean[0] - 4, moment.standard_error[0]]))
    biases, errors = np.array(scaled).T
    assert (np.abs(biases) > 8 * errors).all()
    # Terms in 1/N² halve from one to the next, and cancel in this sum.
    assert_within_errors(biases @ [1, -3, 2], 0, np.linalg.norm(errors * [1, -3, 2]))
    assert biases[2] / biases[0] == pytest.approx(1, abs=0.5)


def small(particles, *processes, kernel="0.5*(x + y)**a", weighting=0.5, **options):
    return Problem(
        kernel, [0.3], particles, params={"a": 0.5}, processes=processes, grid=1, weighting=weighting, **options
    )


CHAINS = {
    "merges": (small(3, initial={1: 1, 4: 1}, kernel="(x + y)**a*(x + y < 9)"), 4),
    "merges of equal mass": (small(3, initial={1: 4, 4: 1}, kernel="a*(x + y < 6)", weighting=1), 4),
    "source and loss": (small(1, Source("0.2*a", 2), Loss("a*x"), kernel="a*(x + y < 3)"), 4),
    "growth": (small(1, Growth("a*(x < 3)", "1 + a"), Growth("a", -1), initial={2: 1}, kernel="0"), 4),
    "breakup": (small(1, Breakup("a*(x - 1)"), initial={4: 1}, kernel="0"), 6),
}


def against_chain(name, method, law=None):
    problem, most = CHAINS[name]
    result = gpucoag.run(problem, Method(method, epsilon=0.6), replicas=200_000, seed=3)
    chain = reference.LabelledChain(problem, law or result.method, result.majorant(), max_particles=most)
    assert levels_of(result) == (0,)
    assert chain.escaped.max() < 1e-4
    return fails(chain_errors(result, chain))


@pytest.mark.slow
@pytest.mark.parametrize("method", METHODS[:3])
@pytest.mark.parametrize("name", CHAINS)
def test_means_variances_and_labels_follow_the_generator(name, method):
    assert against_chain(name, method) == set()


@pytest.mark.slow
def test_the_generator_exposes_a_wrong_coupling():
    assert against_chain("breakup", "double", Method("independent", epsilon=0.6)) == {"variances", "labels"}


@pytest.mark.slow
def test_a_halving_keeps_coupled_systems_together_and_independent_ones_apart():
    """Nothing moves with a, and the one large particle is kept by each of two halvings with a chance of 1/2."""
    options = {"params": {"a": 1}, "initial": {1: 19, 64: 1}, "observe": "large = x > 9", "weighting": 0}
    problem = Problem("0*a", [1], processes=[Source(4, 1)], **options)
    double, independent = (
        gpucoag.run(problem, method, replicas=4000, seed=4).sensitivities["a"] for method in ("double", "independent")
    )
    assert not double.total_variance.any()
    assert_agrees(gpucoag.run(problem, "plain", replicas=4000, seed=4).observables["large"], [1 / 20])
    differ = 2 * 0.25 * 0.75
    share_differing = independent.observables["large"].derivative.nonzero / 4000
    assert_within_errors(share_differing, differ, np.sqrt(differ * (1 - differ) / 4000))


@pytest.mark.parametrize("factor", ["exp(-((t - 3)/0.3)**2)/0.53", "1*(2 < t < 3)"])
@pytest.mark.slow
def test_a_population_that_rises_and_falls_a_millionfold_stays_near_n(factor):
    processes = [Source(1.2e6, 1, time_factor=factor), Loss("2", time_factor="t > 4")]
    problem = Problem("0", np.linspace(0, 11, 221), 400, processes=processes, weighting=0, grid=1)
    result = gpucoag.run(problem, replicas=100, seed=5)
    number = result.observables["moment0"]
    assert number.mean.max() > 1e6 > 1e6 * number.mean[-1] / 2
    assert 400 / 4 < result.simulated_particles.min() < result.simulated_particles.max() < 4 * 400
    assert result.acceptance > 0.5
    assert_within_errors(
        number.mean[-1], 1.2e6 * np.exp(-14) * (1.003 if "exp" in factor else 1), number.standard_error[-1]
    )


def test_an_empty_start_needs_no_guess_of_its_concentration():
    problem = Problem("1e-12", [1, 5], 500, initial="empty", processes=[Source(1e12, 1)], weighting=0.5)
    result = gpucoag.run(problem, replicas=100, seed=6)
    assert 250 < result.simulated_particles.min() <= result.simulated_particles.max() < 1000
    assert_agrees(result.observables["moment0"], np.sqrt(2) * 1e12 * np.tanh(result.times / np.sqrt(2)))


def test_the_times_of_doublings():
    times = np.linspace(0, 3, 31)
    rescaling = Rescaling.following(times, np.exp(-times), 3)
    assert rescaling.levels == (0, 1, 2, 3, 4)
    np.testing.assert_allclose(rescaling.times, np.log(2) * np.arange(1, 5), atol=0.02)
    assert rescaling.levels_at([0, rescaling.times[0], 0.8]).tolist() == [0, 0, 1]


@pytest.mark.slow
def test_golovins_closed_form_after_an_hour():
    problem = Problem.from_file(EXAMPLES / "golovin.toml", times=["1h"], particles=4000, channels=4)
    result = gpucoag.run(problem, replicas=100, seed=7)
    spectrum = result.sensitivities["b"].spectrum
    exact = difference(lambda b: golovin_in_channels(spectrum.edges, 3600, b), {"b": 1500}, "b", 45)
    assert_agrees(spectrum.volume.derivative, [exact])
    assert result.simulated_particles.tolist() == [4000]


def test_it_is_saved_resumed_and_merged(tmp_path):
    problem, path = Problem("soot", [1, 6], 300, weighting=0), tmp_path / "run.nc"
    whole = gpucoag.run(problem, replicas=30, seed=8)
    first = gpucoag.run(problem, replicas=10, seed=8, out=path)
    assert (gpucoag.load(path).problem.weighting, gpucoag.load(path).problem.grid) == (0, 32)
    assert_same_counts(gpucoag.merge([first, gpucoag.run(problem, replicas=20, seed=8, first_replica=10)]), whole)
    assert_same_counts(gpucoag.resume(path, replicas=30), whole)
    np.testing.assert_array_equal(gpucoag.load(path).observables["moment0"].mean, whole.observables["moment0"].mean)
    with pytest.raises(InputError, match="differ in weighting"):
        gpucoag.run(problem.replace(weighting=0.5), out=gpucoag.Output(path, resume=True))


@pytest.mark.parametrize(
    ("flags", "complaint"),
    [
        ("--weighting 0 --finite", "--finite belongs to a finite system"),
        ("--weighting 0 --finite --accuracy 5%", "--finite belongs to a finite system"),
        ("--weighting 1 --observe largest", "The observable largest belongs to a finite system"),
        ("--weighting 1 --derive p=moment0<0.1", "The probability p belongs to a finite system"),
        ("--weighting 1 --majorant x+y", "fits the majorant"),
        ("--weighting 1.5", "between 0 and 1"),
    ],
)
def test_refusals(flags, complaint, command):
    assert complaint in command(f"run --kernel additive --times 1 {flags}", 2).err


def test_spreads_are_refused_and_the_simulated_particles_are_told(command):
    with pytest.raises(InputError, match="spread between replicas belongs to a finite system"):
        _ = gpucoag.run(Problem("1", [1], 50, weighting=0), seed=1).spreads
    line = "run --kernel additive --times 2 --weighting 1 -N 700 --no-errors"
    assert "held 700 simulated particles" in command(f"{line} --full").out
    document = command(f"{line} --json")
    assert (document["weighting"], document["simulated_particles"]) == (1, [700])
    assert "standard_deviation" not in document["sensitivities"]["lam"]["observables"]["moment0"]


def test_a_small_n_suggests_weights_only_where_they_can_be_used(command):
    line = "run --kernel additive --times 3 -N 200 --seed 1"
    assert "--weighting 0.5" in command(line).err
    complaint = command(f"{line} --observe largest").err
    assert "is too small" in complaint
    assert "--weighting" not in complaint
