"""Tables that step: as two rows at one time, or by holding each value."""

import numpy as np
import pytest

import gpucoag
from gpucoag import GpucoagWarning, InputError, Loss, Problem, Source
from gpucoag.formula.evaluation import evaluate
from gpucoag.formula.interval import bounds
from gpucoag.posing.problem import model_of
from tests.support.checks import assert_within_errors

TWICE = ([0, 10, 10, 13, 13, 40], [0, 0, 0.5, 0.5, 0, 0])
HELD = {"arguments": [[0, 10, 13, 40]], "values": [0, 0.5, 0, 7], "interpolation": "previous"}
SAWTOOTH = ([0, 0, 2, 2, 4, 4], [9, 0, 4, 1, 3, -1])


def formula_of(table, head="f(t)", call="f(t)"):
    return model_of(Problem("1", [1], tables={head: table})).scope.parse(call)


def fed(table, **options):
    return Problem("0", [10, 12, 40], initial="empty", tables={"f(t)": table}, processes=[Source("f(t)", 1)], **options)


@pytest.mark.parametrize("order", [1, -1])
def test_a_table_has_the_later_value_at_a_step(order):
    node = formula_of([column[::order] for column in SAWTOOTH])
    np.testing.assert_array_equal(evaluate(node, {"t": [-1, 0, 1, 2, 3, 4, 5]}), [9, 0, 2, 1, 2, -1, -1])


def test_the_bounds_cover_both_sides_of_a_step():
    least, most = bounds(formula_of(SAWTOOTH), {}, {"t": (np.array([1, 2, 1.5]), np.array([2, 3, 4]))})
    np.testing.assert_array_equal([least, most], [[1, 1, -1], [4, 2, 4]])


def test_a_function_of_time_and_size_steps_in_time():
    rows = [(0, 1, 1), (0, 3, 3), (5, 1, 1), (5, 3, 3), (5, 1, 10), (5, 3, 30), (9, 1, 10), (9, 3, 30)]
    held = {"arguments": [[0, 5, 9], [1, 3]], "values": [[1, 3], [10, 30], [10, 30]], "interpolation": "previous"}
    for table in (tuple(zip(*rows, strict=True)), held):
        values = evaluate(formula_of(table, "f(t, x)", "f(t, x)"), {"t": [4.9, 5], "x": 2})
        np.testing.assert_allclose(values, [2, 20])


@pytest.mark.parametrize(
    ("head", "table"),
    [("f(t)", ([0, 1, 1, 1], [1, 2, 3, 4])), ("f(t)", ([0, 1, 2, 1], [1, 2, 3, 4])), ("f(d)", ([0, 1, 1], [1, 2, 3]))],
)
def test_other_repeats_are_no_steps(head, table):
    with pytest.raises(InputError, match="two values at 1"):
        Problem("1", [1], tables={head: table})


@pytest.mark.parametrize("grid", [None, 2])
@pytest.mark.parametrize("table", [TWICE, HELD])
def test_the_solver_gives_the_area_under_the_steps(table, grid):
    number = gpucoag.solve(fed(table, grid=grid)).observables["moment0"]
    np.testing.assert_allclose(number, [0, 1, 1.5], rtol=1e-10, atol=1e-12)


def test_the_solver_misses_none_of_many_short_pulses():
    starts = np.arange(30) + np.random.default_rng(1).uniform(0.1, 0.8, 30)
    times = [0, *np.stack([starts, starts + 1e-3], axis=1).ravel(), 40]
    table = {"arguments": [times], "values": [0, *[100, 0] * 30, 0], "interpolation": "previous"}
    np.testing.assert_allclose(gpucoag.solve(fed(table, grid=2)).observables["moment0"], [1, 1.2, 3], rtol=1e-9)


def test_a_variable_follows_the_steps_on_a_shifted_clock():
    variables = {"dose": {"start": 0, "rate": "f(t)"}}
    problem = Problem("0", [2, 5], grid=2, tables={"f(t)": HELD}, variables=variables, clock_at_start=9.7)
    np.testing.assert_allclose(gpucoag.solve(problem).observables["dose"], [0.85, 1.5], rtol=1e-10)


@pytest.mark.parametrize("backend", ["numpy", "cpu"])
def test_a_run_follows_the_steps_in_a_factor_and_in_a_varying_rate(backend):
    processes = [Source("f(t)", 1), Loss("x*f(t)/(x + f(t))")]
    problem = Problem("0", [10, 12, 40], 200, initial={2: 1}, grid=2, tables={"f(t)": HELD}, processes=processes)
    number = gpucoag.run(problem, replicas=40, seed=1, compute=backend).observables["moment0"]
    pulse = np.array([2, 3])
    right = np.exp(-0.4 * pulse) + 1.5 * (1 - np.exp(-pulse / 3))
    assert number.mean[0] == 1
    assert_within_errors(number.mean[1:], right, number.standard_error[1:])


@pytest.mark.parametrize("table", [TWICE, HELD])
def test_a_saved_file_keeps_the_steps(table, tmp_path):
    gpucoag.solve(fed(table, grid=2)).save(tmp_path / "fed.nc")
    again = gpucoag.solve(gpucoag.load(tmp_path / "fed.nc").problem)
    np.testing.assert_allclose(again.observables["moment0"], [0, 1, 1.5], rtol=1e-10, atol=1e-12)


def test_a_parameter_that_moves_a_step_is_warned_of():
    options = {"initial": "empty", "grid": 2, "params": {"lead": 1}, "tables": {"f(t)": HELD}}
    with pytest.warns(GpucoagWarning, match="jumps with lead"):
        gpucoag.solve(Problem("0", [11], processes=[Source("f(t + lead)", 1)], **options))
