"""The parts of the stated errors that do not come from coarse solutions, against closed forms."""

import math

import numpy as np
import pytest

import gpucoag
from gpucoag import Breakup, GpucoagWarning, Method, Problem

pytestmark = pytest.mark.filterwarnings("ignore::gpucoag.GpucoagWarning")


def without_solver(problem, method, replicas=20):
    """The time is too short for any solve, so the errors of the step and of N come from the run itself."""
    result = gpucoag.run(problem, method, replicas=replicas, seed=1, finite=True)
    return gpucoag.measure_errors(result, seconds=1e-3)


def test_vanished_fragments_count_as_the_grids_error():
    """At a constant rate of breakup the number is exp(t), and no finer grid brings back what fell off its end."""
    start = {"initial": "monodisperse:size=2mm", "concentration": "1e7/m^3"}
    problem = Problem("0", [5], shape="sphere", grid=4, processes=[Breakup("1")], **start)
    solution = gpucoag.measure_errors(gpucoag.solve(problem), seconds=60)
    stated = solution.errors("moment0").grid
    miss = 1e7 * math.exp(5) - solution.observables["moment0"]
    assert miss / 2 < stated < 2 * miss
    assert stated == pytest.approx(solution.observables["breakup_vanished"], rel=0.1)


def test_a_central_step_is_judged_by_how_far_the_systems_are_apart():
    """The number is exp(-λt). The estimate for its derivative allows for twice an exponential's error."""
    result = without_solver(Problem("additive", [2], 100_000), Method(epsilon=0.2))
    z = 0.2  # εt/2
    value_miss = math.exp(-2) * (math.cosh(z) - 1)
    derivative_miss = 2 * math.exp(-2) * (math.sinh(z) / z - 1)
    assert result.errors("moment0").step == pytest.approx(value_miss, rel=0.1)
    assert result.errors("moment0", "lam").step == pytest.approx(2 * derivative_miss, rel=0.1)


def test_a_one_sided_step_has_an_error_of_first_order():
    result = without_solver(Problem("additive", [2], 100_000), Method(epsilon=0.05, one_sided={"lam": 1}))
    difference = (math.exp(-2.1) - math.exp(-2)) / 0.05
    assert result.errors("moment0", "lam").step == pytest.approx(difference + 2 * math.exp(-2), rel=0.15)
    assert result.errors("moment0").step == 0


def test_a_rate_that_bends_between_the_systems_adds_to_the_steps_error():
    """So early the number falls by exp(a)t, and the difference of that is sinh(z)/z times its derivative."""
    problem = Problem("exp(a)*(x + y)", [0.01], 100_000, params={"a": 0}, wrt=["a"])
    result = without_solver(problem, Method(epsilon=1))
    miss = 0.01 * (math.sinh(0.5) / 0.5 - 1)
    assert result.errors("moment0", "a").step == pytest.approx(miss, rel=0.1)


def test_the_steps_error_covers_that_of_a_variables_two_courses():
    """Each course is good to 2e-5, and the difference divides that by the step."""
    problem = Problem("1e-9*v", [1], 100, params={"k": 1}, wrt=["k"], variables={"v": {"start": 1, "rate": "-k*v"}})
    result = without_solver(problem, Method(epsilon=0.01), replicas=2)
    miss = abs(result.sensitivities["k"].observables["v"].derivative.mean + math.exp(-1))
    stated = result.errors("v", "k").step
    assert miss < stated
    assert stated == pytest.approx(2e-5 * math.exp(-1) / 0.01, rel=0.1)


def test_the_missing_pairs_give_the_bias_of_a_finite_system():
    """The mean number of a finite system exceeds exp(-t) by (1 - exp(-t))/N."""
    problem = Problem("additive", [3], 1000, derive={"twice": "2*moment0"})
    result = without_solver(problem, "plain", replicas=100)
    bias = -math.expm1(-3) / 1000
    assert result.errors("moment0").particles == pytest.approx(bias, rel=0.15)
    assert result.errors("twice").particles == pytest.approx(2 * bias, rel=0.15)


def test_the_advised_n_allows_for_the_tail_that_a_small_system_lacks():
    """The second moment is exp(2t), and the advice aims at a bias of 2%, with a margin."""
    problem = Problem("additive", [2], 50)
    with pytest.warns(GpucoagWarning, match="N = 50 is too small.*moment2") as caught:
        gpucoag.measure_errors(gpucoag.run(problem, "plain", replicas=400, seed=1, finite=True), seconds=60)
    advised = float(str(caught[-1].message).split("Give -N ")[1].split(",")[0])
    # With N particles the second moment m follows m' = 2m - 2 m₃/N, and the mean field has m₃ = 3 exp(4t) - 2 exp(3t).
    bias = (3 * np.expm1(4) - 4 * np.expm1(2)) / advised
    assert 0.002 < bias < 0.02
