"""Distributions against diameter or size, with a curve for each time."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from gpucoag.arrays import Flags, Floats
from gpucoag.fields.answer import Answer
from gpucoag.fields.comparison import Comparison, Comparisons, comparison_for
from gpucoag.fields.field import DENSITY, NUMBER_SPECTRUM, PRIMARY_DIAMETER, Aspect, Key
from gpucoag.fields.ranking import shown_parameters
from gpucoag.output.display import Display
from gpucoag.output.figures.style import (
    REFERENCE_STYLE,
    add_legend,
    axis_label,
    chosen_outputs,
    draw_zero_line,
    panels,
    time_colours,
    title_of,
    unitless,
)
from gpucoag.units.display import diameter_unit

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_POINTS: dict[str, Any] = {"marker": "o", "markersize": 2.5, "linewidth": 1}

# These are shares of a distribution's peak.
_AXIS_FLOOR = 2e-3  # the axis covers the sizes above it
_POINT_FLOOR = _AXIS_FLOOR / 10  # lower, so that points run to the ends of the axis
_RELATIVE_FLOOR = 2e-2  # ∂ln/∂ln and a ratio divide by the value, and are mostly noise below it

_MOST_RANKED = 3  # of many parameters
_AXIS_MARGIN = 1.3  # a factor at each end
_NARROW_SPAN = 300  # an axis that spans less has too few decades, and gets ticks at 2 and 5 too


def _above(values: Floats, floor: float) -> Flags:
    """Says where distributions, whose last axis is the size, are above a share of their own peaks."""
    return np.asarray(values > floor * np.nanmax(values, axis=-1, keepdims=True, initial=0))


def set_size_axis(panel: Any, sizes: Floats, values: Floats, is_physical: bool = True) -> Floats:
    """Sets a logarithmic axis around the distributions, which are the rows of `values`.

    The sizes are diameters in m if the problem is physical. They are returned in the axis's unit.
    """
    from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter

    is_visible = _above(values, _AXIS_FLOOR).any(axis=0)
    covered = sizes[is_visible] if is_visible.any() else sizes
    unit = diameter_unit(covered) if is_physical else unitless("")
    panel.set(xscale="log", xlim=(covered[0] * unit.scale / _AXIS_MARGIN, covered[-1] * unit.scale * _AXIS_MARGIN))
    panel.set_xlabel(f"diameter D ({unit.unit})" if is_physical else "size x")
    if covered[-1] / covered[0] < _NARROW_SPAN:
        panel.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
    panel.xaxis.set(major_formatter=FuncFormatter(lambda value, _: f"{value:g}"), minor_formatter=NullFormatter())
    panel.ticklabel_format(axis="y", scilimits=(-3, 5), useMathText=True)
    return np.asarray(sizes * unit.scale)


def curves_figure(answer: Answer, comparisons: Comparisons, response: Aspect) -> "Figure":
    """Draws a column for each distribution: its values, and below them its response to each parameter.

    For aggregates, the diameter of their primaries takes the place of the distribution by volume.
    """
    families = list(Display.of(answer).distributions)
    if Key(PRIMARY_DIAMETER) in answer:
        families = [NUMBER_SPECTRUM, PRIMARY_DIAMETER]
    keys = [Key(family) for family in families]
    parameters = shown_parameters(answer, _MOST_RANKED)
    for parameter in parameters:
        keys += [Key(family, response, parameter) for family in families]
    figure, axes = panels(len(keys), title_of(answer, len(parameters)))
    for panel, key in zip(axes, keys, strict=True):
        if key.family == PRIMARY_DIAMETER:
            draw_primaries(panel, answer, key, time_colours(chosen_outputs(answer.model.times)))
        else:
            _draw_curves(panel, answer, key, comparison_for(key, comparisons))
    if answer.replicas and answer.parameters:
        # This draws nothing, and gives the error bars an entry in the legend.
        axes[0].errorbar([], [], [], color="grey", linestyle="", label="95% interval", **_POINTS)
    add_legend(figure)
    return figure


def draw_primaries(panel: Any, answer: Answer, key: Key, colours: Mapping[int, Any]) -> None:
    """Draws the primaries' diameter against the aggregates', or its response. `colours` are by output to draw."""
    shown = Display.of(answer).shown(key)
    numbers = answer.central(NUMBER_SPECTRUM)
    x = set_size_axis(panel, answer.channel_diameters, numbers[list(colours)])
    panel.set_xlabel(f"aggregate's {panel.get_xlabel()}")
    panel.set_ylabel(axis_label(shown))

    estimate = answer[key].estimate
    assert estimate  # only a run has aggregates
    for output, colour in colours.items():
        kept = _above(numbers[output], _RELATIVE_FLOOR)
        values = estimate.mean[output, kept] * shown.scale
        half_width = estimate.half_width[output, kept] * shown.scale
        panel.errorbar(x[kept], values, half_width, color=colour, **_POINTS)
    if key.parameter:
        draw_zero_line(panel)
    else:
        panel.set_ylim(bottom=0)


def _draw_curves(panel: Any, answer: Answer, key: Key, comparison: Comparison | None) -> None:
    """Draws a curve for each of a few times. A run's derivatives are points with error bars."""
    display = Display.of(answer)
    shown = display.shown(key)
    outputs = chosen_outputs(answer.model.times)
    values = answer.central(key.family)
    is_spectrum = key.family != DENSITY
    x = set_size_axis(panel, answer.channel_diameters if is_spectrum else answer.sizes, values[outputs], is_spectrum)
    panel.set_ylabel(axis_label(shown))

    is_relative = key.aspect == Aspect.RELATIVE
    estimate = answer[key].estimate if key.parameter else None
    curves = (answer[key].values if key.parameter else values) * shown.scale
    for output, colour in time_colours(outputs).items():
        kept = _above(values[output], _RELATIVE_FLOOR if is_relative else _POINT_FLOOR)
        if estimate:
            half_width = (estimate.interval[1] - estimate.mean)[output, kept] * shown.scale
            line = "" if comparison else "-"  # the reference is the line, if there is one
            panel.errorbar(x[kept], curves[output, kept], half_width, color=colour, linestyle=line, **_POINTS)
        else:
            curve = np.where(kept, curves[output], np.nan) if is_relative else curves[output]
            panel.plot(x, curve, color=colour, label=display.when(answer.model.times[output]))
    if estimate:
        draw_zero_line(panel)
    if comparison:
        style = REFERENCE_STYLE | {"linewidth": 0.7}
        panel.plot(x, comparison.reference[outputs].T * shown.scale, label=comparison.source, **style)
