"""A result against size."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from gpucoag.arrays import Floats
from gpucoag.fields.estimate import Estimate
from gpucoag.output.figures.spectrum import derivative_label
from gpucoag.output.figures.style import METHOD_STYLES, REFERENCE_STYLE, add_legend, chosen_outputs, literal, panels
from gpucoag.reference.comparison import Comparison
from gpucoag.results.result import Result, record_of
from gpucoag.sizes.grid_space import GridSpace
from gpucoag.units.display import SPECTRA, diameter_unit, time_text

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_POINTS = 60


def result_figure(result: Result, comparisons: Mapping[str, Comparison], relative: bool) -> "Figure":
    estimates = {name: each.relative if relative else each.derivative for name, each in result.sensitivities.items()}
    outputs = chosen_outputs(result.times)
    title = f"{result.problem.kernel}: N = {result.problem.particles:,}, L = {result.replicas:,}"
    figure, axes = panels(max(len(estimates), 1) * len(outputs), title)
    for name, estimate in (estimates or {"density": result.density}).items():
        for output in outputs:
            draw_by_size(
                axes.pop(0), result, name, estimate, output, comparisons.get(name), relative and bool(estimates)
            )
    add_legend(figure)
    return figure


def draw_by_size(
    axes: Any,
    result: Result,
    name: str,
    estimate: Estimate,
    output: int,
    comparison: Comparison | None,
    relative: bool = False,
) -> None:
    """For a physical result, the estimate is of dN/dlog₁₀D."""
    record, method = record_of(result), result.method.name
    sizes, factor, time = result.sizes, np.ones(estimate.mean.shape[1]), f"{result.times[output]:g}"
    label, size_label = f"∂μ(x)/∂{literal(name)}" if result.sensitivities else "μ(x)", "size x"
    if record.model.space.is_physical:
        unit = diameter_unit(diameters := record.central_spectrum.diameters)
        sizes, factor, time = (
            diameters * unit.factor,
            factor * SPECTRA["number"].factor,
            time_text(result.times[output]),
        )
        label, size_label = (
            derivative_label(SPECTRA["number"], name, result.problem.units.get(name), False),
            f"diameter D ({unit.unit})",
        )
    elif relative:
        label = f"∂ln μ(x)/∂ln({literal(name)})"
    elif isinstance(space := record.model.space, GridSpace):  # classes differ in width, so amounts are per doubling
        grid = space.grid
        factor = 1 / np.log2(grid.sizes(record.keys + 1) / (grid.sizes(record.keys - 1) + (record.keys == 1) / 4)) * 2
        label += " per doubling"
    mean, error = np.nan_to_num(estimate.mean[output] * factor), np.nan_to_num(estimate.standard_error[output] * factor)
    shown = max(int(estimate.trusted[output].argmin() or len(mean)), 1) if relative else _telling_sizes(mean, error)
    spaced = np.linspace if record.model.spec.grid else np.geomspace
    points = (
        np.unique(spaced(1, shown, _MOST_POINTS).round().astype(np.int64)) - 1
        if shown > _MOST_POINTS
        else np.arange(shown)
    )
    half_width = (estimate.interval[1][output] - estimate.mean[output]) * factor
    style: dict[str, Any] = {**METHOD_STYLES[method], "markersize": 3.5, "linestyle": "", "linewidth": 1}
    axes.errorbar(sizes[points], mean[points], half_width[points], label=f"{method}, 95% interval", **style)
    if comparison:
        axes.plot(
            sizes[:shown], (comparison.reference[output] * factor)[:shown], label=comparison.source, **REFERENCE_STYLE
        )
    axes.axhline(0, color="grey", linewidth=0.6)
    if shown and sizes[shown - 1] > (3 if record.model.space.is_physical else 30) * sizes[0]:
        axes.set_xscale("log")
    else:
        axes.xaxis.get_major_locator().set_params(integer=True)
    axes.ticklabel_format(axis="y", scilimits=(-3, 4), useMathText=True)
    axes.set(xlabel=size_label, ylabel=label, title=f"t = {time}")


def _telling_sizes(mean: Floats, error: Floats) -> int:
    """How many of the sizes to draw: up to the last that stands out from zero on the figure's scale."""
    visible = np.flatnonzero((np.abs(mean) > 1e-3 * np.abs(mean).max(initial=0)) & (np.abs(mean) > 3 * error))
    return min(len(mean), max(10, int(1.2 * visible[-1]) + 1 if len(visible) else _MOST_POINTS))
