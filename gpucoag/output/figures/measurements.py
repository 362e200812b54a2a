"""Measured scans."""

from functools import partial
from typing import Any

import numpy as np

from gpucoag.arrays import Floats
from gpucoag.fields.field import NUMBER_SPECTRUM
from gpucoag.output.display import SPECTRA, with_unit
from gpucoag.output.figures.layout import Draw, Layout
from gpucoag.output.figures.scales import scale_to_curves
from gpucoag.output.figures.scan_map import draw_scan_map
from gpucoag.output.figures.spectrum import set_size_axis
from gpucoag.output.figures.style import axis_label, chosen_outputs, time_colours, unitless
from gpucoag.output.figures.units import unit_for_times
from gpucoag.reading.series import Series
from gpucoag.units.display import Shown, diameter_unit
from gpucoag.units.typed_unit import NO_UNIT, TypedUnit

_LEAST_SCANS_FOR_MAP = 3
_COLOUR_RANGE = 1e4  # the most by which the largest value of a map exceeds the foot of its colours
_LEAST_COLOUR_RANGE = 10


def series_layout(series: Series, title: str, scan: int | None = None) -> Layout:
    """Draws a few of the scans, or the one with this index, and below them all scans as a map."""
    panels: dict[str, Draw] = {"scans": partial(_draw_scans, series=series, scan=scan)}
    if len(series.numbers) >= _LEAST_SCANS_FOR_MAP and len(series.sizes) > 1:
        panels["map"] = partial(_draw_map, series=series)
    return Layout(title, panels, columns=1)


def _draw_scans(panel: Any, series: Series, scan: int | None) -> None:
    values, shown = _values(series)
    scans = chosen_outputs(values) if scan is None else [scan]
    x = set_size_axis(panel, series.sizes, values[scans], _size_unit(series))
    for index, colour in time_colours(scans).items():
        panel.plot(x, values[index], ".-", label=_scan_label(series, index), color=colour, markersize=3, linewidth=1)
    scale_to_curves(panel, values[scans], is_signed=False)
    panel.set(xlabel=_size_label(series), ylabel=axis_label(shown))


def _draw_map(panel: Any, series: Series) -> None:
    """The colours are logarithmic. A blank stays white, and a value below their range has the darkest one."""
    from matplotlib.colors import LogNorm

    values, shown = _values(series)
    positive = values[values > 0]
    peak = positive.max() if len(positive) else 1.0
    foot = max(positive.min(initial=peak / _LEAST_COLOUR_RANGE), peak / _COLOUR_RANGE)
    if series.times is None:
        times = np.arange(1.0, len(values) + 1)
        time_label = "scan"
        panel.xaxis.get_major_locator().set_params(integer=True)
    else:
        unit = _time_unit(series)
        times = series.times / unit.size
        name = f"time since {series.first_date:%Y-%m-%d %H:%M:%S}" if series.first_date else "time"
        time_label = with_unit(name, unit.symbol)
    sizes = series.sizes / _size_unit(series).size
    draw_scan_map(panel, times, sizes, np.maximum(values, foot), axis_label(shown), norm=LogNorm(foot, peak))
    panel.set(xlabel=time_label, ylabel=_size_label(series))


def _values(series: Series) -> tuple[Floats, Shown]:
    """Returns the scans by time and size in the figure's unit, as dN/dlog₁₀D if their channels have edges."""
    spectrum = SPECTRA[NUMBER_SPECTRUM]
    values = series.numbers
    symbol = "number"
    if series.measure == "diameter" and series.edges:
        lower, upper = series.edges
        values = values / np.log10(upper / lower)
        symbol = spectrum.symbol
    shown = spectrum._replace(symbol=symbol) if series.has_unit else unitless(symbol)
    return values * shown.scale, shown


def _size_unit(series: Series) -> TypedUnit:
    if series.measure == "size":
        return NO_UNIT
    if series.measure == "volume":
        return TypedUnit("m³")
    shown = diameter_unit(series.sizes)
    return TypedUnit(shown.unit, 1 / shown.scale)


def _size_label(series: Series) -> str:
    names = {"size": "size x", "volume": "volume", "diameter": series.diameter_name}
    return with_unit(names[series.measure], _size_unit(series).symbol)


def _time_unit(series: Series) -> TypedUnit:
    assert series.times is not None
    if series.measure == "size" and not series.first_date:
        return NO_UNIT
    return unit_for_times(float(np.abs(series.times).max()))


def _scan_label(series: Series, index: int) -> str:
    name = f"scan {index + 1}"
    if series.times is None:
        return name
    unit = _time_unit(series)
    return f"{name}, t = {series.times[index] / unit.size:.4g} {unit.symbol}".strip()
