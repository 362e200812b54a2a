"""Answers as tidy pandas tables."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import gpucoag

DATA = Path(__file__).parents[1] / "data"
KEYS = ["quantity", "parameter", "observable", "time", "size"]
READING_ERROR = 1e-12  # pandas does not round the numbers of a CSV file correctly
TIMES = np.array([1.0, 2.0])


def constant_kernel(rate=0.5):
    return gpucoag.Problem("rate", TIMES, 64, params={"rate": rate})


def number(rate):
    return 1 / (1 + rate * TIMES / 2)


def test_a_solution_has_the_closed_form_with_its_errors():
    solution = gpucoag.solve(constant_kernel())
    frame = solution.to_dataframe()
    assert not frame.duplicated(KEYS).any()
    moment = frame[frame.observable == "moment0"].set_index("quantity")
    assert moment.value["value"].tolist() == pytest.approx(number(0.5))
    assert moment.value["derivative"].tolist() == pytest.approx(-TIMES / 2 * number(0.5) ** 2)
    assert moment.value["relative"].tolist() == pytest.approx(number(0.5) - 1)
    assert moment.total_error["derivative"].tolist() == solution.errors("moment0", "rate").total.tolist()
    assert (abs(moment.value["relative"] - (number(0.5) - 1)) <= moment.total_error["relative"]).all()
    monomers = frame.query("quantity == 'value' and observable == 'number density' and size == 1")
    assert monomers.value.tolist() == pytest.approx(number(0.5) ** 2)
    assert monomers.time_error.isna().all()
    assert (monomers.grid_error == 0).all()


@pytest.mark.filterwarnings("ignore::gpucoag.GpucoagWarning")
@pytest.mark.parametrize("file", ["format-2.nc", "format-4.nc", "solution-format-3.nc"])
def test_every_estimate_of_the_csv_file_has_its_row(file, tmp_path):
    answer = gpucoag.load(DATA / file)
    answer.save(tmp_path / "answer.csv")
    written = pd.read_csv(tmp_path / "answer.csv").dropna(subset="mean")
    written = written[~written.quantity.str.endswith("_error")]
    frame = answer.to_dataframe().query("quantity != 'relative'")
    frame = frame[~frame.observable.str.startswith("spread of")]
    np.testing.assert_allclose(frame.value, written["mean"], rtol=READING_ERROR)
    assert frame.observable.tolist() == written.observable.fillna("number density").tolist()
    for column in {"time", "size", "diameter", "standard_error", "low", "high", "trusted"} & set(frame):
        np.testing.assert_allclose(frame[column], written[column].astype(float), rtol=READING_ERROR)
    if "unit" in written:
        assert frame.unit.tolist() == written.unit.fillna("").tolist()


def test_an_error_that_was_not_measured_leaves_the_total_unknown():
    result = gpucoag.run(constant_kernel(), replicas=8, seed=1, compute="numpy")
    rows = result.to_dataframe().query("quantity == 'derivative' and observable == 'moment0'")
    assert rows.noise_error.tolist() == result.errors("moment0", "rate").noise.tolist()
    assert rows[["step_error", "particles_error", "total_error"]].isna().all(axis=None)


def test_a_sweep_has_a_column_for_its_parameter():
    sweep = gpucoag.Sweep("rate", tuple(gpucoag.solve(constant_kernel(rate)) for rate in (0.5, 1.0)))
    rows = sweep.to_dataframe().query("quantity == 'value' and observable == 'moment0'")
    assert rows.swept_rate.tolist() == [0.5, 0.5, 1, 1]
    assert rows.value.tolist() == pytest.approx([*number(0.5), *number(1)])


def test_a_study_gives_its_rows():
    study = gpucoag.Study(rows=[{"method": "double", "variance": 2.0}], findings=[], files=[], seconds=1)
    assert study.to_dataframe().to_dict("records") == study.rows
