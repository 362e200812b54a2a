"""A fit's values as a tidy pandas table."""

import math
from typing import TYPE_CHECKING

from gpucoag.fitting.fitted_curve import node_names
from gpucoag.fitting.summary import parameter_in
from gpucoag.posing.problem import model_of

if TYPE_CHECKING:
    import pandas

    from gpucoag.fitting.outcome import Fit


def fit_dataframe(fit: "Fit") -> "pandas.DataFrame":
    """Return a row for each of `fit.params`, in SI units."""
    import pandas

    model = model_of(fit.problem)
    fitted = set(fit.problem.wrt)
    curve_of_node = {}
    place_of_node = {}
    for name, curve in fit.curves.items():
        for node, place in zip(node_names(name, curve), curve.nodes, strict=True):
            curve_of_node[node] = name
            place_of_node[node] = place

    rows = []
    for name, value in fit.params.items():
        dimension = model.space.stated(model.dimensions[parameter_in(name, fitted)])
        low, high = fit.intervals[name]
        rows.append(
            {
                "parameter": name,
                "curve": curve_of_node.get(name, ""),
                "node": place_of_node.get(name, math.nan),
                "value": value,
                "unit": dimension.unit if dimension else "",
                "standard_error": fit.standard_errors[name],
                "low": low,
                "high": high,
                "monte_carlo_error": fit.monte_carlo_errors[name],
                "step_error": fit.step_errors.get(name, 0.0),
                "grid_error": fit.grid_errors.get(name, math.nan),
                "time_error": fit.time_errors.get(name, 0.0),
            }
        )
    frame = pandas.DataFrame(rows)
    if not fit.curves:
        frame = frame.drop(columns=["curve", "node"])
    if not model.space.is_physical:
        frame = frame.drop(columns="unit")
    return frame
