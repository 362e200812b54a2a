"""The tangent method on the nodes of a curve, each of which acts on a few sizes only."""

import pytest

import gpucoag
from gpucoag import Loss, Problem
from tests.support.checks import job_for

CURVE = {"f(x)": {"over": [1, 30], "nodes": 100, "value": 0.5}}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("kernel", "arguments"),
    [
        ("f(x) + f(y)", {"curves": CURVE, "wrt": "f[67]"}),
        ("1 + w*((x == 11) + (y == 11))", {"params": {"w": 0}, "grid": 32}),
    ],
)
def test_a_slope_that_lies_between_the_sampled_sizes_gives_its_derivative(kernel, arguments):
    problem = Problem(kernel, [6], 400, **arguments)
    (name,) = problem.wrt
    result = gpucoag.run(problem, gpucoag.Method("tangent", weight=30), replicas=40, seed=1, compute="numpy")
    derivative = result.sensitivities[name].observables["moment0"].derivative
    expected = gpucoag.solve(problem).observable_derivatives[name]["moment0"][-1]
    assert abs(derivative.mean[-1] - expected) < 4 * derivative.standard_error[-1] < 0.7 * abs(expected)
    assert result.acceptance > 0.5


def test_nodes_at_sizes_that_are_rare_at_first_get_no_huge_gain():
    problem = Problem("x + y", [2], curves=CURVE, processes=[Loss("f(x)")], wrt=["f[0]", "f[99]"])
    gains = job_for(problem, "tangent").method.weight
    assert gains["f[99]"] == pytest.approx(1.5 * 100 * 0.5)  # 1.5 spawns for each loss, if it has a hundredth of them
    assert gains["f[0]"] < 2
