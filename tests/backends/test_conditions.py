"""Tables, rates that vary in time and feedback, against a separate integration."""

import functools

import numpy as np
import pytest
from scipy.interpolate import RegularGridInterpolator

import gpucoag
from gpucoag import Growth, InputError, Loss, Method, Output, Problem, Source
from tests.support.checks import EXAMPLES, assert_same_counts, assert_within_errors, limit_for
from tests.support.integration import SIZES, integrate

TIMES, STEP = [0.4, 1.0], 0.1
LOG = ([0, 0.3, 0.5, 2], [1, 2, 0.5, 1])
KNOTS, MEETS = [1, 3, 200], [[1, 2, 0.5], [2, 0.4, 3], [0.5, 3, 1]]


def posed(kernel, **options):
    return Problem(kernel, TIMES, 10_000, params={"k": 1}, grid=16, **options)


def no_product(k):
    def lost(t, n):
        return (-n / (k * np.interp(t, *LOG) + np.sqrt(SIZES)),)

    return integrate(TIMES, lambda t, x, y, n: (x + y) ** (0.5 * k * np.cos(3 * t)), lost)


def tabulated(k):
    table = RegularGridInterpolator((KNOTS, KNOTS), np.array(MEETS, dtype=float))
    rates = table(tuple(np.broadcast_arrays(1.2 * k * SIZES[:, None], 1.2 * k * SIZES)))
    return integrate(TIMES, lambda t, x, y, n: rates * np.interp(t, *LOG))


def per_number(k):
    return integrate(TIMES, lambda t, x, y, n: k * (np.cbrt(x) + np.cbrt(y)) / (2 * n.sum()))


def vapour(k):
    def others(t, n, v):
        born, grown = k * v**2, v * np.cbrt(SIZES) * n / (1 + v / SIZES)
        return born * (SIZES == 2) + np.append(0, grown[:-1]) - grown, 0.5 - 2 * born - v * np.cbrt(SIZES) @ n

    return integrate(TIMES, lambda t, x, y, n: 0.5 + 0 * x * y, others, [1.5 * k])


CASES = {
    "no product": (
        posed("(x + y)**(0.5*k*cos(3*t))", tables={"logged(t)": LOG}, processes=[Loss("1/(k*logged(t) + sqrt(x))")]),
        no_product,
    ),
    "tabulated": (
        posed("meets(1.2*k*x, 1.2*k*y)*logged(t)", tables={"meets(a, b)": (KNOTS, KNOTS, MEETS), "logged(t)": LOG}),
        tabulated,
    ),
    "per number": (posed("k*(cbrt(x) + cbrt(y))/(2*moment0)"), per_number),
    "vapour": (
        posed(
            "0.5",
            processes=[Source("k*v**2", 2), Growth("v*cbrt(x)/(1 + v/x)", 1)],
            observe=["sink = cbrt(x)"],
            variables={"v": {"start": "1.5*k", "rate": "0.5 - 2*k*v**2 - v*sink"}},
        ),
        vapour,
    ),
}


@functools.cache
def expected(name, k):
    """By time: the first four densities, the number, and any variable."""
    state = CASES[name][1](k)
    return np.column_stack([state[:, :4], state[:, : len(SIZES)].sum(axis=1), state[:, len(SIZES) :]])


def slope(name, step):
    return (expected(name, 1 + step / 2) - expected(name, 1 - step / 2)) / step


@pytest.mark.parametrize("name", CASES)
def test_the_solver_gives_values_and_derivatives(name):
    found = gpucoag.solve(CASES[name][0], hops=True)
    for by_size, observed, right in (
        (found.density, found.observables, expected(name, 1)),
        (found.derivatives["k"], found.observable_derivatives["k"], slope(name, 1e-3)),
    ):
        own = np.column_stack([by_size[:, :4], *(observed[key] for key in ("moment0", "v") if key in observed)])
        np.testing.assert_allclose(own, right, atol=2e-5, rtol=1e-4)


@pytest.mark.parametrize(
    "method",
    ["double", *(pytest.param(each, marks=pytest.mark.slow) for each in ("single", "independent", "tangent", "plain"))],
)
@pytest.mark.parametrize("name", CASES)
def test_every_method_gives_values_and_derivatives(name, method):
    is_difference = method in ("double", "single", "independent")
    found = gpucoag.run(CASES[name][0], Method(method, epsilon=STEP if is_difference else None), replicas=200, seed=1)
    if method == "plain":
        by_size, number, right = found.density, found.observables["moment0"], expected(name, 1)
    else:
        own = found.sensitivities["k"]
        by_size, number = own.derivative, own.observables["moment0"].derivative
        right = slope(name, STEP if is_difference else 1e-3)
        if name == "vapour":
            np.testing.assert_allclose(own.observables["v"].derivative.mean, right[:, 5], rtol=2e-3, atol=1e-4)
    means, errors = (
        np.column_stack([getattr(by_size, each)[:, :4], getattr(number, each)]) for each in ("mean", "standard_error")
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


def test_a_fit_integrates_the_vapour(tmp_path):
    rows = zip(TIMES, *expected("vapour", 1.3)[:, 4:].T, strict=True)
    (path := tmp_path / "data.csv").write_text("time,moment0,v\n" + "".join(f"{t},{n},{v}\n" for t, n, v in rows))
    assert gpucoag.fit(CASES["vapour"][0], path).params["k"] == pytest.approx(1.3, rel=1e-3)


def test_a_run_resumes_without_the_table_s_file(tmp_path):
    (log := tmp_path / "log.csv").write_text("t,factor\n" + "".join(f"{t},{f}\n" for t, f in zip(*LOG, strict=True)))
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


def test_a_rate_that_feedback_turns_negative_is_refused():
    with pytest.raises(InputError, match=r"becomes negative or undefined at t = 0.[5-9]"):
        gpucoag.solve(posed("k", processes=[Loss("v")], variables={"v": {"start": 1, "rate": -2}}))


@pytest.mark.slow
@pytest.mark.parametrize("name", ["logged", "nucleation", "synthesis"])
def test_run_and_solve_agree_on_the_examples_within_their_stated_errors(name):
    problem = Problem.from_file(EXAMPLES / f"{name}.toml", grid=8)
    result, solution = (
        gpucoag.measure_errors(each, seconds=600) for each in (gpucoag.run(problem, seed=1), gpucoag.solve(problem))
    )
    pairs = [(key, by) for key in solution.observables if "_" not in key for by in (None, *problem.wrt)]
    for key, by in pairs:
        own = result.sensitivities[by].observables[key].derivative if by else result.observables[key]
        solved = (solution.observable_derivatives[by] if by else solution.observables)[key]
        errors = result.errors(key, by)
        # The error of N is left out, since it is measured from this very gap.
        allowed = limit_for(3 * len(pairs)) * own.standard_error + errors.step + errors.grid
        assert (np.abs(own.mean - solved) <= allowed + solution.errors(key, by).grid).all(), (key, by)
