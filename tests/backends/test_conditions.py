"""Tables, rates that vary in time and feedback, against a separate integration."""

import numpy as np
import pytest

import gpucoag
from gpucoag import Growth, InputError, Method, Output, Problem, Source
from tests.support.checks import EXAMPLES, assert_same_counts, assert_within_errors, limit_for
from tests.support.varying_cases import CASES, LOG, STEP, TIMES, expected, posed, slope


@pytest.mark.parametrize(
    "method",
    [
        "double",
        *(pytest.param(method, marks=pytest.mark.slow) for method in ("single", "independent", "tangent", "plain")),
    ],
)
@pytest.mark.parametrize("name", CASES)
def test_every_method_gives_values_and_derivatives(name, method):
    is_difference = method in ("double", "single", "independent")
    result = gpucoag.run(CASES[name][0], Method(method, epsilon=STEP if is_difference else None), replicas=200, seed=1)
    if method == "plain":
        by_size, number, right = result.density, result.observables["moment0"], expected(name, 1)
    else:
        sensitivity = result.sensitivities["k"]
        by_size, number = sensitivity.derivative, sensitivity.observables["moment0"].derivative
        right = slope(name, STEP if is_difference else 1e-3)
        if name == "vapour":
            np.testing.assert_allclose(sensitivity.observables["v"].derivative.mean, right[:, 5], rtol=2e-3, atol=1e-4)
    means, errors = (
        np.column_stack([getattr(by_size, statistic)[:, :4], getattr(number, statistic)])
        for statistic in ("mean", "standard_error")
    )
    assert_within_errors(means, right[:, :5], errors)


def burst(**changes):
    processes = [Source("k*v**2", 2), Growth("v*cbrt(x)", 1)]
    variables = {"v": {"start": 3, "rate": "0.5 - 2*k*v**2 - v*sink"}}
    options = {"processes": processes, "observe": ["sink = cbrt(x)"], "derive": {"all": "moment1 + v"}}
    return posed("logged(t)", tables={"logged(t)": LOG}, variables=variables, **options).replace(**changes)


@pytest.mark.slow
def test_the_mass_balance_of_a_vapour_closes():
    total = 4 + 0.5 * np.array(TIMES)
    solution = gpucoag.solve(burst())
    np.testing.assert_allclose(solution.observables["all"], total, rtol=1e-5)
    np.testing.assert_allclose(solution.observable_derivatives["k"]["all"], 0, atol=1e-4)
    result = gpucoag.run(burst(), replicas=100, seed=1)
    value, change = result.observables["all"], result.sensitivities["k"].observables["all"].derivative
    assert_within_errors([value.mean, change.mean], [total, 0 * total], [value.standard_error, change.standard_error])


@pytest.mark.slow
def test_a_run_resumes_without_the_table_s_file(tmp_path):
    log = tmp_path / "log.csv"
    log.write_text("t,factor\n" + "".join(f"{t},{f}\n" for t, f in zip(*LOG, strict=True)))
    problem, path = burst(tables={"logged(t)": log}, particles=200), tmp_path / "run.nc"
    gpucoag.run(problem, replicas=20, seed=1, out=Output(path))
    log.unlink()
    assert_same_counts(gpucoag.resume(path, replicas=40), gpucoag.run(burst(particles=200), replicas=40, seed=1))


def test_finite_says_that_feedback_is_the_mean_field_s():
    with pytest.warns(gpucoag.GpucoagWarning, match="not the law of a finite system"):
        gpucoag.run(burst(particles=200), replicas=4, seed=1, finite=True)


def test_a_run_is_refused_where_the_solver_cannot_give_the_course():
    with pytest.raises(InputError, match="course of moment0 from the solver, which cannot get beyond"):
        gpucoag.run(Problem("x*y*(1 + moment0)", [3], grid=2), replicas=2)


def test_a_rate_that_is_no_short_sum_is_refused():
    with pytest.raises(InputError, match=r"no sum of \d+ terms"):
        gpucoag.run(posed("k*(x + y > 300*t)"), replicas=2)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["logged", "nucleation", "synthesis"])
def test_run_and_solve_agree_on_the_examples_within_their_stated_errors(name):
    problem = Problem.from_file(EXAMPLES / f"{name}.toml", grid=8)
    result, solution = (
        gpucoag.measure_errors(answer, seconds=600) for answer in (gpucoag.run(problem, seed=1), gpucoag.solve(problem))
    )
    pairs = [(key, by) for key in solution.observables if "_" not in key for by in (None, *problem.wrt)]
    for key, by in pairs:
        estimate = result.sensitivities[by].observables[key].derivative if by else result.observables[key]
        solved = (solution.observable_derivatives[by] if by else solution.observables)[key]
        errors = result.errors(key, by)
        # The error of N is left out, since it is measured from this very gap.
        allowed = limit_for(3 * len(pairs)) * estimate.standard_error + errors.step + errors.grid
        assert (np.abs(estimate.mean - solved) <= allowed + solution.errors(key, by).grid).all(), (key, by)
