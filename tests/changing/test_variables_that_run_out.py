"""Variables that are used up in a run with exact sizes. Nothing merges, so the answers have no noise."""

import warnings

import pytest

import gpucoag
from gpucoag import Condensation, Problem

OPTIONS = {"replicas": 2, "seed": 1, "compute": "numpy"}


def test_a_vapour_that_is_gone_by_the_first_output_draws_no_warning():
    uptake = Condensation(rate="40*gas", vapour="gas")
    problem = Problem("0", [1], 4, variables={"gas": {"start": 1}}, processes=[uptake])
    with warnings.catch_warnings(action="error"):
        result = gpucoag.measure_errors(gpucoag.run(problem, "plain", **OPTIONS))
    assert result.observables["moment1"].mean == pytest.approx(2)
