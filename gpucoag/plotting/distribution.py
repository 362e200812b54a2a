"""A result against size."""

import os
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from gpucoag.arrays import Floats
from gpucoag.plotting.style import METHOD_STYLES, REFERENCE_STYLE, add_legend, literal, panels, save
from gpucoag.reference.comparison import Comparison
from gpucoag.results.estimate import Estimate
from gpucoag.results.result import Result

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_TIMES = 6
_MOST_POINTS = 60


def plot(
    result: Result,
    path: str | os.PathLike[str] | None = None,
    comparisons: Mapping[str, Comparison] | None = None,
) -> "Figure":
    """Each derivative against size with its 95% intervals, or a plain run's density, at up to six times.

    Args:
        path: Where to save the figure, if anywhere: .png, .svg or .pdf.
        comparisons: From `compare`, to draw the reference curve.
    """
    estimates = {name: each.derivative for name, each in result.sensitivities.items()} or {"density": result.density}
    outputs = np.unique(np.linspace(0, len(result.times) - 1, _MOST_TIMES).round().astype(np.int64))
    title = f"{result.problem.kernel}: N = {result.problem.particles:,}, L = {result.replicas:,}"
    figure, axes = panels(len(estimates) * len(outputs), title)
    for name, estimate in estimates.items():
        comparison = (comparisons or {}).get(name)
        for output in outputs:
            draw_by_size(axes.pop(0), result, name, estimate, output, comparison)
    add_legend(figure)
    if path is not None:
        save(figure, path)
    return figure


def draw_by_size(
    axes: Any, result: Result, name: str, estimate: Estimate, output: int, comparison: Comparison | None
) -> None:
    mean, method = estimate.mean[output], result.method.name
    shown = _telling_sizes(mean, np.nan_to_num(estimate.standard_error[output]))
    points = (
        np.unique(np.geomspace(1, shown, _MOST_POINTS).round().astype(np.int64)) - 1
        if shown > _MOST_POINTS
        else np.arange(shown)
    )
    half_width = estimate.interval[1][output] - mean
    style: dict[str, Any] = {**METHOD_STYLES[method], "markersize": 3.5, "linestyle": "", "linewidth": 1}
    axes.errorbar(result.sizes[points], mean[points], half_width[points], label=f"{method}, 95% interval", **style)
    if comparison:
        axes.plot(
            result.sizes[:shown],
            comparison.reference[output, :shown],
            label=comparison.source,
            **REFERENCE_STYLE,
        )
    axes.axhline(0, color="grey", linewidth=0.6)
    if result.sizes[shown - 1] > 30 * result.sizes[0]:
        axes.set_xscale("log")
    else:
        axes.xaxis.get_major_locator().set_params(integer=True)
    axes.ticklabel_format(axis="y", scilimits=(-3, 4), useMathText=True)
    symbol = f"∂μ(x)/∂{literal(name)}" if result.sensitivities else "μ(x)"
    axes.set(xlabel="size x", ylabel=symbol, title=f"t = {result.times[output]:g}")


def _telling_sizes(mean: Floats, error: Floats) -> int:
    """How many of the sizes to draw: up to the last that stands out from zero on the figure's scale."""
    visible = np.flatnonzero((np.abs(mean) > 1e-3 * np.abs(mean).max()) & (np.abs(mean) > 3 * error))
    return min(len(mean), max(10, int(1.2 * visible[-1]) + 1 if len(visible) else _MOST_POINTS))
