"""Runs and assertions for the tests of particles that change."""

import numpy as np

import gpucoag
from tests.support.checks import limit_for

DIFFERENCES = ["independent", "single", "double"]
# A mean over n particles is off by about c/n. Such a c is 1/3 for the number under a constant kernel, and this allows
# for kernels and moments that weigh the large particles more.
FINITE_SIZE_CONSTANT = 2


def simulate(problem, method="plain", replicas=100, **options):
    """Runs on the CPU. A difference has ε = 10%, as the references do."""
    if method != "plain":
        method = gpucoag.Method(method, epsilon="10%")
    return gpucoag.run(problem, method, replicas=replicas, seed=35, compute="cpu", **options)


def observed(result):
    """Returns the observables of a difference by its one parameter."""
    (sensitivity,) = result.sensitivities.values()
    return sensitivity.observables


def finite_size_bias(result):
    """Returns the relative bias that the fewest particles of a replica may leave."""
    return FINITE_SIZE_CONSTANT / result.simulated_particles.min()


def assert_near(estimate, expected, *, bias=0.0, reference_error=0.0, at=slice(None)):
    """Compares an estimate with a reference, at the output times `at`.

    Args:
        bias: The systematic error that is known, as a share of the expected value.
        reference_error: The reference's own standard error, in the estimate's unit.
    """
    values = np.atleast_1d(estimate.mean[at])
    noise = np.hypot(estimate.standard_error[at], reference_error)
    allowed = limit_for(values.size) * noise + bias * np.abs(expected)
    assert np.all(np.abs(values - expected) <= allowed), f"{values} is not within {allowed} of {expected}"
