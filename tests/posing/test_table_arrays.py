"""Tables from arrays that hold more than plain numbers."""

import numpy as np
import pandas as pd
import pytest

import gpucoag

VALUES = [20, 22, 30]
DURATIONS = pd.to_timedelta([0, 10, 20], unit="min")


def value_after_five_minutes(times, values):
    problem = gpucoag.Problem("0", [1], tables={"g(t)": (times, values)}, observe=["v = g(300)"], grid=1)
    return gpucoag.solve(problem).observables["v"][-1]


@pytest.mark.parametrize(
    "times",
    [
        DURATIONS,
        pd.Series(DURATIONS),
        np.array([0, 10, 20], dtype="timedelta64[m]"),
        np.array(["2024-01-01T10:00", "2024-01-01T10:10", "2024-01-01T10:20"], dtype="datetime64[m]"),
        pd.Series(pd.Timestamp("2024-10-27 00:55", tz="UTC") + DURATIONS).dt.tz_convert("Europe/Berlin"),
    ],
)
def test_dates_and_durations_become_seconds(times):
    assert value_after_five_minutes(times, VALUES) == pytest.approx(21)


def test_a_masked_value_is_left_out():
    with pytest.warns(gpucoag.GpucoagWarning, match="lacks a value"):
        assert value_after_five_minutes([0, 600, 1200], np.ma.masked_equal(VALUES, 22)) == pytest.approx(22.5)
