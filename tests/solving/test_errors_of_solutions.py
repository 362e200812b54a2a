"""The errors of a solution that is old, or that cannot be trusted."""

from pathlib import Path

import pytest

import gpucoag
from gpucoag import GpucoagWarning, Problem


def test_an_old_solution_gets_an_error_that_covers_the_noise_in_a_conserved_mass():
    """Format 3 had no error for the solver's tolerance. The true derivative is 0."""
    solution = gpucoag.load(Path(__file__).parents[1] / "data" / "solution-format-3.nc")
    (noise,) = solution.observable_derivatives["lam"]["moment1"]
    (error,) = solution.errors("moment1", by="lam").total
    assert 0 < abs(noise) < error < 1e-6


def test_lost_mass_is_the_reason_even_if_coarser_grids_lose_none():
    problem = Problem("x + y", [0.03], grid=4, initial="lognormal:median=20,gsd=3")
    with pytest.warns(GpucoagWarning, match="Lost mass"):
        solution = gpucoag.measure_errors(gpucoag.solve(problem, max_size=2))
    assert solution.errors("moment2").reasons["grid"].startswith("the solver cannot be trusted")
