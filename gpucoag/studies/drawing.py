"""What the studies' figures share."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from gpucoag.output.blocks import abridged
from gpucoag.output.figures.style import literal
from gpucoag.studies.measures import Measure
from gpucoag.units.typed_unit import TypedUnit

_MOST_PANELS = 6  # more do not fit a page; the tables have all times
_MOST_TICKS = 5  # on the axis of a panel that takes half the figure's width
_LEAST_DECADES = 2  # an axis that spans fewer gets more ticks than the powers of ten
_FAR_BELOW = 1e-30  # times a point's value, which is below any panel


def study_title(measure: Measure, subject: str) -> str:
    return f"{abridged(measure.model.kernel)}, {measure.symbol}: {subject}"


def shown_outputs(times: Sequence[float], panels_for_each: int = 1) -> list[int]:
    """Return the indices of as many times as fit a page, spread from the first to the last."""
    count = max(_MOST_PANELS // panels_for_each, 2)
    return sorted({int(index) for index in np.linspace(0, len(times) - 1, count).round()})


def label(name: str, unit: TypedUnit) -> str:
    """Return an axis's label. A derivative's unit is long, and gets a line of its own."""
    if not unit.symbol:
        return literal(name)
    if " per " in unit.symbol or unit.symbol.startswith("("):
        return literal(f"{name}\nin {unit.symbol}")
    return literal(f"{name} ({unit.symbol})")


def draw_with_errors(panel: Any, x: ArrayLike, values: ArrayLike, errors: ArrayLike, **style: Any) -> None:
    """Draw points for a logarithmic axis. A bar that reaches 0 runs off the panel's foot, and leaves its limits."""
    _, _, [bars] = panel.errorbar(x, values, errors, **style)
    # The axis would drop the whole of such a bar, and the least certain point would pass for exact.
    segments = [np.array(path.vertices) for path in bars.get_paths()]
    for segment, value in zip(segments, np.asarray(values), strict=True):
        if value > 0 and segment[0, 1] <= 0:
            segment[0, 1] = value * _FAR_BELOW
    bars.set_segments(segments)


def use_log_x(panel: Any, values: ArrayLike) -> None:
    """Make the horizontal axis logarithmic, with labelled ticks at some of the values that were tried."""
    tried = np.unique(np.asarray(values))
    stride = int(np.ceil(len(tried) / _MOST_TICKS))
    ticks = tried[::stride]
    panel.set_xscale("log")
    margin = max((tried[-1] / tried[0]) ** 0.06, 1.1)
    panel.set_xlim(tried[0] / margin, tried[-1] * margin)
    panel.xaxis.set_minor_formatter("")
    if tried[-1] < 10**_LEAST_DECADES * tried[0]:
        panel.set_xticks(ticks, [f"{tick:,.0f}" if tick >= 100 else f"{tick:.3g}" for tick in ticks])
        panel.set_xticks([], minor=True)


def use_log_y(panel: Any, values: ArrayLike, if_empty: str) -> None:
    """Make the vertical axis logarithmic. If none of the values is positive, say so in the panel instead."""
    if (np.asarray(values) > 0).any():
        panel.set_yscale("log", nonpositive="mask")
        return
    panel.set_yticks([])
    panel.text(0.5, 0.75, if_empty, transform=panel.transAxes, horizontalalignment="center")
