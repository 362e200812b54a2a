"""Columns of times in all their spellings."""

import numpy as np
import pytest

from gpucoag import GpucoagWarning
from gpucoag.reading.files import read_series
from gpucoag.reading.numbers import Numbers
from gpucoag.reading.options import Options, ReadError
from gpucoag.reading.times import read_times


def times_of(heading, text, **options):
    cells = text.split("|")
    return read_times(cells, range(2, len(cells) + 2), heading, Numbers([cells], ",", None), Options(**options))


@pytest.mark.parametrize(
    ("heading", "text", "seconds"),
    [
        ("time (mm:ss)", "00:00|20:00|59:59", [0, 1200, 3599]),
        ("Time MM:SS", "05:00|10:30", [300, 630]),
        ("elapsed [min:sec]", "59:30|1:00:30", [3570, 3630]),
        ("time (min)", "1:30|90:00", [90, 5400]),
        ("time", "00:01.5|12:00.0", [1.5, 720]),
        ("time (mm:ss)", "59:00|59:40|00:20", [0, 40, 80]),
        ("time (mm:ss)", "00:00:30|00:20:00", [30, 1200]),
        ("time (hh:mm)", "00:00|30:00", [0, 108_000]),
        ("time", "23:50|00:10", [0, 1200]),
        ("time", "10:00:00|10:00:30", [0, 30]),
        ("DateTime", "1685620800.0|1685620860.5", [0, 60.5]),
        ("time (s)", "1685620800|1685624400", [0, 3600]),
        ("timestamp", "1685620800000|1685620800250", [0, 0.25]),
        ("epoch_ms", "1685620800000|1685620802000", [0, 2]),
        ("time (s)", "1e9|2e9", [1e9, 2e9]),
        ("time", "202306012350|202306020010", [0, 1200]),
        ("date", "20230630|20230701", [0, 86_400]),
        ("date", "14.03.2023|16.03.2023", [0, 172_800]),
        ("time_hours", "1|2", [3600, 7200]),
        ("time", "2023-10-29T02:40+02:00|2023-10-29T02:10+01:00|2023-10-29T02:40+01:00", [0, 1800, 3600]),
        ("time", "2023-10-29 02:40|2023-10-29 02:20|2023-10-29 02:00", [2400, 1200, 0]),
    ],
)
def test_times_are_read_without_doubt(heading, text, seconds):
    times = times_of(heading, text)
    np.testing.assert_allclose(times.seconds, seconds)
    assert not times.warnings


def test_a_unix_time_has_its_date_unless_the_user_gives_a_unit():
    assert str(times_of("time", "1685620800|1685620860").first) == "2023-06-01 12:00:00"
    assert times_of("time", "1685620800|1685620860", time_unit="s").seconds[0] == 1685620800


def test_minutes_never_pass_for_hours_in_silence():
    with pytest.raises(ReadError, match="could be minutes and seconds"):
        times_of("time", "00:00|45:00")
    with pytest.raises(ReadError, match="A spreadsheet takes"):
        times_of("time (mm:ss)", "0:00:00|30:00:00")
    assert "taken as hours and minutes" in times_of("time", "05:00|10:00").warnings[0]
    assert times_of("time", "00:00|45:00", time_unit="mm:ss").seconds[1] == 2700
    assert times_of("time", "00:00|45:00", time_unit="hh:mm").seconds[1] == 162_000


@pytest.mark.parametrize(
    ("day", "clocks", "minutes"),
    [
        ("2023-10-29 ", "02:20|02:50|02:05|02:35", [0, 30, 45, 75]),
        ("29.10.2023 ", "02:00|02:30|02:00|02:30|03:00", [0, 30, 60, 90, 120]),
        ("11/05/2023 ", "00:00|01:00|01:00|02:00|03:00", [0, 60, 120, 180, 240]),
        ("", "02:20:00|02:50:00|02:05:00", [0, 30, 45]),
    ],
)
def test_rows_keep_their_order_where_the_clocks_go_back(day, clocks, minutes):
    times = times_of("time", "|".join(day + clock for clock in clocks.split("|")))
    np.testing.assert_array_equal(times.seconds / 60, minutes)
    assert "go back by an hour" in times.warnings[0]


def test_an_hour_that_is_missing_where_clocks_go_forward_is_warned_of():
    times = times_of("time", "|".join(f"2023-03-26 {clock}" for clock in ("01:00", "01:30", "03:00", "03:30")))
    assert "an hour is missing before line 4" in times.warnings[0]


def test_scans_of_the_repeated_hour_stay_apart(tmp_path):
    clocks = ["02:00", "02:30", "02:00", "02:30", "03:00"]
    rows = [f"2023-10-29 {clock},{size},{scan + 1}" for scan, clock in enumerate(clocks) for size in (1, 2)]
    (tmp_path / "scans.csv").write_text("\n".join(["time,size,count", *rows]))
    with pytest.warns(GpucoagWarning, match="go back by an hour"):
        series = read_series(tmp_path / "scans.csv", Options())
    np.testing.assert_array_equal(series.times, 1800 * np.arange(5))
    np.testing.assert_array_equal(series.numbers[:, 0], [1, 2, 3, 4, 5])
