"""The grid's error of a fit covers the true miss, or is said to be unknown. All data are made up."""

import logging
import math
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

import gpucoag
from gpucoag import GpucoagWarning, Growth, Problem

TIMES = 3600 * np.array([1.0, 2, 3, 4])
MEDIAN = 20e-9
GSD = 1.2
NUMBER = 1e10
GROWTH_RATE = 3e-9 / 3600
START = f"lognormal:median=20nm,gsd={GSD},number=1e4/cm^3"
START_DIAMETERS = stats.lognorm(math.log(GSD), scale=MEDIAN)


def growing(grid, observable):
    """Every diameter grows at the steady rate gr."""
    return Problem(
        "0",
        ["1h"],
        400,
        shape="sphere",
        params={"gr": "2.5nm/h"},
        initial=START,
        observe=[observable],
        grid=grid,
        processes=[Growth("gr*pi/2*diameter(x)**2/1e-28", step=1e-28)],
    )


@pytest.mark.parametrize("method", ["double", pytest.param("tangent", marks=pytest.mark.slow)])
def test_a_runs_hops_count(method):
    sixth_moments = [START_DIAMETERS.expect(lambda d, t=t: (1e9 * (d + GROWTH_RATE * t)) ** 6, ub=1e-7) for t in TIMES]
    data = {"time": TIMES, "scattering": NUMBER * np.array(sixth_moments)}
    problem = growing(4, "scattering = (diameter(x)/1e-9)**6")
    with pytest.warns(GpucoagWarning, match="The grid moves gr.*hops"):
        fit = gpucoag.fit(problem, data, method=method, uncertainty="1%", replicas=64, seed=1, compute="cpu")
    miss = abs(fit.params["gr"] - GROWTH_RATE)
    noise = 3 * fit.monte_carlo_errors["gr"]
    assert miss > 2 * noise
    assert miss - noise < fit.grid_errors["gr"] < 1.5 * miss + noise


@pytest.mark.filterwarnings("ignore:The grid moves")
@pytest.mark.parametrize("threshold", [26.0, 26.4, 26.8])
def test_a_jump_between_two_classes_counts(threshold):
    counts = NUMBER * START_DIAMETERS.sf(threshold * 1e-9 - GROWTH_RATE * TIMES)
    problem = growing(8, f"large = diameter(x) > {threshold}nm")
    fit = gpucoag.fit(problem, {"time": TIMES, "large": counts}, uncertainty=0.01 * NUMBER)
    miss = abs(fit.params["gr"] - GROWTH_RATE)
    assert fit.grid_errors["gr"] == pytest.approx(miss, rel=0.2, abs=1e-3 * GROWTH_RATE)


@pytest.mark.filterwarnings("ignore:The grid moves")
def test_a_percentiles_interpolation_counts():
    data = {"time": TIMES, "percentile(90)": START_DIAMETERS.ppf(0.9) + GROWTH_RATE * TIMES}
    fit = gpucoag.fit(growing(8, "percentile(90)"), data, uncertainty="1%")
    miss = abs(fit.params["gr"] - GROWTH_RATE)
    assert miss < fit.grid_errors["gr"] < 5 * miss


def test_runs_measure_it_where_rates_depend_on_composition(command):
    Path("washout.toml").write_text(
        'kernel = "0"\ngrid = 2\nparticles = 10\ncomponents = ["a", "b"]\nparams = { k = 0.4 }\n'
        'initial = ["monodisperse:size=1,weight=0.5,a=1", "monodisperse:size=1,weight=0.5,b=1"]\n'
        '[[processes]]\nkind = "loss"\nrate = "k*a(x)/x"\n'
    )
    Path("data.csv").write_text("time,moment0\n" + "".join(f"{t},{0.5 + 0.5 * math.exp(-t / 2)}\n" for t in (1, 2)))
    document = command("fit washout.toml --data data.csv --method double -L 16 --seed 1 --backend numpy --json")
    assert document["grid_errors"]["k"] == 0  # every grid has the monomers, and the runs share their random numbers


def test_a_system_far_from_the_mean_field_leaves_it_unknown(caplog):
    """Two particles merge at the rate lam/2, and one always remains, while the mean field's number falls to 0."""
    times = np.array([4.0, 6, 8])
    data = {"time": times, "moment0": 0.5 + 0.5 * np.exp(-times / 2)}
    problem = Problem("constant", [1], 2, grid=2)
    with caplog.at_level(logging.INFO, "gpucoag"):
        fit = gpucoag.fit(problem, data, method="double", uncertainty="5%", replicas=320, seed=1, compute="numpy")
    assert math.isnan(fit.grid_errors["lam"])
    assert "far from the mean field" in caplog.text
