"""Logs and tables as loggers, models and people write them. Each is read right, warned of, or refused by name."""

import warnings

import numpy as np
import openpyxl
import pandas as pd
import pint
import pytest

import gpucoag
from gpucoag import GpucoagWarning, InputError, Loss, Problem
from gpucoag.cli.main import main
from gpucoag.posing.problem import model_of

pytestmark = pytest.mark.filterwarnings("error::gpucoag.GpucoagWarning")
SMOKE = {"initial": "lognormal:median=100nm,gsd=1.6", "concentration": "1e4/cm^3", "grid": 1}
WARMING = ([0, 120, 240], [293.15, 303.15, 298.15])
EFFICIENCIES = ([10e-6, 30e-6], [1e-6, 3e-6, 5e-6], [[0.1, 0.3, 0.4], [0.5, 0.9, 1]])


@pytest.fixture
def file(tmp_path):
    def write(text):
        path = tmp_path / "log.txt"
        path.write_text(text.replace("|", "\n"), encoding="utf-8")
        return path

    return write


def assert_reads(table, expected, head="f(t)"):
    (lookup,) = model_of(Problem("1", [1], tables={head: table})).scope.lookups
    for found, right in zip([*lookup.knots, lookup.values], expected, strict=True):
        np.testing.assert_allclose(found, right, rtol=1e-12)


@pytest.mark.parametrize(
    ("text", "keys"),
    [
        ("time,air|min,degC|0,20|2,30|4,25", {}),
        ("time air|[min] [°C]|0 20|2 30|4 25", {}),
        ("# time (min), air temp (°C)|0,20|2,30|4,25", {}),
        ("# time (s)|# temp (K)|time 0 120 240|temp 293.15 303.15 298.15", {}),
        ("time (min),0,2,4|T (degC),20,30,25", {}),
        ("time (min) 0 2 4|RH (%) 40 41 42|T (degC) 20 30 25", {"columns": ["T"]}),
        ("T (degC),t (min)|20,0|30,2|25,4", {}),
        ("time (mm:ss),T/°C|00:00,20|02:00,30|04:00,25", {}),
        ("stopwatch,T|00:00,20|02:00,30|04:00,25", {"units": ["mm:ss", "degC"]}),
        ("DateTime,T (degC)|1685620800,20|1685620920,30|1685621040,25", {}),
        ("when,air|2023-06-01 10:00,20|2023-06-01 10:02,30|2023-06-01 10:04,25", {"units": ["s", "degC"]}),
        ("Date;Time;T (°C)|14.03.2023;23:59:00;20|15.03.2023;00:01:00;30|15.03.2023;00:03:00;25", {}),
        ("time (ms);T (°C)|0;20|120 000;30|240 000;25", {}),
        ("0,20|2,30|4,25", {"units": ["min", "degC"]}),
        ("id,time (min),T (degC),record|1,0,20,7|2,2,30,8|3,4,25,9", {}),
        ("time (s),age (min),T (degC)|5,0,20|6,2,30|7,4,25", {"columns": ["age", "T"]}),
        ("time (min),p (hPa),f (degC)|0,990,20|2,991,30|4,992,25", {}),
        ("20|30|25", {"arguments": [[0, 2, 4]], "units": ["min", "degC"]}),
    ],
)
def test_a_log_is_read_with_its_units(file, text, keys):
    assert_reads({"file": file(text), **keys}, WARMING)


@pytest.mark.parametrize(
    ("text", "warning"),
    [
        ("time (min),T (degC)|,15|0,20|2,30|4,25", "1 row.s. have no time"),
        ("time (min),T (degC)|0,20|4,25|2,30", "the time goes back in line 4"),
        ("time (min),T1 (degC),T2 (degC)|0,1,20|2,1,30|4,1,25", r"not from 'T1 \(degC\)'.*columns = \[3\]"),
        ("Logged in °C|time (min),T|0,293.15|2,303.15|4,298.15", "a line above it mentions '°C'"),
        ("time,T (degC)|2023-10-29 02:57,20|2023-10-29 02:59,30|2023-10-29 02:01,25", "go back by an hour"),
    ],
)
def test_what_is_doubtful_is_warned_of(file, text, warning):
    with pytest.warns(GpucoagWarning, match=warning):
        assert_reads(file(text), WARMING)


def test_the_advice_about_spare_columns_works(file):
    path = file("time (min),f (degC),p (hPa)|0,20,990|2,30,991|4,25,992")
    with pytest.warns(GpucoagWarning, match=r"columns = \[2\]"):
        Problem("1", [1], tables={"f(t)": path})
    assert_reads({"file": path, "columns": [2]}, WARMING)


def test_the_note_gives_each_unit_as_it_was_understood(file):
    path = file("TIME (MINS),flow_lpm|0,6|2,6")
    (note,) = Problem("1", [1], tables={"f(t)": path}).notes
    assert note.endswith("times in 'TIME (MINS)' as min, the value in 'flow_lpm' as L/min.")
    with pytest.warns(GpucoagWarning, match="slpm is a flow at standard conditions"):
        assert_reads(file("time (min),flow (slpm)|0,6|2,6"), ([0, 120], [1e-4, 1e-4]))


@pytest.mark.parametrize(
    ("text", "keys"),
    [
        ("R (um) \\ r (um) 1 3 5|10 0.1 0.3 0.4|30 0.5 0.9 1", {}),
        ("R \\ r (um),1,3,,5|10,0.1,0.3,,0.4|30,0.5,0.9,,1|End of table", {"units": ["um", "", ""]}),
        ("1 3 5|10 0.1 0.3 0.4|30 0.5 0.9 1", {"units": ["um", "um", ""]}),
        ("Made up|0.5 0.9 1|0.1 0.3 0.4", {"arguments": [[30, 10], [1, 3, 5]], "units": ["um", "um", ""]}),
        ("10,30,40|50,90,100", {"arguments": [["10um", "30um"], [1e-6, 3e-6, 5e-6]], "units": ["", "", "%"]}),
    ],
)
def test_a_matrix_gets_its_axes_from_its_file_or_from_keys(file, text, keys):
    assert_reads({"file": file(text), **keys}, EFFICIENCIES, "f(a, b)")


@pytest.mark.parametrize(
    ("head", "text", "keys", "cause"),
    [
        ("f(a, b)", "R (um) \\ r (um),1,,5|10,1,2,3|30,4,5,6", {}, "column 3 has values, but no knot"),
        ("f(a, b)", "R (um) \\ r (um),1,5|10,1,2|,4,5|30,4,5", {}, "line 3: this row has values, but no knot"),
        ("f(a, b)", "R \\ r (um),1,5|10,1,2|30,4,5", {}, "'R' has no unit, and 30 m is no particle's size"),
        ("f(a, b)", "1 2 3 4|5 6 7 8", {}, "give the knots of each argument in the key arguments"),
        ("f(a, b)", "1 2 3|5 6 7", {"arguments": [[1, 2, 3], [1, 2]]}, "2 row.s. of 3 .* swap the two"),
        ("f(t)", "time,T|min,furlongs a day or so|0,1|1,2", {}, "'furlongs a day or so' in .* is not a known unit"),
        ("f(t)", "time 0 1 2|temp 290 291", {}, "it has 2 values, and line 1 has 3"),
        ("f(t)", "time,T|00:00,1|45:00,2", {}, 'Give time_unit = "mm:ss" or time_unit = "hh:mm"'),
        ("f(t)", "time;T|0;1.234|1;2", {}, 'Give decimal = "point" or decimal = "comma"'),
        ("f(t)", "time,T|10:30:00,1|10:50:00,2|10:10:00,3|10:40:00,4", {}, "line 4: the time goes back by 2400 s"),
        ("f(t)", "time (min),T (K)|0,1|1,2", {"units": ["s", ""]}, "is in min, but is said to be in s"),
        ("f(t)", "time,T|0,1|1,2", {"units": ["degC"]}, "needs 2 units"),
        ("f(t)", "time,T|0,1|1,2", {"values": [1, 2]}, "key values .* would have no effect"),
        ("f(t)", "time,T|0,1|1,2", {"date_order": "dmy"}, "no dates. Leave out the key date_order"),
        ("f(t)", "time,T|2023-06-01,1|2023-06-02,2", {"time_unit": "h"}, "Leave out the key time_unit"),
        ("f(t)", "time,a,b|0,1,1|1,2,2", {"columns": ["time", "a", "b"]}, "only the time and the value are needed"),
        ("f(d)", "d,rate|1,1|2,2", {"time_unit": "h"}, "key time_unit .* would have no effect"),
        ("f(t)", "\0\1\2\3\4\5", {}, "pass a pandas DataFrame"),
    ],
)
def test_a_refusal_names_its_cause(file, head, text, keys, cause):
    with pytest.raises(InputError, match=cause):
        Problem("1", [1], tables={head: {"file": file(text), **keys}})


def test_arrays_keep_their_offsets_and_take_no_idle_keys():
    units = pint.UnitRegistry()
    arrays = (units.Quantity([0, 2, 4], "min"), units.Quantity([20, 30, 25], "degC"))
    assert_reads(arrays, WARMING)
    for keys, cause in (({"sheet": "A"}, "it has no file"), ({"units": ["min", ""]}, "has a unit of its own")):
        with pytest.raises(InputError, match=cause):
            Problem("1", [1], tables={"f(t)": {"arguments": arrays[:1], "values": arrays[1], **keys}})


def test_a_workbook_keeps_full_width_units_and_percentages(tmp_path):
    book = openpyxl.Workbook()
    for row in (["time \uff08min\uff09", "T \uff08°C\uff09", "RH (%)"], [0, 20, 0.4], [2, 30, 0.5], [4, 25, 0.07]):
        book.active.append(row)
    for cell in book.active["C"][1:]:
        cell.number_format = "0%"
    book.save(tmp_path / "log.xlsx")
    assert_reads({"file": tmp_path / "log.xlsx", "columns": ["T"]}, WARMING)
    assert_reads({"file": tmp_path / "log.xlsx", "columns": ["RH"]}, (WARMING[0], [0.4, 0.5, 0.07]))


def test_a_data_frame_stands_for_a_file():
    celsius = [20, 30, 25]
    summer_ends = pd.date_range("2023-10-29 00:57", periods=3, freq="2min", tz="UTC").tz_convert("Europe/Berlin")
    assert_reads(pd.DataFrame({"time (min)": [0, 2, 4], "T (degC)": celsius}, index=[3, 8, 9]), WARMING)
    assert_reads(pd.Series(celsius, index=summer_ends, name="T (°C)"), WARMING)
    frame = pd.DataFrame({"air": celsius, "wall": 0}, index=pd.to_timedelta([0, 2, 4], unit="min"))
    assert_reads({"file": frame, "columns": ["air"], "units": ["", "degC"]}, WARMING)
    matrix = pd.DataFrame(EFFICIENCIES[2], pd.Index([10, 30], name="R (um)"), pd.Index([1, 3, 5], name="r (um)"))
    assert_reads(matrix, EFFICIENCIES, "f(a, b)")
    assert_reads(matrix.stack().rename("E"), EFFICIENCIES, "f(a, b)")


def test_a_problem_may_keep_its_clock_in_unix_time(file):
    path = file("time (s),k (1/s)|1685620800,0|1685620900,0.02")
    problem = Problem("0", [50], tables={"k(t)": path}, processes=[Loss("k(t)")], clock_at_start=1685620850)
    assert gpucoag.solve(problem).observables["moment0"] == pytest.approx(np.exp(-0.75), rel=1e-5)


def test_the_command_line_takes_a_table_s_keys(file, capsys):
    keys = f"{{ file = '{file('time,k|0,1|2,1')}', units = ['min', '1/h'] }}"
    assert main(["solve", "--kernel", "k(t)", "--times", "1", "--table", f"k(t)={keys}"]) == 0
    assert "the value in 'k' as 1/h" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("name", "values", "units", "warning"),
    [
        ("temperature", [21, 22], [], "The temperature from the table f is 21 K.* Did you mean 21degC"),
        ("pressure", [1013, 1010], [], "The pressure from the table f is 1010 Pa.* Did you mean 1010"),
        ("sticking", [0.5, 80], [], "The sticking from the table f reaches 80"),
        ("temperature", [290, 300], [], None),
        ("temperature", [80, 90], ["", "K"], None),
    ],
)
def test_a_value_from_a_table_is_checked_as_a_typed_one_is(name, values, units, warning):
    table = {"arguments": [[0, 1]], "values": values, "units": units}
    problem = Problem("fuchs", [1], tables={"f(t)": table}, define={name: "f(t)"}, **SMOKE)
    with pytest.warns(GpucoagWarning, match=warning) if warning else warnings.catch_warnings():
        gpucoag.solve(problem)


def test_knots_in_nanometres_with_no_unit_are_warned_of():
    loss = [Loss("wall(diameter(x))")]
    problem = Problem("0", [1], shape="sphere", tables={"wall(d)": ([10, 900], [1e-3, 2e-3])}, processes=loss, **SMOKE)
    with pytest.warns(GpucoagWarning) as caught:
        gpucoag.solve(problem)
    assert "table wall is 900 m, since a bare number is in SI units. Did you mean 900nm?" in str(caught[0].message)
