"""Rates that switch, and the derivatives by the switch. Nothing merges, so the answers have no noise."""

import numpy as np
import pytest

import gpucoag
from gpucoag import Condensation, Loss, Problem

TIMES = np.array([1.0, 2.0])


def observed(name, switch_time, **changes):
    problem = Problem("0", TIMES, 4, params={"switch": switch_time}, wrt=["switch"], **changes)
    result = gpucoag.run(problem, "double", replicas=2, seed=1, compute="numpy")
    return result.observables[name].mean, result.sensitivities["switch"].observables[name].derivative.mean


def test_condensation_that_is_switched_on():
    mass, derivative = observed("moment1", 0.7, processes=[Condensation(rate="x*(t > switch)")])
    assert mass == pytest.approx(np.exp(TIMES - 0.7), rel=2e-3)
    assert derivative == pytest.approx(-np.exp(TIMES - 0.7), rel=2e-3)


def test_a_variable_whose_rate_is_switched_on():
    value, derivative = observed("dose", 0.7, variables={"dose": {"start": 0, "rate": "t > switch"}}, exact_sizes=True)
    assert value == pytest.approx(TIMES - 0.7)
    assert derivative == pytest.approx(-1)


@pytest.mark.parametrize("comparison", [">", ">="])
def test_a_property_whose_rate_is_switched_on_between_outputs_and_at_one(comparison):
    rate = f"(t {comparison} switch) + (t {comparison} 1)"
    value, derivative = observed("dose", 0.7, properties={"dose": {"start": 5, "rate": rate}})
    assert value == pytest.approx([5.3, 7.3])
    assert derivative == pytest.approx(-1)


@pytest.mark.slow
def test_condensation_that_a_threshold_stops():
    """With 8 passes, and with 16, the mass was 1.5625. So the run stated no error."""
    problem = Problem("0", [1], 4, processes=[Condensation(rate="3*(x < 1.5)")])
    result = gpucoag.run(problem, "plain", replicas=2, seed=1, compute="numpy")
    assert result.observables["moment1"].mean == pytest.approx(1.5, abs=3 / 400)


@pytest.mark.slow
def test_equal_particles_that_grow_through_a_narrow_window_of_a_loss():
    """They spend 0.02 in it, at a rate of 50. The window holds 4 of the 400 passes, and none of 8."""
    problem = Problem("0", [2], 200, processes=[Condensation(rate=1), Loss("50*(abs(x - 2.037) < 0.01)")])
    number = gpucoag.run(problem, "plain", replicas=50, seed=1, compute="cpu").observables["moment0"]
    assert abs(number.mean[0] - np.exp(-1)) < 4 * number.standard_error[0]


def test_a_parameter_that_moves_a_threshold_of_a_variable_draws_a_warning():
    variables = {"gas": {"start": 0, "rate": "made"}}
    processes = [Condensation(rate="gas > 0.7")]
    problem = Problem("0", [2], 4, params={"made": 1}, wrt=["made"], variables=variables, processes=processes, passes=4)
    with pytest.warns(gpucoag.GpucoagWarning, match="only once in a pass, and that moves with made"):
        gpucoag.run(problem, "double", replicas=2, seed=1, compute="numpy")
