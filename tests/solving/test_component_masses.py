"""The solver's mass of each component, against closed forms."""

import numpy as np

import gpucoag
from gpucoag import Breakup, Growth, Loss, Problem, Source
from tests.support.exact import difference


def test_the_solvers_masses_follow_their_own_equations():
    """Coagulation and breakup keep each mass. Here a is washed out, b is fed too, and c condenses at a rate ∝ x."""
    processes = [
        Source("j", "gamma:mean=300,shape=20,b=1"),
        Loss("k"),
        Growth("g*x", 1, component="c"),
        Breakup("0.001*x"),
    ]
    options = {"params": {"j": 2, "k": 0.5, "g": 0.3}, "initial": "lognormal:median=200,gsd=1.3,a=1", "grid": 8}
    problem = Problem("1", [0, 1], components=["a", "b", "c"], processes=processes, **options)
    solution = gpucoag.solve(problem, hops=True)
    first = solution.observables["a"][0]

    def masses(j, k, g):
        a = first * np.exp(-k)
        b = 300 * j * -np.expm1(-k) / k
        return np.array([a, b, first * np.exp(g - k) + 300 * j * np.expm1(g - k) / (g - k) - a - b])

    np.testing.assert_allclose(
        [solution.observables[name][1] for name in "abc"], masses(**options["params"]), rtol=1e-5
    )
    for parameter, slopes in solution.observable_derivatives.items():
        exact = difference(masses, options["params"], parameter, 1e-5)
        np.testing.assert_allclose([slopes[name][1] for name in "abc"], exact, rtol=1e-5, atol=1e-3)
    by_size = sum(solution.composition.mass.values())
    np.testing.assert_allclose(by_size.sum(axis=1), solution.observables["moment1"], rtol=1e-6)
    # The third-order flux keeps the others exactly too. What it adds has the grid's error.
    by_grid = [gpucoag.solve(problem.replace(grid=grid, wrt=[])).observables for grid in (4, 16)]
    exact = masses(**options["params"])
    coarse, fine = (np.array([observed[name][1] for name in "abc"]) / exact - 1 for observed in by_grid)
    np.testing.assert_allclose(fine[:2], 0, atol=1e-4)
    assert abs(fine[2]) < abs(coarse[2]) / 3
