"""The solver's derivatives by a parameter of a time factor, whose slope may have either sign."""

import pytest

import gpucoag
from tests.support.time_factor_cases import ALONE, FACTORS, case


@pytest.mark.parametrize("factor", FACTORS)
@pytest.mark.parametrize("name", ALONE)
def test_the_solver(name, factor):
    problem, observable, slope = case(name, factor)
    assert gpucoag.solve(problem).observable_derivatives["r"][observable] == pytest.approx(slope, rel=1e-4)
