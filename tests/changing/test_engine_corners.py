"""Corners of the compiled code for exact sizes, each against a closed form."""

import numpy as np
import pytest

import gpucoag
from gpucoag import Condensation, Problem

pytestmark = pytest.mark.slow


def final_values(problem, replicas=2):
    result = gpucoag.run(problem, "plain", replicas=replicas, seed=1, compute="cpu")
    return {name: estimate.mean[-1] for name, estimate in result.observables.items()}


def test_a_drift_that_uses_a_sum_has_second_order():
    """With dx/dt = 1/x from 1, the size is √3 at t = 1."""
    problem = Problem("0", [1], 20, observe=["total = x"], processes=[Condensation("1/total")])
    coarse, fine = (final_values(problem.replace(passes=passes))["total"] / np.sqrt(3) - 1 for passes in (16, 64))
    assert abs(coarse) < 2e-4
    assert coarse / fine == pytest.approx(16, rel=0.25)
