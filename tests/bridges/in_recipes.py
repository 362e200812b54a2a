"""The answers of docs/recipes.md, against a closed form. `test_libraries.py` runs these in a child process."""

from types import SimpleNamespace

import numpy as np
import pytest
from numpyro.diagnostics import effective_sample_size
from scipy import optimize, stats

from tests.support.checks import assert_within_errors
from tests.test_docs import RECIPES, blocks

TIMES = 60 * np.array([10, 20, 40, 60, 120, 180])
START = 1e12
GUESS = np.array([1e-15, 0.5 / 3600])
TOLERANCE = 1e-4  # to which the solver's derivatives are held


@pytest.fixture(scope="module")
def page():
    names = {}
    for _, text in blocks(RECIPES):
        exec(text, names)
    return SimpleNamespace(**names)


def number(x):
    """By (…, time). It obeys dN/dt = −aN²/2 − kN."""
    values = GUESS * np.exp(x)
    a = values[..., :1]
    k = values[..., 1:]
    survival = np.exp(-k * TIMES)
    return START * survival / (1 + a * START * (1 - survival) / (2 * k))


def residuals(page, x):
    return (number(x) - page.measured) / page.errors


def pairs(axis):
    return np.stack(np.meshgrid(axis, axis, indexing="ij"), axis=-1)


def test_the_robust_fit(page):
    expected = optimize.least_squares(lambda x: residuals(page, x), [0, 0], loss="soft_l1").x
    np.testing.assert_allclose(page.robust.x, expected, atol=TOLERANCE)


def test_the_most_probable_values(page):
    def cost(x):
        return (residuals(page, x) ** 2).sum() / 2 - stats.norm.logpdf(x[1], scale=0.1)

    expected = optimize.minimize(cost, [0, 0], method="Nelder-Mead", tol=1e-9)
    assert page.best.success
    assert cost(page.best.x) - expected.fun < 0.01**2 / 2  # within a hundredth of a standard deviation


def test_the_sobol_indices(page):
    nodes, weights = np.polynomial.legendre.leggauss(24)
    weights /= 2
    final = number(pairs(np.log(2) * nodes))[..., -1]
    final -= weights @ final @ weights
    alone = np.array([weights @ (final @ weights) ** 2, (weights @ final) ** 2 @ weights])
    alone /= weights @ final**2 @ weights
    quantile = stats.norm.ppf(0.975)
    assert_within_errors(page.indices["S1"], alone, page.indices["S1_conf"] / quantile)
    assert_within_errors(page.indices["ST"], 1 - alone[::-1], page.indices["ST_conf"] / quantile)


def test_the_elasticities(page):
    expected = [np.log(number(1e-20j * axis)[-1]).imag * 1e20 for axis in np.eye(2)]
    np.testing.assert_allclose(page.elasticities, expected, rtol=TOLERANCE)
    np.testing.assert_allclose(page.values.grad.numpy() * GUESS, expected, rtol=TOLERANCE)


def assert_has_the_posteriors_moments(page, chains):
    """The chains are by walker, step and parameter. The posterior comes from a sum over a fine lattice."""
    x = pairs(np.linspace(-1, 1, 801)).reshape(-1, 2)
    density = np.exp(-((residuals(page, x) ** 2).sum(axis=1) + (x**2).sum(axis=1)) / 2)
    density /= density.sum()
    mean = density @ x

    def moments(points):
        deviations = points - mean
        return np.concatenate([deviations, deviations**2, deviations.prod(axis=-1, keepdims=True)], axis=-1)

    expected = density @ moments(x)
    variances = density @ (moments(x) - expected) ** 2
    standard_errors = np.sqrt(variances / effective_sample_size(moments(chains)))
    assert_within_errors(moments(chains).mean(axis=(0, 1)), expected, standard_errors)
    # A chain that hardly moves would pass by its large errors.
    assert effective_sample_size(chains).min() > 20


def test_the_posterior_from_emcee(page):
    assert page.fit.log_likelihood.variance_factor == 1
    assert_has_the_posteriors_moments(page, page.sampler.get_chain(discard=40).swapaxes(0, 1))


def test_the_posterior_from_numpyro(page):
    assert_has_the_posteriors_moments(page, np.asarray(page.draws)[None])
