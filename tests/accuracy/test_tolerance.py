"""The error `time` of a solution, against closed forms and far tighter solves."""

import math
import re

import numpy as np
import pytest

import gpucoag
from gpucoag import GpucoagWarning, Loss, Problem, Source
from tests.support.tight import tolerance_misses


def test_on_whole_sizes_it_is_known_without_measuring_and_covers_the_closed_form():
    times = np.array([0.5, 1.5])
    solution = gpucoag.solve(Problem("additive", times))
    for name, rate in (("moment0", -1), ("moment1", 0), ("moment2", 2)):
        exact = np.exp(rate * times)
        for by, numbers, truth in (
            (None, solution.observables, exact),
            ("lam", solution.observable_derivatives["lam"], rate * times * exact),
        ):
            errors = solution.errors(name, by)
            assert (np.abs(numbers[name] - truth) < errors.time).all()
            assert (errors.time == errors.total).all()
            assert (errors.time < 1e-5 * exact).all()


def test_a_tail_below_the_absolute_tolerance_is_not_given_as_exact():
    """Its true value is 1e-15, and the solver's is rounding."""
    solution = gpucoag.solve(Problem("constant", [8], observe=["tail = x >= 150", "bulk = x >= 5"]))
    for name, size, most in (("tail", 150, 1e-9), ("bulk", 5, 1e-7)):
        miss = abs(solution.observables[name] - 0.8 ** (size - 1) / 5)
        assert miss < solution.errors(name).time < most


def test_what_a_loss_has_left_is_known_only_beside_the_start():
    solution = gpucoag.solve(Problem("0", [40], params={"k": 1}, processes=[Loss("k")], grid=2))
    assert abs(solution.observables["moment0"] - math.exp(-40)) < solution.errors("moment0").time < 1e-9


def test_a_small_difference_inherits_the_errors_of_its_terms():
    solution = gpucoag.solve(Problem("constant", [1], derive={"excess": "moment2 - 2*moment1"}))
    assert abs(solution.observables["excess"]) < solution.errors("excess").time
    assert solution.errors("excess").time > solution.errors("moment2").time


@pytest.mark.parametrize("flags", ["", "--grid 8", "--grid 8 --no-errors"])
def test_the_derivative_of_a_conserved_mass_is_printed_as_0(flags, command):
    printed = command(f"solve --kernel constant --times 9 {flags}")
    (row,) = [line for line in printed.out.splitlines() if line.startswith("moment1")]
    assert re.search(r"lam +\(0(\.0)? ± [\d.]+\)e-\d\*? +0 +time", row)
    assert "warning" not in printed.err


def swinging_source(end):
    """The stepper's error in the phase grows with every swing."""
    variables = {"u": {"start": 1, "rate": "-w*v"}, "v": {"start": 0, "rate": "w*u"}}
    return Problem("0", [end], params={"w": 1}, variables=variables, processes=[Source("1", 1)], grid=2)


@pytest.mark.slow
def test_a_problem_that_magnifies_errors_gets_a_measured_one():
    solution = gpucoag.solve(swinging_source(300))
    miss = abs(solution.observables["u"] - math.cos(300))
    assert miss > solution.errors("u").time  # the bound alone fails here
    assert miss < gpucoag.measure_errors(solution, seconds=60).errors("u").time < 10 * miss


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:The grid of 2")
def test_a_chaotic_variable_draws_a_warning():
    """These are Lorenz's equations, whose errors grow as exp(0.9 t)."""
    variables = {
        "u": {"start": 1, "rate": "10*(v - u)"},
        "v": {"start": 1, "rate": "u*(28 - w) - v"},
        "w": {"start": 20, "rate": "u*v - 8/3*w"},
    }
    problem = Problem("0", [25], variables=variables, processes=[Source("1", 1)], grid=2)
    with pytest.warns(GpucoagWarning, match="The solver's tolerance is too coarse"):
        gpucoag.measure_errors(gpucoag.solve(problem), seconds=60)


@pytest.mark.parametrize("grid", [None, 8])
def test_it_covers_the_distance_to_a_far_tighter_solve(grid):
    derive = {"variance": "moment2/moment0 - (moment1/moment0)**2"}
    problem = Problem("soot", [0.5, 4], grid=grid, observe=["monomers = x == 1", "fourth = x**4"], derive=derive)
    misses = tolerance_misses(gpucoag.solve(problem))
    assert 0 < np.max(list(misses.values())) < 1


def test_an_accuracy_that_the_tolerance_forbids_says_so():
    with pytest.warns(GpucoagWarning, match="was not reached.*the solver's own tolerance"):
        gpucoag.solve_to_accuracy(Problem("constant", [1], derive={"excess": "moment2 - 1.99"}), 1e-6)
