"""--accuracy, against closed forms."""

import math
import re

import pytest

import gpucoag
from gpucoag import GpucoagWarning, InputError, Method, Problem


@pytest.mark.slow
def test_the_printed_flags_repeat_the_run_and_it_is_accurate(command):
    problem = "run --kernel additive --times 1.5"
    printed = command(f"{problem} --accuracy 3% --seed 1 --out tuned.nc")
    again = command(f"{problem} {re.search('chose: (.*)', printed.err)[1]} --json")
    observables = gpucoag.load("tuned.nc").sensitivities["lam"].observables
    assert "warning" not in printed.err
    assert (
        again["sensitivities"]["lam"]["observables"]["moment2"]["derivative"] == observables["moment2"].derivative.mean
    )
    assert observables["moment2"].derivative.mean == pytest.approx(3 * math.exp(3), rel=0.03)
    assert observables["moment0"].derivative.mean == pytest.approx(-1.5 * math.exp(-1.5), rel=0.03)


def test_given_settings_are_kept_even_if_they_stand_in_the_way():
    problem = Problem("constant", [100], 3000, grid=1)
    with pytest.warns(GpucoagWarning) as caught:
        result = gpucoag.run_to_accuracy(problem, "5%", Method("single", epsilon=0.1), replicas=64, seed=1)
    assert (result.problem.particles, result.problem.grid, result.replicas) == (3000, 1, 64)
    assert (result.method.name, result.method.epsilon) == ("single", {"lam": 0.1})
    assert any("5% was not reached" in str(warning.message) for warning in caught)


def test_a_time_budget_that_is_too_short_is_named():
    with pytest.warns(GpucoagWarning, match="0.001% was not reached.*--max-seconds"):
        gpucoag.run_to_accuracy(Problem("constant", [1]), 1e-5, "double", seed=1, seconds=3)


def test_solve_refines_the_grid_for_the_named_observable():
    start = {"initial": "lognormal:median=100nm,gsd=1.05", "concentration": "1e9/m^3", "shape": "sphere"}
    solution = gpucoag.solve_to_accuracy(Problem("0", [1], bins=["112nm", "inf"], **start), "0.5%")
    exact = 1e9 * math.erfc(math.log(1.12) / math.log(1.05) / math.sqrt(2)) / 2
    assert solution.problem.grid > 32
    assert solution.observables[solution.problem.observe[0]] == pytest.approx(exact, rel=0.005)


@pytest.mark.parametrize("accuracy", [2, "0%", "2 kg"])
def test_an_accuracy_is_a_share(accuracy):
    with pytest.raises(InputError, match="The accuracy must be"):
        gpucoag.run_to_accuracy(Problem("constant", [1]), accuracy)
