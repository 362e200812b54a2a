"""Logs whose header declares their columns: ICARTT and TOA5."""

import numpy as np
import pytest

from gpucoag.errors import InputError
from gpucoag.reading.files import read_series
from gpucoag.reading.lookup import read_tabulated
from gpucoag.reading.observations import read_observations
from gpucoag.reading.options import Options
from gpucoag.reading.tabulated import Signature

LOG = Signature(name="logged", argument_count=1, takes_time=True)
TOA5 = """\
"TOA5","Hut","CR1000","1","OS","CPU:hut.CR1","2","Minutes"
"TIMESTAMP","RECORD","Wall","Battery"
"TS","RN","Deg C","Volts"
"","","Avg","Min"
"2023-06-01 23:59:00",7,18.5,12.6
"2023-06-02 00:00:00",8,"NAN",12.6
"2023-06-02 00:01:00",9,19.5,12.5
"""


def icartt(variables, scales, rows, form=1001, extra_lines=0):
    remarks = ["Made up from 1 to 2 at 3"] * 20 + ["LLOD_FLAG: -8888", "ULOD_FLAG: -7777"]
    remarks.append(", ".join(["Start_UTC", *(variable.split(",")[0] for variable in variables)]))
    header = ["Nobody", "Nowhere", "A probe", "A campaign", "1, 1", "2023, 06, 01, 2023, 07, 01", "0"]
    header += ["Start_UTC, seconds from 0 hours UTC", str(len(variables)), scales, ", ".join(["-555"] * len(variables))]
    header += [*variables, "0", str(len(remarks)), *remarks]
    return "\n".join([f"{len(header) + 1 + extra_lines}, {form}", *header, *rows, ""])


def write(tmp_path, text):
    path = tmp_path / "log.txt"
    path.write_text(text)
    return path


def test_icartt_gives_units_scale_factors_and_flags(tmp_path):
    rows = ["100, 9, 215", "160, 9, -555.0", "220, 9, -8888", "280, 9, -35"]
    path = write(tmp_path, icartt(["Pres, hPa", "Temp, deg C, static air"], "100, 0.1", rows))
    with pytest.warns(UserWarning, match="2 value.s. are flagged"):
        table = read_tabulated(path, LOG, Options(columns=("Start_UTC", "Temp")))
    np.testing.assert_allclose(table.columns, [[100, 160, 220, 280], [294.65, np.nan, np.nan, 269.65]])
    assert "ICARTT" in table.account


def test_icartt_holds_observables(tmp_path):
    path = write(tmp_path, icartt(["moment0, #/cm3"], "1000", ["0, 2.5", "60, 2"]))
    observations = read_observations(path, ["moment0"], Options())
    np.testing.assert_allclose(observations.columns["moment0"], [2.5e9, 2e9])


def test_icartt_holds_scans(tmp_path):
    path = write(tmp_path, icartt(["a, cm-3", "b, cm-3", "c, cm-3"], "1, 10, 100", ["0, 1, 2, 3", "60, 1, 1, 1"]))
    keys = {"edges": (10, 20, 40, 80), "size_unit": "nm", "amounts": "number", "amount_unit": "1/cm3"}
    series = read_series(path, Options(time_unit="s", **keys))
    np.testing.assert_allclose(series.numbers, [[1e6, 2e7, 3e8], [1e6, 1e7, 1e8]])


@pytest.mark.parametrize("header_row", [None, 2])
def test_toa5_gives_names_and_units(tmp_path, header_row):
    options = Options(columns=("TIMESTAMP", "Wall"), header_row=header_row)
    table = read_tabulated(write(tmp_path, TOA5), LOG, options)
    np.testing.assert_allclose(table.columns, [[0, 60, 120], [291.65, np.nan, 292.65]])


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (icartt(["T, K"], "1", ["0, 1", "1, 2"], form=2110), "form 2110"),
        (icartt(["T, K"], "1, 1", ["0, 1", "1, 2"]), "scale factors"),
        (icartt(["T, K"], "1", ["0, 1", "1, 2", "2, 3"], extra_lines=1), "these are data"),
        (icartt(["T, K"], "1", ["0, 1", "1, 2, 3"]), "header names 2"),
        (TOA5.replace('"TS","RN","Deg C","Volts"\n', ""), "lacks its rows"),
    ],
    ids=["form", "scales", "length", "width", "toa5"],
)
def test_a_header_that_does_not_fit_is_refused(tmp_path, text, cause):
    with pytest.raises(InputError, match=cause):
        read_tabulated(write(tmp_path, text), LOG, Options())


def test_a_count_of_1001_is_no_icartt_header(tmp_path):
    series = read_series(write(tmp_path, "20,1001\n30,500\n40,7\n"), Options())
    np.testing.assert_array_equal(series.numbers, [[1001, 500, 7]])
