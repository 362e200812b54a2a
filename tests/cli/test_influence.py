"""`solve --influence` in JSON, in the summary, in a file and in a figure."""

import dataclasses
import re
from pathlib import Path

import numpy as np
import pytest
import xarray

import gpucoag
from gpucoag import Loss, Problem, Source

CHAMBER = """
kernel = "K"
shape = "sphere"
times = ["30min", "1h"]
grid = 4
initial = "lognormal:median=0.1um,gsd=1.5"
concentration = "1e6/cm^3"
params = { K = "1e-9cm^3/s", k = "0.5/h" }
processes = [{ kind = "loss", name = "wall", rate = "k" }]
"""
SOLVE = "solve chamber.toml --no-errors --influence moment0"

# The number is c e^(-kt)/(1 + u), with u = K c (1 - e^(-kt))/(2k).
MERGED = 3.6 * -np.expm1(-0.5)
NUMBER = 1e12 * np.exp(-0.5) / (1 + MERGED)
KERNEL_SHARE = -MERGED / (1 + MERGED)


@pytest.fixture
def chamber(command):
    Path("chamber.toml").write_text(CHAMBER)
    return command


def test_json(chamber):
    document = chamber(f"{SOLVE} --json --epsilon 1%")
    influence = document["influence"]
    sizes = len(document["sizes"])
    assert (influence["observable"], influence["time"], influence["unit"]) == ("moment0", 3600, "m-3")
    assert (influence["sizes"], influence["diameters"]) == (document["sizes"], document["diameters"])
    assert np.shape(influence["kernel"]) == (sizes, sizes)
    assert np.shape(influence["processes"]["wall"]) == (len(influence["time_edges"]) - 1, sizes)
    assert len(influence["edges"]) == sizes + 1
    assert np.sum(influence["kernel"]) == pytest.approx(KERNEL_SHARE * NUMBER, rel=1e-4)
    assert np.sum(influence["start"]) == pytest.approx((1 + KERNEL_SHARE) * NUMBER, rel=1e-4)
    by_rate = document["sensitivities"]["k"]["observables"]["moment0"]["derivative"][-1]
    assert np.sum(influence["processes"]["wall"]) == pytest.approx(by_rate * 0.5 / 3600, rel=1e-4)


def test_the_summary_has_the_users_units(chamber):
    printed = chamber(SOLVE).out
    assert "What moment0 at t = 60 min rests on" in printed
    assert "sum (/cm³)" in printed
    row = re.search(r"^kernel +(\S+) to (\S+) µm with .* µm +(\S+) +(\S+)$", printed, re.MULTILINE)
    low, high, total, share = map(float, row.groups())
    assert 0.05 < low < 0.1 < high < 0.2
    assert (total, share) == pytest.approx((KERNEL_SHARE * NUMBER / 1e6, KERNEL_SHARE), rel=5e-3)


def test_the_kernel_has_no_influence_on_a_conserved_mass(command):
    printed = command("solve --kernel 1 --times 1 --grid 4 --no-errors --influence moment1").out
    assert re.search(r"^kernel +0 +0\nstart +size 1 +1 +1$", printed, re.MULTILINE)


@pytest.mark.slow
def test_a_file_keeps_the_maps(chamber):
    document = chamber("solve chamber.toml --influence moment0 --json --out maps.nc")  # with its errors measured
    assert chamber("show maps.nc --json")["influence"] == document["influence"]
    with xarray.open_dataset("maps.nc") as data:
        np.testing.assert_array_equal(data.influence_kernel, document["influence"]["kernel"])
        np.testing.assert_array_equal(
            data.influence_processes.sel(influence_process="wall"), document["influence"]["processes"]["wall"]
        )
        assert data.influence_start.units == "m-3"
    assert "leaves out the maps" in chamber("show maps.nc --out table.csv").err


@pytest.mark.slow
def test_a_sweep_has_maps_at_each_value(chamber):
    line = f"{SOLVE} --sweep K=1e-9cm^3/s,2e-9cm^3/s --out sweep.nc"
    assert re.search(rf"^ *1e-09 +{KERNEL_SHARE:.3g} ", chamber(line).out, re.MULTILINE)
    shares = [answer.influence.kernel.sum() / answer.influence.value for answer in gpucoag.load("sweep.nc").answers]
    assert shares == pytest.approx([KERNEL_SHARE, -2 * MERGED / (1 + 2 * MERGED)], rel=1e-4)
    assert "--influence" in chamber(f"{line} --resume".replace("moment0", "moment2"), status=2).err


def test_an_accuracy_gives_the_maps_of_its_grid(command):
    document = command("solve --kernel 1 --times 1 --grid 4 --accuracy 1% --influence moment0 --json")
    assert document["influence"]["grid"] == document["grid"]


def test_a_bad_name(chamber):
    assert "Did you mean 'moment0'" in chamber("solve chamber.toml --influence momnet0", status=2).err


@pytest.mark.slow
def test_the_figure_shows_densities_whose_areas_are_the_sums():
    processes = [Loss("0.5"), Source("100", "lognormal:median=300,gsd=1.5", time_factor="exp(-100*t)")]
    problem = Problem("1", [1], grid=8, initial="lognormal:median=300,gsd=1.5", processes=processes)
    solution = gpucoag.solve(problem, influence="moment0")
    influence = solution.influence
    kernel, start, loss, source = gpucoag.plot(solution).axes[:4]
    decades = np.diff(np.log10(influence.edges))

    def densities(panel):
        return np.asarray(panel.collections[0].get_array())  # by y and x

    assert decades @ densities(kernel) @ decades == pytest.approx(influence.kernel.sum())
    assert decades @ densities(loss) @ np.diff(influence.time_edges) == pytest.approx(influence.processes["loss"].sum())
    assert (loss.get_xscale(), source.get_xscale()) == ("linear", "log")

    # Every particle of the start counts alike, so its map is log-normal, with no trace of the classes' widths.
    drawn = start.patches[0].get_data().values
    middles = np.sqrt(influence.edges[1:] * influence.edges[:-1])
    width = np.log10(1.5)
    normal = np.exp(-(np.log10(middles / 300) ** 2) / (2 * width**2)) / (width * np.sqrt(2 * np.pi))
    np.testing.assert_allclose(drawn / influence.start.sum(), normal, atol=0.02 * normal.max())
    assert 50 < start.get_xlim()[0] < start.get_xlim()[1] < 3000

    without_maps = gpucoag.plot(dataclasses.replace(solution, influence=None))
    assert not without_maps.axes[0].collections


@pytest.mark.slow
def test_a_ripple_of_the_grid_is_averaged_out_of_the_figure():
    solution = gpucoag.solve(Problem("1", [1], grid=8, initial="lognormal:median=1e4,gsd=3"), influence="moment0")
    smooth = solution.influence
    ripple = 1 + 0.5 * np.sin(2 * np.pi * np.log2(smooth.sizes))
    rippled = dataclasses.replace(smooth, kernel=smooth.kernel * np.outer(ripple, ripple))
    panels = [gpucoag.plot(dataclasses.replace(solution, influence=maps)).axes[0] for maps in (smooth, rippled)]
    assert ["averaged" in panel.get_title() for panel in panels] == [False, True]
    expected, drawn = (np.asarray(panel.collections[0].get_array()) for panel in panels)
    np.testing.assert_allclose(drawn, expected, atol=0.1 * np.abs(expected).max())
    decades = np.diff(np.log10(smooth.edges))
    assert decades @ drawn @ decades == pytest.approx(rippled.kernel.sum())
