"""A fit's curves for a person to read: a few nodes of each, and where the data say nothing."""

import math
from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING

import numpy as np

from gpucoag.arrays import Floats
from gpucoag.fitting.fitted_curve import FittedCurve, node_names
from gpucoag.output.blocks import Block, PrintedTable, chosen_rows
from gpucoag.output.curve_units import CurveUnits
from gpucoag.output.display import with_unit
from gpucoag.output.rounding import short, to_error
from gpucoag.posing.problem import model_of

if TYPE_CHECKING:
    from gpucoag.fitting.outcome import Fit

_MOST_NODES = 8
_DIGITS = 3
_ERROR_DIGITS = 2
_FINEST_SHOWN = 1e-4  # as a share of the value; exact data would otherwise fill the table with digits
_SATURATED = 0.9  # degrees of freedom for each node, from which the nodes limit the curve more than the data do
_BAND_IN_ERRORS = 4  # the width of a 95% band, in standard errors


def curve_blocks(fit: "Fit", error_columns: Mapping[str, Mapping[str, float]]) -> Iterator[Block]:
    """Yield a table and a remark for each curve. `error_columns` has further errors, by heading and unknown."""
    model = model_of(fit.problem)
    for name, curve in fit.curves.items():
        units = CurveUnits(model, model.curves[curve.curve])
        yield _table(name, curve, units, error_columns)
        yield " ".join([_smoothness_sentence(curve, units), *_silence_sentences(curve, units)])


def _table(
    name: str, curve: FittedCurve, units: CurveUnits, error_columns: Mapping[str, Mapping[str, float]]
) -> PrintedTable:
    """The rows are spread over the nodes of which the data say something."""
    count = len(curve.nodes)
    candidates = np.arange(count)
    if count > _MOST_NODES and curve.is_informed.any():
        candidates = candidates[curve.is_informed]
    nodes = units.nodes()
    values, lows, highs = (units.values(by_node) for by_node in (curve.values, curve.low, curve.high))
    unknowns = node_names(name, curve)
    rows = []
    for node in chosen_rows(candidates, _MOST_NODES, evenly=True).tolist():
        errors = [column.get(unknowns[node], 0) / units.of_values.size for column in error_columns.values()]
        value, low, high = _rounded(values[node], lows[node], highs[node], float(np.nansum(errors)))
        error_texts = ["unknown" if math.isnan(error) else short(error, _ERROR_DIGITS) for error in errors]
        rows.append([_node_text(nodes[node]), value, *error_texts, f"[{low}, {high}]"])
    title = f"The curve {name}"
    if len(rows) < count:
        title += f" ({len(rows)} of {count:,} nodes)"
    argument = with_unit(units.curve.argument, units.of_nodes.symbol)
    return PrintedTable(title, [argument, with_unit("value", units.of_values.symbol), *error_columns, "95% band"], rows)


def _rounded(value: float, low: float, high: float, numerical_error: float) -> list[str]:
    """A band that spans a factor of several would leave nothing of its lower end, if all had one last digit."""
    if not high - low + numerical_error < abs(value):
        return ["∞" if math.isinf(number) else short(number, _ERROR_DIGITS) for number in (value, low, high)]
    precision = max((high - low) / _BAND_IN_ERRORS + numerical_error, _FINEST_SHOWN * abs(value))
    return [to_error(number, precision) for number in (value, low, high)]


def _node_text(node: float) -> str:
    return short(float(f"{node:.{_DIGITS}g}"), 2 * _DIGITS)  # 1,230 needs no exponent


def _smoothness_sentence(curve: FittedCurve, units: CurveUnits) -> str:
    if not curve.smoothness:
        return "It is not smoothed."
    source = "chosen from the data" if units.curve.smoothness is None else "as given"
    sentence = (
        f"Its smoothness is {short(curve.smoothness, _ERROR_DIGITS)}, {source}, which leaves "
        f"{curve.degrees_of_freedom:.1f} degrees of freedom."
    )
    if curve.degrees_of_freedom > _SATURATED * len(curve.nodes):
        sentence += " That is nearly one for each node, so more nodes may show more than this band allows."
    return sentence


def _silence_sentences(curve: FittedCurve, units: CurveUnits) -> Iterator[str]:
    if not curve.is_informed.any():
        yield "The data say next to nothing of any one part of it."
    elif not curve.is_informed.all():
        stretches = [_stretch_text(units.nodes()[stretch], units) for stretch in curve.silent_stretches]
        yield f"The data say nothing of it {' or '.join(stretches)}."


def _stretch_text(nodes: Floats, units: CurveUnits) -> str:
    if len(nodes) == 1:
        text = f"at {_node_text(nodes[0])}"
    else:
        text = f"from {_node_text(nodes[0])} to {_node_text(nodes[-1])}"
    return f"{text} {units.of_nodes.symbol}".strip()
