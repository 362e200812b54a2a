"""A population that must outgrow its room is refused before the run, and no other is."""

import math
import re
import warnings
from pathlib import Path

import pytest

import gpucoag
from gpucoag import Breakup, Growth, Loss, Problem, Source
from gpucoag.backends import machine
from gpucoag.backends.memory_limits import Room
from gpucoag.posing.problem import model_of
from gpucoag.running import population
from gpucoag.running.jobs import make_job

LIMIT = 1e8  # of the engine, on a replica's particles
BOULDERS = "monodisperse:size=2^80"
PULSE = "exp(-((t - 1)/0.01)^2)"
TWO_KINDS = {
    "components": ["a", "b"],
    "initial": ["monodisperse:size=1,weight=0.5,a=1", "monodisperse:size=1,weight=0.5,b=1"],
}


def posed(kernel, end, *processes, particles=100, **options):
    return Problem(kernel, [end], particles, processes=list(processes), grid=1, **options)


def check(problem, replicas=100):
    with warnings.catch_warnings(action="error", category=gpucoag.GpucoagWarning):
        population.require_room_for_population(make_job(model_of(problem), "plain", 1), replicas, is_on_host=True)


def refusal(problem):
    with pytest.raises(gpucoag.LimitError) as caught:
        gpucoag.run(problem, "plain", progress=lambda *_: pytest.fail("work began"))
    return str(caught.value)


def peak_and_time(message):
    peak, time = re.search(r"grow to (\S+) particles. Near t = (\S+)", message).groups()
    return float(peak), float(time)


@pytest.fixture
def little_memory(monkeypatch):
    """Leaves room for the records of a million particles with two components."""
    monkeypatch.setattr(machine, "memory_room", lambda: Room(32 * 10**6, "ulimit -v"))


def test_breakup_is_refused_with_its_name_its_peak_and_the_time():
    message = refusal(posed("0", 10, Loss(1), Breakup(3, "halves", name="shear"), initial=BOULDERS))
    assert "shear" in message
    peak, time = peak_and_time(message)
    assert peak == pytest.approx(100 * math.exp(2 * 10), rel=0.05)
    assert time == pytest.approx(math.log(LIMIT / 100) / 2, rel=0.02)


def test_a_pulse_of_a_source_is_refused_though_the_population_falls_again():
    source = Source(1, "monodisperse:size=1", time_factor=f"1e9 * {PULSE}", name="burst")
    message = refusal(posed("0", 50, source, Loss(0.5)))
    assert "burst" in message
    assert peak_and_time(message)[0] == pytest.approx(100 * 1e7 * math.sqrt(math.pi), rel=0.05)


def test_a_source_that_a_variable_drives_from_zero_is_refused():
    source = Source("1e7 * v", "monodisperse:size=1")
    message = refusal(posed("0", 10, source, variables={"v": {"start": 0, "rate": "1"}}))
    assert peak_and_time(message)[0] == pytest.approx(100 * 1e7 * 10**2 / 2, rel=0.05)


def test_particles_that_grow_and_divide_are_refused():
    processes = Growth("x", 1), Breakup("20 * (x > 100)", "halves")
    assert "breakup" in refusal(posed("0", 40, *processes, initial={16: 100}))


def test_compositions_that_cannot_fit_in_memory_are_refused(little_memory):
    # The number settles where the source J makes up for the merges, at √(2J/K).
    problem = posed("1", 0.01, Source(2e10, "monodisperse:size=1,a=1"), **TWO_KINDS)
    message = refusal(problem)
    assert "pass 1e+06" in message
    assert "under ulimit -v" in message
    assert peak_and_time(message)[0] == pytest.approx(100 * math.sqrt(4e10), rel=0.05)


def test_a_kernel_that_depends_a_little_on_composition_does_not_prevent_the_refusal(little_memory):
    kernel = "1 + 0.1 * (a(x)/x + a(y)/y)"
    assert "source" in refusal(posed(kernel, 0.01, Source(2e10, "monodisperse:size=1,a=1"), **TWO_KINDS))


@pytest.mark.parametrize(
    "problem",
    [
        pytest.param(posed("1", 1e-2, Source(1e7, "monodisperse:size=1,a=1"), **TWO_KINDS), id="coagulation"),
        pytest.param(posed("0", 10, Source(1e5, "monodisperse:size=1,a=1"), Loss(20), **TWO_KINDS), id="loss"),
        pytest.param(posed("0", 9, Breakup(3, "halves"), Loss(3), initial=BOULDERS), id="breakup and loss"),
        pytest.param(posed("0", 99, Breakup(3), initial={2**10: 100}), id="monomers"),
        pytest.param(posed("0", 99, Breakup(3, time_factor=PULSE), initial=BOULDERS), id="short breakup"),
    ],
)
def test_many_births_are_let_through_if_the_population_stays_small(little_memory, problem):
    check(problem)


def test_an_explosion_that_a_replica_will_hardly_set_off_is_only_warned_of():
    breakup = Breakup("1e-6 + 9 * (x < 2^79.5)", "halves")
    with pytest.raises(gpucoag.GpucoagWarning, match="may grow"):
        check(
            posed(
                "0",
                5,
                breakup,
                particles=2,
                initial=["monodisperse:size=2^80,weight=0.5", "monodisperse:size=1,weight=0.5"],
            ),
            replicas=10,
        )


def test_a_removal_that_is_fast_for_some_composition_is_not_refused(little_memory):
    processes = Source(1e6, "monodisperse:size=1,a=1"), Loss("1e4 * (a(x) > 0.999 * x)")
    with warnings.catch_warnings(action="ignore"):
        job = make_job(model_of(posed("0", 0.5, *processes, **TWO_KINDS)), "plain", 1)
        population.require_room_for_population(job, 100, is_on_host=True)


def test_births_that_would_take_hours_are_warned_of():
    with pytest.raises(gpucoag.GpucoagWarning, match=r"gains 1e\+11 particles"):
        check(posed("0", 1000, Source(1e6, "monodisperse:size=1"), Loss(100)))


@pytest.mark.parametrize("example", ["processes", "nucleation", None])
def test_ordinary_runs_do_not_wait_for_the_solver(monkeypatch, example):
    monkeypatch.setattr(population, "history", lambda *_: pytest.fail("the solver was asked"))
    if example:
        problem = Problem.from_file(Path(__file__).parents[2] / "examples" / f"{example}.toml")
    else:  # flocs that break and form again many times
        problem = posed("1", 100, Breakup("(x / 2^30)^0.5"), particles=10_000, initial={2**30: 10_000})
    check(problem)


@pytest.mark.slow
def test_the_advised_weights_give_the_right_number():
    problem = posed("0", 6, Breakup(3, "halves"), particles=1000, initial=BOULDERS)
    advice = refusal(problem)
    weighting = float(re.search(r"--weighting ([\d.]+\d)", advice)[1])
    number = gpucoag.run(problem.replace(weighting=weighting), "plain", replicas=100, seed=1).observables["moment0"]
    assert abs(number.mean[0] - math.exp(18)) < 4 * number.standard_error[0] < 0.2 * math.exp(18)
    assert "`solve`" in advice
    assert gpucoag.solve(problem).observables["moment0"][0] == pytest.approx(math.exp(18), rel=1e-3)


@pytest.mark.slow
def test_an_advised_n_fits(little_memory):
    problem = posed("0", 1, Source(40, "monodisperse:size=1,a=1"), particles=100_000, **TWO_KINDS)
    particles = int(re.search(r"an N of ([\d,]+)", refusal(problem))[1].replace(",", ""))
    number = gpucoag.run(problem.replace(particles=particles), "plain", replicas=1, seed=1).observables["moment0"]
    assert number.mean[0] == pytest.approx(41, abs=4 * math.sqrt(40 / particles))


def test_nothing_is_advised_that_would_be_refused():
    advice = refusal(posed("0", 9, Breakup(3, "halves"), initial=BOULDERS, observe=["largest"]))
    assert "--weighting" not in advice
    assert "solve" not in advice


def test_weights_are_not_advised_for_a_lasting_flood_with_components(little_memory):
    processes = Source(1e12, "monodisperse:size=1,a=1"), Loss(1e7)
    advice = refusal(posed("0", 1, *processes, fraction_map="a", **TWO_KINDS))
    assert "--weighting" not in advice
    assert "leave out the components, and use `solve`" in advice
