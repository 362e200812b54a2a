"""Rates that use a vapour which runs out, and which a pass may leave just below 0."""

import math

import pytest

import gpucoag
from gpucoag import Condensation, Loss, Problem


@pytest.mark.slow
def test_a_vapour_that_runs_out_gives_no_negative_rate():
    # The root of the gas falls steadily from 1 to 0 at t = 0.2, so its integral is 0.1.
    problem = Problem(
        "0",
        [1],
        20,
        variables={"gas": {"start": 1}},
        properties={"dose": {"start": 0, "rate": "sqrt(gas)"}},
        processes=[Condensation("10*sqrt(gas)", vapour="gas"), Loss("1e-9*gas")],
    )
    observables = gpucoag.run(problem, replicas=2, seed=1, compute="numpy").observables
    assert math.isclose(observables["moment1"].mean[0], 2, rel_tol=1e-5)
    assert math.isclose(observables["dose"].mean[0], 0.1, rel_tol=0.02)
