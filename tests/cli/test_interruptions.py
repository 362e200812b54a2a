"""Ctrl-C and SIGTERM keep what is finished, in every command. The signals are real, and come at chosen calls."""

import json
import signal
from pathlib import Path

import numpy as np
import pytest

import gpucoag
from gpucoag import Interrupted, Problem
from gpucoag.accuracy.answers import any_answer
from gpucoag.output import netcdf
from gpucoag.running.driver import Driver
from tests.support.checks import assert_same_counts, strict_json

SWEEP = "--kernel k --sweep k=1,2,3 --times 1"
RUN_SWEEP = f"run {SWEEP} -N 50 -L 12 --batch-size 4 --backend numpy --no-errors"
NUMBERS = [2 / (2 + k) for k in (1, 2, 3)]
STATUS = {signal.SIGINT: 130, signal.SIGTERM: 143}
both_signals = pytest.mark.parametrize("number", STATUS)


@pytest.fixture
def signal_after_replicas(monkeypatch, usual_sigint):
    """Send a signal once the nth run of the command has tallied so many replicas."""

    def arrange(nth_run, replicas, number=signal.SIGINT):
        collect = Driver._collect_oldest
        drivers = []
        sent = []

        def watched(driver, *arguments):
            collect(driver, *arguments)
            if driver not in drivers:
                drivers.append(driver)
            if len(drivers) == nth_run and driver.done >= replicas and not sent:
                sent.append(number)
                signal.raise_signal(number)

        monkeypatch.setattr(Driver, "_collect_oldest", watched)

    return arrange


def have_errors(sweep):
    return [any_answer(answer).budget is not None for answer in sweep.answers]


def numbers_of(sweep):
    return [answer.observables["moment0"][0] for answer in sweep.answers]


@both_signals
def test_a_sweep_of_solutions_goes_on_from_its_finished_values(command, signal_at, number):
    solves = signal_at("cli.solve", "solve", 3, number)
    assert "with --resume" in command(f"solve {SWEEP} --out sweep.nc", STATUS[number]).err
    np.testing.assert_allclose(numbers_of(gpucoag.load("sweep.nc")), NUMBERS[:2], 1e-6)
    command(f"solve {SWEEP} --out sweep.nc --resume")
    np.testing.assert_allclose(numbers_of(gpucoag.load("sweep.nc")), NUMBERS, 1e-6)
    assert [arguments[0].params["k"] for arguments in solves] == [1, 2, 3, 3]


@both_signals
def test_a_sweep_of_runs_goes_on_within_a_value_to_the_uninterrupted_counts(command, signal_after_replicas, number):
    signal_after_replicas(2, 4, number)
    command(f"{RUN_SWEEP} --out sweep.nc", STATUS[number])
    saved = gpucoag.load("sweep.nc").answers
    assert [answer.replicas for answer in saved] == [12, 4]
    command(f"{RUN_SWEEP} --resume sweep.nc")
    command(f"{RUN_SWEEP} --seed {saved[0].seed} --out whole.nc")
    for resumed, whole in zip(gpucoag.load("sweep.nc").answers, gpucoag.load("whole.nc").answers, strict=True):
        assert_same_counts(resumed, whole)


def test_a_value_whose_errors_were_cut_short_gets_them_on_resuming(command, signal_at):
    signal_at("cli.present", "assess", 2)
    line = f"solve {SWEEP} --grid 2 --out sweep.nc"
    command(line, 130)
    assert have_errors(gpucoag.load("sweep.nc")) == [True, False]
    command(f"{line} --resume")
    assert have_errors(gpucoag.load("sweep.nc")) == [True] * 3


def test_a_sweep_is_saved_as_it_goes(command, monkeypatch):
    saved_counts = []
    write = netcdf.write_sweep

    def watched(swept, path):
        saved_counts.append(len(swept.answers))
        write(swept, path)

    monkeypatch.setattr(netcdf, "write_sweep", watched)
    command(f"solve {SWEEP} --out sweep.nc --checkpoint-seconds 1e-9")
    assert saved_counts == [1, 2, 3, 3]


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("solve --kernel k --sweep k=1,2 --times 1", "has k = 3, which this one lacks"),
        ("solve --kernel k --sweep k=1,2,3 --times 2", "differ in times"),
        (f"solve {SWEEP} --grid 2", "differ in"),
        (f"solve {SWEEP} --epsilon 0.1", "differ in --epsilon"),
        (f"run {SWEEP}", "made by solve"),
    ],
)
def test_another_sweep_is_not_resumed(command, line, message):
    command(f"solve {SWEEP} --no-errors --out sweep.nc")
    before = Path("sweep.nc").read_bytes()
    assert message in command(f"{line} --resume sweep.nc", status=2).err
    assert Path("sweep.nc").read_bytes() == before


def test_a_sweep_to_an_accuracy_keeps_the_grids_that_it_chose(command, signal_at):
    calls = signal_at("accuracy.tuning", "solve_to_accuracy", 2)
    line = (
        "solve --kernel k --sweep k=1,2 --times 1 --time-factor 1+t*k --weighting 0.5 --accuracy 0.01% --out sweep.nc"
    )
    command(line, 130)
    (first,) = gpucoag.load("sweep.nc").answers
    command(f"{line} --resume")
    sweep = gpucoag.load("sweep.nc")
    assert (len(calls), sweep.answers[0].problem.grid) == (3, first.problem.grid)
    np.testing.assert_allclose(numbers_of(sweep), [2 / (2 + k * (1 + k / 2)) for k in (1, 2)], 1e-4)


def test_a_sweep_in_python_is_resumed_from_its_exception():
    problem = Problem("k", [1], params={"k": 1})
    asked = []

    def answer(changed):
        asked.append(changed.params["k"])
        if len(asked) == 2:
            raise KeyboardInterrupt
        return gpucoag.solve(changed)

    with pytest.raises(Interrupted) as stop:
        gpucoag.sweep(problem, "k", [1, 2, 3], answer)
    sweep = gpucoag.sweep(problem, "k", [1, 2, 3], answer, resume=stop.value.sweep)
    assert asked == [1, 2, 2, 3]
    np.testing.assert_allclose(numbers_of(sweep), NUMBERS, 1e-6)


@both_signals
def test_a_run_to_an_accuracy_saves_its_replicas_and_can_be_resumed(command, signal_after_replicas, number):
    signal_after_replicas(2, 200, number)
    line = "run --kernel constant --times 1 -N 50 -L 400 --method plain --accuracy 5% --seed 1"
    errors = command(f"{line} --backend numpy --batch-size 100 --out run.nc", STATUS[number]).err
    saved = gpucoag.load("run.nc")
    assert 200 <= saved.replicas < 400
    assert f"after {saved.replicas} replicas" in errors
    assert "has not been confirmed" in errors
    command("run --out run.nc --resume --backend numpy --no-errors")
    whole = gpucoag.run(Problem("constant", [1], 50), "plain", replicas=400, seed=1, compute="numpy")
    assert_same_counts(gpucoag.load("run.nc"), whole)


def test_a_solve_to_an_accuracy_saves_its_last_solution(command, signal_at):
    signal_at("accuracy.tuning", "assess", 1, signal.SIGTERM)
    errors = command("solve --kernel constant --times 2 --accuracy 1% --out solved.nc", 143).err
    assert "has not been confirmed. The answer so far is in solved.nc" in errors
    assert gpucoag.load("solved.nc").observables["moment0"] == pytest.approx([0.5], rel=1e-6)


def test_a_run_without_a_file_prints_its_replicas(command, signal_after_replicas):
    signal_after_replicas(1, 4, signal.SIGTERM)
    printed = command("run --kernel constant --times 1 -N 50 -L 12 --batch-size 4 --backend numpy --json", 143)
    assert strict_json(printed.out)["replicas"] == 4
    assert "would have been saved" in printed.err


def test_an_extrapolation_keeps_its_first_run_and_says_so(command, signal_after_replicas):
    signal_after_replicas(2, 4)
    line = "run --kernel constant --times 1 -N 50 -L 8 --batch-size 4 --backend numpy --extrapolate --json"
    printed = command(f"{line} --out run.csv", 130)
    assert strict_json(printed.out)["replicas"] == 8
    assert "not an extrapolation" in printed.err
    assert Path("run.csv").exists()


@both_signals
def test_a_signal_waits_for_the_last_save(command, signal_at, number):
    signal_at(netcdf, "write", 1, number)
    command("solve --kernel constant --times 2 --out solved.nc", STATUS[number])
    assert gpucoag.load("solved.nc").observables["moment0"] == pytest.approx([0.5], rel=1e-6)


def test_a_failed_save_is_not_claimed(command, signal_at, monkeypatch):
    def full_disk(*_):
        raise OSError(28, "No space left on device")

    signal_at("cli.solve", "solve", 2)
    monkeypatch.setattr(netcdf, "write_sweep", full_disk)
    printed = command(f"solve {SWEEP} --out sweep.nc", status=1)
    assert "Could not write" in printed.err
    assert "saved" not in printed.err
    assert "0.666667" in printed.out


def test_a_benchmark_prints_its_finished_rows(command, signal_at):
    signal_at("cli.bench", "measure", 2, signal.SIGTERM)
    printed = command("bench --backend numpy --method double -N 20,30 -L 2 --json", 143)
    assert [row["particles"] for row in strict_json(printed.out)["rows"]] == [20]


def test_the_doctor_saves_its_finished_checks(command, signal_at, monkeypatch):
    checks = {"first": lambda: {"passed": True}, "second": lambda: {"passed": True}}
    monkeypatch.setattr("gpucoag.studies.report._checks", lambda *_: checks)
    signal_at("studies.report", "_attempt", 2)
    command("doctor --report report.json", 130)
    report = json.loads(Path("report.json").read_text())
    assert (report["interrupted"], list(report["backends"]["cpu"]["checks"])) == (True, ["first"])
