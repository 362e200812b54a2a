"""A solution is saved, loaded, shown and drawn as a result is."""

import csv
import dataclasses

import numpy as np
import pytest
import xarray

import gpucoag
from gpucoag import InputError, Problem, reference
from tests.support import decay

PROBLEMS = {
    "whole": Problem("soot", [0, 1], 50, initial="lognormal:median=3,gsd=1.5", bins=[1, 4], derive="m=moment1/moment0"),
    "plain": Problem("1", [1]),
    "physical": decay.problem().replace(wrt=["k", "median"], observe="x*1e18"),
}


def plain(value):
    """Returns nested dataclasses as nested dictionaries, without the problem."""
    if dataclasses.is_dataclass(value):
        names = [field.name for field in dataclasses.fields(value) if field.name != "problem"]
        value = {name: getattr(value, name) for name in names}
    if isinstance(value, dict):
        return {key: plain(entry) for key, entry in value.items()}
    return value


@pytest.mark.parametrize("name", PROBLEMS)
def test_a_loaded_solution_is_whole_and_its_problem_solves_to_the_same(name, tmp_path):
    problem = PROBLEMS[name]
    solution = gpucoag.solve(problem, epsilon={by: 1e-9 + 0.01 * problem.params[by] for by in problem.wrt})
    solution.save(tmp_path / "solution.nc")
    loaded = gpucoag.load(tmp_path / "solution.nc")
    np.testing.assert_equal(plain(loaded), plain(solution))
    np.testing.assert_allclose(
        gpucoag.solve(loaded.problem).observables["moment2"], solution.observables["moment2"], rtol=1e-12
    )
    with xarray.open_dataset(tmp_path / "solution.nc", decode_timedelta=False) as data:
        xarray.testing.assert_equal(data["observed"], solution.to_xarray()["observed"])


def test_the_arrays_have_names_and_units():
    data = gpucoag.solve(decay.problem()).to_xarray()
    assert (data.number_spectrum_derivative.units, data.volume_spectrum.units) == ("m-3 s", "1")
    derivative = data.observed_derivative.sel(parameter="k", observable="moment0", time=3600).item()
    assert derivative == pytest.approx(-3600e10 / np.e, rel=1e-5)


def test_the_commands(command, tmp_path):
    solved = command("solve --kernel constant --times 1,2 --out solution.nc --json")
    assert command("show solution.nc --out solution.csv --json") == solved
    rows = list(csv.DictReader((tmp_path / "solution.csv").read_text().splitlines()))
    (row,) = (row for row in rows if (row["quantity"], row["time"], row["size"]) == ("derivative", "2.0", "3"))
    assert float(row["mean"]) == pytest.approx(reference.constant(3, 2).derivative, abs=1e-8)
    assert (row["standard_error"], row["trusted"]) == ("", "True")
    command("plot solution.nc --plot-observable moment0")
    assert (tmp_path / "solution.png").exists()
    assert "exists already" in command("solve --kernel constant --times 1 --out solution.nc", status=2).err
    for line in ("merge solution.nc solution.nc", "run --resume solution.nc", "show solution.nc --compare"):
        assert "solution of the mean field" in command(line, status=2).err


def test_an_observable_is_drawn_against_time():
    axes = gpucoag.plot(gpucoag.solve(Problem("constant", [1, 2])), observable="moment0").axes
    np.testing.assert_allclose(
        [panel.lines[0].get_ydata() for panel in axes], [[2 / 3, 1 / 2], [-2 / 9, -1 / 4]], rtol=1e-6
    )


def test_a_damaged_solution_is_refused(tmp_path):
    import h5py

    gpucoag.solve(PROBLEMS["plain"]).save(tmp_path / "solution.nc")
    with h5py.File(tmp_path / "solution.nc", "r+") as file:
        file["exact_density"][0, 0] = 0.5
    with pytest.raises(InputError, match="damaged"):
        gpucoag.load(tmp_path / "solution.nc")
