"""The maps of influence, against closed forms and against parameters that scale one piece."""

import functools
import itertools

import numpy as np
import pytest
from scipy.integrate import quad

import gpucoag
from gpucoag import Breakup, Condensation, GpucoagWarning, Growth, InputError, Loss, Problem, Source
from tests.support.objectives import physical_problem, sizes_problem


def assert_response(entries, solution, parameter, factor=None):
    """Checks that these entries sum to forward mode's derivative by a parameter's logarithm, or times `factor`."""
    influence = solution.influence
    derivative = solution.observable_derivatives[parameter][influence.observable][-1]
    expected = derivative * (factor or solution.problem.params[parameter])
    assert entries.sum() == pytest.approx(expected, rel=1e-4, abs=1e-6 * abs(influence.value)), parameter


@pytest.mark.parametrize("observable", ["moment0", "median", "shifted", "loss_mass"])
def test_each_map_sums_to_the_derivative_by_a_factor(observable):
    solution = gpucoag.solve(sizes_problem().replace(wrt=["a", "k", "j", "concentration"]), influence=observable)
    influence = solution.influence
    assert_response(influence.kernel, solution, "a")
    assert_response(influence.start, solution, "concentration")
    assert_response(influence.processes["loss"], solution, "k")
    assert_response(influence.processes["source"], solution, "j")
    np.testing.assert_allclose(influence.kernel, influence.kernel.T, rtol=1e-12)
    np.testing.assert_array_equal(influence.sizes, solution.sizes)


@pytest.mark.slow
@pytest.mark.parametrize("observable", ["coating", "gas", "d43"])
def test_the_sums_with_components_a_vapour_and_a_gas(observable):
    problem = physical_problem().replace(
        time_factor="sticking", params={"sticking": 0.8}, wrt=["sticking", "wall", "uptake", "concentration"]
    )
    solution = gpucoag.solve(problem, influence=observable)
    influence = solution.influence
    assert_response(influence.kernel, solution, "sticking")
    assert_response(influence.start, solution, "concentration")
    assert_response(influence.processes["loss"], solution, "wall")
    assert_response(influence.processes["condensation"], solution, "uptake")
    assert (influence.edges[:-1] < solution.diameters).all()
    assert (solution.diameters < influence.edges[1:]).all()


@functools.cache
def problem_with_pieces():
    """Each parameter is 0, and scales one piece by one plus itself."""
    names = ["pairs", "entry", "lost", "grown", "broken", "condensed", "fed", "started"]
    return Problem(
        "0.1*(cbrt(x) + cbrt(y))*(1 + pairs*((x < 41)*(y > 41) + (y < 41)*(x > 41)) + entry*(x == 32)*(y == 32))",
        [1],
        grid=4,
        initial=["lognormal:median=30,gsd=1.5,number=1", "monodisperse:size=896,number=0.01*(1 + started)"],
        params=dict.fromkeys(names, 0),
        processes=[
            Loss("0.5*(1 + lost*(x > 41)*(t < 0.5))"),
            Growth("10*(1 + grown*(x > 41))", 1),
            Breakup("0.004*x*(1 + broken*(x < 65)*(t > 0.25))"),
            Condensation("cbrt(x)*(1 + condensed*(x < 41))"),
            Source("1 + fed*(t < 0.75)", "lognormal:median=12,gsd=1.2"),
        ],
        observe="surface = x**(2/3)",
    )


@pytest.mark.parametrize("hops", [False, pytest.param(True, marks=pytest.mark.slow)])
def test_a_piece_of_a_map_is_the_derivative_by_a_factor_on_that_piece(hops):
    solution = gpucoag.solve(problem_with_pieces(), influence="surface", hops=hops)
    influence = solution.influence
    sizes = influence.sizes
    middles = (influence.time_edges[1:] + influence.time_edges[:-1]) / 2
    processes = influence.processes
    pieces = {
        "pairs": 2 * influence.kernel[sizes < 41][:, sizes > 41],
        "entry": influence.kernel[sizes == 32, sizes == 32],
        "started": influence.start[sizes == 896],
        "lost": processes["loss"][middles < 0.5][:, sizes > 41],
        "grown": processes["growth"][:, sizes > 41],
        "broken": processes["breakup"][middles > 0.25][:, sizes < 65],
        "condensed": processes["condensation"][:, sizes < 41],
        "fed": processes["source"][middles < 0.75],
    }
    for parameter, entries in pieces.items():
        assert_response(entries, solution, parameter, factor=1)


def test_the_constant_kernel_with_a_loss_and_a_source():
    """With N' = 3 - N - 2N², a change of N at time t is N'(T)/N'(t) times as large at the end."""
    problem = Problem("4", [0.8], grid=4, concentration=5, processes=[Loss("1"), Source("3", 2)])
    influence = gpucoag.solve(problem, influence="moment0").influence

    def number(time):
        ratio = 4 / 6.5 * np.exp(-5 * time)  # of N - 1 to N + 1.5
        return (1 + 1.5 * ratio) / (1 - ratio)

    def gain(time):
        at_end, at_time = ((number(moment) - 1) * (number(moment) + 1.5) for moment in (0.8, time))
        return at_end / at_time

    def by_interval(change):
        return [quad(lambda t: change(t) * gain(t), *ends)[0] for ends in itertools.pairwise(influence.time_edges)]

    assert influence.value == pytest.approx(number(0.8), rel=1e-6)
    assert influence.start[influence.sizes == 1] == pytest.approx(5 * gain(0), rel=1e-4)
    assert influence.kernel.sum() == pytest.approx(sum(by_interval(lambda t: -2 * number(t) ** 2)), rel=1e-4)
    np.testing.assert_allclose(influence.processes["loss"].sum(axis=1), by_interval(lambda t: -number(t)), rtol=1e-4)
    source = influence.processes["source"]
    np.testing.assert_allclose(source[:, influence.sizes == 2][:, 0], by_interval(lambda _: 3), rtol=1e-4)
    assert not source[:, influence.sizes != 2].any()


def test_the_constant_kernel_pair_by_pair_on_whole_sizes(caplog):
    """With K = 2, size k has the density t^(k-1)/(1 + t)^(k+1), and a particle counts (1 + t)²/(1 + T)² at the end."""
    with caplog.at_level("INFO", "gpucoag"):
        influence = gpucoag.solve(Problem("2", [1]), influence="moment0").influence
    assert "grid" in caplog.text
    assert (influence.grid, influence.sizes[:3].tolist(), influence.processes) == (32, [1, 2, 3], {})
    for x, y in [(1, 1), (1, 2), (3, 2), (4, 4)]:
        exact = -quad(lambda t, total=x + y: t ** (total - 2) / (1 + t) ** total / 4, 0, 1)[0]
        assert influence.kernel[x - 1, y - 1] == pytest.approx(exact, rel=1e-4)


def test_a_process_that_acts_early_gets_early_intervals():
    problem = Problem("0", [1], grid=4, processes=[Source("1e4", 1, time_factor="exp(-1e4*t)")])
    influence = gpucoag.solve(problem, influence="moment0").influence
    by_time = influence.processes["source"].sum(axis=1)
    np.testing.assert_allclose(by_time, -np.diff(np.exp(-1e4 * influence.time_edges)), rtol=1e-4, atol=1e-6)
    assert by_time.max() < 0.15


def test_a_grid_that_changes_the_observable_is_told():
    problem = Problem("1", [1], initial={7: 1, 101: 1}, observe="unmerged = x == 101")
    with pytest.warns(GpucoagWarning, match="where unmerged is 0 and not"):
        gpucoag.solve(problem, influence="unmerged")


def test_an_undefined_observable_has_no_maps():
    problem = Problem("1", [1], grid=4, derive={"root": "sqrt(-moment0)"})
    with pytest.warns(GpucoagWarning, match="no maps of influence"):
        assert gpucoag.solve(problem, influence="root").influence is None


def test_refusals_come_before_the_work():
    def progress(done, total):
        pytest.fail("The solver was started.")

    with pytest.raises(InputError, match="Unknown observable 'number'"):
        gpucoag.solve(sizes_problem(), influence="number", progress=progress)
    with pytest.raises(InputError, match="last output time, and that is 0"):
        gpucoag.solve(Problem("1", [0]), influence="moment0", progress=progress)
