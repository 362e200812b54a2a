"""A fit's data on observables and variables go through the reader of logs, with their units."""

import numpy as np
import pandas as pd
import pint
import pytest
import xarray as xr

import gpucoag
from gpucoag import GpucoagWarning, InputError, Problem
from gpucoag.reading.observations import read_observations
from gpucoag.reading.options import Options

FIT_TOLERANCE = 1e-3  # a fit solves to 1e-5 of 300 K, and the data change by about 4 K per unit of ln(k)
MINUTES = np.array([4, 9, 15, 25])
CELSIUS = 18 + 14 * np.exp(-2e-3 * 60 * MINUTES)


def cooling(start="32degC", wall="18degC"):
    variables = {"T": {"start": start, "rate": "-k*(T - wall)"}}
    return Problem("0", [60], grid=1, params={"k": "1e-3/s", "wall": wall}, wrt=["k"], variables=variables)


def write(tmp_path, header, *columns):
    path = tmp_path / "data.csv"
    rows = [",".join(map(str, row)) for row in zip(*columns, strict=True)]
    path.write_text("\n".join([header, *rows]), encoding="utf-8")
    return path


def test_a_fit_takes_celsius_for_a_temperature(tmp_path):
    fit = gpucoag.fit(cooling(), write(tmp_path, "time (min),T (degC)", MINUTES, CELSIUS))
    assert fit.params["k"] == pytest.approx(2e-3, rel=FIT_TOLERANCE)


def test_a_fit_takes_the_units_of_pandas_pint_and_xarray():
    units = pint.UnitRegistry()
    time = xr.DataArray(MINUTES, dims="time", attrs={"units": "min"})
    sources = [
        pd.DataFrame({"T (°C)": CELSIUS}, index=pd.to_timedelta(MINUTES, unit="min")),
        {"time": units.Quantity(MINUTES, "min"), "T": units.Quantity(CELSIUS, "degC")},
        xr.Dataset({"T": ("time", CELSIUS, {"units": "degC"})}, {"time": time}),
    ]
    for source in sources:
        assert gpucoag.fit(cooling(), source).params["k"] == pytest.approx(2e-3, rel=FIT_TOLERANCE)


@pytest.mark.parametrize(
    "header",
    [
        "time (min),T (°C),T_error (°C)",
        "t_min,T_degC,T_error_K",
        "time,T,T_sigma\nmin,deg C,deg C",
        "TIME (MIN),T (DEGC),T_STD (DEGC)",
    ],
)
def test_an_uncertainty_in_celsius_is_a_difference(tmp_path, header):
    observations = read_observations(write(tmp_path, header, [1, 2], [20, 21], [0.5, 0.2]), ["T"], Options())
    np.testing.assert_allclose(observations.times, [60, 120])
    np.testing.assert_allclose(list(observations.columns.values()), [[293.15, 294.15], [0.5, 0.2]])


def test_celsius_with_no_unit_is_warned_of(tmp_path):
    with pytest.warns(GpucoagWarning) as caught:
        gpucoag.fit(cooling(), write(tmp_path, "time (min),T", MINUTES, CELSIUS.round()))
    assert "Did you mean 27degC?" in str(caught[0].message)


def test_celsius_is_refused_for_a_difference(tmp_path):
    with pytest.raises(InputError, match="If it is a difference of temperatures, give the data in K"):
        gpucoag.fit(cooling("14K", "0K"), write(tmp_path, "time (min),T (degC)", MINUTES, CELSIUS - 18))


def test_a_column_that_looks_like_the_data_is_not_left_out_in_silence(tmp_path):
    path = write(tmp_path, "time (s),T (K),T err (K),p (hPa)", [1, 2], [290, 291], [1, 1], [990, 990])
    with pytest.warns(GpucoagWarning, match=r"'T err \(K\)' has a unit like that of T, and is left out"):
        read_observations(path, ["T"], Options())


def test_an_option_for_scans_is_refused_for_observables(tmp_path):
    with pytest.raises(InputError, match="size_unit would have no effect"):
        gpucoag.fit(cooling(), write(tmp_path, "time (min),T (degC)", MINUTES, CELSIUS), size_unit="nm")
