"""The check's budget is counted work, so no clock and no hardware changes the errors."""

import dataclasses
import itertools
import time

import numpy as np
import pytest

import gpucoag
from gpucoag import Compute, Problem
from gpucoag.accuracy import allowance, coarse_solver, tuning
from gpucoag.accuracy.allowance import Allowance, AllowanceSpentError, default_work
from gpucoag.accuracy.answers import any_answer
from gpucoag.accuracy.coarse_solver import CoarseSolver
from gpucoag.accuracy.subject import Subject
from gpucoag.results.result import record_of

pytestmark = pytest.mark.filterwarnings("ignore::gpucoag.GpucoagWarning")

PROBLEM = Problem("constant", [3, 9], 300, grid=8)
FLAGS = "--kernel constant --times 3,9 --grid 8 --json"
CLOCKS = ("perf_counter", "monotonic", "process_time")


def set_clocks(monkeypatch, seconds_per_reading):
    readings = itertools.count(time.perf_counter(), seconds_per_reading)
    for clock in CLOCKS:
        monkeypatch.setattr(time, clock, lambda: next(readings))


def errors_in(document):
    sections = [document, document["sensitivities"]["lam"]]
    return [[numbers["errors"] for numbers in section["observables"].values()] for section in sections]


@pytest.mark.parametrize("verb", ["run --seed 1 -N 300 -L 20", "solve"])
@pytest.mark.parametrize("seconds_per_reading", [0, 100], ids=["standing", "racing"])
def test_no_clock_changes_the_errors(verb, seconds_per_reading, command, monkeypatch):
    usual = command(f"{verb} {FLAGS}")
    set_clocks(monkeypatch, seconds_per_reading)
    mocked = command(f"{verb} {FLAGS}")
    assert errors_in(mocked) == errors_in(usual)
    assert mocked["unknown_errors"] == {}


def test_a_stated_time_overrides_the_work(monkeypatch):
    solution = gpucoag.solve(PROBLEM)
    usual = gpucoag.measure_errors(solution).errors("moment2").grid
    monkeypatch.setattr(allowance, "_LEAST_WORK", 1)
    monkeypatch.setattr(allowance, "_SHARE_OF_SOLUTION", 0)
    set_clocks(monkeypatch, 0)
    starved = gpucoag.measure_errors(solution).errors("moment2")
    assert np.isnan(starved.grid).all()
    assert "need more work" in starved.reasons["grid"]
    assert (gpucoag.measure_errors(solution, seconds=1).errors("moment2").grid == usual).all()
    set_clocks(monkeypatch, 100)
    assert "longer than the time allowed" in gpucoag.measure_errors(solution, seconds=1).errors().reasons["grid"]


def test_the_backend_and_the_threads_do_not_change_the_errors():
    budgets = []
    for compute in (Compute("numpy"), Compute(threads=1), Compute(threads=3, batch_size=2)):
        result = gpucoag.run(PROBLEM, replicas=12, seed=1, compute=compute, finite=True)
        budgets.append(any_answer(gpucoag.measure_errors(result)).budget.values)
    assert np.array_equal(budgets[0], budgets[1])
    assert np.array_equal(budgets[0], budgets[2])


@pytest.mark.slow
@pytest.mark.parametrize("verb", ["run --seed 1 -N 300 -L 20", "solve"])
def test_the_same_errors_are_printed_without_a_compiler(verb, command, monkeypatch):
    def table():
        printed = command(f"{verb} --kernel constant --times 3,9 --grid 8").out
        return printed[printed.index("Observables") :]

    usual = table()
    monkeypatch.setenv("CXX", "absent-compiler")
    assert table() == usual


def test_a_solve_that_the_work_cuts_short_is_not_blamed_on_the_problem():
    subject = Subject.of(gpucoag.solve(PROBLEM), finite=False)
    ample = CoarseSolver(subject, Allowance())
    ample.solve(16)
    for share in np.linspace(0.1, 0.95, 9):
        tight = CoarseSolver(subject, Allowance(work_left=share * ample.work_done))
        with pytest.raises(AllowanceSpentError, match="need more work"):
            tight.solve_at(16, hops=False, tolerance=1e-6)
        assert tight.work_done < (share + 0.1) * ample.work_done


@pytest.mark.parametrize(("solves", "said"), [(0, "leaves out an unknown error of grid"), (1, "two grids only")])
def test_the_summary_says_when_the_derivatives_leave_too_little_work(solves, said, command, monkeypatch):
    work_per_row = 1e15  # beside which what the solver counts is nothing
    monkeypatch.setattr(coarse_solver, "_WORK_PER_ROW", work_per_row)
    monkeypatch.setattr(allowance, "_LEAST_WORK", (2 * solves + 1) * work_per_row)
    printed = " ".join(command("solve --kernel constant --times 9 --grid 8").out.split())
    assert said in printed
    assert "ask for fewer derivatives" in printed


def test_a_solution_keeps_its_work_in_files_and_copies(tmp_path, monkeypatch):
    monkeypatch.setattr(allowance, "_LEAST_WORK", 0)
    solution = gpucoag.solve(PROBLEM)
    solution.save(tmp_path / "saved.nc")
    assert default_work(solution) > 0
    assert default_work(gpucoag.load(tmp_path / "saved.nc")) == default_work(solution)
    assert default_work(dataclasses.replace(solution, seconds=1e6)) == default_work(solution)


@pytest.mark.slow
def test_no_clock_changes_the_settings_for_an_accuracy(monkeypatch):
    """The other method's pilot is made to seem instant, and that must not win it the choice."""
    problem = Problem("constant", [3])
    usual = gpucoag.run_to_accuracy(problem, "5%", seed=1)
    run = tuning.run

    def with_false_seconds(*arguments, **options):
        record = record_of(run(*arguments, **options))
        is_usual = record.job.method.name == usual.method.name
        return gpucoag.Result(dataclasses.replace(record, seconds=1.0 if is_usual else 1e-6))

    monkeypatch.setattr(tuning, "run", with_false_seconds)
    mocked = gpucoag.run_to_accuracy(problem, "5%", seed=1)
    assert mocked.method == usual.method
    assert np.array_equal(any_answer(mocked).budget.values, any_answer(usual).budget.values)
