"""The numbers under the tables' headings, against closed forms."""

import csv

import numpy as np
import pytest

from tests.support import decay
from tests.support.checks import assert_within_errors
from tests.support.tables import numbers, table_after

SHOWN = {"number": ("dN/dlog₁₀D", "cm⁻³"), "volume": ("dV/dlog₁₀D", "µm³ cm⁻³")}


@pytest.fixture
def lost(tmp_path):
    (tmp_path / "lost.toml").write_text(decay.FILE)
    return "lost.toml --rows all"


def assert_near(found, exact):
    """The grid smooths a spectrum by under 1% of its peak."""
    np.testing.assert_allclose(found, exact, atol=0.01 * np.abs(exact).max())


@pytest.mark.parametrize("kind", SHOWN)
def test_the_spectra_of_a_run(command, lost, kind):
    symbol, unit = SHOWN[kind]
    table = table_after(command(f"run {lost} --method plain --seed 1").out, f"{symbol} in {unit} at t = 1 h")
    np.testing.assert_allclose(numbers(table["D (nm)"]), decay.DIAMETERS, rtol=1e-3)
    assert_near(numbers(table[symbol]), decay.spectrum(kind)[1])
    table = table_after(command(f"run {lost} --seed 1").out, f"∂({symbol})/∂k in {unit} per s⁻¹ at t = 1 h")
    found, exact = numbers(table[f"∂({symbol})/∂k"]), decay.slope(kind)[1]
    half_widths = np.array([float(cell.strip("± ?")) for cell in table["95% interval"]])
    assert_within_errors(found, exact, half_widths / 2 + 0.003 * np.abs(exact).max())
    for side, change in (("μ⁺", 0.015), ("μ⁻", -0.015)):
        assert_near(numbers(table[f"of {side} ({unit})"]), decay.spectrum(kind)[1] * np.exp(-change))


def test_the_spectra_and_moments_of_a_solution(command, lost):
    printed = command(f"solve {lost}").out
    for kind, (symbol, unit) in SHOWN.items():
        table = table_after(printed[printed.index(f"{symbol} ({unit})") :], "t = 1 h")
        assert_near(numbers(table[f"{symbol} ({unit})"]), decay.spectrum(kind)[1])
        assert_near(numbers(table[f"∂/∂k ({unit} per s⁻¹)"]), decay.slope(kind)[1])
    table, number = table_after(printed, "Moments and observables", True), 1e10 * np.exp([-0.5, -1])
    assert (table[""][:2], table["unit"][:2]) == (["moment0"] * 2, ["m⁻³"] * 2)
    np.testing.assert_allclose(numbers(table["value"][:2]), number, rtol=1e-5)
    np.testing.assert_allclose(numbers(table["∂/∂k (per s⁻¹)"][:2]), -decay.TIMES * number, rtol=1e-5)
    accounts = numbers(table_after(printed, "Accounts", True)["number (m⁻³)"])
    np.testing.assert_allclose(accounts[-4:], [1e10, number[1] - 1e10, 0, number[1]], atol=1e6)


def test_a_csv_file_is_in_si_units(command, lost, tmp_path):
    command(f"run {lost} --method plain --seed 1 --out lost.csv")
    rows = list(csv.DictReader((tmp_path / "lost.csv").read_text().splitlines()))
    for kind, name, unit, to_si in (("number", "dN/dlogDp", "m-3", 1e6), ("volume", "dV/dlogDp", "1", 1e-12)):
        own = [row for row in rows if (row["observable"], row["time"]) == (name, "3600.0")]
        assert {row["unit"] for row in own} == {unit}
        np.testing.assert_allclose(numbers(row["diameter"] for row in own), decay.DIAMETERS * 1e-9)
        assert_near(numbers(row["mean"] for row in own), decay.spectrum(kind)[1] * to_si)
