"""Sweeps of the constant kernel, whose number is 2/(2 + k t)."""

import csv
from pathlib import Path

import numpy as np
import pytest
import xarray

import gpucoag
from tests.support.checks import assert_within_errors

LINE = "--kernel k --sweep k=1,2,...,4 --times 1,2"
VALUES = np.arange(1.0, 5)
NUMBERS = 2 / (2 + np.outer(VALUES, [1, 2]))


def test_one_table_file_and_figure(command):
    printed = command(f"solve {LINE} --out sweep.nc --plot sweep.png").out
    rows = [line.partition("k")[0].split()[-2:] for line in printed.split("─\n")[1].splitlines()[:8]]
    np.testing.assert_allclose(np.array(rows, dtype=float).T, [np.tile(VALUES, 2), NUMBERS.T.ravel()], 1e-5)
    assert command("show sweep.nc --out sweep.csv").out == printed
    with Path("sweep.csv").open() as file:
        rows = [row for row in csv.DictReader(file) if (row["quantity"], row["observable"]) == ("density", "moment0")]
    expected = np.column_stack([VALUES.repeat(2), NUMBERS.ravel()])
    np.testing.assert_allclose([(float(row["swept_k"]), float(row["mean"])) for row in rows], expected, 1e-6)
    with xarray.open_dataset("sweep.nc", engine="h5netcdf") as stored:
        np.testing.assert_allclose(stored.swept, VALUES)
        np.testing.assert_allclose(stored.density.sel(size=1), NUMBERS**2, 1e-6)
    found = gpucoag.load("sweep.nc")
    np.testing.assert_allclose(
        gpucoag.plot(found).axes[0].containers[1][0].get_xydata().T, [VALUES, NUMBERS[:, 1]], 1e-6
    )
    slopes = gpucoag.plot(found, observable="moment0").axes[1].containers[0][0].get_ydata()
    np.testing.assert_allclose(slopes, -(NUMBERS[:, 0] ** 2) / 2, 1e-5)


def test_runs_share_a_seed_and_are_saved_whole(command):
    found = command(f"run {LINE} -N 10000 -L 50 --seed 1 --no-errors --json --out sweep.nc")
    numbers = [each["observables"]["moment0"] for each in found["answers"]]
    assert (found["sweep"], found["values"]) == ("k", list(VALUES))
    assert_within_errors([each["mean"] for each in numbers], NUMBERS, [each["standard_error"] for each in numbers])
    assert command("show sweep.nc --json") == found
    assert len({each["seed"] for each in command(f"run {LINE} -N 50 -L 2 --no-errors --json")["answers"]}) == 1


def test_values_keep_their_units():
    problem = gpucoag.Problem("liquid", [1], initial="monodisperse:size=1um", concentration="1e6/cm^3", grid=2)
    found = gpucoag.sweep(problem, "temperature", "10degC,20degC,...,40degC")
    np.testing.assert_allclose(found.values, [283.15, 293.15, 303.15, 313.15])
    lost = 1e12 - found.to_xarray().observed.sel(observable="moment0").values.ravel()
    np.testing.assert_allclose(lost, 4 * 1.380649e-23 * found.values / (3 * 1.002e-3) * 1e24, rtol=1e-3)


def test_a_failure_names_its_value_and_keeps_those_before(command):
    printed = command("solve --kernel 2-k --sweep k=1,3 --times 1 --out sweep.nc", status=2)
    assert "At k = 3: " in printed.err
    assert list(gpucoag.load("sweep.nc").values) == [1]


@pytest.mark.parametrize(
    ("flags", "message"),
    [("k=1,2 --param k=1", "Both --sweep and --param"), ("k=1s,2", "every value of k its unit"), ("k", "NAME=VALUE")],
)
def test_refusals(command, flags, message):
    assert message in command(f"solve --kernel k --times 1 --sweep {flags}", status=2).err


def test_values_that_the_problem_converts_are_kept(command):
    Path("moles.toml").write_text(
        'kernel = "1e-15"\ngrid = 1\ntimes = [1]\nvariables = { vapour = { start = "c", rate = "0" } }\n'
    )
    document = command("solve moles.toml --sweep c=1e-12mol/L,2e-12mol/L --no-errors --json")
    np.testing.assert_allclose(document["values"], [6.02214076e14, 2 * 6.02214076e14])


def test_each_value_heads_its_full_tables_in_the_typed_unit(command):
    start = "--initial monodisperse:size=1um --concentration 1e6/cm^3 --grid 2"
    printed = command(f"solve --kernel liquid {start} --times 1 --sweep temperature=10degC,20degC --full --no-errors")
    assert "At temperature = 10 °C:" in printed.out
