"""Measured files, and fits to them."""

import itertools
from typing import TYPE_CHECKING, Any

import numpy as np

from gpucoag.arrays import Floats
from gpucoag.fields.field import NUMBER_SPECTRUM
from gpucoag.output.display import SPECTRA
from gpucoag.output.figures.spectrum import set_size_axis
from gpucoag.output.figures.style import add_legend, chosen_outputs, literal, panels, time_colours
from gpucoag.reading.series import Series
from gpucoag.units.display import Shown, time_text

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from gpucoag.fitting.outcome import Fit, FittedExperiment


def _draw_map(axes: Any, sizes: Floats, times: Floats, values: Floats, label: str, **options: Any) -> None:
    mesh = axes.pcolormesh(sizes, times, values, shading="nearest", rasterized=True, **options)
    axes.grid(False)
    axes.figure.colorbar(mesh, ax=axes, label=label)


def series_figure(series: Series, title: str, scan: int | None) -> "Figure":
    """Up to six scans, or the one asked for; and beside them all scans as a map."""
    is_physical, scans = series.measure == "diameter", len(series.numbers)
    values, shown = series.numbers, Shown("number", "", 1.0)
    if is_physical and series.edges:
        values, shown = values / np.log10(series.edges[1] / series.edges[0]), SPECTRA[NUMBER_SPECTRUM]
    shown = Shown(shown.symbol, "cm⁻³", 1e-6) if series.has_unit else Shown(shown.symbol, "", 1.0)
    label = shown.symbol + f" ({shown.unit})" * bool(shown.unit)
    figure, axes = panels(1 + (scans > 2 and len(series.sizes) > 1), title)
    x = set_size_axis(axes[0], series.sizes, values, is_physical)
    for index, colour in time_colours(chosen_outputs(values) if scan is None else [scan]).items():
        when = (
            ""
            if series.times is None
            else f", {time_text(series.times[index]) if is_physical else f't = {series.times[index]:g}'}"
        )
        axes[0].plot(
            x,
            values[index] * shown.scale,
            ".-",
            color=colour,
            markersize=3,
            linewidth=1,
            label=f"scan {index + 1}{when}",
        )
    axes[0].set_ylabel(label)
    axes[0].set_xlabel(axes[0].get_xlabel().replace("diameter", series.diameter_name))
    for panel in axes[1:]:
        set_size_axis(panel, series.sizes, values, is_physical)
        _draw_map(panel, x, np.arange(1.0, scans + 1), values * shown.scale, label)
        panel.set_ylabel("scan")
    add_legend(figure)
    return figure


def fit_figure(fit: "Fit") -> "Figure":
    """A row for each series of scans, or for each observable: the data with the fit, and the residuals."""
    values = ", ".join(f"{name} = {value:.4g}" for name, value in fit.params.items())
    counts = [2 * max(len(each.observables), 1) for each in fit.experiments]
    figure, axes = panels(sum(counts), f"Misfit {fit.misfit:.1%}: {values}")
    for experiment, first in zip(fit.experiments, itertools.accumulate([0, *counts]), strict=False):
        (_draw_observables if experiment.sizes is None else _draw_scans)(axes[first:], experiment)
        if len(counts) > 1:
            axes[first].set_title(literal(f"{experiment.name}: misfit {experiment.misfit:.1%}"))
    add_legend(figure)
    return figure


def _time_label(fit: "FittedExperiment") -> str:
    return "time (s)" if fit.problem.shape else "time t"


def _draw_observables(axes: list[Any], fit: "FittedExperiment") -> None:
    order, time = np.argsort(fit.times), _time_label(fit)
    for index, (name, data, model) in enumerate(zip(fit.observables, fit.data.T, fit.model.T, strict=True)):
        axes[2 * index].plot(fit.times, data, "o", color="#0072B2", markersize=3, label="data")
        axes[2 * index].plot(fit.times[order], model[order], color="black", linewidth=1, label="fit")
        axes[2 * index].set(xlabel=time, ylabel=literal(name))
        axes[2 * index + 1].stem(fit.times, model - data, basefmt="grey")
        axes[2 * index + 1].set(xlabel=time, ylabel="fit − data")


def _draw_scans(axes: list[Any], fit: "FittedExperiment") -> None:
    assert fit.sizes is not None
    (curves, residuals), is_physical = axes[:2], fit.problem.shape is not None
    shown = SPECTRA[NUMBER_SPECTRUM] if is_physical else Shown("μ", "", 1.0)
    x = set_size_axis(curves, fit.sizes, fit.data, is_physical)
    for scan, colour in time_colours(chosen_outputs(fit.times)).items():
        when = time_text(fit.times[scan]) if is_physical else f"{fit.times[scan]:g}"
        curves.plot(x, fit.data[scan] * shown.scale, ".", color=colour, markersize=3, label=f"t = {when}")
        curves.plot(x, fit.model[scan] * shown.scale, color="black", linewidth=0.8, label="fit")
    curves.set_ylabel(shown.symbol + f" ({shown.unit})" * bool(shown.unit))
    set_size_axis(residuals, fit.sizes, fit.data, is_physical)
    shares = 100 * (fit.model - fit.data) / np.nanmax(fit.data, axis=1, keepdims=True)
    times = np.unique(fit.times)
    means = np.array([shares[fit.times == time].mean(axis=0) for time in times])  # of replicates
    most = max(float(np.nanmax(np.abs(shares))), 1e-9)
    _draw_map(residuals, x, times, means, "fit − data, % of the scan's peak", cmap="RdBu_r", vmin=-most, vmax=most)
    residuals.set_ylabel(_time_label(fit))
