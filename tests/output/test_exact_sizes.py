"""What the writers make of a run with exact sizes. They read a file of format 4, and so need no build."""

import csv
import re

import numpy as np
import pytest
import xarray

import gpucoag
from tests.support.checks import ROOT

PATH = ROOT / "tests/data/format-4.nc"


@pytest.fixture(scope="module")
def result():
    return gpucoag.load(PATH)


def test_format_version_4_opens_whole(result):
    with xarray.open_dataset(PATH, decode_timedelta=False) as stored:
        names = [name for name in stored if not name.startswith("exact_")]
        xarray.testing.assert_allclose(stored[names], result.to_xarray()[names], atol=0)
        assert stored.format_version == 4
        assert stored.primary_diameter_derivative.units == "m s-1"
        assert stored.property_total_units.values.tolist() == ["m-1", "m-3 s", "m-3"]


def test_the_primaries_by_channel_follow_from_the_volume_and_the_area(result):
    sensitivity = result.sensitivities["tau"]
    volume = sensitivity.spectrum.volume
    area = sensitivity.composition.totals["area"]
    with np.errstate(invalid="ignore"):
        difference = 6 * (volume.plus.mean / area.plus.mean - volume.minus.mean / area.minus.mean)
    np.testing.assert_allclose(sensitivity.spectrum.primary_diameter.derivative.mean, difference / sensitivity.epsilon)


def test_the_summary_names_the_passes_and_gives_each_total_its_unit(command):
    printed = command(f"show {PATH} --no-errors --full").out
    assert re.search(r"; aggregates of exact sizes, in \d+ passes\n", printed)
    assert "classes to a doubling" not in printed
    for name, unit in {"area": "nm²/cm³", "age": "s/cm³", "charge": "/cm³", "gas": "µg/m³"}.items():
        assert re.search(rf"^{name} +{unit} .* ± ", printed, re.MULTILINE)
    assert "∂(primary diameter)/∂tau (nm per s)" in printed


def test_json_has_the_passes_the_primaries_and_the_noise_of_a_variable(command, result):
    document = command(f"show {PATH} --no-errors --json")
    assert document["exact_sizes"]
    assert document["passes"] > 1
    assert min(document["observables"]["gas"]["standard_error"]) > 0
    assert document["composition"]["totals"]["age"]["unit"] == "m-3 s"
    by_channel = document["sensitivities"]["tau"]["spectrum"]["primary_diameter"]
    low, _ = result.sensitivities["tau"].spectrum.primary_diameter.derivative.interval
    np.testing.assert_array_equal(np.array(by_channel["low"], dtype=float), low)


def test_csv_has_the_primaries_by_diameter(result, tmp_path):
    result.save(tmp_path / "run.csv")
    with (tmp_path / "run.csv").open() as file:
        rows = [row for row in csv.DictReader(file) if row["observable"] == "primary diameter by size"]
    values = [float(row["mean"] or "nan") for row in rows if row["quantity"] == "density"]
    np.testing.assert_array_equal(values, result.spectrum.primary_diameter.mean.ravel())


def test_the_figure_draws_the_primaries_and_their_derivative(result):
    *_, values, derivatives = gpucoag.plot(result).axes
    drawn = values.containers[0].lines[0].get_ydata()
    np.testing.assert_allclose(drawn, 1e9 * result.spectrum.primary_diameter.mean[-1, : len(drawn)])
    assert derivatives.get_ylabel().startswith("∂(primary diameter)/∂tau")
