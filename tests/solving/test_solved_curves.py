"""Curves in the solver, against closed forms and against the same functions typed by hand."""

import numpy as np
import pytest

import gpucoag
from gpucoag import Condensation, Loss, Problem, Source
from tests.support.curves import FLAT, HAT_AREAS, by_hand


def slopes_of(solution, observable):
    """By parameter, at the last time."""
    return np.array([solution.observable_derivatives[name][observable][-1] for name in solution.problem.wrt])


def test_a_loss_by_size_decays_each_size_at_its_own_rate():
    curves = {"wall(x)": {"over": [1, 16], "value": [0.8, 0.2, 0.4]}}
    problem = Problem("0", [2], initial={2: 1, 32: 1}, concentration=2, processes=[Loss("wall(x)")], curves=curves)
    solution = gpucoag.solve(problem)
    left = np.exp(-0.8)  # both sizes have the rate 0.4: one as the geometric mean of two nodes, one beyond the last
    np.testing.assert_allclose(solution.observables["moment0"], 2 * left, rtol=1e-6)
    np.testing.assert_allclose(slopes_of(solution, "moment0"), -2 * left * np.array([0.25, 1, 1]), rtol=1e-5)


@pytest.mark.slow
def test_curves_everywhere_are_the_same_functions_typed_by_hand():
    values = {"f": [0.5, 1.5, 1.0], "g": [1.0, 0.3, 2.0]}
    arguments = {
        "kernel": "(f(x) + f(y))*g(t)",
        "processes": [Loss("0.1*f(a*x)*v"), Source("g(t)", size=1), Loss("0.1*x**(0.1*g(t))")],
        "variables": {"v": {"start": "f(3)", "rate": "g(t) - v*f(moment0 + 1.5)"}},
        "observe": ["seen=f(x)"],
        "times": [1.5],
        "grid": 2,
    }
    curves = {"f(x)": {"over": [1, 9], "value": values["f"]}, "g(t)": {"over": [0.2, 1.2], "value": values["g"]}}
    define = {"f(u)": by_hand("fs", "log(u)/log(3)"), "g(u)": by_hand("gs", "(u - 0.2)/0.5")}
    of_curves = gpucoag.solve(Problem(**arguments, curves=curves, params={"a": 1.1}, wrt=["f", "g", "a"]))
    typed = gpucoag.solve(Problem(**arguments, define=define, params={"fs": values["f"], "gs": values["g"], "a": 1.1}))
    for name in ("moment0", "seen", "v"):
        np.testing.assert_allclose(of_curves.observables[name], typed.observables[name], rtol=1e-5)
        np.testing.assert_allclose(slopes_of(of_curves, name), slopes_of(typed, name), rtol=1e-4, atol=1e-6)


# The nodes cover a hundredth of the time, and nothing in the values shows where.
PULSES = {
    "a time factor": ({"processes": [Loss("1e-4*k(t)")]}, "moment0", -1e-4 * np.exp(-0.01)),
    "a kernel on whole sizes": ({"kernel": "0.01", "time_factor": "k(t)"}, "moment0", -0.005 / 1.5**2),
    "a rate that is no product": ({"processes": [Loss("1e-4*k(t)**(x/x)")]}, "moment0", -1e-4 * np.exp(-0.01)),
    "a variable": ({"variables": {"v": {"start": 0, "rate": "k(t)"}}}, "v", 1),
    "a drift": ({"processes": [Condensation("1e-4*k(t)")], "grid": 8}, "moment1", 1e-4),
    "a period": ({"variables": {"v": {"start": 0, "rate": "k(mod(t, 45))"}}}, "v", 2),
}


@pytest.mark.parametrize("place", PULSES)
def test_no_step_passes_over_the_pulse_of_a_flat_curves_slope(place):
    arguments, observable, per_area = PULSES[place]
    problem = Problem(**({"kernel": "0"} | arguments), times=[100], curves=FLAT, wrt=["k[1]", "k[2]", "k[3]"])
    np.testing.assert_allclose(slopes_of(gpucoag.solve(problem), observable), per_area * HAT_AREAS, rtol=1e-3)


def test_a_pulse_that_a_tiny_curve_multiplies_shows_in_its_slopes():
    curves = {"k(t)": {"over": [0, 100], "nodes": 2, "value": 1e-9}}
    problem = Problem("0", [100], processes=[Loss("0.01 + k(t)*exp(-((t - 30)/0.01)**2)")], curves=curves)
    expected = -np.exp(-1) * 0.01 * np.sqrt(np.pi) * np.array([0.7, 0.3])
    np.testing.assert_allclose(slopes_of(gpucoag.solve(problem), "moment0"), expected, rtol=1e-3)


def test_a_sweep_moves_one_node():
    curves = {"wall(x)": {"over": [1, 16], "nodes": 2, "value": 1}}
    problem = Problem("0", [1], processes=[Loss("wall(x)")], curves=curves, grid=2, wrt=[])
    swept = gpucoag.sweep(problem, "wall[0]", [0.5, 2])
    np.testing.assert_allclose([answer.observables["moment0"][0] for answer in swept.answers], np.exp([-0.5, -2]), 1e-5)


def test_a_fit_finds_the_values_and_saves_them_with_the_curve(tmp_path):
    curves = {"k(t)": {"over": [0, 2], "nodes": 2, "value": 0.3}}
    problem = Problem("0", [1], processes=[Loss("k(t)")], curves=curves, grid=2)
    times = np.array([0.5, 1, 1.5, 2])
    left = np.exp(-0.2 * (2**times - 1) / np.log(2))  # the rate doubles in each unit of time
    gpucoag.fit(problem, {"time": times, "moment0": left}, uncertainty="1%").save(tmp_path / "fitted.toml")
    assert dict(Problem.from_file(tmp_path / "fitted.toml").params) == pytest.approx({"k[0]": 0.2, "k[1]": 0.8}, 1e-3)
