"""A modeller's own problem, from the command line."""

import tomllib
import warnings

import numpy as np
import pytest

from tests.support.checks import EXAMPLES
from tests.support.measurements import TOTALS, sizer_rows, write_rows

AEROSOL = (
    "--kernel fuchs --param temperature=298 --param pressure=101325 --param density=1000 --wrt temperature "
    "--initial lognormal:median=100nm,gsd=1.6 --concentration 1e6/cm^3 --times 10min,1h --grid 4"
)


@pytest.mark.parametrize("name", ["run --seed 1", "solve"])
def test_json_is_in_si_units_and_tables_are_in_the_fields(command, name, tmp_path):
    document = command(f"{name} {AEROSOL} --relative --json")
    assert (document["times"], document["concentration"]) == ([600, 3600], 1e12)
    np.testing.assert_allclose(document["sizes"], np.pi / 6 * np.array(document["diameters"]) ** 3)
    number = document["sensitivities"]["temperature"]["observables"]["moment0"]
    assert number["unit"] == "m-3 K-1"
    assert -1 < number["relative"]["mean"][1] < -0.1
    printed = command(f"{name} {AEROSOL} --full --plot figure.svg").out
    assert all(text in printed for text in ("D (nm)", "dN/dlog₁₀D", "dV/dlog₁₀D", "cm⁻³ per K", "t = 10 min"))
    assert "diameter D (nm)" in (tmp_path / "figure.svg").read_text()


def test_a_scan_runs_and_compares(command, tmp_path):
    write_rows(tmp_path / "export.txt", sizer_rows())
    start = command("run --kernel fuchs --initial export.txt --scan 2 --times 0 --method plain --grid 4 --json")
    assert start["observables"]["moment0"]["mean"] == pytest.approx([TOTALS[1]], rel=1e-3)
    printed = command("run --kernel fuchs --initial export.txt --shape fractal --wrt df --times 1h --grid 4 --compare")
    assert printed.err.startswith("Read export.txt: ")
    assert "∂(dN/dlog₁₀D)/∂df" in printed.out
    assert "Reference: mean-field solver" in printed.out


def test_a_measured_file_can_be_shown_and_drawn_and_its_name_stays_text(command, tmp_path):
    write_rows(tmp_path / "[red]$\\bad$.txt", sizer_rows("columns"), "\t")
    assert command("show '[red]$\\bad$.txt' --json")["totals"] == pytest.approx(TOTALS, rel=1e-3)
    printed = command("show '[red]$\\bad$.txt'").out
    assert "Scans (2 of 2)" in printed
    assert "t (s)" in printed
    command("plot '[red]$\\bad$.txt' --out scans.svg")
    assert "bad" in (tmp_path / "scans.svg").read_text()


def test_fluctuations_are_printed_and_drawn(command, tmp_path):
    line = "run --kernel soot -N 50 --times 1,2 --seed 1 --observe largest --derive 'big=largest>20' --keep-replicas"
    printed = command(f"{line} --finite --backend cpu --plot big.png --plot-observable big")
    assert all(text in printed.out for text in ("standard deviation", "Quantiles", "Histogram of largest"))
    assert (printed.err, (tmp_path / "big.png").exists()) == ("", True)
    big = command(f"{line} --json")["sensitivities"]["lam"]["observables"]["big"]
    assert 0 < big["plus"]["mean"][0] < big["plus"]["mean"][1] <= 1


def test_extrapolation_reports_the_bias(command):
    line = "run --kernel additive -N 200 --times 1 --seed 1 --extrapolate"
    assert "The bias at N = 200 that was removed" in command(f"{line} --out run.csv --compare").out
    assert command(f"{line} --json")["extrapolation"]["fraction"] == 2


@pytest.mark.slow
@pytest.mark.parametrize("path", sorted(EXAMPLES.glob("*.toml")), ids=lambda path: path.stem)
def test_every_example_runs_with_no_warning(path, command):
    flags = {"chamber": "--initial lognormal:100nm,1.6 --concentration 1e5/cm^3", "rain": "--finite"}.get(path.stem, "")
    # With a limit on their time, the errors would depend on the machine.
    flags += " --error-seconds 600" if path.stem in ("golovin", "logged", "urban") else " -L 20 --no-errors"
    warnings.resetwarnings()
    printed = command(f"run {path} {flags} --seed 1 --full --plot figure.png")
    assert "warning" not in printed.err
    kinds = {process["kind"] for process in tomllib.loads(path.read_text()).get("processes", [])}
    assert ("Accounts" in printed.out) == bool(kinds - {"sintering"})  # which changes neither number nor mass


@pytest.mark.slow
def test_a_study_takes_a_problem_file_and_a_grid(command):
    line = f"study distribution {EXAMPLES / 'urban.toml'} --grid 4 -N 2000 --times 1h --method double --out study"
    assert command(f"{line} --json")["findings"][0]["value"] > 0.8
