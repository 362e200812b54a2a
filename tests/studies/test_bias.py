import numpy as np
import pytest

import gpucoag
from gpucoag.posing.problem import model_of
from gpucoag.reference import closed_forms
from gpucoag.studies.bias import squared_biases

pytestmark = pytest.mark.slow

EPSILONS = np.array([1e-5, 1e-3, 0.0075, 0.06, 0.5])


def exact_squared_bias(law, epsilon):
    """Below a step of 0.001 even the closed form's difference is lost in rounding, and its leading term serves."""
    step = max(epsilon, 1e-3)
    difference = (law(1 + step / 2).density - law(1 - step / 2).density) / step
    return ((difference - law(1).derivative) ** 2).sum() * (epsilon / step) ** 4


def test_the_bias_on_whole_sizes_is_that_of_the_closed_form():
    # As a formula the kernel has no closed form, so the study uses the solver.
    model = model_of(gpucoag.Problem("lam*(x + y)", [0, 1], 1000, params={"lam": 1}))
    biases = squared_biases(model, None, EPSILONS)
    exact = [exact_squared_bias(lambda lam: closed_forms.additive(np.arange(1, 2000), 1, lam), e) for e in EPSILONS]
    np.testing.assert_allclose(biases.squared[:, 1], exact, rtol=0.02)
    assert biases.is_extrapolated[[0, -1], 1].tolist() == [True, False]
    assert not biases.squared[:, 0].any()


def test_the_bias_of_an_observable_on_a_grid_is_that_of_the_closed_form():
    # The number is 1/(1 + λt/2) on any grid. At λ = 1 and t = 2 its difference is -1/(4 - ε²/4).
    model = model_of(gpucoag.Problem("constant", [2], 1000, grid=8))
    exact = (EPSILONS**2 / (64 - 4 * EPSILONS**2)) ** 2
    np.testing.assert_allclose(squared_biases(model, "moment0", EPSILONS).squared[:, 0], exact, rtol=0.02)


def test_a_conserved_observable_has_no_bias():
    model = model_of(gpucoag.Problem("constant", [2], 1000, grid=8))
    assert not squared_biases(model, "moment1", EPSILONS).squared.any()
