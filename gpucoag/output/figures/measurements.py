"""Measured files, and fits to them."""

import itertools
import math
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from gpucoag.arrays import Floats
from gpucoag.fields.field import NUMBER_SPECTRUM
from gpucoag.output.display import SPECTRA, with_unit
from gpucoag.output.figures.fitted_curves import draw_fitted_curve
from gpucoag.output.figures.spectrum import set_size_axis
from gpucoag.output.figures.style import add_legend, chosen_outputs, literal, panels, time_colours, unitless
from gpucoag.posing.problem import model_of
from gpucoag.reading.series import Series
from gpucoag.units.display import Shown, time_text

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from gpucoag.fitting.outcome import Fit, FittedExperiment

_MOST_IN_TITLE = 16  # fitted values
_LEAST_SCANS_FOR_MAP = 3
_LEAST_RESIDUAL = 1e-9  # in percent; keeps the colour scale of a perfect fit defined


def series_figure(series: Series, title: str, scan: int | None) -> "Figure":
    """Draws a few of the scans, or the one with this index, and beside them all scans as a map."""
    is_physical = series.measure == "diameter"
    values, shown = _series_values(series)
    label = with_unit(shown.symbol, shown.unit)
    has_map = len(values) >= _LEAST_SCANS_FOR_MAP and len(series.sizes) > 1
    figure, axes = panels(2 if has_map else 1, title)

    curve_panel = axes[0]
    x = set_size_axis(curve_panel, series.sizes, values, is_physical)
    scans = chosen_outputs(values) if scan is None else [scan]
    for index, colour in time_colours(scans).items():
        style = {"color": colour, "markersize": 3, "linewidth": 1}
        curve_panel.plot(x, values[index] * shown.scale, ".-", label=_scan_label(series, index), **style)
    curve_panel.set_ylabel(label)
    curve_panel.set_xlabel(curve_panel.get_xlabel().replace("diameter", series.diameter_name))

    if has_map:
        map_panel = axes[1]
        set_size_axis(map_panel, series.sizes, values, is_physical)
        _draw_map(map_panel, x, np.arange(1.0, len(values) + 1), values * shown.scale, label)
        map_panel.set_ylabel("scan")
    add_legend(figure)
    return figure


def _series_values(series: Series) -> tuple[Floats, Shown]:
    """Returns the scans by time and size, as dN/dlog₁₀D if their channels have edges, and how to show them."""
    spectrum = SPECTRA[NUMBER_SPECTRUM]
    values = series.numbers
    symbol = "number"
    if series.measure == "diameter" and series.edges:
        lower, upper = series.edges
        values = values / np.log10(upper / lower)
        symbol = spectrum.symbol
    return values, spectrum._replace(symbol=symbol) if series.has_unit else unitless(symbol)


def _scan_label(series: Series, index: int) -> str:
    name = f"scan {index + 1}"
    if series.times is None:
        return name
    if series.measure == "diameter":
        return f"{name}, {time_text(series.times[index])}"
    return f"{name}, t = {series.times[index]:g}"


def _draw_map(panel: Any, sizes: Floats, times: Floats, values: Floats, label: str, **options: Any) -> None:
    mesh = panel.pcolormesh(sizes, times, values, shading="nearest", rasterized=True, **options)
    panel.grid(visible=False)
    panel.figure.colorbar(mesh, ax=panel, label=label)


def fit_figure(fit: "Fit", in_title: list[str]) -> "Figure":
    """Draws the curves, and then a row for each series of scans or each observable: data and fit, and the residuals.

    `in_title` names the fitted values that are no curve's.
    """
    title = f"Misfit {fit.misfit:.1%}"
    if len(in_title) > _MOST_IN_TITLE:
        title += f": {len(in_title):,} fitted values"
    elif in_title:
        title += ": " + ", ".join(f"{name} = {fit.params[name]:.4g}" for name in in_title)
    row_counts = [max(len(experiment.observables), 1) for experiment in fit.experiments]
    curve_panel_count = 2 * math.ceil(len(fit.curves) / 2)
    figure, axes = panels(curve_panel_count + 2 * sum(row_counts), title)
    _draw_curves(axes[:curve_panel_count], fit)
    free_rows = map(_Row, axes[curve_panel_count::2], axes[curve_panel_count + 1 :: 2])
    for experiment, row_count in zip(fit.experiments, row_counts, strict=True):
        rows = list(itertools.islice(free_rows, row_count))
        if experiment.sizes is None:
            _draw_observables(rows, experiment)
        else:
            _draw_scans(rows[0], experiment, experiment.sizes)
        if len(fit.experiments) > 1:
            rows[0].data.set_title(literal(f"{experiment.name}: misfit {experiment.misfit:.1%}"))
    add_legend(figure)
    return figure


def _draw_curves(axes: list[Any], fit: "Fit") -> None:
    """A curve that is alone in its row takes the whole of it."""
    if len(axes) > len(fit.curves):
        axes.pop().remove()
        axes[-1].set_subplotspec(axes[-1].get_gridspec()[len(axes) // 2, :])
    for panel, (name, curve) in zip(axes, fit.curves.items(), strict=True):
        draw_fitted_curve(panel, name, curve, model_of(fit.problem))


class _Row(NamedTuple):
    """The two panels in one row of a fit's figure."""

    data: Any
    residuals: Any


def _time_label(experiment: "FittedExperiment") -> str:
    return "time (s)" if experiment.problem.shape else "time t"


def _draw_observables(rows: list[_Row], experiment: "FittedExperiment") -> None:
    times = experiment.times
    order = np.argsort(times)
    time_label = _time_label(experiment)
    for row, name, data, model in zip(rows, experiment.observables, experiment.data.T, experiment.model.T, strict=True):
        row.data.plot(times, data, "o", color="#0072B2", markersize=3, label="data")
        row.data.plot(times[order], model[order], color="black", linewidth=1, label="fit")
        row.data.set(xlabel=time_label, ylabel=literal(name))
        row.residuals.stem(times, model - data, basefmt="grey")
        row.residuals.set(xlabel=time_label, ylabel="fit − data")


def _draw_scans(row: _Row, experiment: "FittedExperiment", sizes: Floats) -> None:
    is_physical = experiment.problem.shape is not None
    shown = SPECTRA[NUMBER_SPECTRUM] if is_physical else unitless("μ")
    x = set_size_axis(row.data, sizes, experiment.data, is_physical)
    for scan, colour in time_colours(chosen_outputs(experiment.times)).items():
        time = experiment.times[scan]
        when = time_text(time) if is_physical else f"{time:g}"
        row.data.plot(x, experiment.data[scan] * shown.scale, ".", color=colour, markersize=3, label=f"t = {when}")
        row.data.plot(x, experiment.model[scan] * shown.scale, color="black", linewidth=0.8, label="fit")
    row.data.set_ylabel(with_unit(shown.symbol, shown.unit))

    set_size_axis(row.residuals, sizes, experiment.data, is_physical)
    peaks = np.nan_to_num(experiment.data).max(axis=1, keepdims=True)
    peaks[peaks == 0] = peaks[peaks > 0].min()  # a scan of counts may be empty
    percents = 100 * (experiment.model - experiment.data) / peaks
    times = np.unique(experiment.times)
    replicate_means = np.array([percents[experiment.times == time].mean(axis=0) for time in times])
    largest = max(float(np.nanmax(np.abs(percents))), _LEAST_RESIDUAL)
    label = "fit − data, % of the scan's peak"
    _draw_map(row.residuals, x, times, replicate_means, label, cmap="RdBu_r", vmin=-largest, vmax=largest)
    row.residuals.set_ylabel(_time_label(experiment))
