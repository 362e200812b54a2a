"""The named formats, on made-up exports."""

import warnings

import numpy as np
import pytest
import xarray

import gpucoag
from gpucoag import GpucoagWarning, InputError, Problem, read_distribution
from gpucoag.reading.formats import all_formats
from gpucoag.reading.measured_file import MeasuredFile
from tests.support import instruments
from tests.support.instruments import EXPORTS, NUMBERS
from tests.support.measurements import write_rows

DIALECTS = [
    (str, ",", "cp1252"),
    (str.upper, "\t", "utf-16"),
    (str.lower, ",", "utf-8-sig"),
    (lambda cell: cell.replace(".", ",") if "/" not in cell else cell, ";", "utf-8"),
]


@pytest.mark.parametrize(("change", "separator", "encoding"), DIALECTS)
@pytest.mark.parametrize("export", EXPORTS)
def test_an_export_reads_as_what_was_written(export, change, separator, encoding, tmp_path):
    rows, sizes, kind = export()
    path = write_rows(tmp_path / "export", [list(map(change, row)) for row in rows], separator, encoding)
    assert sum(named.recognises(MeasuredFile(path.read_bytes())) for named in all_formats()) == 1
    with warnings.catch_warnings(action="error"):
        data = read_distribution(path)
    scale = data.total.values[:, None] / instruments.TOTALS[:, None] if export is instruments.mastersizer else 1e6
    np.testing.assert_allclose(data.number, NUMBERS * scale, rtol=1e-5)
    np.testing.assert_allclose(data.diameter, sizes, rtol=1e-5)
    assert np.diff(data.time) == pytest.approx(60)
    assert (data.diameter_kind, data.is_concentration) == (kind, export is not instruments.mastersizer)


@pytest.mark.parametrize("engine", ["scipy", "h5netcdf"])
def test_netcdf_and_xarray(engine, command):
    instruments.dataset().to_netcdf("arm.nc", engine=engine)
    assert command("show arm.nc --json")["totals"] == pytest.approx(1e6 * instruments.TOTALS)
    with xarray.open_dataset("arm.nc", engine=engine) as opened:
        for given in ("arm.nc", opened):
            data = read_distribution(given)
            np.testing.assert_allclose(data.number, 1e6 * NUMBERS)
            assert data.time.values.tolist() == [0, 60]
        assert Problem("fuchs", [1], initial=opened, scan=2).concentration == pytest.approx(6.7e8)


def test_a_dataset_that_leaves_something_open_is_refused():
    data = instruments.dataset()
    with pytest.raises(InputError, match="--columns with one of dN_dlogDp, dry_dN_dlogDp"):
        read_distribution(data.assign(dry_dN_dlogDp=data.dN_dlogDp))
    data.dN_dlogDp.attrs.clear()
    with pytest.raises(InputError, match="--amount-unit"):
        read_distribution(data)


@pytest.mark.parametrize(("export", "what"), [(instruments.nanoscan, "total"), (instruments.ops_from_software, "mean")])
def test_a_file_that_disagrees_with_itself_gets_a_warning(export, what, tmp_path):
    rows = export()[0]
    rows[-1][-2] = str(3 * float(rows[-1][-2]))
    with pytest.warns(GpucoagWarning, match=f"scan 2 give a {what} of .* in 1 of 2 scans"):
        read_distribution(write_rows(tmp_path / "export", rows))


def test_aerodynamic_diameters_are_converted_with_the_density(tmp_path):
    """At 100 µm the slip is under 0.5%, so the volume goes as the density to the power -3/2."""
    (tmp_path / "drops.csv").write_text("aerodynamic diameter (um),concentration (1/cm3)\n100,2\n")
    problem = Problem("0", [0], shape="sphere", initial=tmp_path / "drops.csv", params={"density": "4g/cm^3"})
    solution = gpucoag.solve(problem.replace(channel_kind="aerodynamic", channels=["90um", "110um"]))
    volume = 2e6 * np.pi / 6 * 50e-6**3
    assert solution.observables["moment1"] == pytest.approx(volume, rel=0.005)
    assert solution.observable_derivatives["density"]["moment1"] == pytest.approx(-1.5 * volume / 4000, rel=0.005)
    assert solution.spectrum.number[0] * np.log10(11 / 9) == pytest.approx(2e6)
    solution.save(tmp_path / "saved.nc")
    assert gpucoag.load(tmp_path / "saved.nc").problem.initial == solution.problem.initial


def test_optical_diameters_are_those_of_spheres_whatever_the_shape(tmp_path):
    (tmp_path / "dust.csv").write_text("diameter (um),concentration (1/cm3)\n1,2\n")
    problem = Problem("0", [0], shape="fractal", initial=tmp_path / "dust.csv", diameter_kind="optical")
    assert list(problem.initial) == [pytest.approx(np.pi / 6 * 1e-18, rel=1e-9, abs=0)]
