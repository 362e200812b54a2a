"""The default step follows the rates, and goes to one side at a bound or on a kink."""

import numpy as np
import pytest

import gpucoag
from gpucoag import GpucoagWarning, Growth, InputError, Loss, Method, Problem, Source
from gpucoag.model.forms import Step
from gpucoag.planning.steps import steps_for
from gpucoag.posing.problem import model_of
from tests.support.checks import assert_same_counts, limit_for

AEROSOL = {"shape": "sphere", "grid": 4, "initial": "lognormal:median=100nm,gsd=1.5", "concentration": "1e4/cm^3"}


def step_of(problem, epsilon=None):
    (step,) = steps_for(model_of(problem), epsilon).values()
    return step


def assert_near(estimate, expected, bias):
    allowed = limit_for(1) * estimate.standard_error[-1] + bias * abs(expected)
    assert allowed < 0.2 * abs(expected)
    assert estimate.mean[-1] == pytest.approx(expected, abs=allowed)


@pytest.mark.parametrize(("kernel", "epsilon"), [("soot", 0.03), ("additive", 0.06), ("constant", 0.03)])
def test_gentle_rates_keep_their_step(kernel, epsilon):
    assert step_of(Problem(kernel, [1])) == Step(epsilon)


def barrier(**options):
    source = Source("100*exp(40 - 40*(sigma/0.07)**3)", 1)
    return Problem("0", [1], initial="empty", concentration=100, params={"sigma": 0.07}, processes=[source], **options)


def test_a_steep_rate_gets_a_step_that_moves_it_by_a_tenth():
    assert 120 * step_of(barrier()).epsilon / 0.07 == pytest.approx(0.1, rel=0.15)
    number = gpucoag.run(barrier(), replicas=200, seed=1).sensitivities["sigma"].observables["moment0"]
    assert_near(number.derivative, -120 * 100 / 0.07, bias=0.001)


def test_the_relative_sensitivity_is_right_even_over_a_long_step():
    result = gpucoag.run(barrier(), Method(epsilon="3%"), replicas=200, seed=1)
    assert result.method.epsilon == {"sigma": pytest.approx(0.0021)}
    assert_near(result.sensitivities["sigma"].observables["moment0"].relative, -120, bias=0.001)


def test_a_step_stays_on_its_side_of_a_threshold():
    growth = Growth("1000*max(S - 1, 0)", 1)
    problem = Problem("0", [1], params={"S": 1.004}, processes=[growth])
    mass = gpucoag.run(problem, replicas=100, seed=1).sensitivities["S"].observables["moment1"]
    assert_near(mass.derivative, 1000, bias=0)


@pytest.mark.slow
@pytest.mark.parametrize("method", ["independent", "single", "double", "tangent"])
@pytest.mark.parametrize("rate", ["q", "max(0, q)"])
def test_a_rate_of_zero_has_its_derivative_from_above(method, rate):
    processes = [Source(f"{rate}*3e10", "50nm"), Loss(rate)]
    problem = Problem("0", ["1h"], params={"q": 0}, processes=processes, **AEROSOL)
    result = gpucoag.run(problem, method, replicas=100, seed=1)
    assert_near(result.sensitivities["q"].observables["moment0"].derivative, 2e10 * 3600, bias=0.01)
    assert result.observables["moment0"].mean == pytest.approx(1e10)
    assert sum(counts[-1] for counts in result.events.values()) < 100 * 10_000
    assert gpucoag.solve(problem).observable_derivatives["q"]["moment0"] == pytest.approx(2e10 * 3600, rel=1e-5)


@pytest.mark.parametrize("method", ["double", "tangent"])
@pytest.mark.slow
def test_a_kernel_or_a_mode_of_zero(method):
    result = gpucoag.run(Problem("constant", [1e-6], params={"lam": 0}, concentration=1e3), method, seed=1)
    assert_near(result.sensitivities["lam"].observables["moment0"].derivative, -0.5, bias=0.02)
    modes = ["lognormal:median=100nm,gsd=1.5,number=1e4/cm^3", "lognormal:median=20nm,gsd=1.3,number=fresh"]
    problem = Problem("0", [1], shape="sphere", grid=4, initial=modes, params={"fresh": "0/cm^3"})
    derivative = gpucoag.run(problem, method, seed=1).sensitivities["fresh"].observables["moment0"].derivative
    assert derivative.mean == pytest.approx(1, abs=1e-6 + limit_for(1) * derivative.standard_error[0])


def test_an_upper_bound_is_approached_from_below():
    problem = Problem("1 - share", [1], params={"share": 1})
    assert step_of(problem).direction == -1
    assert_near(gpucoag.run(problem, seed=1).sensitivities["share"].observables["moment0"].derivative, 0.5, bias=0.02)


def test_a_kink_is_named():
    problem = Problem("fuchs", ["1h"], params={"df": 2}, wrt="df", **AEROSOL | {"shape": "fractal"})
    for answer in (gpucoag.solve, lambda posed: gpucoag.run(posed, replicas=2)):
        with pytest.warns(GpucoagWarning, match="df = 2 sits on a kink"):
            answer(problem)
    assert step_of(problem).direction == 1


def test_a_step_takes_its_parameter_s_unit():
    problem = Problem("fuchs", [1], params={"temperature": "20degC"}, **AEROSOL)
    assert [step_of(problem, epsilon).epsilon for epsilon in ("2K", "2degC", "3.6degF")] == pytest.approx([2, 2, 2])
    with pytest.raises(InputError, match="must be a temperature"):
        step_of(problem, "2nm")
    with pytest.raises(InputError, match="lam has none"):
        step_of(Problem("additive", [1]), "2/s")


def test_a_saved_run_goes_on_with_its_own_step(tmp_path):
    problem, path = Problem("constant", [1], 100, params={"lam": 0}), tmp_path / "run.nc"
    first = gpucoag.run(problem, replicas=4, seed=1, out=path)
    assert first.method.one_sided == {"lam": 1}
    assert_same_counts(gpucoag.resume(path, replicas=9), gpucoag.run(problem, replicas=9, seed=1))
    assert np.array_equal(gpucoag.load(path).observables["moment0"].mean, [1])
