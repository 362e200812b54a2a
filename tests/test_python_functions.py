"""Kernels, rates and observables that are Python functions, against the same problems typed as formulas."""

import math
import pickle

import numpy as np
import pytest

import gpucoag
from gpucoag import Breakup, Condensation, GpucoagWarning, Growth, InputError, Loss, Problem, Source
from gpucoag.formula.differences import slopes_of
from gpucoag.output.problem_file import problem_text
from gpucoag.posing.problem import model_of

SETTINGS = {"times": [0.5, 1], "particles": 300, "params": {"a": 0.4, "k": 0.2}, "grid": 4}
RUN = {"seed": 1, "compute": "numpy"}

pytestmark = pytest.mark.filterwarnings("ignore:N = .* is too small")


def kernel(x, y, a):
    return x**a + y**a


def in_python(**changes):
    parts = {"processes": [Loss(lambda x, k: k * np.sqrt(x))], "observe": {"area": lambda x, a: x ** (2 * a)}}
    return Problem(**{"kernel": kernel} | SETTINGS | parts | changes)


def typed(**changes):
    parts = {"processes": [Loss("k*sqrt(x)")], "observe": "area=x**(2*a)"}
    return Problem(**{"kernel": "x**a + y**a"} | SETTINGS | parts | changes)


def assert_same_solutions(ours, theirs, rtol=1e-7):
    for name, values in theirs.observables.items():
        np.testing.assert_allclose(ours.observables[name], values, rtol=rtol)
        for parameter, slopes in theirs.observable_derivatives.items():
            scale = np.abs(values).max() / (abs(theirs.problem.params[parameter]) or 1)
            np.testing.assert_allclose(ours.observable_derivatives[parameter][name], slopes[name], atol=rtol * scale)


def test_the_constant_kernel_has_its_closed_form():
    solution = gpucoag.solve(Problem(lambda x, y, c: c, [3], params={"c": 2}))
    assert solution.problem.grid == 32
    np.testing.assert_allclose(solution.observables["moment0"], 1 / 4, rtol=1e-6)
    np.testing.assert_allclose(solution.observable_derivatives["c"]["moment0"], -1.5 / 16, rtol=1e-6)


def test_a_solution_and_its_errors_match_the_formula():
    ours, theirs = (gpucoag.solve(problem) for problem in (in_python(), typed()))
    assert_same_solutions(ours, theirs)
    our_errors, their_errors = (gpucoag.measure_errors(solution).errors("area").grid for solution in (ours, theirs))
    np.testing.assert_allclose(our_errors, their_errors, rtol=1e-4)


def test_the_adjoint_matches_the_formula():
    ours, theirs = (gpucoag.gradient(problem, "area") for problem in (in_python(), typed()))
    assert ours.derivatives == pytest.approx(theirs.derivatives, rel=1e-7)


@pytest.mark.parametrize(
    ("ours", "theirs"),
    [
        (Growth(lambda x, k: k * np.cbrt(x), lambda x: 1 + x / 8), Growth("k*cbrt(x)", "1 + x/8")),
        (Breakup(lambda x, k: k * x, time_factor="t"), Breakup("k*x", time_factor="t")),
        # The grid goes below the start unless the rate is known to be positive, which a function's never is.
        (Condensation(lambda x, k: k * np.cbrt(x)), Condensation("k*(2*cbrt(x) - cbrt(x))")),
    ],
)
def test_other_processes_match_the_formula_and_are_saved(ours, theirs, tmp_path):
    solution = gpucoag.solve(in_python(processes=[ours]))
    assert_same_solutions(solution, gpucoag.solve(typed(processes=[theirs])), rtol=1e-5)
    solution.save(tmp_path / "solution.nc")
    np.testing.assert_array_equal(gpucoag.load(tmp_path / "solution.nc").density, solution.density)


def test_arguments_are_arrays_constants_definitions_or_left_at_their_defaults():
    def brownian(x, y, w, temperature, *, viscosity, boltzmann=1.380649e-23):
        return 2 * boltzmann * temperature / (3 * viscosity) * (w[0] + w[1] * (np.cbrt(x / y) + np.cbrt(y / x)))

    formula = "2*1.380649e-23*temperature/(3*viscosity)*(w[0] + w[1]*(cbrt(x/y) + cbrt(y/x)))"
    settings = {"shape": "sphere", "initial": "lognormal:median=1um,gsd=1.3,number=1e7/cm^3", "grid": 2}
    settings |= {"params": {"w": [2, 1]}, "wrt": ["w", "temperature"]}
    assert_same_solutions(*(gpucoag.solve(Problem(given, [60], **settings)) for given in (brownian, formula)))


@pytest.mark.parametrize(
    ("function", "slope", "value"),
    [
        (lambda x, a: x**a, lambda x, a: np.log(x), 0),
        (lambda x, a: x**a, lambda x, a: np.log(x), 1e-12),
        (lambda x, a: 1 + 1e-20 * a * x, lambda x, a: 1e-20 * x, 0),
        (lambda x, a: np.exp(-x * 1e-25 / a), lambda x, a: x * 1e-25 / a**2 * np.exp(-x * 1e-25 / a), 1e-24),
        (lambda x, a: np.where(a <= 1, x * a**2, np.nan), lambda x, a: 2 * x, 1),
    ],
)
def test_differences_hold_at_any_scale_and_at_an_edge(function, slope, value):
    sizes = np.geomspace(2, 1000, 7)
    slopes = slopes_of(lambda at, places: function(sizes[places], at), len(sizes), value)
    np.testing.assert_allclose(slopes, slope(sizes, value), rtol=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize(("method", "weighting"), [("double", None), ("tangent", 0.5)])
def test_a_run_is_resumed_from_its_tables_alone(method, weighting, tmp_path):
    problem = in_python(weighting=weighting, particles=60, grid=2)
    whole = gpucoag.run(problem, method, replicas=4, **RUN)
    gpucoag.run(problem, method, replicas=2, out=tmp_path / "run.nc", **RUN)
    resumed = gpucoag.resume(tmp_path / "run.nc", replicas=4, compute="numpy")
    assert resumed.to_xarray().equals(whole.to_xarray())


@pytest.mark.slow
def test_a_run_agrees_with_the_solver_of_the_formula():
    solution = gpucoag.solve(typed())
    result = gpucoag.run(in_python(), "tangent", replicas=40, **RUN)
    for name in ("a", "k"):
        slope = result.sensitivities[name].observables["area"].derivative
        assert (np.abs(slope.mean - solution.observable_derivatives[name]["area"]) < 4 * slope.standard_error).all()


@pytest.mark.slow
def test_another_function_is_neither_resumed_nor_merged_nor_served_from_a_cache(tmp_path):
    first = gpucoag.run(in_python(), "plain", replicas=2, out=tmp_path / "run.nc", **RUN)
    other = in_python(observe={"area": lambda x, a: 2 * x ** (2 * a)})
    doubled = gpucoag.run(other, "plain", replicas=2, **RUN)
    np.testing.assert_allclose(doubled.observables["area"].mean, 2 * first.observables["area"].mean)
    again = gpucoag.Output(tmp_path / "run.nc", resume=True)
    with pytest.raises(InputError, match="differ in the values of a Python function: the observable area"):
        gpucoag.run(other, "plain", replicas=3, out=again, **RUN)
    with pytest.raises(InputError, match="values of a Python function"):
        gpucoag.merge([first, gpucoag.run(other, "plain", replicas=2, first_replica=2, **RUN)])
    assert gpucoag.run(in_python(), "plain", replicas=3, out=again, **RUN).replicas == 3


def test_a_saved_solution_serves_what_its_tables_hold_and_refuses_the_rest(tmp_path):
    solution = gpucoag.solve(in_python())
    solution.save(tmp_path / "solution.nc")
    loaded = gpucoag.load(tmp_path / "solution.nc")
    assert loaded.to_xarray().equals(solution.to_xarray())
    assert_same_solutions(gpucoag.solve(loaded.problem), solution, rtol=1e-12)
    with pytest.raises(InputError, match=r"The kernel was a Python function.* other values of its parameters"):
        gpucoag.solve(loaded.problem.replace(params={"a": 0.41}))
    with pytest.raises(InputError, match="only the classes of its own grid"):
        gpucoag.solve(loaded.problem.replace(grid=8))
    parts = {"kernel": kernel, "processes": [Loss("k*sqrt(x)")], "observe": "area=x**(2*a)"}
    assert_same_solutions(gpucoag.solve(loaded.problem.replace(**parts)), solution)


def test_a_function_that_replaces_its_table_keeps_the_parameters(tmp_path):
    def constant(x, y, c=1):
        return c

    gpucoag.solve(Problem(constant, [1], params={"c": 2}, grid=2)).save(tmp_path / "solution.nc")
    problem = gpucoag.load(tmp_path / "solution.nc").problem.replace(kernel=constant, grid=4)
    np.testing.assert_allclose(gpucoag.solve(problem).observables["moment0"], 1 / 2, rtol=1e-6)


def test_a_rate_may_use_the_sum_of_a_function():
    feedback = {"processes": [Loss("k*area")], "params": {"a": 0.3, "k": 0.2}}
    assert_same_solutions(gpucoag.solve(in_python(**feedback)), gpucoag.solve(typed(**feedback)))


def test_a_function_of_the_parameters_matches_the_formula():
    ours, theirs = (gpucoag.Function(problem, outputs="area") for problem in (in_python(), typed()))
    batch = [[0.4, 0.2], [0.2, 0]]
    np.testing.assert_allclose(ours(batch), theirs(batch), rtol=1e-9)
    np.testing.assert_allclose(ours.jacobian(batch), theirs.jacobian(batch), rtol=1e-6)


def test_a_sweep_is_saved_whole(tmp_path):
    sweep = gpucoag.sweep(in_python(), "a", [0.3, 0.5])
    sweep.save(tmp_path / "sweep.nc")
    assert gpucoag.load(tmp_path / "sweep.nc").to_xarray().equals(sweep.to_xarray())


@pytest.mark.filterwarnings("error::gpucoag.GpucoagWarning")
def test_a_fit_finds_the_truth_and_its_file_has_tables_and_no_code(tmp_path):
    truth = gpucoag.solve(typed(times=[0.25, 0.5, 0.75, 1]))
    data = {"time": truth.times, "moment0": truth.observables["moment0"], "area": truth.observables["area"]}
    fit = gpucoag.fit(in_python(params={"a": 0.3, "k": 0.3}), data)
    assert fit.params == pytest.approx(SETTINGS["params"], rel=1e-4)
    fit.save(tmp_path / "fitted.toml")
    text = (tmp_path / "fitted.toml").read_text()
    assert "lambda" not in text
    assert "sqrt" not in text
    assert_same_solutions(gpucoag.solve(Problem.from_file(tmp_path / "fitted.toml")), gpucoag.solve(fit.problem), 1e-12)


def test_a_damaged_table_is_refused(tmp_path):
    (tmp_path / "problem.toml").write_text(problem_text(model_of(in_python())).replace('values = "', 'values = "AAAA'))
    with pytest.raises(InputError, match="damaged"):
        Problem.from_file(tmp_path / "problem.toml")


def test_a_lambda_can_be_sent_to_another_process():
    pytest.importorskip("cloudpickle")
    problem = in_python()
    assert_same_solutions(gpucoag.solve(pickle.loads(pickle.dumps(problem))), gpucoag.solve(problem), rtol=1e-12)


def test_a_function_that_has_changed_is_not_passed_off_as_the_old_one(tmp_path):
    scale = [1]
    solution = gpucoag.solve(Problem(lambda x, y: scale[0] * (x + y), [0.2], grid=2))
    scale[0] = 2
    with pytest.raises(InputError, match="no longer gives"):
        gpucoag.solve(solution.problem)
    with pytest.raises(InputError, match="a file would keep the wrong table"):
        solution.save(tmp_path / "solution.nc")


@pytest.mark.parametrize(
    ("function", "message"),
    [
        (lambda x, y: {}["key"], "The kernel failed for sizes from 1 .* raised KeyError"),
        (lambda x, y: math.sqrt(x + y), "takes numbers but not arrays"),
        (lambda x, y: max(x, y), "takes numbers but not arrays"),
        (lambda x, y: np.add.outer(x, y), "one number for each entry"),
        (lambda x, y: (x + y) / (x + y).mean(), "entry by entry"),
        (lambda x, y: None, "real numbers, not None"),
        (lambda x, y: x + 2 * y, "not symmetric"),
        (lambda x, y: 3 - x - y, "must not be negative"),
        (lambda x: x, "must take the sizes x and y first"),
        (lambda x, y, t: t, "time_factor"),
        (lambda x, y, b: b, "uses 'b', which has no value"),
    ],
)
def test_a_bad_kernel_gets_a_clear_error(function, message):
    with pytest.raises(InputError, match=message):
        gpucoag.solve(Problem(function, [1], grid=2))


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"observe": lambda x: x}, "needs a name"),
        ({"processes": [Source(lambda: 1, 1)]}, "has no size"),
        ({"time_factor": lambda t: t}, "cannot be a Python function"),
        ({"processes": [Loss(lambda k, x: k * x)]}, "must take the size x first"),
        ({"define": {"k": "t"}, "params": {"a": 0.4}}, "k, which changes in time"),
        ({"shape": "sphere", "kernel": lambda x, y, a, density=1800: a}, "its own default for density"),
        ({"exact_sizes": True}, "this run keeps exact sizes"),
    ],
)
def test_what_cannot_work_is_refused(changes, message):
    with pytest.raises(InputError, match=message):
        gpucoag.run(in_python(**changes), **RUN)


@pytest.mark.parametrize(
    ("rate", "message"),
    [
        (lambda x, k: 1.0 * (x > 20 * k), "jumps with k"),
        (lambda x, k: 1.0 * (x > 21 * k), "jumps with k"),
        (lambda x, k: np.float32(k * np.sqrt(x)), "double precision"),
    ],
)
def test_a_derivative_that_differences_cannot_give_is_warned_of(rate, message):
    with pytest.warns(GpucoagWarning, match=message):
        gpucoag.solve(in_python(processes=[Loss(rate)]))


@pytest.mark.filterwarnings("error::gpucoag.GpucoagWarning")
def test_a_steep_switch_or_a_kink_is_no_jump():
    for rate in (lambda x, k: 1 / (1 + np.exp((20 * k - x) * 20)), lambda x, k: np.minimum(x, 20.5 * k)):
        gpucoag.solve(in_python(processes=[Loss(rate)]))


@pytest.mark.slow
def test_a_cluster_gets_the_tables():
    distributed = pytest.importorskip("distributed")
    method = gpucoag.Method("double", epsilon={"a": 0.1, "k": 0.1})
    with distributed.Client(processes=False, n_workers=1, threads_per_worker=1, dashboard_address=None) as client:
        remote = gpucoag.run(in_python(), method, replicas=2, seed=1, compute=gpucoag.Compute("numpy", cluster=client))
    assert remote.to_xarray().equals(gpucoag.run(in_python(), method, replicas=2, **RUN).to_xarray())
