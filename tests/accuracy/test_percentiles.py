"""Percentiles converge with the grid, and their stated errors cover their misses."""

import shutil

import numpy as np
import pytest
from scipy import stats

import gpucoag
from gpucoag import InputError, Loss, Method, Problem
from tests.support.checks import ROOT, assert_same_counts, assert_within_errors, limit_for

AMPLE_SECONDS = 600
PERCENTS = (3, 10, 50, 77, 90)


def narrow(**settings):
    """Nothing happens to it, so each percentile is d0 times a power of the geometric standard deviation."""
    observe = [f"p{percent} = percentile({percent})" for percent in PERCENTS]
    start = "lognormal:median=d0,gsd=1.1,number=1e3/cm^3"
    return Problem("0", [1], shape="sphere", params={"d0": "80nm"}, initial=start, observe=observe, **settings)


NARROW_SLOPES = {f"p{percent}": 1.1 ** stats.norm.ppf(percent / 100) for percent in PERCENTS}


def exponential(**settings):
    """Under a constant kernel the volumes stay exponential, with a mean that grows as 1 + 2k."""
    start = {"initial": "exponential:mean=50nm", "concentration": "1e12/m^3", "observe": ["d = mass_percentile(99)"]}
    return Problem("1e-15*k", [4000], shape="sphere", params={"k": 1}, **start, **settings)


TAIL = 5e-8 * np.cbrt(3 * stats.gamma(2).ppf(0.99))
TAIL_SLOPE = TAIL * 2 / 9


def measured(problem):
    return gpucoag.measure_errors(gpucoag.solve(problem), seconds=AMPLE_SECONDS)


def assert_covered(solution, name, value, slope):
    """The misses are within twice the stated errors."""
    (parameter,) = solution.problem.wrt
    assert abs(solution.observables[name] - value) <= 2 * solution.errors(name).total
    assert abs(solution.observable_derivatives[parameter][name] - slope) <= 2 * solution.errors(name, parameter).total


@pytest.mark.parametrize("grid", [8, 32, 128])
def test_values_and_derivatives_converge_at_second_order(grid):
    solution = gpucoag.solve(narrow(grid=grid))
    for name, slope in NARROW_SLOPES.items():
        assert solution.observables[name] == pytest.approx(8e-8 * slope, rel=0.2 / grid**2, abs=0)
        assert solution.observable_derivatives["d0"][name] == pytest.approx(slope, rel=8 / grid**2)


@pytest.mark.filterwarnings("ignore::gpucoag.GpucoagWarning")
@pytest.mark.parametrize("grid", [4, 32])
def test_the_stated_errors_cover_the_misses_of_percentiles_and_of_their_formulas(grid):
    solution = measured(narrow(grid=grid, derive={"span": "p90 - p10"}))
    slopes = NARROW_SLOPES | {"span": NARROW_SLOPES["p90"] - NARROW_SLOPES["p10"]}
    for name, slope in slopes.items():
        assert_covered(solution, name, 8e-8 * slope, slope)


def test_an_accuracy_is_kept_on_a_narrow_distribution():
    solution = gpucoag.solve_to_accuracy(narrow(), "0.3%")
    for name, slope in NARROW_SLOPES.items():
        assert solution.observable_derivatives["d0"][name] == pytest.approx(slope, rel=0.003)


@pytest.mark.slow
def test_an_accuracy_is_kept_in_a_tail():
    solution = gpucoag.solve_to_accuracy(exponential(), "1%")
    assert solution.observable_derivatives["k"]["d"] == pytest.approx(TAIL_SLOPE, rel=0.01, abs=0)
    assert_covered(solution, "d", TAIL, TAIL_SLOPE)


@pytest.mark.parametrize("diameter", [1e-7, 1.37e-7])
def test_the_derivative_at_a_single_size_is_stated_to_be_uncertain(diameter):
    start = {"initial": "monodisperse:size=d0", "concentration": "1e9/m^3", "params": {"d0": f"{diameter}m"}}
    observe = [f"p{percent} = percentile({percent})" for percent in PERCENTS]
    with pytest.warns(gpucoag.GpucoagWarning) as caught:
        solution = measured(Problem("0", [1], shape="sphere", observe=observe, **start))
    assert any("the derivative of" in str(warning.message) for warning in caught)
    for name in NARROW_SLOPES:
        assert_covered(solution, name, diameter, 1)


@pytest.mark.parametrize("size", [1, 7, 1001])
def test_a_whole_size_is_one_monomer_wide_on_any_grid(size):
    problem = Problem("0", [1], initial=f"monodisperse:size={size}", observe=["median", "top = percentile(99)"])
    observables = gpucoag.solve(problem).observables
    assert observables["median"] == pytest.approx(size)
    assert size < observables["top"] < size + 0.5


def test_a_percentile_moves_with_the_shape():
    """The volumes stay as they are, and their aerodynamic diameters grow with the density."""
    start = {"initial": "lognormal:median=300nm,gsd=1.3", "concentration": "1e9/m^3", "observe": ["median"]}
    shape = {"shape": "sphere", "channel_kind": "aerodynamic", "params": {"density": "2000kg/m^3"}, "wrt": ["density"]}
    problem = Problem("0", [1], 2000, **start, **shape)
    upper, lower = (gpucoag.solve(problem.replace(params={"density": f"{d}kg/m^3"})) for d in (2001, 1999))
    slope = (upper.observables["median"] - lower.observables["median"]) / 2
    assert slope > 0
    assert gpucoag.solve(problem).observable_derivatives["density"]["median"] == pytest.approx(slope, rel=1e-5, abs=0)
    result = gpucoag.run(problem, "tangent", replicas=2, seed=1, compute="numpy")
    assert result.sensitivities["density"].observables["median"].derivative.mean == pytest.approx(slope, 0.01, 0)


@pytest.mark.parametrize("method", ["tangent", Method(epsilon=4e-9)])
def test_a_run_has_the_percentiles_of_a_narrow_distribution(method):
    """The start has little noise, so the grid's error of the values and the step's are allowed for."""
    result = gpucoag.run(narrow(particles=10**5), method, replicas=10, seed=1, compute="numpy")
    for name, slope in NARROW_SLOPES.items():
        observed = result.sensitivities["d0"].observables[name]
        assert observed.value.mean == pytest.approx(8e-8 * slope, rel=0.2 / 32**2, abs=0)
        assert observed.derivative.mean == pytest.approx(slope, rel=8 / 32**2)


def test_the_tangent_method_is_right_where_most_classes_are_empty():
    """There is about one particle to every three classes near this percentile. Only 40 lie beyond it, so the bias of
    order 1/N is about one in 40.
    """
    start = {"initial": "lognormal:median=m,gsd=3", "params": {"m": 1e6}, "observe": ["d = percentile(90)"]}
    result = gpucoag.run(Problem("0", [1], 400, grid=128, **start), "tangent", replicas=100, seed=1, compute="numpy")
    slope = result.sensitivities["m"].observables["d"].derivative
    right = 3 ** stats.norm.ppf(0.9)
    assert abs(slope.mean - right) < right / 40 + limit_for(1) * slope.standard_error < right / 10


def test_an_extrapolation_joins_runs_that_have_other_cells():
    problem = Problem("1", [1], 400, initial="lognormal:median=500,gsd=1.5", observe="median", processes=[Loss(1)])
    problem = problem.replace(grid=4)
    extrapolation = gpucoag.extrapolate(problem, replicas=30, seed=1, compute="numpy")
    solution = gpucoag.solve(problem)
    for name in ("median", "loss_mass"):
        estimate = extrapolation.result.observables[name]
        assert_within_errors(estimate.mean, solution.observables[name], estimate.standard_error)


def test_a_saved_run_resumes_to_the_uninterrupted_one(tmp_path):
    problem = exponential(particles=200, grid=4)
    settings = {"seed": 1, "compute": "numpy", "finite": True}
    gpucoag.run(problem, replicas=3, out=tmp_path / "run.nc", **settings)
    resumed = gpucoag.run(problem, replicas=6, out=gpucoag.Output(tmp_path / "run.nc", resume=True), **settings)
    assert_same_counts(resumed, gpucoag.run(problem, replicas=6, **settings))


def test_a_run_that_was_saved_with_fixed_cells_goes_on_with_them(tmp_path):
    """The numbers are those of the release that wrote the file, at 8 replicas."""
    path = shutil.copy(ROOT / "tests/data/fixed-cells.nc", tmp_path)
    assert gpucoag.load(path).replicas == 4
    gpucoag.resume(path, replicas=8, compute="numpy", finite=True)
    result = gpucoag.load(path)
    released = {
        "median": (6.265609149121303e-08, 1.31668173312698e-08),
        "mass_percentile(90)": (1.1901161305622137e-07, 6.35937744424824e-08),
    }
    for name, numbers in released.items():
        observed = result.sensitivities["k"].observables[name]
        np.testing.assert_allclose([observed.value.mean[0], observed.derivative.mean[0]], numbers, rtol=1e-9)

    anew = gpucoag.run(result.problem, "tangent", replicas=2, first_replica=8, seed=1, compute="numpy", finite=True)
    with pytest.raises(InputError, match="percentile"):
        gpucoag.merge([result, anew])
