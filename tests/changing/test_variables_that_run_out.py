"""Variables that are used up in a run with exact sizes. Nothing merges, so the answers have no noise."""

import warnings

import pytest

import gpucoag
from gpucoag import Condensation, Loss, Problem

OPTIONS = {"replicas": 2, "seed": 1, "compute": "numpy"}


def test_a_vapour_that_is_gone_by_the_first_output_draws_no_warning():
    uptake = Condensation(rate="40*gas", vapour="gas")
    problem = Problem("0", [1], 4, variables={"gas": {"start": 1}}, processes=[uptake])
    with warnings.catch_warnings(action="error"):
        result = gpucoag.measure_errors(gpucoag.run(problem, "plain", **OPTIONS))
    assert result.observables["moment1"].mean == pytest.approx(2)


@pytest.mark.parametrize("backend", ["numpy", pytest.param("cpu", marks=pytest.mark.slow)])
def test_a_variable_under_a_root_stays_at_zero(backend):
    """It is (1 - t/2)² until t = 2, and the particles gain what it loses."""
    variables = {"fuel": {"start": 1, "rate": "-sqrt(fuel)"}}
    processes = [Condensation(rate="sqrt(fuel)"), Loss("1e-9*fuel")]
    problem = Problem("0", [1, 5], 4, variables=variables, processes=processes)
    observables = gpucoag.run(problem, "plain", **{**OPTIONS, "compute": backend}).observables
    assert observables["fuel"].mean == pytest.approx([0.25, 0], abs=2e-3)
    assert observables["moment1"].mean == pytest.approx([1.75, 2], abs=2e-3)


def test_a_variable_that_is_driven_below_zero_under_a_root_is_refused():
    problem = Problem("0", [5], 4, variables={"fuel": {"start": 1, "rate": "-1 - sqrt(fuel)"}}, exact_sizes=True)
    with pytest.raises(gpucoag.InputError, match="fuel becomes undefined"):
        gpucoag.run(problem, "plain", **OPTIONS)
