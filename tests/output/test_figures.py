"""The lines and error bars of figures, against closed forms."""

import numpy as np
import pytest

import gpucoag
from gpucoag import Problem, reference
from tests.support import decay
from tests.support.checks import assert_within_errors

KINDS = ("number", "volume")
PER_HOUR = 1 / 3600  # in s⁻¹; k was typed in this unit


def bars(axes):
    """Returns each series with error bars, as its x, its y and the bars' half-widths."""
    series = []
    for container in axes.containers:
        line, _, (segments,) = container.lines
        if not len(line.get_xdata()):  # it is only an entry of the legend
            continue
        ends = np.array(segments.get_segments())[:, :, 1]
        np.testing.assert_allclose(ends.mean(axis=1), line.get_ydata(), atol=1e-9 * np.abs(ends).max())
        series.append((np.asarray(line.get_xdata(), float), np.asarray(line.get_ydata(), float), np.ptp(ends, 1) / 2))
    return series


def curves(axes, length):
    return np.array([line.get_ydata() for line in axes.lines if len(line.get_xdata()) == length], float)


def assert_near(drawn, exact):
    """The grid smooths a spectrum by under 1% of its peak."""
    np.testing.assert_allclose(drawn, exact, atol=0.01 * np.abs(exact).max())


@pytest.fixture(scope="module")
def lost():
    return gpucoag.run(decay.problem(), replicas=100, seed=1)


def test_a_physical_run(lost):
    axes = gpucoag.plot(lost).axes
    for column, (kind, to_shown) in enumerate(zip(KINDS, (1e-6, 1e12), strict=True)):
        np.testing.assert_allclose(axes[column].lines[0].get_xdata(), decay.DIAMETERS)
        assert_near(curves(axes[column], 8), decay.spectrum(kind))
        estimate = getattr(lost.sensitivities["k"].spectrum, kind).derivative
        for output, (x, y, half_width) in enumerate(bars(axes[2 + column])):
            at = np.searchsorted(decay.DIAMETERS, x * 0.99)
            np.testing.assert_allclose(
                half_width, 1.98422 * to_shown * PER_HOUR * estimate.standard_error[output, at], rtol=1e-5
            )
            exact = PER_HOUR * decay.slope(kind)[output]
            assert_within_errors(y, exact[at], half_width / 2 + 0.003 * np.abs(exact).max())
    assert [panel.get_ylabel() for panel in axes[:2]] == ["dN/dlog₁₀D (cm⁻³)", "dV/dlog₁₀D (µm³ cm⁻³)"]
    assert axes[2].get_ylabel() == "∂(dN/dlog₁₀D)/∂k\n(cm⁻³ per 1/h)"


def test_relative_derivatives_and_the_reference(lost):
    for (_, y, half_width), time in zip(bars(gpucoag.plot(lost, relative=True).axes[2]), decay.TIMES, strict=True):
        assert_within_errors(y, -decay.RATE * time, half_width / 2)
    axes = gpucoag.plot(lost, comparisons=gpucoag.compare(lost)).axes
    assert_near(curves(axes[3], 8)[-2:], PER_HOUR * decay.slope("volume"))


def test_a_physical_solution():
    solution = gpucoag.solve(decay.problem())
    axes = gpucoag.plot(solution).axes
    for column, kind in enumerate(KINDS):
        assert_near(curves(axes[column], 8), decay.spectrum(kind))
        assert_near(curves(axes[2 + column], 8), PER_HOUR * decay.slope(kind))
    relative = curves(gpucoag.plot(solution, relative=True).axes[2], 8)
    np.testing.assert_allclose(np.nanmax(relative, axis=1), [-0.5, -1], rtol=1e-4)


def test_whole_sizes():
    problem = Problem("constant", [2], 10_000)
    result = gpucoag.run(problem, replicas=200, seed=1)
    (axes,) = gpucoag.plot(result, comparisons=gpucoag.compare(result)).axes
    ((x, y, half_width),) = bars(axes)
    exact = reference.constant(x, 2).derivative
    assert_within_errors(y[:8], exact[:8], half_width[:8] / 2)
    np.testing.assert_allclose(curves(axes, len(x))[-1], exact, atol=1e-4)
    line = gpucoag.plot(gpucoag.solve(problem)).axes[1].lines[0]
    np.testing.assert_allclose(line.get_ydata(), reference.constant(line.get_xdata(), 2).derivative, atol=1e-7)


def test_an_observable_against_time():
    times = np.array([1.0, 2, 4])
    result = gpucoag.run(Problem("constant", times, 10_000), replicas=200, seed=1)
    axes = gpucoag.plot(result, observable="moment0").axes
    for panel, exact in zip(axes, (1 / (1 + times / 2), -times / 2 / (1 + times / 2) ** 2), strict=True):
        ((x, y, half_width),) = bars(panel)
        np.testing.assert_array_equal(x, times)
        assert_within_errors(y, exact, half_width / 2 + 1e-4)  # with the bias of order 1/N


def test_a_fit():
    times = np.arange(1.0, 6)
    exact = 1 / (1 + 1.3 * times / 2)
    data = exact * (1 + 0.002 * (-1) ** times)
    fit = gpucoag.fit(Problem("constant", [1]), {"time": times, "moment0": data})
    values, residuals = gpucoag.plot(fit).axes
    np.testing.assert_allclose(curves(values, 5), [data, exact], rtol=1e-3)
    np.testing.assert_array_equal(np.sign(curves(residuals, 5)[0]), -((-1) ** times))
