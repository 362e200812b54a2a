"""Distributions against diameter or size, with a curve for each time."""

from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np

from gpucoag.arrays import Flags, Floats
from gpucoag.fields.answer import Answer
from gpucoag.fields.comparison import Comparison, Comparisons, comparison_for
from gpucoag.fields.field import DENSITY, NUMBER_SPECTRUM, PRIMARY_DIAMETER, VOLUME_SPECTRUM, Aspect, Key
from gpucoag.fields.ranking import shown_parameters
from gpucoag.output.display import Display
from gpucoag.output.figures.layout import Draw, Layout, panel_name
from gpucoag.output.figures.scales import scale_to_curves, set_linear_ticks, set_log_scale
from gpucoag.output.figures.style import (
    REFERENCE_STYLE,
    axis_label,
    chosen_outputs,
    draw_zero_line,
    time_colours,
    title_of,
)
from gpucoag.output.figures.units import FigureUnits
from gpucoag.units.typed_unit import TypedUnit

_PANEL_NAMES = {DENSITY: "density", NUMBER_SPECTRUM: "number", VOLUME_SPECTRUM: "volume", PRIMARY_DIAMETER: "primaries"}
_POINTS: dict[str, Any] = {"marker": "o", "markersize": 2.5, "linewidth": 1}

# These are shares of a distribution's peak.
_AXIS_FLOOR = 2e-3  # the axis covers the sizes above it
_POINT_FLOOR = _AXIS_FLOOR / 10  # lower, so that points run to the ends of the axis
_RELATIVE_FLOOR = 2e-2  # ∂ln/∂ln and a ratio divide by the value, and are mostly noise below it

_MOST_RANKED = 3  # of many parameters
_AXIS_MARGIN = 1.3  # a factor at each end


def _above(values: Floats, floor: float) -> Flags:
    """Says where distributions, whose last axis is the size, are above a share of their own peaks."""
    return np.asarray(values > floor * np.nanmax(values, axis=-1, keepdims=True, initial=0))


def size_limits(sizes: Floats, values: Floats) -> tuple[float, float]:
    """Returns the ends of a logarithmic axis around the distributions, which are the rows of `values`."""
    is_visible = _above(values, _AXIS_FLOOR).any(axis=0)
    covered = sizes[is_visible] if is_visible.any() else sizes
    return covered[0] / _AXIS_MARGIN, covered[-1] * _AXIS_MARGIN


def size_label(unit: TypedUnit) -> str:
    return f"diameter D ({unit.symbol})" if unit.symbol else "size x"


def set_size_axis(panel: Any, sizes: Floats, values: Floats, unit: TypedUnit) -> Floats:
    """Sets the horizontal axis around the distributions, and returns the sizes in its unit.

    The sizes are diameters in m if the unit has a symbol.
    """
    x = np.asarray(sizes / unit.size)
    set_log_scale(panel.xaxis)
    panel.set(xlim=size_limits(x, values), xlabel=size_label(unit))
    return x


def curves_layout(answer: Answer, comparisons: Comparisons, response: Aspect) -> Layout:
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
    panels: dict[str, Draw] = {}
    for key in keys:
        name = panel_name(_PANEL_NAMES[key.family], key.parameter)
        if key.family == PRIMARY_DIAMETER:
            colours = time_colours(chosen_outputs(answer.model.times))
            panels[name] = partial(draw_primaries, answer=answer, key=key, colours=colours)
        else:
            panels[name] = partial(_draw_curves, answer=answer, key=key, comparison=comparison_for(key, comparisons))
    return Layout(title_of(answer, len(parameters)), panels)


def _name_error_bars(panel: Any) -> None:
    """This draws nothing, and gives the error bars an entry in the legend."""
    panel.errorbar([], [], [], color="grey", linestyle="", label="95% interval", **_POINTS)


def draw_primaries(panel: Any, answer: Answer, key: Key, colours: Mapping[int, Any]) -> None:
    """Draws the primaries' diameter against the aggregates', or its response. `colours` are by output to draw."""
    units = FigureUnits.of(answer)
    shown = units.shown(key)
    numbers = answer.central(NUMBER_SPECTRUM)
    x = set_size_axis(panel, answer.channel_diameters, numbers[list(colours)], units.size)
    panel.set_xlabel(f"aggregate's {panel.get_xlabel()}")
    panel.set_ylabel(axis_label(shown))

    estimate = answer[key].estimate
    assert estimate  # only a run has aggregates
    for output, colour in colours.items():
        kept = _above(numbers[output], _RELATIVE_FLOOR)
        values = estimate.mean[output, kept] * shown.scale
        half_width = estimate.half_width[output, kept] * shown.scale
        when = units.when(answer.model.times[output])
        panel.errorbar(x[kept], values, half_width, color=colour, label=when, **_POINTS)
    _name_error_bars(panel)
    set_linear_ticks(panel)
    if key.parameter:
        draw_zero_line(panel)
    else:
        panel.set_ylim(bottom=0)


def _draw_curves(panel: Any, answer: Answer, key: Key, comparison: Comparison | None) -> None:
    """Draws a curve for each of a few times. A run's derivatives are points with error bars."""
    units = FigureUnits.of(answer)
    shown = units.shown(key)
    outputs = chosen_outputs(answer.model.times)
    values = answer.central(key.family)
    is_spectrum = key.family != DENSITY
    x = set_size_axis(panel, answer.channel_diameters if is_spectrum else answer.sizes, values[outputs], units.size)
    panel.set_ylabel(axis_label(shown))

    is_relative = key.aspect == Aspect.RELATIVE
    estimate = answer[key].estimate if key.parameter else None
    curves = (answer[key].values if key.parameter else values) * shown.scale
    drawn = []
    for output, colour in time_colours(outputs).items():
        kept = _above(values[output], _RELATIVE_FLOOR if is_relative else _POINT_FLOOR)
        drawn.append(curves[output, kept])
        when = units.when(answer.model.times[output])
        if estimate:
            half_width = (estimate.interval[1] - estimate.mean)[output, kept] * shown.scale
            line = "" if comparison else "-"  # the reference is the line, if there is one
            panel.errorbar(
                x[kept], curves[output, kept], half_width, color=colour, linestyle=line, label=when, **_POINTS
            )
        else:
            curve = np.where(kept, curves[output], np.nan) if is_relative else curves[output]
            panel.plot(x, curve, color=colour, label=when)
    if estimate:
        _name_error_bars(panel)
    if key.parameter:
        draw_zero_line(panel)
    if comparison:
        style = REFERENCE_STYLE | {"linewidth": 0.7}
        panel.plot(x, comparison.reference[outputs].T * shown.scale, label=comparison.source, **style)
    scale_to_curves(panel, drawn, is_signed=bool(key.parameter))
