"""The solver with more derivatives than one turn takes."""

import gc
import tracemalloc

import numpy as np
import pytest

from gpucoag import GpucoagWarning, InputError, Problem, solve
from gpucoag.formula.evaluation import evaluate
from gpucoag.formula.parse import parse
from gpucoag.model.forms import Side
from gpucoag.posing.problem import model_of
from gpucoag.solving import turns
from gpucoag.solving.mean_field import MeanField
from gpucoag.solving.system import System


def weighted_sum(count, term):
    """Returns the sum of w[i] times a term, in which {i} is the index."""
    return " + ".join(f"w[{index}]*{term.format(i=index)}" for index in range(count))


def system_of(problem):
    model = model_of(problem)
    return System(model, Side(model.params), model.wrt)


def test_a_long_sum_keeps_its_signs():
    text = "1" + "".join(f" {'+-'[index % 2]} {index}*x" for index in range(1999))
    assert evaluate(parse(text), {"x": 2.0}) == 1 + 2 * 999


@pytest.mark.parametrize("count", [70, pytest.param(1000, marks=pytest.mark.slow)])
def test_a_loss_by_size_has_its_closed_form(count):
    """Without coagulation each size decays by itself, at a rate that is linear in the parameters."""
    weights = np.linspace(0.5, 1.5, count)
    weights[::3] = 0
    loss = {"kind": "loss", "rate": weighted_sum(count, "(x == mod({i}, 7) + 1)*({i} + 1)/" + str(count**2 // 14))}
    start = {size: 10 * size for size in range(1, 8)}
    problem = Problem("0", [0.5, 1], params={"w": weights}, wrt="w", initial=start, processes=[loss], grid=4)
    solution = solve(problem)

    sizes = np.arange(1, 8)
    slopes = (np.arange(count)[:, None] % 7 + 1 == sizes) * np.arange(1, count + 1)[:, None] / (count**2 // 14)
    times = np.array([[0.5], [1]])
    density = sizes / sizes.sum() * np.exp(-times * (weights @ slopes))
    np.testing.assert_allclose(solution.density[:, :7], density, rtol=1e-5)
    for index, slope in enumerate(slopes):
        exact = -times * slope * density
        np.testing.assert_allclose(solution.derivatives[f"w[{index}]"][:, :7], exact, rtol=1e-4, atol=1e-12)
        moment = solution.observable_derivatives[f"w[{index}]"]["moment1"]
        np.testing.assert_allclose(moment, exact @ sizes, rtol=1e-4)


def test_whole_sizes_in_turns_have_the_closed_form():
    """With K = a + b(x + y) and a mass of 1, the number obeys N' = -aN²/2 - bN."""
    kernel = f"{weighted_sum(19, '{i}')} + b*(x + y)"
    problem = Problem(kernel, [0.4], params={"w": [1 / 171] * 19, "b": 0.5}, wrt=["w", "b"])
    assert [len(turn.wrt) for turn in turns.turns_of(system_of(problem))] == [16, 4]
    reports = []
    solution = solve(problem, progress=lambda done, whole: reports.append(done / whole))

    def number(a, b):
        return 1 / ((1 + a / (2 * b)) * np.exp(0.4 * b) - a / (2 * b))

    by_a = (number(1 + 1e-5, 0.5) - number(1 - 1e-5, 0.5)) / 2e-5
    by_b = (number(1, 0.5 + 1e-5) - number(1, 0.5 - 1e-5)) / 2e-5
    derivatives = [solution.observable_derivatives[name]["moment0"][0] for name in problem.wrt]
    np.testing.assert_allclose(derivatives, [*(by_a * np.arange(19)), by_b], rtol=1e-6, atol=1e-12)
    assert reports == sorted(reports)
    assert reports[-1] == pytest.approx(1)


MIXED = {
    "kernel": "k*(1 + 0.1*v)",
    "times": [0, 0.5, 1],
    "params": {"k": 1.0, "w": [0.1, 0.2, 0.3], "s": 0.4, "p": 1.5},
    "wrt": ["k", "w", "s", "p"],
    "components": ["a", "b"],
    "initial": ["monodisperse:size=1,a=1", "monodisperse:size=3,b=1"],
    "variables": {"v": {"start": 1, "rate": "-s*v"}},
    "processes": [{"kind": "loss", "rate": weighted_sum(3, "x**(-{i})")}],
    "observe": ["power=x**p", "of_a=a(x)*p"],
    "derive": ["ratio=power/moment0*s"],
    "grid": 2,
}


def test_turns_give_what_one_system_does(monkeypatch):
    system = system_of(Problem(**MIXED))
    whole = MeanField.of(system)
    monkeypatch.setattr(turns, "_MOST_NUMBERS", 1)
    assert len(turns.turns_of(system)) == 6
    in_turns = MeanField.of(system)
    assert in_turns.work > whole.work
    np.testing.assert_allclose(in_turns.at_keys(whole.keys), whole.densities, atol=1e-6)
    for name, rows in whole.observables.items():
        np.testing.assert_allclose(in_turns.observables[name], rows, rtol=1e-4, atol=1e-5)

    # A central difference checks the parameters that stand in the observables themselves.
    for name in ("p", "s"):
        upper, lower = (
            MeanField.of(System(system.model, Side({**system.side.params, name: system.side.params[name] + step})))
            for step in (1e-2, -1e-2)
        )
        for observable in ("power", "of_a", "ratio"):
            difference = (upper.observables[observable][0] - lower.observables[observable][0]) / 2e-2
            derivative = in_turns.observables[observable][system.row_of(name)]
            np.testing.assert_allclose(derivative, difference, rtol=1e-3, atol=1e-4)


def test_the_work_is_limited_over_all_turns(monkeypatch):
    monkeypatch.setattr(turns, "_MOST_ON_GRID", 3)
    system = system_of(Problem(**MIXED))
    needed = MeanField.of(system).work
    assert MeanField.of(system, most_work=1.2 * needed).complaint is None
    starved = MeanField.of(system, most_work=needed / 2)
    assert needed / 2 <= starved.work < 0.7 * needed
    assert "cannot reach" in starved.complaint
    assert np.isnan(starved.densities[:, -1]).all()
    assert np.isfinite(starved.densities[:, 0]).all()


def test_a_solve_leaves_no_memory_behind():
    system = system_of(Problem(**MIXED))
    state_bytes = MeanField.of(system).densities[:, 0].nbytes  # a stepper takes over 50 times as much
    tracemalloc.start()
    try:
        MeanField.of(system)
        gc.collect()
        arrays = tracemalloc.take_snapshot().filter_traces([tracemalloc.DomainFilter(True, np.lib.tracemalloc_domain)])
    finally:
        tracemalloc.stop()
    assert sum(trace.size for trace in arrays.traces) < 10 * state_bytes


def test_many_parameters_on_kinks_share_one_warning():
    kernel = " + ".join(f"max(w[{index}], 1)" for index in range(12))
    with pytest.warns(GpucoagWarning, match=r"w\[0\] = 1 sits on a kink.*w\[4\] and 7 more") as caught:
        solve(Problem(kernel, [0.01], params={"w": [1] * 12}, wrt="w"))
    assert len(caught) == 1


def test_the_limit_on_derivatives():
    with pytest.raises(InputError, match="at most 5,000 derivatives"):
        Problem("w[0]", [1], params={"w": [1] * 5001}, wrt="w")
