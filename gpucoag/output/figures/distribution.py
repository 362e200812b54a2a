"""A run against size, with a panel for each time."""

import itertools
from typing import TYPE_CHECKING, Any

import numpy as np

from gpucoag.arrays import Floats
from gpucoag.fields.answer import Answer
from gpucoag.fields.comparison import Comparison, Comparisons, comparison_for
from gpucoag.fields.field import DENSITY, Aspect, Key
from gpucoag.output.display import Display
from gpucoag.output.figures.style import (
    METHOD_STYLES,
    REFERENCE_STYLE,
    add_legend,
    axis_label,
    chosen_outputs,
    panels,
    title_of,
)
from gpucoag.sizes.grid_space import GridSpace

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_POINTS = 60


def panels_figure(answer: Answer, comparisons: Comparisons, response: Aspect) -> "Figure":
    keys = [Key(DENSITY, response, parameter) for parameter in answer.parameters] or [Key(DENSITY)]
    outputs = chosen_outputs(answer.model.times)
    figure, axes = panels(len(keys) * len(outputs), title_of(answer))
    for panel, (key, output) in zip(axes, itertools.product(keys, outputs), strict=True):
        draw_by_size(panel, answer, key, output, comparison_for(key, comparisons))
    add_legend(figure)
    return figure


def draw_by_size(axes: Any, answer: Answer, key: Key, output: int, comparison: Comparison | None) -> None:
    """One of a run's distributions at one time, with error bars."""
    display, estimate, method = Display.of(answer), answer[key].estimate, answer.facts["method"]
    assert estimate
    (_, size_label, sizes, _), shown = display.axis, display.shown(key)
    label, scale = axis_label(shown), np.full(len(sizes), shown.scale)
    space, spaced = answer.model.space, np.geomspace
    if isinstance(space, GridSpace):
        spaced = np.linspace  # type: ignore[assignment]
        if key.family == DENSITY and key.aspect != Aspect.RELATIVE:  # classes differ in width
            label, scale = f"{label} per doubling", 1 / space.grid.doublings(sizes)
    mean, error = np.nan_to_num(estimate.mean[output] * scale), np.nan_to_num(estimate.standard_error[output] * scale)
    count = _telling_sizes(mean, error)
    if key.aspect == Aspect.RELATIVE:
        count = max(int(estimate.trusted[output].argmin() or len(mean)), 1)
    points = (
        np.unique(spaced(1, count, _MOST_POINTS).round().astype(np.int64)) - 1
        if count > _MOST_POINTS
        else np.arange(count)
    )
    half_width = (estimate.interval[1][output] - estimate.mean[output]) * scale
    style: dict[str, Any] = {**METHOD_STYLES[method], "markersize": 3.5, "linestyle": "", "linewidth": 1}
    axes.errorbar(sizes[points], mean[points], half_width[points], label=f"{method}, 95% interval", **style)
    if comparison:
        axes.plot(
            sizes[:count], (comparison.reference[output] * scale)[:count], label=comparison.source, **REFERENCE_STYLE
        )
    axes.axhline(0, color="grey", linewidth=0.6)
    if count and sizes[count - 1] > (30 if key.family == DENSITY else 3) * sizes[0]:
        axes.set_xscale("log")
    else:
        axes.xaxis.get_major_locator().set_params(integer=True)
    axes.ticklabel_format(axis="y", scilimits=(-3, 4), useMathText=True)
    axes.set(xlabel=size_label, ylabel=label, title=display.when(answer.model.times[output]))


def _telling_sizes(mean: Floats, error: Floats) -> int:
    """How many of the sizes to draw: up to the last that stands out from zero on the figure's scale."""
    visible = np.flatnonzero((np.abs(mean) > 1e-3 * np.abs(mean).max(initial=0)) & (np.abs(mean) > 3 * error))
    return min(len(mean), max(10, int(1.2 * visible[-1]) + 1 if len(visible) else _MOST_POINTS))
