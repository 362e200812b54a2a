"""Each column of the data goes to the right observable, or is refused. All data are made up."""

from pathlib import Path

import numpy as np
import pytest

import gpucoag
from gpucoag import GpucoagWarning, InputError, Problem

TIMES = np.array([1.0, 2, 4])
NUMBER = 1 / (1 + 1.3 * TIMES / 2)  # under the constant kernel 1.3
MONOMERS = NUMBER**2
OTHER = np.array([7.0, 8, 9])


@pytest.fixture(autouse=True)
def in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def table(columns, time="time"):
    rows = [[time, *columns], *zip(TIMES, *columns.values(), strict=True)]
    Path("data.csv").write_text("".join(",".join(map(str, row)) + "\n" for row in rows))
    return "data.csv"


def problem(*observe):
    return Problem("constant", [1], grid=2, observe=list(observe))


@pytest.mark.parametrize(
    ("observe", "columns", "matched"),
    [
        (["N = 1", "n = x==1"], {"N": NUMBER}, ("N",)),
        (["n = x==1", "N = 1"], {"n": MONOMERS}, ("n",)),
        (["N = 1", "n = x==1"], {"n": MONOMERS, "N (-)": NUMBER}, ("n", "N")),
        (["N = 1"], {"n": OTHER, "N": NUMBER}, ("N",)),
        (["mono = x==1"], {"MONO": MONOMERS}, ("mono",)),
        ([], {"Total conc": OTHER, "moment0": NUMBER}, ("moment0",)),
    ],
)
def test_the_closest_heading_wins(observe, columns, matched):
    fit = gpucoag.fit(problem(*observe), table(columns))
    assert fit.observables == matched
    assert fit.params["lam"] == pytest.approx(1.3, rel=1e-3)


@pytest.mark.parametrize("heading", ["Na", "Na_error"])
def test_a_heading_that_fits_two_observables_is_refused(heading):
    with pytest.raises(InputError, match=rf"'{heading}' could be 'NA\w*' or 'na\w*'.*Spell its heading"):
        gpucoag.fit(problem("NA = 1", "na = x==1"), table({"moment0": NUMBER, heading: NUMBER}))


def test_the_times_are_no_observable():
    fit = gpucoag.fit(problem("T = x==1"), table({"moment0": NUMBER}, time="t"))
    assert (fit.observables, fit.params["lam"]) == (("moment0",), pytest.approx(1.3, rel=1e-3))


@pytest.mark.parametrize("name", ["N", "n"])
def test_scans_with_a_row_for_each_size_are_no_observable(name):
    lines = ["time,size,n"]
    for time, number in zip([0, *TIMES], [1, *NUMBER], strict=True):
        lines += [f"{time},{size},{number**2 * (1 - number) ** (size - 1)}" for size in (1, 2, 3)]
    Path("scans.csv").write_text("\n".join(lines))
    fit = gpucoag.fit(Problem("constant", [1], observe=[f"{name} = 1"]), "scans.csv")
    assert (fit.observables, fit.params["lam"]) == ((), pytest.approx(1.3, rel=1e-3))


def test_errors_go_to_the_observable_of_their_own_case():
    slopes = np.concatenate([TIMES / 2 * NUMBER**2 / 0.01, TIMES * NUMBER**3 / 0.5])
    twins = problem("N = 1", "n = x==1")
    columns = {"N": NUMBER, "n": MONOMERS}
    by_name = gpucoag.fit(twins, table(columns), uncertainty={"n": 0.5, "N": 0.01})
    by_column = gpucoag.fit(twins, table(columns | {"n_ERROR": [0.5] * 3, "N_Error": [0.01] * 3}))
    for fit in (by_name, by_column):
        assert fit.standard_errors["lam"] == pytest.approx(1 / np.linalg.norm(slopes), rel=1e-3)


def test_an_observable_is_not_the_error_of_another():
    fit = gpucoag.fit(problem("d = 1", "d_std = x==1"), table({"d": NUMBER, "d_std": MONOMERS}))
    assert fit.observables == ("d", "d_std")
    assert fit.standard_errors["lam"] < 1e-3


def test_an_uncertainty_that_fits_no_column_draws_a_warning():
    twins = problem("N = 1", "n = x==1")
    with pytest.warns(GpucoagWarning, match="uncertainty of n is not used.*only of N"):
        gpucoag.fit(twins, table({"N": NUMBER}), uncertainty={"n": "5%"})
    with pytest.warns(GpucoagWarning, match="'n_error' is not used.*only of N"):
        gpucoag.fit(twins, table({"N": NUMBER, "n_error": OTHER}))


def test_an_uncertainty_in_another_case_is_refused():
    with pytest.raises(InputError, match=r"'Na'.*Choose from.*NA, na"):
        gpucoag.fit(problem("NA = 1", "na = x==1"), table({"NA": NUMBER}), uncertainty={"Na": "5%"})


def test_the_name_of_an_uncertainty_may_be_a_formula(command):
    table({"x==1": MONOMERS})
    fit = command("fit --kernel constant --grid 2 --observe x==1 --data data.csv --uncertainty x==1=0.5 --json")
    assert fit["standard_errors"]["lam"] == pytest.approx(0.5 / np.linalg.norm(TIMES * NUMBER**3), rel=1e-3)
