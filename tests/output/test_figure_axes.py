"""The units and scales of figures' axes, and that their text has room."""

import itertools

import numpy as np
import pandas as pd
import pytest
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure

import gpucoag
from gpucoag.output.figures.scales import set_log_scale
from gpucoag.output.figures.style import add_legend, panels
from gpucoag.output.figures.units import FigureUnits
from gpucoag.posing.problem import model_of
from tests.support import decay

HOURS = np.array([0.5, 1])


def test_an_observable_is_in_the_typed_units():
    solution = gpucoag.solve(decay.problem().replace(times=["30min", "1h"]))
    value, slope = solution.plot(observable="moment0").axes
    number = decay.NUMBER * np.exp(-HOURS)
    np.testing.assert_allclose(value.lines[0].get_xydata().T, [[30, 60], number], rtol=1e-5)
    np.testing.assert_allclose(slope.lines[0].get_ydata(), -HOURS * number, rtol=1e-5)
    assert (value.get_xlabel(), value.get_ylabel()) == ("time (min)", "moment0 (/cm³)")
    assert slope.get_ylabel() == "∂(moment0)/∂k\n(/cm³ per 1/h)"


def test_a_spectrum_is_in_the_typed_units():
    problem = decay.problem().replace(initial="lognormal:median=0.1um,gsd=1.5", concentration="1e10/m^3")
    (panel,) = gpucoag.solve(problem).plot(panel="number").axes
    x, y = panel.lines[0].get_xydata().T
    np.testing.assert_allclose(x, decay.DIAMETERS / 1000)
    np.testing.assert_allclose(y, 1e6 * decay.spectrum("number")[0], atol=0.01 * y.max())
    assert (panel.get_xlabel(), panel.get_ylabel()) == ("diameter D (µm)", "dN/dlog₁₀D (/m³)")


def test_a_legend_of_untyped_times_has_the_unit_of_the_time_axis():
    units = FigureUnits(model_of(decay.problem().replace(times=[1800, 4000, 14400])))
    assert [units.when(time) for time in units.model.times] == ["t = 0.5 h", "t = 1.111 h", "t = 4 h"]
    assert units.time_axis.unit == "h"


@pytest.mark.slow
def test_a_fit_is_in_the_typed_units():
    hours = np.arange(1.0, 6)
    number = decay.NUMBER * np.exp(-0.25 * hours)
    data = {"time": 3600 * hours, "moment0": 1e6 * number * (1 + 0.002 * (-1) ** hours)}
    figure = gpucoag.fit(decay.problem().replace(times=["1h"]), data).plot()
    values, residuals = figure.axes
    np.testing.assert_allclose(values.lines[1].get_xydata().T, [hours, number], rtol=2e-3)
    np.testing.assert_allclose(
        residuals.lines[0].get_ydata(), values.lines[1].get_ydata() - data["moment0"] / 1e6, atol=1e-6
    )
    assert (values.get_xlabel(), residuals.get_ylabel()) == ("time (h)", "fit − data (/cm³)")
    name, _, value, _, _, unit = figure.get_suptitle().split()[2:]
    assert (name, float(value), unit) == ("k", pytest.approx(0.25, abs=1e-3), "/h")


@pytest.mark.parametrize(("hours", "scales"), [([1, 2], ["linear", "linear"]), ([1, 6, 10], ["log", "symlog"])])
def test_no_curve_is_pressed_flat(hours, scales):
    axes = gpucoag.solve(decay.problem().replace(times=3600 * np.array(hours))).plot().axes[::2]
    assert [panel.get_yscale() for panel in axes] == scales
    for panel in axes:
        panel.autoscale_view()
        to_share = panel.transScale + panel.transLimits
        for line in panel.lines[: len(hours)]:
            heights = to_share.transform(line.get_xydata())[:, 1]
            assert np.ptp(heights[np.isfinite(heights)].clip(0, 1)) > 0.1


@pytest.mark.slow
def test_scans_are_mapped_by_their_times():
    minutes = np.array([0, 10, 20, 30, 300, 310, 320])
    scans = np.exp(-minutes / 100)[:, None] * decay.spectrum("number")[0]
    table = pd.DataFrame(scans, pd.Index(minutes, name="time (min)"), pd.Index(decay.DIAMETERS, name="diameter (nm)"))
    measured = gpucoag.read_distribution(table.stack().rename("dN/dlogDp (1/cm3)").reset_index())
    panel = gpucoag.plot(measured, panel="map").axes[0]
    (mesh,) = panel.collections
    corners = mesh.get_coordinates()
    np.testing.assert_allclose(60 * corners[0, :, 0], [-5, 5, 15, 25, 35, 295, 305, 315, 325])
    np.testing.assert_allclose(corners[:, 0, 1], decay.EDGES)
    np.testing.assert_allclose(mesh.get_array().filled(np.nan).T, np.insert(scans, 4, np.nan, axis=0))
    assert isinstance(mesh.norm, LogNorm)
    assert (panel.get_xlabel(), panel.get_ylabel()) == ("time (h)", "diameter (nm)")


@pytest.mark.parametrize("limits", [(20, 7000), (0.8, 3), (1, 1e30)])
def test_logarithmic_ticks_do_not_overprint(limits):
    figure = Figure(figsize=(4, 2))
    panel = figure.subplots()
    set_log_scale(panel.xaxis)
    panel.set_xlim(limits)
    boxes = [label.get_window_extent() for label in panel.get_xticklabels()]
    assert len(boxes) >= 3
    assert all(left.x1 < right.x0 for left, right in itertools.pairwise(boxes))


def test_a_short_logarithmic_axis_has_a_tick_at_every_digit():
    panel = Figure().subplots()
    set_log_scale(panel.yaxis)
    panel.set_ylim(33, 64)
    assert [label.get_text() for label in panel.get_yticklabels()] == ["40", "50", "60"]


def test_a_long_legend_stays_within_the_figure():
    figure, (panel,) = panels(1, "")
    for index in range(6):
        panel.plot([], label=f"{index}: a label of many words, as a formula gives")
    add_legend(figure)
    (legend,) = figure.legends
    assert len(legend.get_texts()) == 6
    assert legend.get_window_extent().width < figure.bbox.width
