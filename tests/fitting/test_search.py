"""A fit finds the answer or says that it did not. All data are made up, from closed forms."""

from pathlib import Path

import numpy as np
import pytest

import gpucoag
from gpucoag import GpucoagWarning, InputError, Loss, Problem

TIMES = np.array([4.0, 8, 15, 25, 40, 70]) * 60
START = {"shape": "sphere", "grid": 2, "initial": "lognormal:median=80nm,gsd=1.4", "concentration": "2e6/cm^3"}
MERGING = {"time": TIMES, "moment0": 2e12 / (1 + 7e-16 * 2e12 * TIMES / 2)}
DECAYING = {"time": TIMES, "moment0": 2e12 * np.exp(-TIMES / 5000)}


def merging(guess):
    return Problem("K", [1], params={"K": guess}, **START)


def decaying(guess, **options):
    return Problem("0", [1], params={"k": guess}, processes=[Loss("k", **options)], **START)


@pytest.mark.parametrize("factor", [0, 1e-6, 1e6])
@pytest.mark.parametrize(("model", "data", "truth"), [(merging, MERGING, 7e-16), (decaying, DECAYING, 2e-4)])
def test_the_first_guess_does_not_matter(model, data, truth, factor):
    fit = gpucoag.fit(model(factor * truth), data)
    assert list(fit.params.values()) == [pytest.approx(truth, rel=1e-4, abs=0)]
    assert (fit.converged, fit.warnings) == (True, ())


def test_a_parameter_that_cannot_be_zero_is_found_from_far_off():
    problem = Problem("0", [1], params={"life": 1e-3}, processes=[Loss("1/life")], **START)
    assert gpucoag.fit(problem, DECAYING).params["life"] == pytest.approx(5000, rel=1e-4)


def test_a_bound_that_is_left_behind_is_not_named():
    fit = gpucoag.fit(decaying("0/h"), DECAYING, bounds={"k": ("0/h", "10/h")})
    assert (fit.params["k"], fit.warnings) == (pytest.approx(2e-4, rel=1e-4), ())


@pytest.mark.slow
def test_a_negative_value_is_found_once_the_implicit_bound_is_lifted():
    problem = Problem("exp(a)", [1], params={"a": 0.2}, grid=2)
    data = {"time": TIMES / 1000, "moment0": 1 / (1 + np.exp(-0.1) * TIMES / 2000)}
    with pytest.warns(GpucoagWarning) as said:
        assert not gpucoag.fit(problem, data).converged
    assert "lower bound of a, which is 0" in str(said[0].message)
    assert gpucoag.fit(problem, data, bounds={"a": (-1, 1)}).params["a"] == pytest.approx(-0.1, rel=1e-3)


@pytest.mark.slow
def test_a_model_that_cannot_explain_the_data_has_not_converged_but_noise_is_no_obstacle():
    with pytest.warns(GpucoagWarning, match="did not converge: .* misfit of"):
        assert not gpucoag.fit(merging(1e-15), {"time": TIMES, "moment0": MERGING["moment0"][::-1] / 10}).converged
    times = np.linspace(60, 4000, 60)
    noisy = 2e12 * np.exp(-times / 5000) * np.random.default_rng(1).lognormal(0, 0.25, 60)
    assert gpucoag.fit(decaying(1e-3), {"time": times, "moment0": noisy}).converged


def test_fill_values_are_left_out_and_counted(tmp_path):
    values = np.where(np.arange(6) % 3 == 1, -9999, MERGING["moment0"] / 1e6)
    rows = "".join(f"{time:g},{value}\n" for time, value in zip(TIMES, values, strict=True))
    (tmp_path / "cpc.csv").write_text(f"time (s),Total Conc. (#/cm3)\n{rows}")
    with pytest.warns(GpucoagWarning, match="2 value.* of -9999 are taken as fill values"):
        assert gpucoag.fit(merging(1e-15), tmp_path / "cpc.csv").params["K"] == pytest.approx(7e-16, rel=1e-4, abs=0)


def test_percentages_and_units_of_an_uncertainty():
    import pint

    def error(uncertainty):
        return gpucoag.fit(decaying(1e-4), DECAYING, uncertainty=uncertainty).standard_errors["k"]

    for given in ("5%", "5 percent", pint.Quantity(5, "percent")):
        assert error(given) == pytest.approx(0.05 / np.linalg.norm(TIMES), rel=1e-3)
    assert error("1e4/cm^3") == pytest.approx(1e10 / np.linalg.norm(TIMES * DECAYING["moment0"]), rel=1e-3)
    with pytest.raises(InputError, match=r"must be a number concentration.* is a mass"):
        error("0.05 kg")


def write_scans(path, minutes, factors, spoiled=1.0):
    """The third channel is multiplied by `spoiled` after the first scan."""
    diameters = 50 * 10 ** (np.arange(9) / 16)
    shape = 1e3 * np.exp(-(np.log(diameters / 90) ** 2) / 0.1)
    lines = ["time (min),replicate,diameter (nm),dN/dlogDp (1/cm3)"]
    for scan, (time, factor) in enumerate(zip(minutes, factors, strict=True)):
        values = shape * factor * np.where((np.arange(9) == 2) & (scan > 0), spoiled, 1)
        lines += [f"{time},{scan},{diameter},{value}" for diameter, value in zip(diameters, values, strict=True)]
    Path(path).write_text("\n".join(lines))


def test_a_factor_in_time_keeps_the_datas_clock_also_in_the_written_file(tmp_path):
    """A loss at the rate k t leaves exp(-k t²/2)."""
    minutes = np.array([20, 30, 40, 60])
    write_scans(tmp_path / "scans.csv", minutes, np.exp(-2e-7 * (60 * minutes) ** 2 / 2))
    problem = Problem("0", [1], shape="sphere", grid=8, params={"k": 1e-6}, processes=[Loss("k", time_factor="t/1s")])
    fit = gpucoag.fit(problem, tmp_path / "scans.csv")
    assert fit.params["k"] == pytest.approx(2e-7, rel=2e-3)
    fit.save(tmp_path / "fitted.toml")
    again = Problem.from_file(tmp_path / "fitted.toml")
    left = gpucoag.solve(again).observables["moment0"][-1] / again.concentration
    assert left == pytest.approx(np.exp(-1e-7 * (3600**2 - 1200**2)), rel=3e-3)


def test_windows_and_replicates(command):
    minutes = np.array([0, 10, 10, 20, 20, 30, 40])
    write_scans("scans.csv", minutes, np.exp(-minutes / 50) * [9, 1.1, 0.9, 1, 1, 5, 1], spoiled=3)
    Path("loss.toml").write_text(
        'kernel = "0"\nshape = "sphere"\ngrid = 8\nparams = { k = 1e-3 }\nprocesses = [{ kind = "loss", rate = "k" }]'
    )
    fit = command(
        "fit loss.toml --data scans.csv --keep-times 5min,inf --drop-times 25min,35min --drop-sizes 60nm,70nm --json"
    )
    assert fit["times"] == [600, 600, 1800]
    assert [row[2] for row in fit["data"]] == [None] * 3
    assert fit["params"]["k"] == pytest.approx(1 / 3000, rel=0.03)


@pytest.mark.filterwarnings("ignore:The grid moves")
def test_the_grids_error_is_how_far_the_value_is_from_the_true_one():
    data = {"time": TIMES / 60, "moment2": 1 + 1.3 * TIMES / 60}
    with pytest.warns(GpucoagWarning, match="The grid moves lam by"):
        fit = gpucoag.fit(Problem("constant", [1], grid=2), data, uncertainty="0.1%")
    assert fit.grid_errors["lam"] == pytest.approx(abs(fit.params["lam"] - 1.3), rel=0.2)


def test_a_guess_that_is_in_a_steady_state_at_once_reaches_the_truth():
    """There only the product of the source and the lifetime matters. The data are made up."""
    times, processes = np.linspace(300, 3600, 12), [gpucoag.Source("j", 1), gpucoag.Loss("1/life")]
    number = 2e-3 * 1500 + (1 - 2e-3 * 1500) * np.exp(-times / 1500)
    problem = gpucoag.Problem("0", times, params={"j": 0.1, "life": 0.01}, processes=processes, grid=1)
    fit = gpucoag.fit(problem, {"time": times, "moment0": number})
    assert fit.converged
    assert fit.params == pytest.approx({"j": 2e-3, "life": 1500}, rel=1e-3)
