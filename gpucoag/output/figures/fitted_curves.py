"""A fitted curve with its band."""

from typing import TYPE_CHECKING, Any

import numpy as np

from gpucoag.arrays import Floats
from gpucoag.model.model import Model
from gpucoag.output.curve_units import CurveUnits
from gpucoag.output.display import with_unit
from gpucoag.output.figures.scales import set_linear_ticks, set_log_scale
from gpucoag.output.figures.style import literal

if TYPE_CHECKING:
    from gpucoag.fitting.fitted_curve import FittedCurve

_COLOUR = "#0072B2"
_SILENT_STYLE: dict[str, Any] = {"facecolor": "0.92", "edgecolor": "0.75", "hatch": "///", "linewidth": 0, "zorder": 0}
_MOST_MARKED_NODES = 48
_BAND_REACH = 3  # the axis follows the band to this factor beyond the values, since it may span decades
_MARGIN = 1.1
_LINEAR_SPAN = 10  # values within this factor get a linear axis
_POINTS = 400  # that are drawn between the nodes, where the logarithm is linear and the value is not


def draw_fitted_curve(panel: Any, name: str, curve: "FittedCurve", model: Model) -> None:
    """Draws the curve and its 95% band, and hatches the stretches of which the data say nothing."""
    units = CurveUnits(model, model.curves[curve.curve])
    count = len(curve.nodes)
    nodes = units.nodes()

    def x_at(places: Floats) -> Floats:
        if units.curve.is_in_time:
            return np.interp(places, np.arange(count), nodes)
        return _geometric_interpolation(places, nodes)

    places = np.union1d(np.linspace(0, count - 1, _POINTS), np.arange(count))
    lowest = max(curve.low.min(), curve.values.min() / _BAND_REACH) / _MARGIN
    highest = min(curve.high.max(), curve.values.max() * _BAND_REACH) * _MARGIN
    values, low, high = (
        units.values(_geometric_interpolation(places, np.clip(by_node, lowest**2 / highest, highest**2 / lowest)))
        for by_node in (curve.values, curve.low, curve.high)
    )
    panel.plot(x_at(places), values, color=_COLOUR, label="fitted curve")
    if count <= _MOST_MARKED_NODES:
        panel.plot(nodes, units.values(curve.values), ".", color=_COLOUR, markersize=4)
    panel.fill_between(x_at(places), low, high, color=_COLOUR, alpha=0.25, linewidth=0, label="95% band")
    for stretch in curve.silent_stretches:
        panel.axvspan(
            *x_at(np.array([stretch.start, stretch.stop]) - 0.5), label="the data say nothing", **_SILENT_STYLE
        )

    bottom, top = units.values(np.array([lowest, highest]))
    if not units.curve.is_in_time:
        set_log_scale(panel.xaxis)
    if bottom > 0 and top / bottom > _LINEAR_SPAN:
        set_log_scale(panel.yaxis)
    else:
        set_linear_ticks(panel)
    panel.set(xlim=(nodes[0], nodes[-1]), ylim=(bottom, top))
    panel.set_xlabel(literal(with_unit(units.curve.argument, units.of_nodes.symbol)))
    panel.set_ylabel(literal(with_unit(name, units.of_values.symbol)))


def _geometric_interpolation(places: Floats, by_node: Floats) -> Floats:
    return np.asarray(np.exp(np.interp(places, np.arange(len(by_node)), np.log(by_node))))
