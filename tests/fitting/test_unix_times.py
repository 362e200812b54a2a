"""Data whose clock is in Unix time. They are made up, from the constant kernel's number 2/(2 + 1.3 t)."""

import pytest

import gpucoag

START = 1_700_000_000


@pytest.mark.parametrize("heading", ["time", "time (s)"])
@pytest.mark.parametrize(("time_zero", "times"), [(START, (1, 2, 3)), (None, (0, 1, 2, 3))])
def test_time_zero_is_the_unix_time_given_or_else_the_earliest(tmp_path, heading, time_zero, times):
    rows = [f"{START + time},{2 / (2 + 1.3 * time)!r}" for time in times]
    path = tmp_path / "data.csv"
    path.write_text("\n".join([f"{heading},moment0", *rows]))
    fit = gpucoag.fit(gpucoag.Problem("constant", [1]), path, time_zero=time_zero)
    assert fit.params["lam"] == pytest.approx(1.3, rel=1e-4)
