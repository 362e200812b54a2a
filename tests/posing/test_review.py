"""Where the problem that is computed could differ from the one that was meant, it does not, or gpucoag says so."""

import warnings

import numpy as np
import pytest

import gpucoag
from gpucoag import Breakup, GpucoagWarning, Loss, Problem

SETTLING = "1e6*(diameter(x) + diameter(y))**2*abs(diameter(x)**2 - diameter(y)**2)"
SMOKE = {"initial": "lognormal:median=50nm,gsd=1.5", "concentration": "1e6/cm^3", "grid": 2}


@pytest.mark.parametrize("grid", [5, 32])
@pytest.mark.parametrize("shape", ["sphere", "fractal"])
def test_drops_of_one_size_that_fall_alike_never_meet(grid, shape, tmp_path):
    start = {"initial": "monodisperse:size=30um", "concentration": "300/cm^3"}
    problem = Problem(SETTLING, ["1h"], 1000, shape=shape, grid=grid, **start)
    assert gpucoag.solve(problem).observables["moment0"] == pytest.approx(3e8, rel=1e-12)
    gpucoag.run(problem, replicas=3, seed=1, out=tmp_path / "run.nc")
    result = gpucoag.resume(tmp_path / "run.nc", replicas=5)
    assert result.diameters == pytest.approx([30e-6], rel=1e-12)
    assert result.observables["moment0"].mean == pytest.approx(3e8, rel=1e-12)


def test_a_grid_of_masses_counts_in_the_size_of_the_start():
    solution = gpucoag.solve(Problem("constant", [2], initial={1001: 1}, grid=8, bins=[1002, 2003]))
    assert solution.sizes[:3].tolist() == [1001, 2002, 3003]
    assert solution.density[0, :3] == pytest.approx([1 / 4, 1 / 8, 1 / 16], rel=1e-5)
    assert solution.observables["1002 <= x < 2003"] == pytest.approx(1 / 8, rel=1e-5)


def test_a_size_that_must_be_split_is_named_where_that_makes_particles_meet():
    problem = Problem("sedimentation", [1e-6], initial={1001: 1}, processes=[Loss(1)])
    with pytest.warns(GpucoagWarning, match="1001 of the start is split between 992 and 1008"):
        gpucoag.solve(problem)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"initial": "exponential:mean=1"}, "whole sizes has changed .* mean of its sizes is 1.353, and not 1"),
        ({"initial": "exponential:mean=1", "grid": 8}, "whole sizes has changed"),
        ({"initial": "lognormal:median=1500,gsd=1.02", "grid": 4}, "the grid has changed .* standard deviation"),
    ],
)
def test_a_law_that_rounding_changes_is_named(options, message):
    with pytest.warns(GpucoagWarning, match=message):
        gpucoag.solve(Problem("constant", [0.1], **options))


@pytest.mark.parametrize(
    ("kernel", "options", "message"),
    [
        ("fuchs", SMOKE | {"params": {"viscosity": "1cP"}}, "mean free path is still computed as that of a gas"),
        ("fuchs", SMOKE | {"params": {"sticking": 1.5}}, "sticking = 1.5 is outside .* from 0 to 1"),
        ("fuchs", SMOKE | {"params": {"df": 3.2}, "shape": "fractal"}, "df = 3.2 is outside"),
        ("brownian", {"params": {"df": 0.9}}, "df = 0.9 is outside"),
    ],
)
def test_values_without_physical_meaning_are_named(kernel, options, message):
    with pytest.warns(GpucoagWarning, match=message):
        gpucoag.run(Problem(kernel, [0.01], 100, **options), "plain", replicas=2)


def test_the_advice_for_a_liquid_gives_smoluchowskis_rate():
    start = {"initial": "monodisperse:size=100nm", "concentration": "1e15/m^3", "grid": 2}
    with warnings.catch_warnings(action="error"):
        solution = gpucoag.solve(Problem("fuchs", [1], params={"viscosity": "1cP", "mean_free_path": "1pm"}, **start))
    kernel = 8 * 1.380649e-23 * 293.15 / 3e-3
    assert 1e15 / solution.observables["moment0"] - 1 == pytest.approx(kernel * 1e15 / 2, rel=2e-3)


def breaking(rate, end):
    start = {"initial": "monodisperse:size=2mm", "concentration": "1e7/m^3"}
    return Problem("0", [end], 50, shape="sphere", grid=4, processes=[Breakup(rate)], **start)


def test_the_grid_reaches_as_far_down_as_fragments_do():
    """At a rate in proportion to the volume, the number grows linearly."""
    with warnings.catch_warnings(action="error"):
        solution = gpucoag.solve(breaking(f"x/{np.pi / 6 * 8e-9}", 30_000))
    assert solution.observables["moment0"] == pytest.approx(1e7 * 30_001, rel=2e-3)


def test_fragments_that_vanish_all_the_same_are_named():
    with pytest.warns(GpucoagWarning, match="By t = 5 s, .* have vanished as fragments"):
        gpucoag.solve(breaking("(x/4e-9)**-0.1", 5))
