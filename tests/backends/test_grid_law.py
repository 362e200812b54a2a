"""The engine on a grid, and with other processes, against exact laws and the solver."""

import numpy as np
import pytest

import gpucoag
from gpucoag import Breakup, Growth, InputError, Loss, Method, Problem, Source, reference
from tests.support.chains import chain_errors, fails
from tests.support.checks import EXAMPLES, assert_agrees, assert_within_errors
from tests.support.exact import SOLVED, difference, golovin_in_channels

METHODS = ["double", "single", "independent", "tangent", "plain"]
WIDE = Problem(
    "fuchs",
    ["20min"],
    20_000,
    initial="lognormal:median=80nm,gsd=1.6",
    concentration="1e6/cm^3",
    shape="fractal",
    wrt=["median", "df", "concentration"],
    grid=4,
    channels=6,
)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.slow
def test_run_and_solve_agree_on_one_grid_by_the_start_the_shape_and_the_concentration(method):
    result = gpucoag.run(WIDE, method, replicas=200, seed=1)
    solution = gpucoag.solve(WIDE, epsilon=result.method.epsilon)
    spectrum = result.spectrum if method == "plain" else result.sensitivities["df"].spectrum
    kept = np.isin(solution.spectrum.diameters, spectrum.diameters)
    if method == "plain":
        assert_agrees(spectrum.number, solution.spectrum.number[:, kept])
    for name, sensitivity in result.sensitivities.items():
        exact = (solution.spectrum_differences or solution.spectrum_derivatives)[name]
        assert_agrees(sensitivity.spectrum.number.derivative, exact.number[:, kept])
        assert_agrees(sensitivity.spectrum.volume.derivative, exact.volume[:, kept])


@pytest.mark.slow
@pytest.mark.parametrize("method", ["double", "tangent"])
def test_a_parameter_in_an_observable_or_a_start_of_whole_sizes(method):
    options = {"params": {"m": 3, "p": 0.5}, "wrt": ["m", "p"], "initial": "geometric:mean=m", "observe": "x**p"}
    problem = Problem("constant", [1], 20_000, **options)
    result = gpucoag.run(problem, Method(method, epsilon=0.02 if method == "double" else None), replicas=200, seed=2)
    for name, slopes in gpucoag.solve(problem).observable_derivatives.items():
        assert_agrees(result.sensitivities[name].observables["x**p"].derivative, slopes["x**p"])


@pytest.mark.slow
def test_golovins_closed_form_and_its_derivative():
    problem = Problem.from_file(
        EXAMPLES / "golovin.toml", times=["20min"], particles=50_000, channels=4, weighting=None
    )
    spectrum = gpucoag.run(problem, "tangent", replicas=200, seed=3).sensitivities["b"].spectrum
    exact = difference(lambda b: golovin_in_channels(spectrum.edges, 1200, b), {"b": 1500}, "b", 0.1)
    assert_agrees(spectrum.volume.derivative, [exact])


def test_a_start_that_spans_twelve_decades_keeps_its_mass_on_average():
    problem = Problem("brownian", [1], 1000, initial={1: 1, 3e5: 1, 1.3e12: 0.001}, grid=32)
    mass = gpucoag.run(problem, "plain", replicas=4000, seed=4).observables["moment1"]
    assert_agrees(mass, [(1 + 3e5 + 1.3e9) / 2.001])


@pytest.mark.slow
@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("name", SOLVED)
def test_exact_solutions_with_other_processes(name, method):
    problem, formula = SOLVED[name]
    problem = problem.replace(particles=2000) if name == "steady" else problem
    result = gpucoag.run(problem, method, replicas=150, seed=5)
    if method == "plain":
        assert_within_errors(
            result.density.mean[0, :3], formula(**problem.params), result.density.standard_error[0, :3]
        )
    for parameter, sensitivity in result.sensitivities.items():
        exact = difference(formula, problem.params, parameter, sensitivity.epsilon or 1e-5)
        assert_within_errors(sensitivity.derivative.mean[0, :3], exact, sensitivity.derivative.standard_error[0, :3])


def small(particles, *processes, kernel="0.5*(x + y)**a", grid=4, **options):
    return Problem(kernel, [0.4], particles, params={"a": 0.5}, processes=processes, grid=grid, **options)


# Each with the most particles that its chain follows.
CHAINS = {
    "rounding": (small(4, initial={1: 2, 2: 1, 8: 1}, grid=1), 4),
    "start": (small(2, initial="monodisperse:size=2 + 2*a", grid=1), 3),
    "source and loss": (small(1, Source("0.2*a", 1), Loss("2*a*x"), kernel="a*(x + y < 3)"), 4),
    "shrinking": (small(2, Growth("4*a", "-0.5 - a"), initial={3: 2}), 2),
    "uniform": (small(1, Breakup("2*a*(x - 1)"), initial={4: 1}), 6),
    "halves": (small(2, Breakup("2*a", "halves"), initial={2: 1, 4: 1}, kernel="a*(x == y)*(x < 4)"), 6),
}


def against_chain(name, method, law=None):
    problem, most = CHAINS[name]
    result = gpucoag.run(problem, Method(method, epsilon=0.6), replicas=200_000, seed=6)
    chain = reference.LabelledChain(problem, law or result.method, result.majorant(), max_particles=most)
    assert chain.escaped.max() < 1e-4
    return fails(chain_errors(result, chain))


@pytest.mark.slow
@pytest.mark.parametrize("method", ["double", "single", "independent"])
@pytest.mark.parametrize("name", CHAINS)
def test_means_variances_and_labels_follow_the_generator(name, method):
    assert against_chain(name, method) == set()


def test_the_generator_exposes_a_wrong_coupling_of_a_process_that_means_cannot():
    assert against_chain("uniform", "double") == set()
    assert against_chain("uniform", "double", Method("independent", epsilon=0.6)) == {"variances", "labels"}


@pytest.mark.slow
@pytest.mark.parametrize("method", ["double", "tangent"])
def test_a_short_pulse_is_not_missed_with_a_kernel_of_zero(method):
    pulse = Source(1e4, 1, time_factor="a*exp(-((t - 3.3)/1e-4)**2)")
    problem = Problem("0", [10], 100, params={"a": 1}, initial="empty", processes=[pulse])
    number = gpucoag.run(problem, method, replicas=400, seed=7).sensitivities["a"].observables["moment0"]
    assert_agrees(number.derivative, [np.sqrt(np.pi)])


def test_the_accounts_balance_in_every_replica():
    processes = [Source(1, 2), Loss(0.3), Growth(1, -1), Breakup(0.5, "halves")]
    problem = Problem("0", [1, 2], 50, initial={4: 1}, processes=processes)
    observables = gpucoag.run(problem, seed=8, keep_replicas=True, compute="numpy").observables
    for entry, moment, start in (("number", "moment0", 1), ("mass", "moment1", 4)):
        changes = [observables[f"{kind}_{entry}"].samples for kind in ("source", "loss", "growth", "breakup")]
        assert all(change.any() for change in changes[:3])
        np.testing.assert_allclose(start + np.sum(changes, axis=0), observables[moment].samples, atol=1e-12)


def test_tiny_steps_cost_a_hop_for_each_class():
    problem = Problem("0", [1], 100, initial={10**6: 1}, processes=[Growth(3e6, 1)], grid=8)
    result = gpucoag.run(problem, seed=9, compute="numpy")
    assert_agrees(result.observables["moment1"], [4e6])
    assert result.events["growth"][-1] < 20 * 100 * result.replicas


@pytest.mark.parametrize(
    ("process", "complaint"),
    [
        (Loss("3 - x"), r"rate of the loss is -1 at size 4\b"),
        (Growth("1/(x - 2)**2", 1), "rate of the growth is inf at size 2"),
        (Source(-1, 1), "rate of the source is -1"),
        (Loss(1, time_factor="1 - t"), r"time factor of the loss is -\S+ at t = "),
    ],
)
@pytest.mark.parametrize("action", [gpucoag.run, gpucoag.solve])
def test_bad_rates_are_refused_with_the_size_or_time(process, complaint, action):
    with pytest.raises(InputError, match=complaint):
        action(Problem("1", [2], 50, processes=[process]), progress=lambda *_: pytest.fail("work began"))


def test_a_population_past_the_limit_stops_the_run_and_keeps_what_was_finished(monkeypatch, tmp_path):
    monkeypatch.setattr("gpucoag.planning.plan._LEAST_POPULATION_LIMIT", 40)
    problem = Problem("0", [2.2], 1, initial={2**20: 1}, processes=[Breakup(1, "halves")], grid=1)
    compute = gpucoag.Compute("numpy", batch_size=2)
    with pytest.raises(gpucoag.LimitError, match=r"population.*40 particles") as caught:
        gpucoag.run(problem, seed=10, replicas=10_000, compute=compute, out=tmp_path / "run.nc")
    assert gpucoag.load(tmp_path / "run.nc").replicas == caught.value.result.replicas > 0
