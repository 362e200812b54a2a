"""Which diameters an impactor's and an aerodynamic sizer's channels have."""

import numpy as np
import pytest

from gpucoag import InputError, read_distribution
from tests.support import instruments
from tests.support.measurements import write_rows

STOKES_EDGES = np.array([0.01, 0.04, 0.06, 0.2, 0.9, 5.0])  # µm
NUMBERS = np.array([50.0, 400, 250, 20, 3])


def aerodynamic(diameters, density):
    """The usual fixed-point iteration, in the direction opposite to the reader's and with other constants of slip."""

    def slip(diameter):
        return 1 + 0.066 / diameter * (2.514 + 0.8 * np.exp(-0.55 * diameter / 0.066))

    converted = diameters
    for _ in range(100):
        converted = diameters * np.sqrt(density * slip(diameters) / slip(converted))
    return converted


def elpi(path, cuts, edges, density):
    sizes = instruments.cells(np.sqrt(edges[1:] * edges[:-1]))
    cuts = instruments.cells(cuts)
    rows = [
        ["[ELPI-DATA FILE]"],
        [f"D50values(um)={cuts[0]}", *cuts[1:]],
        [f"Density(g/cm^3)={density}"],
        ["CalculatedMoment=Number (1/cm³)"],
        ["CalculatedType=dW/dlogDp"],
        [f"CalculatedDi(um)={sizes[0]}", *sizes[1:]],
        ["DataOrder="],
        ["Date Time", "CAL", *(f"Stage{stage}" for stage in range(len(sizes)))],
        ["[Data]"],
        ["2025/01/31 10:00:00", "CAL", *instruments.cells(NUMBERS / np.diff(np.log10(edges)))],
    ]
    return write_rows(path, rows)


@pytest.mark.parametrize("density", [0.15, 0.8, 1.3, 4])
def test_an_elpis_edges_are_its_cuts_as_stokes_diameters(density, tmp_path):
    cuts = aerodynamic(STOKES_EDGES, density)
    cuts[0] = 0.001  # the filter's limit, which does not follow the density
    data = read_distribution(elpi(tmp_path / "export", cuts, STOKES_EDGES, density))
    np.testing.assert_allclose(data.lower_edge * 1e6, STOKES_EDGES[:-1], rtol=0.005)
    np.testing.assert_allclose(data.number[0], NUMBERS * 1e6, rtol=0.005)
    assert data.diameter_kind == "mobility"


@pytest.mark.parametrize("density", [0.8, 1, 1.3])
def test_an_elpi_at_aerodynamic_diameters_keeps_its_cuts(density, tmp_path):
    data = read_distribution(elpi(tmp_path / "export", STOKES_EDGES, STOKES_EDGES, density))
    np.testing.assert_allclose(data.number[0], NUMBERS * 1e6, rtol=1e-5)
    assert data.diameter_kind == "aerodynamic"


def test_an_elpi_whose_stages_fit_no_cuts_is_refused(tmp_path):
    with pytest.raises(InputError, match="do not lie between its cut diameters"):
        read_distribution(elpi(tmp_path / "export", 10 * STOKES_EDGES, STOKES_EDGES, 1))


def test_the_user_says_what_the_stokes_correction_left(tmp_path):
    scans = instruments.aps()[0][1:]
    path = write_rows(tmp_path / "export", [["Density", "2"], ["Stokes Correction", "on"], *scans])
    with pytest.raises(InputError, match=r"--diameter-kind aerodynamic.*Problem\(diameter_kind"):
        read_distribution(path)
    for kind in ("aerodynamic", "volume"):
        assert read_distribution(path, diameter_kind=kind).diameter_kind == kind
    write_rows(path, [["Density", "1"], ["Stokes Correction", "on"], *scans])  # the two kinds are then one
    assert read_distribution(path).diameter_kind == "aerodynamic"
