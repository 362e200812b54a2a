"""What loggers and spreadsheets write in and around their headings."""

import pytest

import gpucoag
from gpucoag import GpucoagWarning, InputError
from gpucoag.reading.lookup import read_tabulated
from gpucoag.reading.observations import read_observations
from gpucoag.reading.options import Options
from gpucoag.reading.tabulated import Signature

SIDE_BY_SIDE = "time (s),T (K),,time (min),p (Pa)\n0,293,,0,100\n600,295,,5,200\n1200,297,,20,500\n"


@pytest.fixture
def path(tmp_path):
    return tmp_path / "log.csv"


def table(path, text, **options):
    path.write_text(text, encoding="utf-8")
    return read_tabulated(path, Signature(name="p", argument_count=1, takes_time=True), Options.of(options))


@pytest.mark.parametrize(
    ("columns", "times"),
    [(None, [0, 300, 1200]), (["p"], [0, 300, 1200]), (["T"], [0, 600, 1200]), (["1", "5"], [0, 600, 1200])],
)
def test_a_value_goes_with_the_times_beside_it(path, columns, times):
    assert table(path, SIDE_BY_SIDE, columns=columns).columns[0].tolist() == times


def test_one_log_may_state_its_times_twice(path):
    path.write_text("time (min),time (h),p (Pa)\n0,0,1\n10,0.17,2\n")
    assert read_observations(path, ["p"], Options()).times.tolist() == [0, 600]


def test_observables_with_different_times_are_refused(path):
    path.write_text(SIDE_BY_SIDE)
    with pytest.raises(InputError, match="other times, in column 4"):
        read_observations(path, ["T", "p"], Options())


@pytest.mark.parametrize(
    ("heading", "seconds"),
    [
        ("millis", 0.01),
        ("TimeMs", 0.01),
        ("ElapsedMinutes", 600),
        ("min", 600),
        ("Zeit in Minuten", 600),
        ("Time (min.)", 600),
        ("time (minutes since start)", 600),
        ("TimeHours", 36_000),
    ],
)
def test_the_unit_of_times_may_be_part_of_their_name(path, heading, seconds):
    times, _ = table(path, f"{heading},p (Pa)\n0,1\n10,2\n").columns
    assert times == pytest.approx([0, seconds])


def test_times_on_the_clock_without_colons_are_not_seconds(path):
    with pytest.raises(InputError, match="hhmmss"):
        table(path, "hhmmss,p (Pa)\n000000,1\n001000,2\n")


def test_a_quoted_number_sign_is_a_heading(path):
    text = (
        '"Plot Title: attic"\n"#","Date Time, GMT-05:00","Temp, °F (LGR S/N: 12, SEN S/N: 12)"\n'
        "1,03/15/24 10:00:00 AM,32.0\n2,03/15/24 10:10:00 AM,50.0\n"
    )
    times, values = table(path, text).columns
    assert times.tolist() == [0, 600]
    assert values == pytest.approx([273.15, 283.15])


@pytest.mark.parametrize("fill", ["+9.90000000E+37", "9.91E37", "-6999", "-7999"])
def test_a_reading_out_of_range_is_left_out(path, fill):
    with pytest.warns(GpucoagWarning, match="fill values"):
        tabulated = table(path, f"time (s),p (Pa)\n0,1\n5,{fill}\n10,2\n")
    assert tabulated.columns[1] == pytest.approx([1, float("nan"), 2], nan_ok=True)


@pytest.mark.parametrize("name", ["N x 1000", "N ×10³", "dN/dlogDp x10^3", "N*1e-3"])
def test_a_factor_in_a_name_is_pointed_out(path, name):
    with pytest.warns(GpucoagWarning, match="factor"):
        table(path, f"time (s),{name} (1/cm3)\n0,1\n10,2\n")
    path.write_text(f"Dp (nm),{name} (1/cm3)\n20,1\n40,2\n", encoding="utf-8")
    with pytest.warns(GpucoagWarning, match="factor"):
        gpucoag.read_distribution(path)


def test_day_numbers_of_matlab_are_not_seconds(path):
    text = "time,p (Pa)\n739316.5,1\n739316.75,2\n"
    with pytest.raises(InputError, match="MATLAB"):
        table(path, text)
    first, second = table(path, text, time_unit="d").columns[0]
    assert second - first == 6 * 3600


def test_an_observable_may_be_a_logged_mean_against_epoch_times(path):
    path.write_text("epoch_ms,p_Avg (hPa)\n1709632800000,1\n1709632860000,2\n")
    observations = read_observations(path, ["p"], Options())
    assert observations.times.tolist() == [0, 60]
    assert observations.columns["p"].tolist() == [100, 200]


def test_headings_below_a_summary_are_pointed_to(path):
    summary = "Start Time,10:00:00\nAveraging Interval (secs),1.0\nMean,400\n\n"
    text = summary + "Time,Count (#),p (Pa)\n10:00:00,5,1\n10:00:10,6,2\n"
    with pytest.raises(InputError, match="header_row = 5"):
        table(path, text)
    assert table(path, text, header_row=5).columns[1].tolist() == [1, 2]


def test_counts_may_name_their_instrument(path):
    path.write_text("diameter (nm),number (TEM)\n10,1\n20,3\n")
    assert gpucoag.read_distribution(path).total.sum() == 4


@pytest.mark.parametrize(("amounts", "total"), [(None, 600), ("number", 600), ("number per channel", 850)])
@pytest.mark.parametrize(
    "text",
    ["time,>0.3um,>0.5um,>1um\n0,600,200,50\n", "diameter (um),cumulative count\n0.3,600\n0.5,200\n1,50\n"],
)
def test_cumulative_counts_stay_so_when_they_are_called_numbers(path, text, amounts, total):
    path.write_text(text)
    assert gpucoag.read_distribution(path, amounts=amounts).total.sum() == pytest.approx(total)


def test_seconds_since_1904_count_from_the_earliest(path):
    text = "time,p (Pa)\n3792477600,1\n3792477660,2\n"
    tabulated = table(path, text)
    assert tabulated.columns[0].tolist() == [0, 60]
    assert "since 1904, of which 2024-03-05 10:00:00" in tabulated.account
    as_written = [3792477600, 3792477660]
    assert table(path, text, time_unit="s").columns[0].tolist() == as_written
    assert read_observations(path, ["p"], Options(keeps_unix_times=True)).times.tolist() == as_written
    assert table(path, "time,p (Pa)\n3.1e9,1\n4e9,2\n").columns[0].tolist() == [3.1e9, 4e9]


@pytest.mark.parametrize("date", ["2024-03-15", "3/15/2024", "15-Mar-2024", "15 Mar 2024", "Mar 15, 2024"])
@pytest.mark.parametrize("clocks", [("12:50", "13:00"), ("11:55:00 AM", "12:05:00 PM")])
def test_spaces_may_separate_a_date_a_time_and_a_value(path, date, clocks):
    times, values = table(path, f"Date Time T(K)\n{date} {clocks[0]} 293.5\n{date} {clocks[1]} 295\n").columns
    assert times.tolist() == [0, 600]
    assert values.tolist() == [293.5, 295]


@pytest.mark.parametrize("comments", ["run 1\tsample A", "\tinlet", "elapsed\tinlet probe", "\t"])
def test_comments_may_follow_the_names_and_units(path, comments):
    times, values = table(path, f"Time\tTemperature\nmin\t°C\n{comments}\n0\t20\n10\t30\n").columns
    assert times.tolist() == [0, 600]
    assert values == pytest.approx([293.15, 303.15])


def test_a_label_after_an_observable_is_not_celsius(path):
    path.write_text("time (s),Pump C,T C\n0,1,20\n10,2,30\n")
    assert read_observations(path, ["Pump"], Options()) is None
    assert read_observations(path, ["T"], Options()).columns["T"] == pytest.approx([293.15, 303.15])
