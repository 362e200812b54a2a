"""Standard errors, against the variance that least squares is known to have."""

import numpy as np
import pytest
from scipy import stats

from gpucoag.fitting.uncertainty import Covariance, Linearisation
from tests.support.checks import slow_but

SCANS, TRIALS = 400, 200


@pytest.mark.parametrize("rho", slow_but([0, 0.5, 0.7], 0.7))
def test_the_variance_of_a_mean_of_autocorrelated_scans(rho):
    """The mean of n values of an AR(1) series of unit variance has the variance (1 + ρ)/(1 - ρ)/n."""
    noise = np.random.default_rng(1).normal(size=(SCANS, TRIALS))
    for scan in range(1, SCANS):
        noise[scan] = rho * noise[scan - 1] + np.sqrt(1 - rho**2) * noise[scan]
    linear = Linearisation(np.ones((SCANS, 1, 1)))
    variances = [linear.robust_covariance((trial - trial.mean())[:, None]).matrix[0, 0] for trial in noise.T]
    # The estimate's own bias is of order 1/n, and its mean over the trials is good to 2%.
    assert np.mean(variances) == pytest.approx((1 + rho) / (1 - rho) / SCANS, rel=0.08)


def test_stated_uncertainties_give_the_textbook_covariance_of_a_line():
    x = np.arange(10.0)
    covariance = Linearisation(np.stack([np.ones(10), x], axis=1)[:, None]).stated_covariance().matrix
    np.testing.assert_allclose(covariance, np.array([[x @ x, -x.sum()], [-x.sum(), 10]]) / (10 * x @ x - x.sum() ** 2))


def test_independent_errors_add_with_welchs_degrees_of_freedom():
    first = np.array([1.0, 2, 4, 8])
    second = np.array([3.0, 4, 4, 5, 7, 9, 9])

    def of_mean(values):
        return Covariance(np.array([[stats.sem(values) ** 2]]), np.array([len(values) - 1.0]))

    total = of_mean(first) + of_mean(second)
    welch = stats.ttest_ind(first, second, equal_var=False)
    assert total.degrees_of_freedom == pytest.approx([welch.df])
    assert total.standard_deviations == pytest.approx([(first.mean() - second.mean()) / welch.statistic])
