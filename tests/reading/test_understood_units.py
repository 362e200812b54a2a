"""Each unit in a file of scans is used and reported, or refused by name."""

import re

import pytest

from gpucoag import GpucoagWarning, InputError, read_distribution


@pytest.fixture
def file(tmp_path):
    def write(text):
        (tmp_path / "table").write_text(text, encoding="utf-8")
        return tmp_path / "table"

    return write


CUBIC_INCH = 0.0254**3  # m³
CUBIC_FOOT = 0.3048**3


@pytest.mark.parametrize(
    "layout", ["diameter (nm),{}\n10,3\n", "{}\ntime (s),10 nm,20 nm\n0,3,0\n"], ids=["long", "wide"]
)
@pytest.mark.parametrize(
    ("heading", "per_m3"),
    [
        ("N (1/in3)", 1 / CUBIC_INCH),
        ("N [ft-3]", 1 / CUBIC_FOOT),
        ("N/cm3", 1e6),
        ("COUNTS/L", 1e3),
        ("conc_per_ft3", 1 / CUBIC_FOOT),
        ("particles per cubic foot", 1 / CUBIC_FOOT),
        ("N (cm-3) corrected", 1e6),
        ("N (1/dm3) (raw)", 1e3),
    ],
)
def test_a_unit_of_amounts_is_found_wherever_it_stands(heading, per_m3, layout, file):
    assert read_distribution(file(layout.format(heading))).total == pytest.approx(3 * per_m3)


@pytest.mark.parametrize(
    "unit", ["1/blob", "blobs", "ppm", "cps", "cm3", "kg-1", "x1000", "1e3", "1/Nm3", "per decade"]
)
def test_any_other_is_refused_by_name(unit, file):
    with pytest.raises(InputError, match=rf"{re.escape(unit)}.*--amount-unit"):
        read_distribution(file(f"diameter (nm),N ({unit})\n10,3\n20,4\n"))


@pytest.mark.parametrize("remark", ["raw", "second run"])
def test_a_remark_is_no_unit_and_the_reading_says_so(remark, file):
    data = read_distribution(file(f"diameter (nm),count ({remark})\n10,3\n"))
    assert data.total == 3
    assert f"{remark!r} not taken for a unit" in data.reading


@pytest.mark.parametrize(
    ("heading", "metres"), [("Dp (mm) dry", 1e-5), ("diameter in inches", 2.54e-4), ("D/Å", 1e-12)]
)
def test_a_unit_of_sizes_is_found_wherever_it_stands(heading, metres, file):
    assert read_distribution(file(f"{heading},count\n0.01,3\n")).diameter == pytest.approx(metres, abs=0)


def test_a_unit_of_sizes_that_cannot_be_used_is_named(file):
    with pytest.raises(InputError, match="'pixels', which is no unit of length"):
        read_distribution(file("diameter_pixels,count\n0.01,3\n"))
    with pytest.warns(GpucoagWarning, match="the unit 'phi' of its sizes is not used"):
        read_distribution(file("size (phi),count\n2,3\n"))


@pytest.mark.parametrize(
    ("header", "clauses"),
    [
        ("time (min),radius (microns),N (#/cc)", "radii in µm, amounts in 1/cm³, times in min"),
        ("t [h],Dp (nm),N (1/in3)", "diameters in nm, amounts in 1/in3 = 61024 m-3, times in h"),
        ("t [s],Dp (um),mass concentration (ug/m3)", "diameters in µm, amounts in µg/m³, times in s"),
        ("t [s],Dp (um),count", "diameters in µm, amounts as counts or proportions"),
    ],
)
def test_the_reading_gives_each_unit_as_it_was_understood(header, clauses, file):
    assert clauses in read_distribution(file(f"{header}\n0,1,3\n5,1,2\n")).reading
