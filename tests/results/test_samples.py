"""Kept samples agree with the tallies, which are summed apart from them."""

import numpy as np
import pytest

import gpucoag
from gpucoag import Method, Problem


def assert_samples_match(estimate):
    scale = np.abs(estimate.samples).max()
    np.testing.assert_allclose(estimate.samples.mean(axis=0), estimate.mean, rtol=1e-9, atol=1e-12 * scale)
    variance = estimate.samples.var(axis=0, ddof=1)
    np.testing.assert_allclose(variance, estimate.variance, rtol=1e-8, atol=1e-12 * scale**2)


@pytest.mark.parametrize("one_sided", [None, {"lam": 1}, {"lam": -1}])
def test_the_value_under_a_difference_has_samples(one_sided):
    method = Method(epsilon=0.2, one_sided=one_sided)
    problem = Problem("additive", [0.2, 0.5], 20)
    result = gpucoag.run(problem, method, replicas=30, seed=1, compute="numpy", keep_replicas=True, finite=True)
    observed = result.sensitivities["lam"].observables["moment2"]
    for estimate in (observed.plus, observed.minus, observed.derivative, observed.value, result.observables["moment2"]):
        assert_samples_match(estimate)
    in_xarray = result.to_xarray().observed_samples.sel(observable="moment2")
    np.testing.assert_array_equal(in_xarray, observed.value.samples)
