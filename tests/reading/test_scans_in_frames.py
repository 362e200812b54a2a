"""A pandas DataFrame stands in for a file of scans."""

import numpy as np
import pandas as pd
import pytest

import gpucoag
from gpucoag import InputError, Problem, read_distribution

DENSITIES = np.array([[6.0, 30, 4], [5, 20, np.nan]])  # dN/dlogDp per cm³, in channels a decade wide
DIAMETERS = [10, 100, 1000]  # nm
DESCRIBED = {"size_unit": "nm", "amounts": "dN/dlogDp", "amount_unit": "1/cm3"}
DATES = pd.to_datetime(["2025-03-01 23:59:00", "2025-03-02 00:01:00"])


def long():
    columns = {"time (min)": np.repeat([0, 2], 3), "Dp (nm)": DIAMETERS * 2, "dN/dlogDp (1/cm3)": DENSITIES.ravel()}
    return pd.DataFrame(columns)


def wide(index, columns=DIAMETERS):
    return pd.DataFrame(DENSITIES, index=index, columns=columns)


@pytest.mark.parametrize(
    ("frame", "options"),
    [
        (long(), {}),
        (long().iloc[::-1], {}),
        (long().set_index(["time (min)", "Dp (nm)"]), {}),
        (wide(DATES), DESCRIBED),
        (wide(DATES - DATES[0]), DESCRIBED),
        (wide(pd.Index([0, 2], name="time (min)")), DESCRIBED),
        (wide([0.0, 2.0]), {**DESCRIBED, "time_unit": "min"}),
        (long().pivot(index="Dp (nm)", columns="time (min)", values="dN/dlogDp (1/cm3)"), DESCRIBED),
    ],
)
def test_frames_of_each_shape(frame, options):
    data = read_distribution(frame, **options)
    np.testing.assert_allclose(data.number, DENSITIES * 1e6)
    np.testing.assert_allclose(data.diameter * 1e9, DIAMETERS)
    assert data.time.values.tolist() == [0, 120]


def test_a_frame_with_numbered_channels_takes_their_edges():
    data = read_distribution(wide(DATES, ["bin0", "bin1", "bin2"]), **DESCRIBED, edges=[1, 10, 100, 1000])
    np.testing.assert_allclose(data.number, DENSITIES * 1e6)
    np.testing.assert_allclose(data.upper_edge * 1e9, DIAMETERS)


def test_a_frame_with_no_times_keeps_all_its_columns():
    data = read_distribution(wide(None), **DESCRIBED, first_column=1)
    np.testing.assert_allclose(data.number, DENSITIES * 1e6)


def test_a_frame_that_does_not_say_its_units_is_refused():
    with pytest.raises(InputError, match=r"DataFrame.*Problem\(size_unit"):
        Problem("fuchs", [0], initial=wide(DATES))


def test_a_frame_is_a_start():
    problem = Problem("fuchs", [0], initial=long(), scan=2)
    assert problem.concentration == pytest.approx(25e6)
    assert problem.notes[0].startswith("Read the DataFrame")


def test_a_frame_is_a_fits_scans():
    """With a constant kernel k, the concentration of size x is τ^(x-1) / (1+τ)^(x+1), where τ = k t / 2."""
    times, sizes = (axis.ravel() for axis in np.meshgrid([0.5, 1, 2], np.arange(1, 9), indexing="ij"))
    scaled = 0.7 * times / 2
    frame = pd.DataFrame(
        {"time": times, "size": sizes, "concentration": scaled ** (sizes - 1) / (1 + scaled) ** (sizes + 1)}
    )
    fit = gpucoag.fit(Problem("k", [1], initial="monomers", params={"k": 1}, wrt=["k"]), frame)
    assert fit.params["k"] == pytest.approx(0.7, rel=1e-3)
