"""The summary's numbers, in the units that were typed."""

import math
import re
from pathlib import Path

import pytest

import gpucoag
from gpucoag.output.rounding import with_error
from tests.support import decay


@pytest.mark.parametrize(
    ("value", "error", "text"),
    [
        (1.23456, 0.04, "1.23 ± 0.04"),
        (1.23456, 0.0123, "1.235 ± 0.012"),
        (-31_844_000.0, 3e5, "(-3.18 ± 0.03)e7"),
        (3e-9, 2e-7, "(0.0 ± 2.0)e-7"),
        (1234.0, 70, "(1.23 ± 0.07)e3"),
        (1.0, 0, "1"),
        (0.123456, math.nan, "0.123 ± ?"),
    ],
)
def test_a_number_has_the_digits_that_its_error_supports(value, error, text):
    assert with_error(value, error) == text


def number(cell):
    """A value and its error."""
    found = re.fullmatch(r"\(?(\S+?)(?: ± ([\d.]+))?(?:\)(e-?\d+))?\*?", cell)
    return [float(f"{each or 0}{found[3] or ''}") for each in found.group(1, 2)]


@pytest.mark.parametrize("verb", ["run --seed 1", "solve"])
def test_values_and_derivatives_are_in_the_typed_units_also_from_a_file(verb, command):
    Path("decay.toml").write_text(decay.FILE)
    flags = "--concentration 1e7/L --initial lognormal:median=0.1um,gsd=1.5 --observe length=diameter(x)"
    lines = command(f"{verb} decay.toml {flags} --error-seconds 60 --out saved.nc").out.splitlines()
    assert command("show saved.nc").out.splitlines() == lines
    assert len(lines) <= 45
    assert "k = 1 /h" in lines[0]
    cells = next(re.split(r"\s{2,}", line.strip()) for line in lines if line.startswith("length"))
    assert [cells[1], cells[2], cells[4]] == ["µm/L", "30 min", "k (/h)"]
    length = 1e7 * 0.1 * math.exp(decay.WIDTH**2 / 2 - 0.5)
    for cell, exact in ((cells[3], length), (cells[5], -length / 2)):
        value, error = number(cell)
        assert abs(value - exact) < 2 * error < 0.05 * length
    assert float(cells[6]) == pytest.approx(-0.5, abs=0.03)
    row = next(re.split(r"\s{2,}", line.strip()) for line in lines if line.strip().startswith("0.115"))
    assert number(row[1])[0] == pytest.approx(1e3 * decay.spectrum("number")[1, 4], rel=0.02)
    assert number(row[2])[0] == pytest.approx(-1e3 * decay.spectrum("number")[1, 4], rel=0.1)


def test_many_times_stay_on_one_screen_and_full_adds_the_tables(command):
    line = f"solve --kernel constant --times {','.join(map(str, range(1, 201)))} --max-size 4096"
    assert len(command(line).out.splitlines()) <= 45
    assert "Moments and observables" in command("solve --kernel constant --times 1 --full").out


def test_a_notebook_shows_the_summary_with_text_as_text():
    html = gpucoag.solve(gpucoag.Problem("constant", [2], observe="x<2"))._repr_html_()
    assert re.findall(r">([^<>]+)</td>", html)[:6] == ["x&lt;2", "2", "0.25", "lam", "-0.25", "-1"]


def test_a_solved_mass_that_is_conserved_has_no_derivative_and_a_weak_response_keeps_its_own(command):
    lines = command("solve --kernel 1+k*(x+y) --param k=1e-9 --times 2").out.splitlines()
    rows = {cells[0]: cells for cells in map(str.split, lines) if cells and cells[0].startswith("moment")}
    assert float(rows["moment1"][4].removeprefix("(")) == 0
    assert rows["moment1"][-2:] == ["0", "time"]
    # dM0/dt = -M0²/2 - k·M0, so at k = 0 the derivative is -(t + t²/4)/(1 + t/2)².
    assert float(rows["moment0"][4]) == pytest.approx(-0.75, rel=1e-5)


def test_a_physical_solution_gives_its_truncation_as_a_diameter_in_the_typed_unit(command):
    line = "solve --kernel fuchs --initial lognormal:median=0.1um,gsd=1.5 --concentration 1e6/cm^3 --times 60 --grid 2"
    largest = (6 / math.pi * command(f"{line} --no-errors --json")["truncation"]) ** (1 / 3)
    assert f"truncated at a diameter of {largest * 1e6:.3g} µm" in command(f"{line} --no-errors").out
