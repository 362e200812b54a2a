"""The stated errors, against misses that are known in closed form."""

import csv
import math
import re
import warnings
from pathlib import Path

import numpy as np
import pytest

import gpucoag
from gpucoag import GpucoagWarning, Growth, Method, Problem
from gpucoag.accuracy import coarse_solver
from gpucoag.accuracy.allowance import Allowance, AllowanceSpentError
from gpucoag.accuracy.assessment import assess
from gpucoag.accuracy.coarse_solver import CoarseSolver
from gpucoag.accuracy.estimators.grid import grid_bias
from gpucoag.accuracy.refinement import refine
from gpucoag.accuracy.subject import Subject
from tests.support.checks import EXAMPLES

KINDS = ["noise", "step", "grid", "particles", "time"]
pytestmark = pytest.mark.filterwarnings("ignore::gpucoag.GpucoagWarning")


def measured(problem, method=None, **options):
    """Runs and measures the errors, with time enough that the machine's load cannot matter."""
    return gpucoag.measure_errors(gpucoag.run(problem, method, seed=1, finite=True, **options), seconds=60)


def setting(caught, flag):
    """Returns the number that the warnings advise for a flag."""
    text = " ".join(str(warning.message) for warning in caught)
    return float(re.search(rf"{flag} (?:\w+=)?([\de.+-]*\d)", text)[1])


def test_the_step_is_the_error_of_the_difference():
    """The number is exp(-λt), whose difference is sinh(z)/z times its derivative."""
    problem = Problem("additive", [2], 100_000)
    with pytest.warns(GpucoagWarning, match="The step ε = 0.8 in lam is too long") as caught:
        result = measured(problem, Method(epsilon=0.8), replicas=20)
    assert result.errors("moment0", "lam").step == pytest.approx(
        2 * math.exp(-2) * (math.sinh(0.8) / 0.8 - 1), rel=0.01
    )
    assert result.errors("moment0").step == pytest.approx(math.exp(-2) * (math.cosh(0.8) - 1), rel=0.01)
    assert result.errors("moment0").grid == 0
    z = 2 * setting(caught, "--epsilon")  # of the second moment, which is exp(2λt)
    assert 0.001 < math.sinh(z) / z - 1 < 0.02


@pytest.mark.parametrize("grid", [2, 4, 16])
def test_the_grid_of_a_solution_and_of_a_run(grid):
    problem = Problem("constant", [400], 200_000, grid=grid)
    solution = gpucoag.measure_errors(gpucoag.solve(problem), seconds=60)
    for by, value, exact in ((None, solution.observables, 401), ("lam", solution.observable_derivatives["lam"], 400)):
        errors = solution.errors("moment2", by)
        miss = abs(value["moment2"] - exact)
        assert 0.9 * miss < errors.grid <= errors.total < 1.6 * miss
    assert 0.9 * miss < measured(problem, replicas=20).errors("moment2", "lam").grid < 2 * miss


def test_a_runs_hops_count_as_the_grids_error():
    """Poisson steps give a variance of 1e4 × 1e2, and hops give far more."""
    options = {"initial": "lognormal:median=1e5,gsd=1.1", "processes": [Growth(1e3, 100)], "grid": 8}
    problem = Problem("0", [1], 5000, derive={"variance": "moment2 - moment1**2"}, **options)
    with pytest.warns(GpucoagWarning, match="The grid of 8 .* solve follows growth"):
        result = measured(problem, replicas=20)
    exact = 1e10 * math.exp(math.log(1.1) ** 2) * math.expm1(math.log(1.1) ** 2) + 1e7
    assert result.errors("variance").grid == pytest.approx(result.observables["variance"].mean - exact, rel=0.2)


def test_a_jump_in_an_observable_is_part_of_the_grids_error():
    problem = Problem("0", [0], initial="exponential:mean=1000", grid=8, observe=["above = x > 1030"])
    solution = gpucoag.measure_errors(gpucoag.solve(problem), seconds=60)
    miss = abs(solution.observables["above"] - math.exp(-1.0305))
    assert miss > 0.01
    assert solution.errors("above").grid == pytest.approx(miss, rel=0.15)


@pytest.mark.parametrize("factor", [1, 1000])
@pytest.mark.slow
def test_particles_are_the_distance_from_the_mean_field(factor):
    """The mean number of a finite system is (1 + (N - 1) exp(-t))/N."""
    problem = Problem("additive", [3 / factor], 50, time_factor=str(factor) if factor > 1 else None)
    with pytest.warns(GpucoagWarning, match="N = 50 is too small") as caught:
        result = measured(problem, "plain", replicas=20_000)
    errors = result.errors("moment0")
    assert errors.particles == pytest.approx(-math.expm1(-3) / 50, abs=3 * errors.noise[0])
    enough = measured(problem.replace(particles=setting(caught, "-N")), "plain", replicas=200)
    second = enough.observables["moment2"]
    assert abs(second.mean - math.exp(6)) < 0.02 * math.exp(6) + 4 * second.standard_error
    assert gpucoag.measure_errors(result, finite=True).errors("moment0").particles == 0


def test_too_few_drops_are_seen_where_equal_drops_do_not_meet():
    kernel = "E*7e7*(diameter(x) + diameter(y))**2*abs(diameter(x)**2 - diameter(y)**2)"
    start = {"initial": "exponential:mean=25um", "concentration": "200/cm^3", "shape": "sphere", "grid": 4}
    problem = Problem(f"min({kernel}, E*5e3*(x + y))", ["30min"], 300, params={"E": 0.3}, **start)
    with pytest.warns(GpucoagWarning, match="N = 300 is too small"):
        result = measured(problem, replicas=400)
    exact = gpucoag.solve(problem.replace(grid=16)).observable_derivatives["E"]["moment2"]
    miss = abs(result.sensitivities["E"].observables["moment2"].derivative.mean - exact)
    assert exact / 2 < miss < 2 * result.errors("moment2", "E").total


def test_a_sound_run_draws_no_warning_and_its_noise_is_the_interval():
    with warnings.catch_warnings(action="error"):
        result = measured(Problem("soot", [0, 0.5, 4], 20_000))
    slope = result.sensitivities["lam"].observables["moment2"].derivative
    assert result.errors("moment2", "lam").noise == pytest.approx(slope.interval[1] - slope.mean)
    assert result.errors("moment1", "lam").total == pytest.approx(0, abs=1e-4)


def test_what_cannot_be_measured_is_unknown_and_says_why():
    result = gpucoag.run(Problem("multiplicative", [0.3, 3], 500, grid=4), seed=1, finite=True)
    unmeasured = result.errors("moment0", "lam")
    assert np.isnan([unmeasured.step, unmeasured.grid, unmeasured.particles, unmeasured.total]).all()
    assert unmeasured.reasons["step"] == "it was not measured"
    hurried = gpucoag.measure_errors(result, seconds=1e-3).errors("moment2", "lam")
    assert np.isnan(hurried.grid).all()
    assert "--error-seconds" in hurried.reasons["grid"]
    assert (hurried.step > 0).all()  # from the run itself, as are the particles
    assert (hurried.particles > 0).all()


@pytest.mark.parametrize(("affordable", "solves", "has_steps"), [(8.5, 5, False), (9.5, 9, True)])
def test_the_steps_are_given_up_as_soon_as_they_cannot_all_be_measured(affordable, solves, has_steps, monkeypatch):
    """Each solve costs the same: three grids, and then two sides for each of three parameters."""
    problem = Problem("a + b*(x + y) + c*sqrt(x*y)", [0.2], 100, params=dict.fromkeys("abc", 1), wrt=list("abc"))
    result = gpucoag.run(problem, replicas=4, seed=1)
    work_per_solve = 1e15  # beside which what the solver counts is nothing
    monkeypatch.setattr(coarse_solver, "_WORK_PER_SOLVE", work_per_solve)
    solver = CoarseSolver(Subject.of(result, finite=True), Allowance(work_left=affordable * work_per_solve))
    refinement = refine(solver)
    assert solver.work_done / work_per_solve == pytest.approx(solves, abs=0.01)
    assert (refinement.step_bias is not None) == has_steps


def test_a_coarse_grid_whose_error_is_unknown_gets_a_warning():
    with pytest.warns(GpucoagWarning, match="The grid of 1 .* is coarse, and its error is unknown"):
        gpucoag.measure_errors(gpucoag.solve(Problem("constant", [9], grid=1)), seconds=1e-3)


@pytest.mark.slow
def test_past_gelation_the_grid_is_unknown():
    errors = measured(Problem("multiplicative", [0.3, 3], 500, grid=4), "plain").errors("moment0")
    assert np.isnan(errors.grid).tolist() == [False, True]
    assert "gelation" in errors.reasons["grid"]


@pytest.mark.parametrize("verb", ["run --seed 1 -N 300", "solve"])
def test_files_and_json_keep_the_errors(verb, command):
    line = f"{verb} --kernel additive --times 1,3 --grid 2 --error-seconds 60 --json"
    first = command(f"{line} --out saved.nc")
    errors = first["sensitivities"]["lam"]["observables"]["moment2"]["errors"]
    assert list(errors) == list(first["observables"]["moment2"]["errors"]) == KINDS
    assert (errors["time"] == [0, 0]) == (verb != "solve")
    assert min(errors["grid"]) > 0
    assert (errors["noise"] == errors["step"] == [0, 0]) == (verb == "solve")
    shown = command("show saved.nc --json --out saved.csv")
    assert shown["sensitivities"] == first["sensitivities"]
    assert shown["error_warnings"] == first["error_warnings"] != []
    assert first["error_warnings"][0] in command("show saved.nc").err
    stored = gpucoag.load("saved.nc").to_xarray().observed_derivative_error
    assert stored.sel(error="grid", parameter="lam", observable="moment2").values.tolist() == errors["grid"]
    with open("saved.csv") as file:  # noqa: PTH123
        rows = [row for row in csv.reader(file) if row[:3] == ["grid_error", "lam", "moment2"]]
    assert [float(row[5]) for row in rows] == errors["grid"]
    assert command(f"{line} --no-errors")["observables"]["moment0"]["errors"]["grid"] == [None, None]


def test_a_file_from_before_the_error_of_time_has_none():
    errors = gpucoag.load(Path(__file__).parents[1] / "data" / "format-3.nc").errors("moment2")
    assert errors.grid.all()
    assert not errors.time.any()
    assert errors.total == pytest.approx(errors.noise + errors.step + errors.grid + errors.particles)


def test_compare_shows_the_true_derivative_beside_the_difference(command):
    document = command("run --kernel constant --times 2 --epsilon 1 -N 100 --compare --json --no-errors")
    reference = document["sensitivities"]["lam"]["reference"]
    assert reference["values"][0][0] == pytest.approx(2.5**-2 - 1.5**-2)
    assert reference["derivative"][0][0] == pytest.approx(-0.25)


def test_the_mean_field_s_grid_error_is_not_given_to_a_finite_system_far_below_it():
    """At t = 4 the mean field's second moment is near 3,000, and 50 monomers cannot pass 50."""
    result = gpucoag.run(gpucoag.Problem("additive", [0.2, 4], 50, grid=4), "plain", seed=1, finite=True)
    early, late = gpucoag.measure_errors(result, seconds=600, finite=True).errors("moment2").grid
    assert early < 1e-3
    assert late < 0.1 * 50  # from a second run


def test_a_finite_system_gets_no_grid_error_from_coarse_solutions_that_run_away(monkeypatch):
    """The mean field's moment2 is then far above that of 1,000 drops, and its extrapolation means nothing."""
    solve = CoarseSolver.solve

    def until_time_runs_out(solver, grid, hops=False):
        if grid > 8:
            raise AllowanceSpentError
        return solve(solver, grid, hops)

    monkeypatch.setattr(CoarseSolver, "solve", until_time_runs_out)
    problem = Problem.from_file(EXAMPLES / "rain.toml", wrt=["number"], times=["10min", "20min"])
    result = gpucoag.run(problem, seed=1, replicas=400, finite=True)
    assessment = assess(result, Allowance(seconds=60), finite=True)
    early, late = grid_bias(assessment.refinement, from_runs=None).error.observable("moment2")[0]
    assert early < 0.1 * result.observables["moment2"].mean[0]
    assert np.isnan(late)


@pytest.mark.parametrize("finite", [False, True])
def test_the_grids_error_of_the_largest_particle_comes_from_a_second_run(finite):
    """Whole sizes have no grid, so a run on those is the truth."""
    options = {"observe": ["largest"], "derive": {"chance": "largest > 45"}}
    problem = Problem("constant", [20], 200, grid=1, **options)
    on_grid, exact = (
        gpucoag.run(posed, "plain", replicas=6000, seed=1, finite=True)
        for posed in (problem, Problem("constant", [20], 200, **options))
    )
    on_grid = gpucoag.measure_errors(on_grid, finite=finite)
    for name in ("largest", "chance"):
        miss = abs(on_grid.observables[name].mean - exact.observables[name].mean)
        assert miss > 4 * on_grid.errors(name).noise
        assert 0.7 * miss < on_grid.errors(name).grid < 3 * miss
