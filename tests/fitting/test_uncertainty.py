"""Standard errors, against the variance that least squares is known to have."""

import numpy as np
import pytest

from gpucoag.fitting.uncertainty import Linearisation
from tests.support.checks import slow_but

SCANS, TRIALS = 400, 200


@pytest.mark.parametrize("rho", slow_but([0, 0.5, 0.7], 0.7))
def test_the_variance_of_a_mean_of_autocorrelated_scans(rho):
    """The mean of n values of an AR(1) series of unit variance has the variance (1 + ρ)/(1 - ρ)/n."""
    noise = np.random.default_rng(1).normal(size=(SCANS, TRIALS))
    for scan in range(1, SCANS):
        noise[scan] = rho * noise[scan - 1] + np.sqrt(1 - rho**2) * noise[scan]
    linear = Linearisation(np.ones((SCANS, 1, 1)))
    found = [linear.from_residuals((each - each.mean())[:, None]).covariance[0, 0] for each in noise.T]
    # The estimate's own bias is of order 1/n, and its mean over the trials is good to 2%.
    assert np.mean(found) == pytest.approx((1 + rho) / (1 - rho) / SCANS, rel=0.08)


def test_stated_uncertainties_give_the_textbook_covariance_of_a_line():
    x = np.arange(10.0)
    found = Linearisation(np.stack([np.ones(10), x], axis=1)[:, None]).from_stated_uncertainties().covariance
    np.testing.assert_allclose(found, np.array([[x @ x, -x.sum()], [-x.sum(), 10]]) / (10 * x @ x - x.sum() ** 2))
