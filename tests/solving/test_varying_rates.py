"""The solver with tables, rates that vary in time and feedback, against a separate integration."""

import numpy as np
import pytest

import gpucoag
from gpucoag import InputError, Loss
from tests.support.varying_cases import CASES, expected, posed, slope


@pytest.mark.parametrize("name", CASES)
def test_the_solver_gives_values_and_derivatives(name):
    solution = gpucoag.solve(CASES[name][0], hops=True)
    for by_size, observed, right in (
        (solution.density, solution.observables, expected(name, 1)),
        (solution.derivatives["k"], solution.observable_derivatives["k"], slope(name, 1e-3)),
    ):
        solved = np.column_stack([by_size[:, :4], *(observed[key] for key in ("moment0", "v") if key in observed)])
        np.testing.assert_allclose(solved, right, atol=2e-5, rtol=1e-4)


def test_a_rate_that_feedback_turns_negative_is_refused():
    with pytest.raises(InputError, match=r"becomes negative or undefined at t = 0.[5-9]"):
        gpucoag.solve(posed("k", processes=[Loss("v")], variables={"v": {"start": 1, "rate": -2}}))
