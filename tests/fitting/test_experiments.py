"""Several made-up experiments in one fit."""

from pathlib import Path

import numpy as np
import pytest

import gpucoag
from gpucoag import Experiment, GpucoagWarning, InputError, Loss, Problem
from tests.support.checks import assert_within_errors

TIMES = np.linspace(0.2, 2, 12)
FILE = 'kernel = "0"\ngrid = 1\nwrt = ["wall", "pump"]\nparams = { wall = 1, pump = 1, flow = 1 }\n'
PROCESS = '[[processes]]\nkind = "loss"\nrate = "wall + pump*flow"\n'


def decay(flow, wall=0.3, concentration=1.0):
    """One flow gives only the sum of the two losses."""
    return {"time": TIMES, "moment0": concentration * np.exp(-(wall + 0.2 * flow) * TIMES)}


def problem():
    params = {"wall": 1, "pump": 1, "flow": 1}
    return Problem("0", [1], params=params, wrt=["wall", "pump"], grid=1, processes=[Loss("wall + pump*flow")])


def write(name, data):
    Path(name).write_text("time,moment0\n" + "".join(f"{t},{value}\n" for t, value in zip(*data.values(), strict=True)))


def test_two_experiments_separate_what_neither_can_alone():
    with pytest.warns(GpucoagWarning, match="cannot tell wall from pump"):
        gpucoag.fit(problem(), decay(1))
    fit = gpucoag.fit(problem(), [decay(1), Experiment(decay(4, concentration=3), params={"flow": 4}, concentration=3)])
    assert (fit.params, fit.warnings) == (pytest.approx({"wall": 0.3, "pump": 0.2}, rel=1e-4), ())
    lines = [axes.lines[1].get_ydata() for axes in gpucoag.plot(fit).axes[::2]]
    np.testing.assert_allclose(lines, [decay(1)["moment0"], 3 * decay(4)["moment0"]], rtol=1e-4)


@pytest.mark.slow
def test_a_joint_fits_intervals_cover_about_95_percent():
    rng, runs, scores = np.random.default_rng(1), 200, []
    for _ in range(runs):
        noisy = [decay(flow) | {"moment0": decay(flow)["moment0"] * rng.normal(1, 0.02, 12)} for flow in (1, 4)]
        fit = gpucoag.fit(problem(), [noisy[0], Experiment(noisy[1], params={"flow": 4})])
        scores.append(
            [low <= truth <= high for (low, high), truth in zip(fit.intervals.values(), (0.3, 0.2), strict=True)]
        )
    assert_within_errors(np.mean(scores, axis=0), 0.95, np.sqrt(0.95 * 0.05 / runs))


def test_flags_and_a_list_in_the_file_give_each_its_own_values(command):
    write("a.csv", decay(1, wall=0.3))
    write("b.csv", decay(4, wall=0.5))
    Path("flags.toml").write_text(FILE + PROCESS)
    listed = '[[experiments]]\ndata = "a.csv"\n[[experiments]]\ndata = "b.csv"\nparams = { flow = 4 }\n'
    Path("list.toml").write_text(f'{FILE}each = ["wall"]\n{PROCESS}{listed}')
    for line in ("flags.toml --data a.csv --data b.csv --each flow=1,4 --each wall", "list.toml"):
        fit = command(f"fit {line} --fix pump=0.2 --json --out fitted.toml --overwrite")
        assert [fit["params"][name] for name in fit["wrt"]] == pytest.approx([0.3, 0.5], rel=1e-4)
        assert fit["wrt"] == ["wall[a]", "wall[b]"]
        assert [experiment["misfit"] < 1e-4 for experiment in fit["experiments"]] == [True, True]
    assert Problem.from_file("fitted-b.toml").params == pytest.approx({"wall": 0.5, "pump": 0.2, "flow": 4}, rel=1e-4)


def test_a_shared_parameter_has_one_first_guess():
    with pytest.raises(InputError, match="--each wall"):
        gpucoag.fit(problem(), [decay(1), Experiment(decay(4), params={"wall": 2})])


def test_the_summary_takes_entries_of_an_array(command):
    write("a.csv", decay(1, wall=0.3))
    write("b.csv", decay(1, wall=0.5))
    loss = '[[processes]]\nkind = "loss"\nrate = "w[0] + w[1]"\n'
    Path("array.toml").write_text('kernel = "0"\ngrid = 1\nwrt = ["w[0]"]\nparams = { w = [1, 0.2] }\n' + loss)
    lines = command("fit array.toml --data a.csv --data b.csv --each w[0]").out.splitlines()
    values = [float(line.split()[1]) for line in lines if line.startswith("w[0][")][:2]
    assert values == pytest.approx([0.3, 0.5], rel=1e-4)
