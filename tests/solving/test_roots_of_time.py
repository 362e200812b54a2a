"""A factor such as sqrt(t/tau) has a bounded derivative by tau, though interval arithmetic finds no bound at t = 0."""

import numpy as np
import pytest

import gpucoag
from gpucoag import InputError, Loss, Problem
from tests.support.checks import assert_within_errors

END = 2.0
TAU = 0.5
POWER = 0.5
# By rate of loss, its integral up to the end, as a function of tau and n.
INTEGRALS = {
    "sqrt(t/tau)*n": lambda tau, n: n * END**1.5 / 1.5 / tau**0.5,
    "(t/tau)**n": lambda tau, n: END ** (n + 1) / (n + 1) / tau**n,
    "n*1.5*(t/tau)**0.5/tau/(1 + (t/tau)**1.5)": lambda tau, n: n * np.log(1 + (END / tau) ** 1.5),
}


def posed(rate):
    return Problem("0", [END], grid=2, params={"tau": TAU, "n": POWER}, processes=[Loss(rate)], particles=200)


def exact_derivatives(rate):
    """Differentiates the surviving number by a complex step."""
    step = 1e-20j
    by_tau = np.exp(-INTEGRALS[rate](TAU + step, POWER))
    by_power = np.exp(-INTEGRALS[rate](TAU, POWER + step))
    return {"tau": by_tau.imag / step.imag, "n": by_power.imag / step.imag}


@pytest.mark.parametrize("rate", INTEGRALS)
def test_the_solver(rate):
    solution = gpucoag.solve(posed(rate))
    for name, exact in exact_derivatives(rate).items():
        assert solution.observable_derivatives[name]["moment0"][0] == pytest.approx(exact, rel=1e-5)


@pytest.mark.slow
def test_the_tangent_method():
    result = gpucoag.run(posed("(t/tau)**n"), "tangent", replicas=200, seed=1, compute="cpu")
    for name, exact in exact_derivatives("(t/tau)**n").items():
        number = result.sensitivities[name].observables["moment0"].derivative
        assert_within_errors(number.mean, exact, number.standard_error)


@pytest.mark.parametrize("rate", ["n*abs(log(abs(t - 0.6*tau)))", "n/sqrt(abs(t - 0.6*tau))", "max(0, t - 0.6*tau)**n"])
def test_a_real_pole_is_still_refused(rate):
    with pytest.raises(InputError, match=r"no finite bound near t = 0\.3"):
        gpucoag.solve(posed(rate))


def test_a_pulse_of_height_zero_shows_beside_a_slope_whose_terms_cancel():
    plume = "1.5*(t/tau)**0.5/tau/(1 + (t/tau)**1.5)"
    loss = Loss(f"{plume} + height*exp(-((t - 7.3)/1e-3)**2)")
    solution = gpucoag.solve(Problem("0", [10], grid=2, params={"tau": 0.1, "height": 0}, processes=[loss]))
    exact = -1e-3 * np.sqrt(np.pi) / (1 + 100**1.5)
    assert solution.observable_derivatives["height"]["moment0"][0] == pytest.approx(exact, rel=1e-3)
