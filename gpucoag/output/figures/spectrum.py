"""Distributions against diameter or size, with a curve for each time."""

import itertools
from typing import TYPE_CHECKING, Any

import numpy as np

from gpucoag.arrays import Flags, Floats
from gpucoag.fields.answer import Answer
from gpucoag.fields.comparison import Comparisons, comparison_for
from gpucoag.fields.field import DENSITY, Aspect, Key
from gpucoag.output.display import Display
from gpucoag.output.figures.style import (
    REFERENCE_STYLE,
    add_legend,
    axis_label,
    chosen_outputs,
    panels,
    time_colours,
    title_of,
)
from gpucoag.units.display import Shown, diameter_unit

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_POINTS: dict[str, Any] = {"marker": "o", "markersize": 2.5, "linewidth": 1}
_VISIBLE, _RELATIVE_FLOOR = 2e-3, 2e-2  # of a distribution's peak


def _visible(values: Floats, share: float = _VISIBLE) -> Flags:
    return np.asarray(values > share * np.nanmax(values, axis=-1, keepdims=True, initial=0))


def set_size_axis(axes: Any, sizes: Floats, values: Floats, is_physical: bool = True) -> Floats:
    """Shows where the distribution is. Returns the sizes in the axis's unit."""
    from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter

    shown = sizes[_visible(values).any(axis=0)] if _visible(values).any() else sizes
    unit = diameter_unit(shown) if is_physical else Shown("", "", 1.0)
    axes.set(xscale="log", xlim=(shown[0] * unit.scale / 1.3, shown[-1] * unit.scale * 1.3))
    axes.set_xlabel(f"diameter D ({unit.unit})" if is_physical else "size x")
    if shown[-1] / shown[0] < 300:
        axes.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
    axes.xaxis.set(major_formatter=FuncFormatter(lambda value, _: f"{value:g}"), minor_formatter=NullFormatter())
    axes.ticklabel_format(axis="y", scilimits=(-3, 5), useMathText=True)
    return np.asarray(sizes * unit.scale)


def curves_figure(answer: Answer, comparisons: Comparisons, response: Aspect) -> "Figure":
    """A column for each distribution: its values, and below them its response to each parameter."""
    display, colours = Display.of(answer), time_colours(chosen_outputs(answer.model.times))
    families, outputs = list(display.distributions), list(colours)
    figure, axes = panels(len(families) * (1 + len(answer.parameters)), title_of(answer))
    rows = [(Aspect.VALUE, ""), *((response, parameter) for parameter in answer.parameters)]
    for panel, (row, family) in zip(axes, itertools.product(rows, families), strict=True):
        key, values = Key(family, *row), answer.central(family)
        sizes = answer.sizes if family == DENSITY else answer.channel_diameters
        x, shown = set_size_axis(panel, sizes, values[outputs], family != DENSITY), display.shown(key)
        panel.set_ylabel(axis_label(shown))
        estimate = answer[key].estimate if key.parameter else None
        curves = (answer[key].values if key.parameter else values) * shown.scale
        for output, colour in colours.items():
            kept = _visible(values[output], _RELATIVE_FLOOR if key.aspect == Aspect.RELATIVE else _VISIBLE / 10)
            if estimate:
                half_width = (estimate.interval[1] - estimate.mean)[output, kept] * shown.scale
                line = "" if comparison_for(key, comparisons) else "-"
                panel.errorbar(x[kept], curves[output, kept], half_width, color=colour, linestyle=line, **_POINTS)
            else:
                curve = np.where(kept, curves[output], np.nan) if key.aspect == Aspect.RELATIVE else curves[output]
                panel.plot(x, curve, color=colour, label=display.when(answer.model.times[output]))
        if estimate:
            panel.axhline(0, color="grey", linewidth=0.6)
        if comparison := comparison_for(key, comparisons):
            style = REFERENCE_STYLE | {"linewidth": 0.7}
            panel.plot(x, comparison.reference[outputs].T * shown.scale, label=comparison.source, **style)
    if answer.replicas and answer.parameters:
        axes[0].errorbar([], [], [], color="grey", linestyle="", label="95% interval", **_POINTS)
    add_legend(figure)
    return figure
