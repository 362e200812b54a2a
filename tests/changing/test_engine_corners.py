"""Corners of the compiled code for exact sizes, each against a closed form."""

import numpy as np
import pytest

import gpucoag
from gpucoag import Breakup, Condensation, Loss, Problem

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


def test_a_root_of_what_has_run_out_is_zero():
    """The vapour is gone by t = 0.2, and the particles are pure, so neither loss acts from then on."""
    problem = Problem(
        "0",
        [0.5, 1],
        200,
        components=["a", "b"],
        initial="monodisperse:size=3,a=1",
        variables={"gas": {"start": 1}},
        processes=[
            Condensation("10*sqrt(gas)", component="a", vapour="gas"),
            Loss("sqrt(1 - 7*a(x)/(7*a(x) + b(x)))/(7*a(x) + b(x)) + sqrt(gas*x)*(t > 0.4)"),
        ],
    )
    values = final_values(problem)
    assert values["moment0"] == 1
    assert values["moment1"] == pytest.approx(4, rel=1e-3)


@pytest.mark.parametrize("backend", ["cpu", "numpy"])
def test_fractions_of_monomers_add_up_to_whole_sizes(backend):
    problem = Problem(
        "1",
        [2],
        200,
        components=["a", "b", "c"],
        initial="monodisperse:size=1,a=0.1,b=0.2,c=0.7",
        observe=["whole = x == floor(x)", "triple = x == 3"],
        bins=[3, 4],
        processes=[Breakup(0.3, "halves")],
        exact_sizes=True,
    )
    values = gpucoag.run(problem, "plain", replicas=8, seed=1, compute=backend).observables
    assert values["whole"].mean == values["moment0"].mean
    assert values["3 <= x < 4"].mean == values["triple"].mean > 0
