"""A problem as a function of its parameters, against closed forms and against posing it afresh."""

import pickle
import warnings

import numpy as np
import pint
import pytest

import gpucoag
from gpucoag import Compute, Function, GpucoagWarning, InputError, Problem
from gpucoag.calling import by_solver, workers
from tests.calling.cases import TIMES, lossy, number, slopes

pytestmark = pytest.mark.filterwarnings("error::gpucoag.GpucoagWarning")
ONE_CORE = Compute(threads=1)


def aerosol(**changes):
    arguments = {"initial": "lognormal:median=d,gsd=1.4,number=1e6/cm^3", "params": {"d": "50nm"}, "grid": 4}
    return Problem("fuchs", ["5min", "10min"], **arguments | changes)


def test_outputs_and_derivatives_match_the_closed_form():
    function = Function(lossy(), ["k", "a"], ["moment1", "moment0"])
    assert function.inputs == ("k", "a")
    assert function.outputs == ("moment1", "moment0")
    assert function.values.tolist() == [0.3, 1]
    assert function.times.tolist() == TIMES.tolist()
    np.testing.assert_allclose(function([0.7, 3]), np.column_stack([np.exp(-0.7 * TIMES), number(3, 0.7)]), rtol=1e-5)
    exact = slopes(3, 0.7)[:, ::-1]
    np.testing.assert_allclose(function.jacobian([0.7, 3])[:, 1], exact, rtol=1e-4)
    np.testing.assert_allclose(function.vjp([0.7, 3], [[0, 2], [0, -1]]), 2 * exact[0] - exact[1], rtol=1e-4)


def test_whole_sizes_and_a_plain_value_as_an_input():
    function = Function(Problem("constant", TIMES, concentration=2), "concentration")
    np.testing.assert_allclose(function([5])[:, 0], 5 / (1 + 2.5 * TIMES), rtol=1e-6)
    np.testing.assert_allclose(function.vjp([5], [[0], [1]]), [1 / 6**2], rtol=1e-6)


def test_a_curve_counts_as_its_nodes_and_takes_the_adjoint(monkeypatch):
    """The mass is exp(-∫ wall dt), and each node of a level curve has its trapezoid's share of that integral."""
    curves = {"wall(t)": {"over": [0, 2], "nodes": 21, "value": 0.3}}
    problem = lossy(params={"a": 1}, curves=curves, processes=[{"kind": "loss", "rate": "wall(t)"}])
    function = Function(problem, ["a", "wall"], "moment1")
    assert function.inputs == ("a", *(f"wall[{node}]" for node in range(21)))
    monkeypatch.setattr(by_solver, "weighted_sum", None)  # which forward mode would call
    values = np.append(1, np.full(21, 0.6))
    exact = -np.exp(-1.2) * np.array([0, 0.05, *[0.1] * 19, 0.05])
    np.testing.assert_allclose(function.vjp(values, [[0], [1]]), exact, rtol=1e-3, atol=1e-6)
    assert not function.vjp(values, np.zeros((2, 1))).any()

    values[3] = 0
    with pytest.warns(GpucoagWarning, match="must be positive"):
        assert np.isnan(function(values)).all()


def test_the_spectrum_keeps_its_channels_when_the_start_moves(monkeypatch):
    function = Function(aerosol(), "d", ["moment0", "number_spectrum", "volume_spectrum"])
    count = len(function.edges) - 1
    assert function.outputs[1 :: count - 1][:2] == ("number_spectrum[0]", f"number_spectrum[{count - 1}]")
    outputs = function([200e-9])
    afresh = gpucoag.solve(aerosol(params={"d": "200nm"}, channels=function.edges.tolist()))
    first = 1 + np.searchsorted(function.edges, afresh.spectrum.edges[0] * (1 - 1e-9))
    for start, exact in ((first, afresh.spectrum.number), (first + count, afresh.spectrum.volume)):
        np.testing.assert_allclose(outputs[:, start : start + exact.shape[1]], exact, atol=1e-5 * exact.max())
    np.testing.assert_allclose(outputs[:, 1 : 1 + count] @ np.diff(np.log10(function.edges)), outputs[:, 0], rtol=1e-6)

    weights = np.random.default_rng(1).uniform(size=outputs.shape) * (outputs > 1e-3 * outputs[:, :1]) / outputs[:, :1]
    by_forward_mode = function.vjp([200e-9], weights)
    monkeypatch.setattr(by_solver.SolverEvaluator, "_takes_adjoint", lambda *_: True)
    np.testing.assert_allclose(function.vjp([200e-9], weights), by_forward_mode, rtol=1e-3)


def test_the_grid_follows_particles_of_one_size():
    """Equal particles do not settle onto each other. Split between two classes, they would."""
    problem = Problem(
        "gravitational", ["1h"], initial="monodisperse:size=d,number=1e3/cm^3", params={"d": "10um"}, grid=4
    )
    np.testing.assert_allclose(Function(problem, "d")([13.7e-6]), [[1e9]], rtol=1e-9)


def test_a_batch_has_any_shape_and_a_small_one_starts_no_process(monkeypatch):
    monkeypatch.setattr(workers, "started_count", lambda: 0)
    monkeypatch.setattr(workers, "workers", None)
    monkeypatch.setattr("gpucoag.calling.spreading._START_SECONDS", 100)  # however slow this machine is
    monkeypatch.setattr("gpucoag.calling.spreading._SLOW_SECONDS", 100)
    function = Function(lossy(), compute=Compute(threads=2))
    values = np.random.default_rng(1).uniform(0.5, 2, (2, 1, 3, 2))
    np.testing.assert_allclose(function(values)[..., 0], number(values[..., 0], values[..., 1]), rtol=1e-5)
    assert function.jacobian(values[0]).shape == (1, 3, 2, 1, 2)
    assert function(np.zeros((0, 2))).shape == (0, 2, 1)


def test_failing_sets_give_nan_their_reasons_and_one_warning():
    function = Function(lossy(), compute=ONE_CORE)
    with pytest.warns(GpucoagWarning, match=r"NaN for 3 of 4 sets.* first is at \[0, 0\]") as caught:
        outputs = function([[[-1, 0.3], [2, 0.5]], [[1, np.nan], [1, -2]]])
    assert len(caught) == 1
    np.testing.assert_allclose(outputs[0, 1, :, 0], number(2, 0.5), rtol=1e-5)
    assert list(function.failures) == [(0, 0), (1, 0), (1, 1)]
    assert all(np.isnan(outputs[index]).all() for index in function.failures)
    assert "kernel" in function.failures[0, 0]
    assert "parameter k" in function.failures[1, 0]
    function([1, 1])
    assert not function.failures


def test_lost_mass_is_a_failure():
    function = Function(Problem("a*x*y", [1], params={"a": 0.1}, grid=2))
    with pytest.warns(GpucoagWarning, match="gelation"):
        assert np.isnan(function([2])).all()


def test_an_undefined_output_leaves_the_others():
    function = Function(lossy(derive={"root": "sqrt(moment1 - 0.7)"}), outputs=["moment0", "root"])
    with pytest.warns(GpucoagWarning, match="root is not defined at t = 2"):
        outputs = function(function.values)
    assert np.isnan(outputs).tolist() == [[False, False], [False, True]]
    np.testing.assert_allclose(function.vjp(function.values, [[0, 0], [1, 0]]), slopes(1, 0.3)[1], rtol=1e-4)


@pytest.mark.parametrize(
    ("changes", "value", "reason"),
    [
        ({"tables": {"logged(t)": ([0, 3], [1, 1])}, "time_factor": "logged(t + p)"}, 2, "covers only 0 to 3"),
        ({"gas_density": "1 - p*t/4"}, 3, "gas"),
        ({"concentration": "p"}, -1, "positive"),
        ({"initial": "lognormal:median=20,gsd=1 + p"}, -0.5, "gsd"),
    ],
)
def test_what_posing_refuses_fails_even_without_a_review(changes, value, reason, monkeypatch):
    monkeypatch.setattr("gpucoag.calling.reviews.Reviews.choose", lambda _, sets: np.zeros(len(sets), dtype=bool))
    function = Function(lossy(params={"a": 1, "k": 0.3, "p": 0.5}, **changes), "p")
    with pytest.warns(GpucoagWarning, match=reason):
        assert np.isnan(function([value])).all()


def test_a_far_value_gets_the_warning_of_a_fresh_problem_once():
    tables = {"wall(d)": ([1, 1000], [0.3, 0.3])}
    problem = lossy(
        params={"a": 1, "m": 20},
        tables=tables,
        initial="lognormal:median=m,gsd=1.5",
        processes=[{"kind": "loss", "rate": "wall(x)"}],
    )
    function = Function(problem, "m", compute=ONE_CORE)
    function([20])
    with pytest.warns(GpucoagWarning, match="beyond the table wall") as caught:
        function([[900], [3000]])
    assert len(caught) == 1
    function([9000])


def test_a_jump_is_warned_of_only_when_a_derivative_is_asked_for():
    function = Function(lossy(processes=[{"kind": "loss", "rate": "1*(t > k)"}]), "k", "moment1")
    np.testing.assert_allclose(function([1.5])[:, 0], [1, np.exp(-0.5)], rtol=1e-4)
    with pytest.warns(GpucoagWarning, match="jumps with k"):
        function.jacobian([1.5])
    function.jacobian([0.7])


def test_a_pickled_function_gives_the_same_numbers():
    function = Function(aerosol(), ["d", "temperature"], "number_spectrum")
    jacobian = function.jacobian(1.1 * function.values)
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(function)).jacobian(1.1 * function.values), jacobian)


def test_errors_of_other_parameters_add_no_inputs():
    function = Function(lossy(param_errors={"k": "10%"}), "a", method="double")
    assert not function._evaluator.model.param_covariance.names


def test_a_method_gives_the_numbers_of_a_run_with_that_seed():
    problem = Problem("a", TIMES, 100, params={"a": 1})
    settings = {"replicas": 50, "seed": 3, "compute": Compute("numpy")}
    function = Function(problem, method="double", **settings)
    moved = problem.replace(params={"a": 2})
    with warnings.catch_warnings(action="ignore"):
        value = gpucoag.run(moved, "plain", **settings).observables["moment0"]
        derivative = gpucoag.run(moved, "double", **settings).sensitivities["a"].observables["moment0"].derivative
        np.testing.assert_array_equal(function([2])[:, 0], value.mean)
        np.testing.assert_array_equal(function.jacobian([2])[:, 0, 0], derivative.mean)
        np.testing.assert_array_equal(function.vjp([2], [[0], [1]]), derivative.mean[1:])
    assert np.all(np.abs(value.mean - 1 / (1 + TIMES)) < 4 * value.standard_error + 1 / 100)
    assert np.all(np.abs(derivative.mean + TIMES / 2 / (1 + TIMES) ** 2) < 4 * derivative.standard_error + 1 / 100)


@pytest.mark.parametrize(
    ("act", "message"),
    [
        (lambda: Function(lossy(), ["a", "kk"]), "Did you mean 'k'"),
        (lambda: Function(lossy(), ["a", "k", "a"]), "more than once"),
        (lambda: Function(lossy(), []), "at least one input"),
        (lambda: Function(lossy(), outputs=[]), "at least one output"),
        (lambda: Function(lossy(), outputs="moment"), "Unknown output 'moment'"),
        (lambda: Function(lossy(), outputs="number_spectrum"), "Only a physical problem"),
        (lambda: Function(lossy(observe="largest")), "cannot take largest"),
        (lambda: Function(lossy(), seed=1), "Name a method"),
        (lambda: Function(lossy(), compute="cuda"), "does not use a GPU"),
        (lambda: Function(lossy(), method="plain").jacobian([1, 1]), "no derivatives"),
        (lambda: Function(lossy())([1, 2, 3]), "length 2, for a and k"),
        (lambda: Function(lossy())(["1", "2/h"]), "plain real numbers"),
        (lambda: Function(lossy())([1, 1j]), "plain real numbers"),
        (lambda: Function(lossy())(pint.Quantity(np.ones(2), "1/h")), "in SI units"),
        (lambda: Function(lossy()).vjp([1, 1], [1, 1]), r"shape \(2, 1\)"),
        (lambda: Function(lossy()).vjp([[1, 1]], [[1], [1]]), "one set"),
    ],
)
def test_bad_input_is_refused(act, message):
    with pytest.raises(InputError, match=message):
        act()
