"""Every form of density, every weighting and each named format's units, against independent answers."""

import warnings

import numpy as np
import pytest

from gpucoag import Problem, read_distribution
from tests.support import instruments
from tests.support.measurements import write_rows

PER_CM3 = 1e6


def numbers_in(path, **options):
    """The numbers of the first scan. A warning would mean that the file disagrees with how it was read."""
    with warnings.catch_warnings(action="error"):
        return read_distribution(path, **options).number.values[0]


@pytest.fixture
def table(tmp_path):
    def write(text):
        (tmp_path / "table.csv").write_text(text, encoding="utf-8")
        return tmp_path / "table.csv"

    return write


# One channel from 1 to 4 µm in diameter, which holds the value 3. It is 0.60206 decades or 1.386294 e-folds wide, and
# 3 µm in diameter or 1.5 µm in radius. A sphere at its midpoint of 2 µm has 12.56637 µm², 4.18879 µm³ and 4.18879 pg.
@pytest.mark.parametrize(
    "edges",
    [("lower diameter (um),upper diameter (um)", "1,4"), ("lower radius (um),upper radius (um)", "0.5,2")],
    ids=["diameters", "radii"],
)
@pytest.mark.parametrize(
    ("heading", "expected"),
    [
        ("concentration (1/cm3)", 3),
        ("concentration (1/L)", 0.003),
        ("dN/dlogD (1/cm3)", 1.80618),
        ("dN/dlogr (1/cm3)", 1.80618),
        ("dN/dlnD (1/cm3)", 4.158883),
        ("dN/dlnr (1/cm3)", 4.158883),
        ("dN/dD (1/cm3/um)", 9),
        ("dN/dD (1/cm3/nm)", 9000),
        ("dN/dr (1/cm3/um)", 4.5),
        ("dN/dr (1/cm4)", 4.5e-4),
        ("dD/dlogD (um/cm3)", 0.90309),
        ("surface concentration (um2/cm3)", 0.2387324),
        ("dS/dlnD (um2/cm3)", 0.3309534),
        ("dS/dr (um2/cm3/um)", 0.3580986),
        ("volume concentration (um3/cm3)", 0.7161972),
        ("dV/dlogD (um3/cm3)", 0.4311937),
        ("dV/dD (um3/cm3/um)", 2.148592),
        ("mass concentration (ug/m3)", 0.7161972),
        ("dM/dlogD (mg/m3)", 431.1937),
        ("dM/dr (ug/m3/um)", 1.074296),
    ],
)
def test_one_channel_in_each_form(edges, heading, expected, table):
    path = table(f"{edges[0]},{heading}\n{edges[1]},3\n")
    assert numbers_in(path) == pytest.approx([expected * PER_CM3], rel=1e-6)
    assert read_distribution(path).diameter.values == pytest.approx([2e-6])


@pytest.mark.parametrize(
    ("size", "density", "expected"),
    [
        ("diameter (nm)", "dN/dD", [30, 50, 20]),
        ("radius (nm)", "dN/dr", [30, 50, 20]),
        ("diameter (nm)", "dN/dr", [15, 25, 10]),
        ("radius (nm)", "dN/dD", [60, 100, 40]),
    ],
)
def test_a_density_without_a_length_in_its_unit_is_per_unit_of_the_sizes(size, density, expected, table):
    path = table(f"{size},{density} (1/cm3)\n10,3\n20,5\n30,2\n")
    assert numbers_in(path) == pytest.approx(PER_CM3 * np.array(expected))


@pytest.mark.parametrize(
    ("heading", "expected"),
    [("surface fraction", [12, 3]), ("volume fraction", [12, 1.5]), ("mass fraction", [12, 1.5])],
)
def test_weighted_amounts_of_masses_in_monomers(heading, expected, table):
    assert numbers_in(table(f"size,{heading}\n1,12\n8,12\n")) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("values", "expected", "lower_edges"),
    [((10, 60, 100), [10, 50, 40], [0.5, 1, 2]), ((100, 90, 40), [10, 50, 40], [1, 2, 4])],
    ids=["undersize", "oversize"],
)
def test_cumulative_amounts(values, expected, lower_edges, table):
    data = read_distribution(table("diameter (um),cumulative number (1/cm3)\n1,{}\n2,{}\n4,{}\n".format(*values)))
    assert data.number.values[0] == pytest.approx(PER_CM3 * np.array(expected))
    assert data.lower_edge.values * 1e6 == pytest.approx(lower_edges)


def test_a_mass_without_a_stated_density_takes_the_problems(table):
    path = table("diameter (um),mass concentration (ug/m3)\n2,3\n")
    problem = Problem("fuchs", [0], initial=path, params={"density": "2g/cm^3"})
    assert problem.concentration == pytest.approx(0.3580986 * PER_CM3, rel=1e-6)


# Two stages hold the values 3 and 5. They are 0.60206 decades wide, and their midpoints are 2 and 8 µm.
@pytest.mark.parametrize(
    ("moment", "form", "expected"),
    [
        ("Number (1/cm³)", "dW", [3, 5]),
        ("Number (1/cm³)", "dW/dlogDp", [1.80618, 3.0103]),
        ("Area (µm²/cm³)", "dW", [0.2387324, 0.02486796]),
        ("Volume (µm³/cm³)", "dW", [0.7161972, 0.01865097]),
        ("Mass (mg/m³)", "dW", [358.0986, 9.325485]),
        ("Mass (mg/m³)", "dW/dlogDp", [215.5968, 5.614501]),
    ],
)
def test_an_elpi_in_each_moment(moment, form, expected, tmp_path):
    rows = [
        ["[ELPI-DATA FILE]"],
        ["D50values(um)=1", "4", "16"],
        ["Density(g/cm^3)=2.0"],
        [f"CalculatedMoment={moment}"],
        [f"CalculatedType={form}"],
        ["CalculatedDi(um)=2", "8"],
        ["DataOrder="],
        ["Date Time", "CAL", "Stage1", "Stage2"],
        ["[Data]"],
        ["2025/01/31 10:00:00", "CAL", "3", "5"],
    ]
    path = write_rows(tmp_path / "export", rows)
    assert numbers_in(path) == pytest.approx(PER_CM3 * np.array(expected), rel=1e-6)


def software_export(settings, size_heading, form, fields=()):
    """One scan of TSI's software, with the values 3 and 5 at the diameters 2 and 8."""
    names = ["Sample #", "Date", "Start Time", size_heading, "2", "8", *(name for name, _ in fields)]
    scan = ["1", "01/31/25", "10:00:00", form, "3", "5", *(value for _, value in fields)]
    return [*settings, names, scan]


@pytest.mark.parametrize(
    ("weight", "total", "expected"),
    [
        ("Number", "", [3, 5]),
        ("Diameter", "", [1.5e6, 6.25e5]),  # mm/cm³
        ("Surface", "", [0.2387324, 0.02486796]),  # nm²/cm³
        ("Surface", "µm²/cm³", [238732.4, 24867.96]),
        ("Volume", "", [0.7161972, 0.01865097]),  # nm³/cm³
        ("Mass", "", [3.580986e8, 9.325485e6]),  # µg/m³
        ("Mass", "mg/m³", [3.580986e11, 9.325485e9]),
    ],
)
def test_a_mobility_sizer_in_each_weight(weight, total, expected, tmp_path):
    fields = [("Density(g/cc)", "2")]
    if total:
        fields.append((f"Total Conc.({total})", "8"))
    rows = software_export([["Units", "Concentration (dW)"], ["Weight", weight]], "Diameter Midpoint", "", fields)
    path = write_rows(tmp_path / "export", rows)
    assert numbers_in(path) == pytest.approx(PER_CM3 * np.array(expected), rel=1e-6)


@pytest.mark.parametrize(
    ("form", "expected"),
    [
        ("dN", [3, 5]),
        ("dS", [0.2387324, 0.02486796]),  # µm²/cm³
        ("dV", [0.7161972, 0.01865097]),  # µm³/cm³
        ("dM", [0.3580986, 0.009325485]),  # µg/m³
    ],
)
def test_an_aerodynamic_sizer_in_each_weight(form, expected, tmp_path):
    rows = software_export([["Density", "2"]], "Aerodynamic Diameter", form)
    path = write_rows(tmp_path / "export", rows)
    assert numbers_in(path) == pytest.approx(PER_CM3 * np.array(expected), rel=1e-6)


@pytest.mark.parametrize(
    ("weight", "expected"), [("Volume", [0.4311937, 0.011229]), ("Mass", [0.2155968, 0.005614501])]
)
def test_an_optical_sizer_in_each_weight(weight, expected, tmp_path):
    settings = [["Units", "dW/dlogDp"], ["Weight", weight], ["LB", "1", "4"], ["UB", "4", "16"]]
    rows = software_export(settings, "Midpoint Diameter", "", [("Density (g/cc)", "2")])
    path = write_rows(tmp_path / "export", rows)
    assert numbers_in(path) == pytest.approx(PER_CM3 * np.array(expected), rel=1e-6)


def replaced(export, old, new):
    return [[cell.replace(old, new) for cell in row] for row in export()[0]]


@pytest.mark.filterwarnings("ignore:.*may be misread")
@pytest.mark.parametrize(
    ("export", "old", "new", "factor"),
    [
        (instruments.nanoscan, "dN (", "dN/dlogDp (", 1 / 8),
        (instruments.fmps, "dN/dlogDp", "Concentration", 16),
        (instruments.grimm, "particle/litre", "particle/m3", 1e-3),
        (instruments.ops_on_board, "0:1:0", "0:1:54", 54 / 108),  # 6 s of each sample are dead time
    ],
)
def test_the_other_forms_of_the_named_formats(export, old, new, factor, tmp_path):
    data = read_distribution(write_rows(tmp_path / "export", replaced(export, old, new)))
    np.testing.assert_allclose(data.number, instruments.NUMBERS * PER_CM3 * factor, rtol=1e-5)


def test_grimms_cumulative_counts(tmp_path):
    rows = [
        ["Mode: Count (particle/litre)", "Calculation: Cumulative"],
        ["Date/time", ">1 µm", ">4 µm", ">16 µm"],
        ["2025-01-31 10:00:00", "9", "6", "1"],
    ]
    assert numbers_in(write_rows(tmp_path / "export", rows)) == pytest.approx([3000, 5000])
