"""Gelation is blamed only if the kernel can gel, and no message advises a command that would refuse."""

import pytest

import gpucoag
from gpucoag import Growth, InputError, Loss, Problem
from gpucoag.model.forms import Side
from gpucoag.model.gelation import can_gel
from gpucoag.posing.problem import model_of
from gpucoag.results.finite_size import remedies
from gpucoag.solving.mean_field import MeanField
from gpucoag.solving.system import System


def complaint(problem, **limits):
    model = model_of(problem)
    return MeanField.of(System(model, Side(model.params)), tolerance=1e-4, **limits).complaint


@pytest.mark.parametrize(
    "kernel", ["x*y", "(x*y)**0.55", "x**2/y + y**2/x", "(cbrt(x) + cbrt(y))**2*abs(x**(2/3) - y**(2/3))"]
)
def test_kernels_that_gel(kernel):
    assert can_gel(model_of(Problem(kernel, [1])), 1e4)


@pytest.mark.parametrize("kernel", ["0", "1", "x + y", "x + y - 1", "sqrt(x*y)", "(cbrt(x) + cbrt(y))**3", "brownian"])
def test_kernels_that_do_not(kernel):
    assert not can_gel(model_of(Problem(kernel, [1])), 1e4)


def test_growth_without_bound_is_no_gelation():
    message = complaint(Problem("1", [5], grid=2, processes=[Growth("x**2", 1)]))
    assert "grow without bound" in message
    assert "gelation" not in message


def test_work_that_runs_out_is_no_gelation():
    message = complaint(Problem("1", [5], grid=2, processes=[Loss("x")]), most_work=1e6)
    assert "the loss moves particles" in message
    assert "gelation" not in message


@pytest.mark.slow
def test_a_run_is_advised_past_gelation_only_without_feedback():
    assert "gelation, where only `run` applies" in complaint(Problem("x*y", [1.5], grid=1))
    problem = Problem("x*y", [1.5], grid=1, variables={"v": {"start": 1, "rate": "-moment0"}})
    assert "`run`" not in complaint(problem)
    with pytest.raises(InputError, match="looks like gelation"):
        gpucoag.run(problem, "plain", replicas=2, compute="cpu")


def test_solve_advises_a_run_where_a_rate_has_a_sum_and_the_composition():
    start = ["monodisperse:size=1,a=1", "monodisperse:size=1,b=1"]
    loss = Loss("a(x)*moment0")
    problem = Problem("1", [1], grid=2, components=["a", "b"], initial=start, processes=[loss])
    with pytest.raises(InputError, match=r"composition.* Use run"):
        gpucoag.solve(problem)


def test_a_small_system_is_sent_to_the_solver_only_if_that_takes_it():
    assert "solve" in remedies(model_of(Problem("1", [1])), "Give a larger N")
    assert "solve" not in remedies(model_of(Problem("1", [1], observe=["largest"])), "Give a larger N")
    assert "solve" not in remedies(model_of(Problem("x*y", [2])), "Give a larger N", has_mean_field=False)
