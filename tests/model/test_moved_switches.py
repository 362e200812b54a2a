"""The methods that differentiate formulas warn of just those parameters that move a switch, by whatever path."""

import re
import warnings

import pytest

import gpucoag
from gpucoag import GpucoagWarning, Growth, Loss, Problem, Source
from gpucoag.model.smoothness import warn_of_jumps
from gpucoag.posing.problem import model_of

PARAMS = {"a": 2, "b": 0.5}


def posed(kernel="1", rate="b*(v > 1)", processes=(), observe=(), initial=None, **variables):
    """The source has this rate, and each variable is given as its start and its rate."""
    tables = {name: {"start": start, "rate": change} for name, (start, change) in variables.items()}
    processes = [Source(rate, 1), *processes]
    return Problem(
        kernel, [2], grid=2, params=PARAMS, variables=tables, processes=processes, observe=observe, initial=initial
    )


def messages(problem):
    with warnings.catch_warnings(record=True, action="always") as caught:
        warn_of_jumps(model_of(problem))
    return [str(warning.message) for warning in caught]


PATHS = {
    "a variable's rate": ({"v": (0, "a")}, "a"),
    "a variable's start": ({"v": ("a/4", "1")}, "a"),
    "a chain of variables": ({"v": (0, "w"), "w": (0, "u"), "u": ("a", "0")}, "a"),
    "a condition in a variable's rate": ({"rate": "b*v", "v": (0, "t > a/2")}, "a"),
    "a variable in another's condition": ({"rate": "b*w", "v": (0, "a"), "w": (0, "v > 1")}, "a"),
    "the kernel's factor": ({"kernel": "1 + (v > 1)", "rate": "b", "v": (0, "a")}, "a"),
    "a rate in the size": ({"rate": "b", "processes": [Loss("1/(x + (v > 1))")], "v": (0, "a")}, "a"),
    "a sum and the kernel": ({"kernel": "a", "rate": "b*(moment0 < 0.9)"}, "a b"),
    "a sum and a step": ({"rate": "b*(moment1 > 2)", "processes": [Growth("1", step="a")]}, "a b"),
    "a sum and the start": ({"rate": "b*(moment1 > 2)", "initial": "lognormal:median=a,gsd=1.5"}, "a b"),
    "a sum's own formula": ({"rate": "b*(sink > 2)", "observe": ["sink = x**a"]}, "a b"),
    "a sum behind a variable": ({"kernel": "a", "v": (0, "moment0")}, "a b"),
    "a variable behind a sum": ({"rate": "b*(moment0 < 0.9)", "processes": [Loss("v")], "v": (0, "a")}, "a b"),
    "a variable that the sum ignores": ({"rate": "b*(moment0 < 0.9)", "v": (0, "a")}, "b"),
    "an observable alone": ({"rate": "b*(moment0 < 0.9)", "observe": ["x**a"]}, "b"),
    "a variable that no parameter moves": ({"kernel": "a", "v": (0, "1")}, ""),
    "a kink": ({"rate": "b*max(0, v - 1)", "v": (0, "a")}, ""),
}


@pytest.mark.parametrize("path", PATHS)
def test_the_parameters_that_are_named(path):
    arguments, expected = PATHS[path]
    named = []
    for message in messages(posed(**arguments)):
        named += re.search("jumps with (.*?), since", message)[1].split(" and ")
    assert sorted(named) == expected.split()


@pytest.mark.slow
def test_solve_fit_and_the_tangent_method_warn():
    problem = posed(v=(0, "a"))
    words = "jumps with a, since v appears in a condition and depends on a"
    with pytest.warns(GpucoagWarning, match=words):
        gpucoag.solve(problem)
    with pytest.warns(GpucoagWarning, match=words):
        gpucoag.run(problem, "tangent", replicas=2, compute="cpu")
    with pytest.warns(GpucoagWarning, match=words):
        gpucoag.fit(problem, {"time": [1, 2], "v": [2, 4]}, wrt="a")


def test_the_advised_difference_sees_the_jump():
    # The source runs from t = 1/a on, so the mass is 1 + b*(2 - 1/a).
    with pytest.warns(GpucoagWarning, match="solve --epsilon"):
        solution = gpucoag.solve(posed(v=(0, "a")), epsilon=0.02)
    assert solution.central_differences["a"][0] @ solution.sizes == pytest.approx(0.5 / 4, rel=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize("rate", ["2*b*(v > 1)", "2*b*(t > 1/a)"])
def test_the_step_error_of_a_run_is_not_the_missing_jump(rate):
    problem = posed("0", rate, v=(0, "a")).replace(wrt=["a"])
    result = gpucoag.run(problem, gpucoag.Method("double", epsilon=0.4), replicas=20, seed=1, compute="cpu")
    errors = gpucoag.measure_errors(result, seconds=600).errors("moment1", by="a")
    assert errors.step[0] == pytest.approx(1 / (1.8 * 2.2) - 1 / 4, rel=0.05)


def test_a_run_is_not_advised_for_a_jump_that_moves_through_the_sizes():
    (message,) = messages(posed(rate="b", processes=[Loss("x > v")], v=(0, "a")))
    assert "double" not in message
