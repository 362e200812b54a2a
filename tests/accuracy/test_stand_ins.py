"""An error that was measured on a stand-in problem holds only where the stand-in can show it."""

import numpy as np
import pytest
from scipy import linalg, stats

import gpucoag
from gpucoag import Growth, Loss, Method, Problem
from tests.support.checks import slow_but

AMPLE_SECONDS = 600
TWO_KINDS = ["monodisperse:size=1,weight=1,a=1", "monodisperse:size=1,weight=1,b=1"]
pytestmark = pytest.mark.filterwarnings("ignore::gpucoag.GpucoagWarning")


def measured_run(problem, method=None, replicas=40):
    result = gpucoag.run(problem, method, replicas=replicas, seed=1, compute="numpy")
    return gpucoag.measure_errors(result, seconds=AMPLE_SECONDS)


@pytest.mark.parametrize("washout", slow_but([3, 0.3], 0.3))
def test_a_second_run_gives_the_grid_s_error_where_a_coating_that_hops_sets_a_rate(washout):
    """The typical particle has no coating, so the stand-in loses none on any grid."""
    processes = [Growth("8", 1, component="coat"), Loss(f"{washout}*coat(x)/x")]
    start = "lognormal:median=50,gsd=1.6,core=1"
    problem = Problem("0", [1], 100, components=["core", "coat"], initial=start, processes=processes, grid=2)
    result = measured_run(problem, replicas=4000)
    miss = abs(result.observables["moment0"].mean - surviving_share(washout))
    errors = result.errors("moment0")
    assert errors.noise < miss / 2
    assert miss / 2 < errors.grid < 2 * miss


def surviving_share(washout):
    """Solves for the chance of each number of monomers in the coating, for cores at the quantiles of their law."""
    coats = np.arange(40)
    shares = []
    for core in stats.lognorm(np.log(1.6), scale=50).ppf((np.arange(100) + 0.5) / 100):
        generator = np.diag(-8 - washout * coats / (core + coats)) + 8 * np.eye(len(coats), k=1)
        shares.append(linalg.expm(generator)[0].sum())
    return np.mean(shares)


def test_a_second_run_gives_the_grid_s_error_where_typical_particles_would_not_merge():
    problem = Problem("4*(a(x)/x - a(y)/y)**2", [2], 300, components=["a", "b"], initial=TWO_KINDS, grid=2)
    result = measured_run(problem)
    exact = gpucoag.run(problem.replace(grid=128), replicas=40, seed=2, compute="numpy").observables["moment2"]
    errors = result.errors("moment2")
    assert 0 < errors.grid < 0.1 * exact.mean
    assert abs(result.observables["moment2"].mean - exact.mean) < errors.total + exact.half_width
    assert result.errors("moment1").grid < 1e-6  # the mass is kept in both


@pytest.mark.slow
def test_a_stand_in_that_is_near_the_run_gives_the_grid_s_error():
    """With a constant kernel, the second moment is 1 + t."""
    problem = Problem("1 + 1e-3*a(x)*a(y)/(x*y)", [30], 3000, components=["a", "b"], initial=TWO_KINDS, grid=1)
    result = measured_run(problem, replicas=100)
    miss = result.observables["moment2"].mean - 31
    errors = result.errors("moment2")
    assert errors.noise < miss / 2
    assert errors.grid == pytest.approx(miss, abs=2 * errors.noise[0])


def band_problem(**settings):
    """No class of a grid of 8 or fewer lies in the band."""
    band = Loss("k*(x > 1040)*(x < 1140)")
    return Problem("0", [1], params={"k": 3}, initial="lognormal:median=1100,gsd=1.05", processes=[band], **settings)


IN_BAND = np.diff(stats.lognorm(np.log(1.05), scale=1100).cdf([1040.5, 1139.5])).item()


def test_coarse_grids_that_miss_a_band_of_loss_do_not_clear_the_step_or_blame_n():
    result = measured_run(band_problem(particles=1000), Method(epsilon=3))
    miss = abs(result.sensitivities["k"].observables["moment0"].derivative.mean + IN_BAND * np.exp(-3))
    errors = result.errors("moment0", by="k")
    assert miss / 2 < errors.step < 2 * miss
    assert result.errors("moment0").particles < 0.01


def test_a_solution_on_a_grid_that_misses_the_band_states_its_error():
    solution = gpucoag.measure_errors(gpucoag.solve(band_problem(grid=4)), seconds=AMPLE_SECONDS)
    miss = solution.observables["moment0"] - (1 + IN_BAND * np.expm1(-3))
    assert 0.5 < miss < 2 * solution.errors("moment0").grid < 4 * miss


def test_no_grid_stands_in_for_a_kernel_that_tells_odd_sizes_from_even():
    """All the classes of these sizes are even, and would merge six times as fast as these odd ones."""
    problem = Problem("1 + 5*(mod(x, 2) == 0)*(mod(y, 2) == 0)", [0.3], 2000, initial={1001: 1, 1003: 1})
    assert measured_run(problem).errors("moment0").particles < 0.002
