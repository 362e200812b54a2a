"""A run against size, with a panel for each time."""

import itertools
from functools import partial
from typing import Any

import numpy as np

from gpucoag.arrays import Flags, Floats, Ints
from gpucoag.fields.answer import Answer
from gpucoag.fields.comparison import Comparison, Comparisons, comparison_for
from gpucoag.fields.field import DENSITY, Aspect, Key
from gpucoag.fields.ranking import shown_parameters
from gpucoag.output.figures.layout import Draw, Layout, panel_name
from gpucoag.output.figures.scales import set_linear_ticks, set_log_scale
from gpucoag.output.figures.spectrum import size_label, size_limits
from gpucoag.output.figures.style import (
    METHOD_STYLES,
    REFERENCE_STYLE,
    axis_label,
    chosen_outputs,
    draw_zero_line,
    title_of,
)
from gpucoag.output.figures.units import FigureUnits
from gpucoag.sizes.grid_space import GridSpace

_MOST_POINTS = 60  # more error bars would overlap
_LEAST_SIZES = 10
_MOST_RANKED = 2  # of many parameters; each has a panel for every time

# The axis ends a little beyond the last size that stands out from 0 by both of these.
_VISIBLE = 1e-3  # as a share of the peak
_SIGNIFICANT = 3  # standard errors
_AXIS_MARGIN = 1.2

# The axis is logarithmic where the last entry exceeds the first by these ratios.
_LOG_SPAN_OF_SIZES = 30
_LOG_SPAN_OF_DIAMETERS = 3


def by_time_layout(answer: Answer, comparisons: Comparisons, response: Aspect) -> Layout:
    """Draws the density's response to each parameter, or the density itself if there is no parameter."""
    parameters = shown_parameters(answer, _MOST_RANKED)
    keys = [Key(DENSITY, response, parameter) for parameter in parameters] or [Key(DENSITY)]
    outputs = chosen_outputs(answer.model.times)
    panels: dict[str, Draw] = {}
    for key, output in itertools.product(keys, outputs):
        name = f"{panel_name('density', key.parameter)} at {answer.model.times[output]:.12g}"
        comparison = comparison_for(key, comparisons)
        panels[name] = partial(draw_by_size, answer=answer, key=key, output=output, comparison=comparison)
    return Layout(title_of(answer, len(parameters)), panels)


def draw_by_size(panel: Any, answer: Answer, key: Key, output: int, comparison: Comparison | None) -> None:
    """Draws one of a run's distributions at one time, with error bars."""
    units = FigureUnits.of(answer)
    sizes = answer.sizes if key.family == DENSITY else answer.channel_diameters / units.size.size
    label, scale = _label_and_scale(units, key, sizes)
    estimate = answer[key].estimate
    assert estimate
    mean = np.nan_to_num(estimate.mean[output] * scale)
    half_width = (estimate.interval[1][output] - estimate.mean[output]) * scale

    if key.aspect == Aspect.RELATIVE:
        count = _leading_trusted_count(estimate.trusted[output])
    else:
        count = _telling_count(mean, np.nan_to_num(estimate.standard_error[output] * scale))
        if key.family != DENSITY:
            # A spectrum is drawn over all its modes, even one that does not respond.
            _, largest = size_limits(sizes, answer.central(key.family))
            count = max(count, int(np.searchsorted(sizes, largest, "right")))
    points = _chosen_points(count, is_grid=isinstance(answer.model.space, GridSpace))

    method = answer.facts["method"]
    style: dict[str, Any] = {**METHOD_STYLES[method], "markersize": 3.5, "linestyle": "", "linewidth": 1}
    panel.errorbar(sizes[points], mean[points], half_width[points], label=f"{method}, 95% interval", **style)
    if comparison:
        reference = comparison.reference[output] * scale
        panel.plot(sizes[:count], reference[:count], label=comparison.source, **REFERENCE_STYLE)
    draw_zero_line(panel)

    log_span = _LOG_SPAN_OF_SIZES if key.family == DENSITY else _LOG_SPAN_OF_DIAMETERS
    if count and sizes[count - 1] > log_span * sizes[0]:
        set_log_scale(panel.xaxis)
    else:
        panel.xaxis.get_major_locator().set_params(integer=True)
    set_linear_ticks(panel)
    panel.set(xlabel=size_label(units.size), ylabel=label, title=units.when(answer.model.times[output]))


def _label_and_scale(units: FigureUnits, key: Key, sizes: Floats) -> tuple[str, Floats | float]:
    """A grid's classes differ in width, so its density is drawn per doubling of the size."""
    shown = units.shown(key)
    space = units.model.space
    if isinstance(space, GridSpace) and key.family == DENSITY and key.aspect != Aspect.RELATIVE:
        return f"{axis_label(shown)} per doubling", 1 / space.grid.doublings(sizes)
    return axis_label(shown), shown.scale


def _telling_count(mean: Floats, standard_error: Floats) -> int:
    """Returns how many of the sizes to draw: up to the last that stands out from zero on the figure's scale."""
    magnitudes = np.abs(mean)
    is_telling = (magnitudes > _VISIBLE * magnitudes.max(initial=0)) & (magnitudes > _SIGNIFICANT * standard_error)
    telling = np.flatnonzero(is_telling)
    wanted = int(_AXIS_MARGIN * telling[-1]) + 1 if len(telling) else _MOST_POINTS
    return min(len(mean), max(wanted, _LEAST_SIZES))


def _leading_trusted_count(trusted: Flags) -> int:
    """Returns how many sizes come before the first untrusted one. If that is the very first, all are drawn."""
    if trusted.all() or not trusted[0]:
        return len(trusted)
    return int(trusted.argmin())


def _chosen_points(count: int, is_grid: bool) -> Ints:
    """Returns indices below `count` whose sizes are about even in the logarithm, as a grid's classes are already."""
    if count <= _MOST_POINTS:
        return np.arange(count)
    ranks = np.linspace(1, count, _MOST_POINTS) if is_grid else np.geomspace(1, count, _MOST_POINTS)
    return np.unique(ranks.round().astype(np.int64)) - 1
