"""Derivatives through variables and sums over particles, against the closed equations of two moments."""

import functools

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import gpucoag
from gpucoag import Growth, Loss, Problem, Source

TIMES = [0.4, 1.0]
# Each parameter stands in one place only, so no other path can make up for a slope that is dropped.
PARAMS = {
    "in_sum": 0.6,
    "in_timed_sum": 0.9,
    "in_start": 1.3,
    "in_rate": 0.7,
    "in_kernel": 0.8,
    "in_kernel_factor": 0.5,
    "in_loss_factor": 0.3,
    "in_source": 0.4,
    "in_growth": 0.2,
}
OBSERVED = ["moment0", "moment1", "v"]


@functools.cache
def solution():
    problem = Problem(
        "in_kernel*(in_kernel_factor + v)",
        TIMES,
        params=PARAMS,
        grid=4,
        observe=["sink = 1 + in_sum*x", "fading = exp(-in_timed_sum*t)*x"],
        variables={"v": {"start": "in_start**2", "rate": "in_rate - v*sink + fading"}},
        processes=[Loss("0.5*sink/(sink + in_loss_factor)"), Source("in_source*v", 2), Growth("in_growth*x + v", 1)],
    )
    return gpucoag.solve(problem, hops=True)


def integrated(
    in_sum, in_timed_sum, in_start, in_rate, in_kernel, in_kernel_factor, in_loss_factor, in_source, in_growth
):
    """Returns the number, the mass and the variable by time. No rate is more than linear in x, so they close."""

    def change(t, state):
        number, mass, v = state
        sink = number + in_sum * mass
        loss = 0.5 * sink / (sink + in_loss_factor)
        return [
            -in_kernel * (in_kernel_factor + v) * number**2 / 2 - loss * number + in_source * v,
            -loss * mass + 2 * in_source * v + in_growth * mass + v * number,
            in_rate - v * sink + np.exp(-in_timed_sum * t) * mass,
        ]

    return solve_ivp(change, (0, TIMES[-1]), [1, 1, in_start**2], "DOP853", TIMES, rtol=1e-11, atol=1e-13).y


def test_the_values():
    solved = [solution().observables[name] for name in OBSERVED]
    np.testing.assert_allclose(solved, integrated(**PARAMS), rtol=1e-5)


@pytest.mark.parametrize("parameter", PARAMS)
def test_the_derivative_by_a_parameter_in_each_place(parameter):
    step = 1e-4
    upper, lower = (integrated(**PARAMS | {parameter: PARAMS[parameter] + change}) for change in (step, -step))
    solved = [solution().observable_derivatives[parameter][name] for name in OBSERVED]
    np.testing.assert_allclose(solved, (upper - lower) / (2 * step), rtol=1e-4, atol=1e-6)
