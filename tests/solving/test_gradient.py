"""`gradient` gives what forward mode gives, for every kind of observable, and both match a closed form."""

import functools

import numpy as np
import pytest

import gpucoag
from gpucoag import GpucoagWarning, Growth, InputError, Loss, Problem
from gpucoag.model.forms import Side
from gpucoag.model.model import for_mean_field
from gpucoag.posing.problem import model_of
from gpucoag.solving.adjoint import Adjoint
from gpucoag.solving.system import System
from gpucoag.solving.weights import Objective, pull_back
from tests.support.objectives import physical_problem, sizes_problem

solution_of = functools.cache(lambda make_problem: gpucoag.solve(make_problem()))


def assert_same_responses(problem, derivatives, expected, value, label=""):
    """Compares derivatives by the parameters' logarithms. One that is 0 may have the solver's error in the value."""
    sizes = np.array([problem.params[name] for name in problem.wrt])
    np.testing.assert_allclose(sizes * derivatives, sizes * expected, rtol=1e-4, atol=1e-6 * abs(value), err_msg=label)


def assert_matches_solution(gradient, solution, output):
    problem = solution.problem
    name = gradient.observable
    assert tuple(gradient.derivatives) == problem.wrt
    assert (gradient.time, gradient.trusted) == (problem.times[output], True)
    assert gradient.value == pytest.approx(solution.observables[name][output], rel=1e-5, abs=0)
    expected = [solution.observable_derivatives[parameter][name][output] for parameter in problem.wrt]
    assert_same_responses(problem, list(gradient.derivatives.values()), expected, gradient.value, name)


@pytest.mark.parametrize("make_problem", [sizes_problem, pytest.param(physical_problem, marks=pytest.mark.slow)])
def test_every_observable(make_problem):
    solution = solution_of(make_problem)
    for name in solution.observables:
        assert_matches_solution(gpucoag.gradient(make_problem(), name), solution, output=-1)


@pytest.mark.slow
def test_an_earlier_time():
    assert_matches_solution(gpucoag.gradient(physical_problem(), "d43", time="5min"), solution_of(physical_problem), 0)
    assert_matches_solution(gpucoag.gradient(sizes_problem(), "mean", time=0), solution_of(sizes_problem), 0)


@pytest.mark.slow
def test_the_channels_at_all_times():
    problem = physical_problem()
    model = for_mean_field(model_of(problem))
    adjoint = Adjoint(System(model, Side(model.params), model.wrt))
    spectrum = solution_of(physical_problem).spectrum
    generator = np.random.default_rng(2)
    number = generator.random(spectrum.number.shape) / spectrum.number.max()
    volume = generator.random(spectrum.volume.shape) / spectrum.volume.max()

    def weighted(spectra):
        return (number * spectra.number + volume * spectra.volume).sum()

    edges = model.observables.channels
    unlisted = [(0, 0), (np.searchsorted(edges, spectrum.edges[0]), (edges > spectrum.edges[-1]).sum())]
    objective = Objective(number_spectrum=np.pad(number, unlisted), volume_spectrum=np.pad(volume, unlisted))
    weights, direct = pull_back(adjoint.solved, objective, model.wrt)
    expected = [weighted(solution_of(physical_problem).spectrum_derivatives[name]) for name in model.wrt]
    assert_same_responses(problem, adjoint.gradient(weights) + direct, expected, weighted(spectrum))


def test_hops():
    problem = Problem("0.1", [1], grid=4, initial={50: 1}, params={"g": 30}, processes=[Growth("g", 1)])
    assert_matches_solution(gpucoag.gradient(problem, "moment2", hops=True), gpucoag.solve(problem, hops=True), -1)


@pytest.mark.parametrize("grid", [None, 4])
def test_the_constant_kernel(grid):
    """The number is 1/(1 + Kt/2). Whole sizes take forward mode."""
    gradient = gpucoag.gradient(Problem("K", [1, 3], params={"K": 2}, grid=grid), "moment0")
    assert gradient.value == pytest.approx(1 / 4, rel=1e-6)
    assert gradient.derivatives == {"K": pytest.approx(-3 / 32, rel=1e-5)}


def test_many_parameters():
    """Without collisions, each size decays at its own rate."""
    sizes = np.arange(1, 41)
    rates = sizes / 40
    loss = Loss(" + ".join(f"k[{size - 1}]*(x == {size})" for size in sizes))
    initial = dict.fromkeys(sizes.tolist(), 1)
    problem = Problem("0", [2], grid=32, initial=initial, params={"k": rates.tolist()}, processes=[loss])
    derivatives = list(gpucoag.gradient(problem, "moment1").derivatives.values())
    np.testing.assert_allclose(derivatives, -2 * sizes * np.exp(-2 * rates) / 40, rtol=1e-5)


def test_lost_mass_is_told():
    problem = Problem("K", [50], params={"K": 1}, grid=4)
    with pytest.warns(GpucoagWarning, match="max-size"):
        assert not gpucoag.gradient(problem, "moment0", max_size=12).trusted


def test_an_undefined_observable_has_no_derivatives():
    gradient = gpucoag.gradient(sizes_problem(), "added", time=0)
    assert not np.isfinite([gradient.value, *gradient.derivatives.values()]).any()


def test_refusals():
    with pytest.raises(InputError, match="Did you mean 'moment0'"):
        gpucoag.gradient(sizes_problem(), "momnet0")
    with pytest.raises(InputError, match="chi depends on how the components are mixed"):
        gpucoag.gradient(physical_problem(), "chi")
    with pytest.raises(InputError, match="not one of the problem's output times; the nearest is 5 min"):
        gpucoag.gradient(physical_problem(), "moment0", time="6min")
