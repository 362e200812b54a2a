"""A log whose only number in a row has a decimal comma, with a space before it."""

import numpy as np
import pytest

from gpucoag.reading.lookup import read_tabulated
from gpucoag.reading.options import Options
from gpucoag.reading.tabulated import Signature


@pytest.mark.parametrize("day", ["2023-06-14T", ""])
@pytest.mark.parametrize("celsius", [(-0.01, -0.02, -0.03), (21.5, 22.25, 23.75)])
def test_a_comma_in_the_title_does_not_make_it_the_delimiter(tmp_path, day, celsius):
    clocks = ["10:00:00", "10:07:30", "10:15:00"]
    rows = [f"{day}{clock} {value}".replace(".", ",") for clock, value in zip(clocks, celsius, strict=True)]
    path = tmp_path / "log.txt"
    path.write_text("\n".join(["Chamber B, second day", "", "time probe (°C)", *rows]), encoding="utf-8")
    table = read_tabulated(path, Signature(name="f", argument_count=1, takes_time=True), Options())
    np.testing.assert_allclose(table.columns, [[0, 450, 900], np.array(celsius) + 273.15])
