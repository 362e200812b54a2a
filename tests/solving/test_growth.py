"""Growth by small steps, against the motion of the sizes along their characteristics."""

import numpy as np
import pytest
from scipy import stats

import gpucoag
from gpucoag.model.process_specs import Growth
from gpucoag.posing.problem import Problem


def condensing(speed, median, edge, grid):
    """Every diameter changes at one speed."""
    growth = Growth("abs(speed)*pi/2*diameter(x)**2/1e-29", np.sign(speed) * 1e-29)
    start = {"initial": f"lognormal:median={median}nm,gsd=1.2", "concentration": "1e9/m^3", "grid": grid}
    options = {"params": {"speed": f"{speed}nm/h"}, "bins": [f"{edge}nm", "inf"], "processes": [growth]}
    return Problem("0", ["10h"], shape="sphere", **start, **options)


def errors(speed, median, edge, grid, **options):
    """Returns the relative errors of the number above the edge, and of its derivative by the speed."""
    problem = condensing(speed, median, edge, grid)
    solution = gpucoag.solve(problem, **options)
    law = stats.lognorm(np.log(1.2), scale=median)
    began_at = edge - 10 * speed
    (name,) = problem.observe
    assert solution.density.min() > -1e-6 * solution.density.max()
    return [
        solution.observables[name][0] / (1e9 * law.sf(began_at)) - 1,
        solution.observable_derivatives["speed"][name][0] / (1e9 * law.pdf(began_at) * 1e9 * 36_000) - 1,
    ]


def test_the_tail_of_a_narrow_mode_is_right_at_the_default_grid():
    assert np.abs(errors(5, 20, 80, None)).max() < 0.03
    assert errors(5, 20, 80, None, hops=True)[0] > 2


def test_shrinking_is_as_accurate():
    assert np.abs(errors(-2, 60, 60, 16)).max() < 0.03
    assert errors(-2, 60, 60, 16, hops=True)[0] > 0.05


def test_steps_that_are_a_share_of_a_class_keep_their_own_spread():
    """Poisson steps of s at the rate r add r s t to the mean and r s² t to the variance."""
    start = {"initial": "lognormal:median=1000,gsd=1.2", "params": {"s": 10}, "processes": [Growth(50, "s")]}
    solution = gpucoag.solve(Problem("0", [0, 1], derive={"variance": "moment2 - moment1**2"}, **start))
    rounding = np.gradient(solution.sizes) ** 2 / 6  # the variance that rounding to the classes adds
    for name, change, slope, added in (("moment1", 500, 50, 0 * rounding), ("variance", 5000, 1000, rounding)):
        assert np.diff(solution.observables[name] - solution.density @ added) == pytest.approx(change, rel=0.01)
        solved_slope = solution.observable_derivatives["s"][name] - solution.derivatives["s"] @ added
        assert solved_slope[1] == pytest.approx(slope, rel=0.01)
    assert solution.observables["growth_mass"][1] == pytest.approx(np.diff(solution.observables["moment1"])[0])
