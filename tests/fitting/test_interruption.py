"""Ctrl-C and SIGTERM keep a fit's best values, and the fit goes on from them. All data are made up."""

import errno
import signal
from pathlib import Path

import numpy as np
import pytest

import gpucoag
from gpucoag import Experiment, Interrupted, Loss, Problem
from gpucoag.fitting import conclusion
from gpucoag.fitting.objective import Objective
from gpucoag.running.driver import Driver
from tests.fitting.test_search import write_scans
from tests.support.checks import strict_json

TIMES = np.array([1.0, 2, 3])
LOSS = '[[processes]]\nkind = "loss"\nrate = "k"\n'
DECAY = 'kernel = "0"\ngrid = 1\nparams = { k = 2 }\n' + LOSS


@pytest.fixture(autouse=True)
def in_empty_folder(tmp_path, monkeypatch, usual_sigint):
    monkeypatch.chdir(tmp_path)


def write_decay(name, rate):
    Path("decay.toml").write_text(DECAY)
    Path(name).write_text("time,moment0\n" + "".join(f"{time},{np.exp(-rate * time)}\n" for time in TIMES))


def misfit_of_decay(rate, true_rate):
    return np.sqrt(np.mean((np.exp((true_rate - rate) * TIMES) - 1) ** 2))


def advised(printed):
    return printed.err.splitlines()[-1].removeprefix("  gpucoag ")


@pytest.mark.parametrize(("number", "status"), [(signal.SIGINT, 130), (signal.SIGTERM, 143)])
def test_a_joint_fit_goes_on_from_its_file(command, signal_at, number, status):
    write_decay("a.csv", 0.5)
    write_decay("b.csv", 0.8)
    Path("out").mkdir()
    signal_at(Objective, "evaluate", 4, number)
    flags = "--data a.csv --data b.csv --each k --uncertainty 2% --bound k=0.1,9 --out out/fit.toml"
    printed = command(f"fit decay.toml {flags} --json", status)
    kept = strict_json(printed.out)
    misfits = [misfit_of_decay(kept["params"]["k[a]"], 0.5), misfit_of_decay(kept["params"]["k[b]"], 0.8)]
    assert kept["misfit"] == pytest.approx(np.sqrt(np.mean(np.square(misfits))), rel=1e-3)
    assert kept["misfit"] < misfit_of_decay(2, 0.8)
    assert Path("out/fit.toml").read_text().startswith("# UNFINISHED")
    assert "--bound k=0.1,9" in advised(printed)

    fit = command(f"{advised(printed)} --json")
    assert fit["first_misfit"] == pytest.approx(kept["misfit"], rel=1e-6)
    assert [fit["params"][name] for name in fit["wrt"]] == pytest.approx([0.5, 0.8], rel=1e-4)
    assert fit["standard_errors"]["k[a]"] == pytest.approx(0.02 / np.linalg.norm(TIMES), rel=1e-3)
    assert "UNFINISHED" not in Path("out/fit.toml").read_text()


def test_a_first_scan_stays_the_start_at_its_own_time(command, signal_at):
    minutes = np.array([20, 30, 40, 60])
    write_scans("scans.csv", minutes, np.exp(-minutes / 50))
    Path("loss.toml").write_text('kernel = "0"\nshape = "sphere"\ngrid = 4\nparams = { k = "3/h" }\n' + LOSS)
    signal_at(conclusion, "grid_errors", 1)
    printed = command("fit loss.toml --data scans.csv --drop-sizes 20nm,30nm --out fit.toml", 130)
    assert "UNFINISHED" in printed.out
    assert printed.out.split()[-3:-1] == ["k", "/h"]
    assert float(printed.out.split()[-1]) == pytest.approx(1.2, rel=0.01)
    assert command(f"{advised(printed)} --json")["params"]["k"] == pytest.approx(1 / 3000, rel=0.01)


def test_a_signal_within_a_run_keeps_the_evaluations_before_it(command, signal_at):
    write_decay("a.csv", 0.5)
    signal_at(Driver, "drive", 2, signal.SIGTERM)
    flags = "-N 10 --method double -L 16 --seed 3 --backend numpy"
    printed = command(f"fit decay.toml --data a.csv {flags} --out fit.toml", 143)
    assert "--method double --replicas 16 --backend numpy --seed 3" in advised(printed)
    assert Problem.from_file("fit.toml").params["k"] == 2


def test_no_message_claims_a_save_that_did_not_happen(command, signal_at, monkeypatch):
    def on_full_disk(*_, **__):
        raise OSError(errno.ENOSPC, "No space left on device")

    write_decay("a.csv", 0.5)
    line = "fit decay.toml --data a.csv"
    signal_at(Objective, "evaluate", 1)
    assert "before any evaluation" in command(f"{line} --out fit.toml", 130).err
    signal_at(Objective, "evaluate", 2)
    assert "would have been saved" in command(line, 130).err
    signal_at(Objective, "evaluate", 2)
    monkeypatch.setattr(Path, "write_text", on_full_disk)
    printed = command(f"{line} --out fit.toml", 130)
    assert "could not be saved" in printed.err
    assert "Best values so far" in printed.out
    assert sorted(path.name for path in Path().iterdir()) == ["a.csv", "decay.toml"]


def test_in_python_the_exception_carries_the_best_values(signal_at):
    problem = Problem("0", [1], params={"k": 2}, grid=1, processes=[Loss("k")])
    data = {"time": TIMES, "moment0": np.exp(-0.5 * TIMES)}
    signal_at(Objective, "evaluate", 4)
    with pytest.raises(Interrupted) as caught:
        gpucoag.fit(problem, Experiment(data, params={"k": 1.5}))
    kept = caught.value.result
    assert kept.misfit == pytest.approx(misfit_of_decay(kept.params["k"], 0.5), rel=1e-3)
    kept.save("fit.toml")
    for fit in (gpucoag.fit(kept.problem), gpucoag.fit(Problem.from_file("fit.toml"), data)):
        assert fit.first_misfit == pytest.approx(kept.misfit)
        assert fit.params["k"] == pytest.approx(0.5, rel=1e-4)
