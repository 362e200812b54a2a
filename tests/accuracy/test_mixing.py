"""The grid's error of observables of mixing, which runs on other grids measure."""

import numpy as np
import pytest
from scipy import stats

import gpucoag
from gpucoag import Compute, Growth, Problem
from gpucoag.accuracy.companions import Size, companion_size
from gpucoag.accuracy.jumps import observables_with_jumps
from gpucoag.posing.problem import model_of
from tests.support.checks import EXAMPLES

pytestmark = pytest.mark.filterwarnings("ignore::gpucoag.GpucoagWarning")


def coating(**settings):
    """Cores of 48 monomers each gain a Poisson number of monomers, with a mean of 12."""
    start = "monodisperse:size=48,core=1"
    processes = [Growth("12", 1, component="coat")]
    return Problem("0", [1], components=["core", "coat"], initial=start, processes=processes, **settings)


def chi_of_coating(core=48, mean_coat=12):
    coats = np.arange(10 * mean_coat)
    entropies = stats.entropy([np.full(len(coats), core), coats])
    mean_entropy = stats.poisson(mean_coat).pmf(coats) @ ((core + coats) * entropies) / (core + mean_coat)
    return np.expm1(mean_entropy) / np.expm1(stats.entropy([core, mean_coat]))


def test_the_grid_s_error_of_chi_is_its_miss():
    result = gpucoag.measure_errors(gpucoag.run(coating(particles=20, grid=8), replicas=500, seed=1, compute="numpy"))
    miss = abs(result.observables["chi"].mean - chi_of_coating())
    errors = result.errors("chi")
    assert errors.noise < miss / 5
    assert miss / 2 < errors.grid < 2 * miss


@pytest.mark.slow
def test_the_errors_of_chi_do_not_depend_on_the_batches_or_the_clock():
    result = gpucoag.run(coating(particles=5, grid=8), replicas=20, seed=1, compute="numpy")
    usual = gpucoag.measure_errors(result).errors("chi")
    other = gpucoag.measure_errors(result, seconds=600, compute=Compute("numpy", batch_size=5)).errors("chi")
    assert usual.grid == other.grid > 0


def test_a_time_that_is_too_short_for_the_second_run_leaves_the_error_unknown():
    result = gpucoag.run(coating(particles=5, grid=8), replicas=20, seed=1, compute="numpy")
    errors = gpucoag.measure_errors(result, seconds=1e-3).errors("chi")
    assert np.isnan(errors.grid).all()
    assert "time allowed" in errors.reasons["grid"]


@pytest.mark.slow
def test_whole_sizes_that_the_grid_has_exactly_are_not_blamed_for_a_coarser_one():
    result = gpucoag.run(coating(particles=10, grid=64), replicas=400, seed=1, compute="numpy")
    result = gpucoag.measure_errors(result)
    assert result.errors("chi").grid < 10 * result.errors("chi").noise < 0.01


@pytest.mark.slow
def test_an_accuracy_for_chi_chooses_the_grid():
    start = "monodisperse:size=4800,core=1"
    coating = Growth("600", 1, component="coat")
    problem = Problem("0", [1], 20, components=["core", "coat"], initial=start, processes=[coating], exact_sizes=False)
    result = gpucoag.run_to_accuracy(problem, "5%", observable="chi", seed=1, compute="numpy")
    assert result.problem.grid > 32
    assert result.observables["chi"].mean == pytest.approx(chi_of_coating(4800, 600), rel=0.05)
    assert result.errors("chi").total < 0.05


def test_only_a_condition_that_the_size_moves_is_a_jump():
    model = model_of(Problem.from_file(EXAMPLES / "plume.toml").replace(wrt=[]))
    assert observables_with_jumps(model, np.geomspace(1e-24, 1e-19, 50)) == ["cloud_drops"]


@pytest.mark.parametrize(("particles", "replicas"), [(10_000, 100), (10**7, 100), (10**7, 2), (1000, 10**5)])
def test_a_companion_has_its_share_of_the_work(particles, replicas):
    size = companion_size(
        Size(particles, replicas), share=1 / 6, enough_particles=30_000, fewest_particles=1000, is_finite=False
    )
    assert size.particles * size.replicas == pytest.approx(particles * replicas / 6, rel=0.3)
    assert size.replicas >= 4


def test_an_error_that_is_mostly_a_companion_s_noise_is_called_a_bound():
    start = ["lognormal:median=1000,gsd=2,weight=1,a=1", "lognormal:median=1000,gsd=2,weight=1,b=1"]
    problem = Problem("1", [1], 300, components=["a", "b"], initial=start, grid=2, observe=["big = a(x) > 1500"])
    result = gpucoag.measure_errors(gpucoag.run(problem, seed=1, compute="numpy"))
    assert "Some errors of grid are only bounds" in result._repr_html_()
