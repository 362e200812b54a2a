"""A variable that sets in late, runs out, blows up or chatters gets its exact answer, or a stop that names it."""

import numpy as np
import pytest

import gpucoag
from gpucoag import GpucoagError, GpucoagWarning, InputError, Loss, Problem, Source
from gpucoag.model.forms import Side
from gpucoag.posing.problem import model_of
from gpucoag.solving.mean_field import MeanField
from gpucoag.solving.system import System
from tests.support.checks import assert_within_errors

PROMPT = 2e9  # of the solver's counted work, which is a fiftieth of its limit


def posed(times, k=1, processes=(), **variables):
    """Each variable is given as its start and its rate."""
    tables = {name: {"start": start, "rate": rate} for name, (start, rate) in variables.items()}
    return Problem("1", times, grid=2, params={"k": k}, variables=tables, processes=list(processes), particles=200)


def solved(problem):
    model = model_of(problem)
    mean_field = MeanField.of(System(model, Side(model.params), model.wrt), most_work=2 * PROMPT)
    assert mean_field.work < PROMPT
    return mean_field


def assert_ends_at(problem, name, value, derivative):
    mean_field = solved(problem)
    assert mean_field.complaint is None
    np.testing.assert_allclose(mean_field.observables[name][:, -1], [value, derivative], rtol=1e-5, atol=1e-6)


def test_a_short_dose_late_in_a_long_time():
    dose = ([0, 3e4, 3e4 + 1, 3e4 + 2, 9e4], [0, 0, 7, 0, 0])
    variables = {"v": {"start": 0, "rate": "k*dose(t)"}}
    problem = Problem("0", [9e4], grid=2, params={"k": 2}, tables={"dose(t)": dose}, variables=variables)
    assert_ends_at(problem, "v", 14, 7)


def test_a_variable_that_another_switches_on():
    assert_ends_at(posed([5], clock=(0, "1"), v=(0, "k*(clock > 3)")), "v", 2, 2)


def test_a_late_rate_whose_parameter_is_zero():
    assert_ends_at(posed([5], k=0, v=(0, "k*(t > 1)")), "v", 0, 4)


def test_a_late_dose_that_runs_out_again():
    problem = posed([8e4], v=(0, "k*(t > 41000)*(t < 41001) - 0.01*sqrt(v)"), taken=(0, "0.01*sqrt(v)"))
    assert_ends_at(problem, "taken", 1, 1)


def used_up(times):
    """v = (1 - kt/2)² until it is 0, and all that it loses becomes mass."""
    return posed(times, processes=[Source("k*sqrt(v)", 1)], v=(1, "-k*sqrt(v)"))


def test_a_variable_that_runs_out_under_a_root():
    observables = solved(used_up([1, 3, 5])).observables
    np.testing.assert_allclose(observables["v"], [[0.25, 0, 0], [-0.5, 0, 0]], atol=1e-6)
    np.testing.assert_allclose(observables["moment1"], [[1.75, 2, 2], [0.5, 0, 0]], atol=1e-6)


@pytest.mark.parametrize("power", [1 / 3, 1 / 2, 2 / 3])
@pytest.mark.parametrize("tolerance", [1e-3, 1e-5, 1e-7])
def test_running_out_at_any_tolerance(power, tolerance):
    rate = f"k*v**{power}"
    model = model_of(posed([4], processes=[Source(rate, 1)], v=(1, f"-{rate}")))
    mean_field = MeanField.of(System(model, Side(model.params), model.wrt), tolerance=tolerance, most_work=PROMPT)
    np.testing.assert_allclose(mean_field.observables["moment1"][:, 0], [2, 0], atol=10 * tolerance)


@pytest.mark.slow
@pytest.mark.parametrize("method", ["double", "tangent"])
def test_a_run_with_a_variable_that_runs_out(method):
    result = gpucoag.run(used_up([5]), method, replicas=200, seed=1, compute="cpu")
    mass = result.sensitivities["k"].observables["moment1"].derivative
    assert_within_errors(mass.mean, 0, mass.standard_error)


def test_a_fit_with_a_variable_that_runs_out():
    times = np.array([0.5, 1, 2, 4])
    data = {"time": times, "moment1": 2 - np.maximum(1 - 0.8 * times / 2, 0) ** 2}
    assert gpucoag.fit(used_up([1]), data).params["k"] == pytest.approx(0.8, rel=1e-3)


def test_a_root_of_what_has_run_out_leaves_the_other_terms_their_derivatives():
    # v = (1 - kt/3)³, so the integral of its root is 6/(5k).
    assert_ends_at(posed([5], v=(1, "-k*v**(2/3)"), w=(0, "k + sqrt(v)")), "w", 5 + 1.2, 5 - 1.2)


def test_a_supply_of_zero_under_a_root_has_no_derivative_and_under_a_higher_power_it_has():
    with pytest.raises(InputError, match="no derivative by k"):
        gpucoag.solve(posed([5], k=0, v=(0, "k - sqrt(v)")))
    assert_ends_at(posed([5], k=0, v=(0, "k - v**1.5")), "v", 0, 5)


def test_a_fast_equilibrium_between_two_variables():
    # The share k/(1 + k) of their sum is w, which alone decays.
    problem = posed([5], v=(1, "1e7*(w - k*v)"), w=(0, "1e7*(k*v - w) - w"))
    assert_ends_at(problem, "v", np.exp(-2.5) / 2, -0.875 * np.exp(-2.5))


def test_the_smooth_switch_that_is_advised_has_an_answer():
    problem = posed([5], v=(1, "0.5 - k*max(0, tanh(v/1e-6))"), taken=(0, "k*max(0, tanh(v/1e-6))"))
    assert_ends_at(problem, "taken", 3.5, 0)


def test_a_switch_that_is_crossed_again_and_again_does_not_chatter():
    # The course is made of parabolas, with a period of 4√2.
    mean_field = solved(posed([8 * np.sqrt(2)], v=(1, "k*w"), w=(0, "-1 if v > 0 else 1")))
    assert mean_field.observables["v"][0, -1] == pytest.approx(1, rel=1e-5)


STOPS = {
    "square": ({"v": (1, "k*v**2")}, "variable v or its rate blows up near t = 1,"),
    "thermal runaway": ({"v": (0, "k*exp(v)")}, "variable v or its rate blows up near t = 1,"),
    "pole": ({"v": (2, "-k/v")}, "variable v or its rate blows up near t = 2,"),
    "second of two": ({"v": (1, "-k*v"), "w": (1, "w**3")}, "variable w or its rate blows up near t = 0.5,"),
    "chatter at 0": ({"v": (1, "0.5 - (k if v > 0 else 0)")}, "switch on v chatters from about t = 2 on"),
    "thermostat": ({"v": (1, "1 - 3*k*(v > 4)")}, "switch on v chatters from about t = 3 on"),
    "moving threshold": ({"v": (1, "3*k*(v < t)")}, "switch on v chatters from about t = 1 on"),
    "logarithm": ({"v": (1, "-k"), "w": (0, "1e-9*log(v - 0.5)")}, "variable w is undefined beyond"),
    "ringing": ({"v": (1, "1e6*k*w"), "w": (0, "-1e6*v")}, "variable v oscillates"),
}


@pytest.mark.parametrize("kind", STOPS)
def test_a_prompt_stop_names_the_variable_and_keeps_the_earlier_times(kind):
    variables, words = STOPS[kind]
    mean_field = solved(posed([1e-6, 5], **variables))
    assert words in mean_field.complaint
    assert "gelation" not in mean_field.complaint
    assert mean_field.trusted.tolist() == [True, False]


@pytest.mark.parametrize(
    ("kernel", "rate", "words"),
    [
        ("0", "moment0**2", "sum moment0 or its rate blows up near t = 1,"),
        ("1", "moment0 < 0.5", "switch on moment0 chatters from about t = 2 on"),
    ],
)
def test_a_prompt_stop_names_a_sum(kernel, rate, words):
    assert words in solved(Problem(kernel, [5], grid=2, processes=[Source(rate, 1)])).complaint


def test_a_variable_that_is_overdrawn_is_named():
    with pytest.raises(InputError, match=r"variable v runs out near t = 0\.61"):  # 2 - 2 ln 2
        gpucoag.solve(posed([5], v=(1, "-k - sqrt(v)")))
    with pytest.raises(InputError, match=r"loss becomes negative .*, where v = -"):
        gpucoag.solve(posed([5], processes=[Loss("v")], v=(1, "-k")))


@pytest.mark.parametrize("kind", ["square", "thermostat"])
def test_every_command_gives_the_stop(kind):
    variables, words = STOPS[kind]
    problem = posed([5], processes=[Loss("0.1*v")], **variables)
    with pytest.warns(GpucoagWarning) as warned:
        gpucoag.solve(problem)
    assert words in str(warned[-1].message)
    with pytest.raises(InputError, match=words):
        gpucoag.run(problem, "plain", replicas=2, compute="cpu")


@pytest.mark.filterwarnings("ignore:.*jumps with k")
@pytest.mark.parametrize(("kind", "words"), [("square", "v or its rate blows up"), ("thermostat", "on v chatters")])
def test_a_fit_gives_the_stop(kind, words):
    problem = posed([5], **STOPS[kind][0])
    with pytest.raises(GpucoagError, match=words):
        gpucoag.fit(problem, {"time": [4, 5], "v": [1, 1]}, bounds={"k": (0.9, 1.1)})
