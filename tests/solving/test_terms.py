"""Each term's directional derivative, against a difference of its own values."""

from dataclasses import replace

import numpy as np
import pytest

from gpucoag import Breakup, Growth, Loss, Problem, Source
from gpucoag.model.forms import Side
from gpucoag.posing.problem import model_of
from gpucoag.solving.grid_equation import GridEquation, SteadyParts
from gpucoag.solving.system import System

SLOTS = 48
STEP = 1e-6
TERMS = {
    "coagulation": {"kernel": "(x + y)**k"},
    "a kernel that ends early": {"kernel": "1 + (k*x*y if x + y < 20 else 0)"},
    "a time factor with a sum": {"kernel": "x + y", "time_factor": "exp(-k*t)/moment0"},
    "a source": {"processes": [Source("k", "lognormal:median=50*k,gsd=1.3,a=k,b=1-k")]},
    "a varying loss": {"processes": [Loss("1/(k*moment0 + t*x)")]},
    "breakup": {"processes": [Breakup("x**k")]},
    "growth of a component": {"processes": [Growth("x**k", 1, component="b")]},
}


def change(model, k, densities):
    """Returns the right-hand side by row, block and column. A second row of densities is the slope by k."""
    wrt = ("k",) if len(densities) > 1 else ()
    system = System(model, Side({**model.params, "k": k}), wrt, hops=True)
    classes = model.reach([model.params]).classes(np.inf)
    equation = GridEquation(SteadyParts(system, concentration=1.0, noise=0.0), replace(classes, slots=SLOTS))
    scales = system.scales[:, None, None]
    state = equation.layout.zeros()
    equation.layout.densities(state)[:] = densities * scales
    with np.errstate(all="ignore"):
        return equation.layout.table(equation.change(0.3, state)) / scales


@pytest.mark.parametrize("name", TERMS)
def test_the_derivative_along_a_parameter_and_a_change_of_the_state(name):
    options = {"kernel": "0*k", "components": ["a", "b"], "initial": "lognormal:median=30,gsd=1.3,a=1", "grid": 8}
    model = model_of(Problem(times=[1], params={"k": 0.6}, **options | TERMS[name]))
    density, direction = np.random.default_rng(1).random((2, 1, 3, SLOTS))

    _, derivative = change(model, 0.6, np.concatenate([density, direction]))
    (upper,), (lower,) = (change(model, 0.6 + step, density + step * direction) for step in (STEP, -STEP))
    difference = (upper - lower) / (2 * STEP)
    assert difference.any()
    np.testing.assert_allclose(derivative, difference, rtol=1e-5, atol=1e-8 * np.abs(difference).max())
