"""A fit: its curves, and its data beside the model with their residuals."""

from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from gpucoag.arrays import Floats
from gpucoag.fields.field import DENSITY, NUMBER_SPECTRUM, OBSERVED, Key
from gpucoag.output.figures.fitted_curves import draw_fitted_curve
from gpucoag.output.figures.layout import Draw, Layout
from gpucoag.output.figures.scales import scale_to_curves, scale_to_history
from gpucoag.output.figures.scan_map import draw_scan_map
from gpucoag.output.figures.spectrum import set_size_axis, size_label, size_limits
from gpucoag.output.figures.style import axis_label, chosen_outputs, draw_zero_line, literal, time_colours
from gpucoag.output.figures.units import FigureUnits
from gpucoag.posing.problem import model_of

if TYPE_CHECKING:
    from gpucoag.fitting.outcome import Fit, FittedExperiment

_DATA_COLOUR = "#0072B2"
_LEAST_RESIDUAL = 1e-9  # in percent; keeps the colour scale of a perfect fit defined


def fit_layout(fit: "Fit", title: str) -> Layout:
    """Draws the curves, and then a row for each series of scans or each observable: data and fit, and the residuals."""
    panels: dict[str, Draw] = {}
    for name, curve in fit.curves.items():
        panels[f"curve {name}"] = partial(draw_fitted_curve, name=name, curve=curve, model=model_of(fit.problem))
    alone_in_row = list(panels)[-1] if len(panels) % 2 else None
    for experiment in fit.experiments:
        of_experiment = _experiment_panels(experiment)
        if len(fit.experiments) > 1:
            first = next(iter(of_experiment))
            heading = f"{experiment.name}: misfit {experiment.misfit:.1%}"
            of_experiment[first] = partial(_draw_titled, draw=of_experiment[first], title=heading)
            of_experiment = {f"{name} in {experiment.name}": draw for name, draw in of_experiment.items()}
        panels |= of_experiment
    return Layout(title, panels, wide=alone_in_row)


def _experiment_panels(experiment: "FittedExperiment") -> dict[str, Draw]:
    units = FigureUnits(model_of(experiment.problem), experiment.sizes)
    if experiment.sizes is not None:
        return {
            "scans": partial(_draw_scans, experiment=experiment, sizes=experiment.sizes, units=units),
            "residuals": partial(_draw_scan_residuals, experiment=experiment, sizes=experiment.sizes, units=units),
        }
    panels: dict[str, Draw] = {}
    for column, name in enumerate(experiment.observables):
        panels[name] = partial(_draw_observable, experiment=experiment, column=column, units=units)
        panels[f"{name} residuals"] = partial(_draw_residuals, experiment=experiment, column=column, units=units)
    return panels


def _draw_titled(panel: Any, draw: Draw, title: str) -> None:
    draw(panel)
    panel.set_title(literal(title))


def _draw_observable(panel: Any, experiment: "FittedExperiment", column: int, units: FigureUnits) -> None:
    shown = units.shown(Key(OBSERVED, member=experiment.observables[column]))
    times = experiment.times * units.time_axis.scale
    data = experiment.data[:, column] * shown.scale
    model = experiment.model[:, column] * shown.scale
    order = np.argsort(times)
    panel.plot(times, data, "o", color=_DATA_COLOUR, markersize=3, label="data")
    panel.plot(times[order], model[order], color="black", linewidth=1, label="fit")
    scale_to_history(panel, times, np.concatenate([data, model]))
    panel.set(xlabel=axis_label(units.time_axis), ylabel=axis_label(shown))


def _draw_residuals(panel: Any, experiment: "FittedExperiment", column: int, units: FigureUnits) -> None:
    shown = units.shown(Key(OBSERVED, member=experiment.observables[column]))
    times = experiment.times * units.time_axis.scale
    residuals = (experiment.model - experiment.data)[:, column] * shown.scale
    panel.plot(times, residuals, "o", color=_DATA_COLOUR, markersize=3)
    panel.vlines(times, 0, residuals, color=_DATA_COLOUR, linewidth=1)
    draw_zero_line(panel)
    scale_to_history(panel, times, np.zeros(0))
    panel.set(xlabel=axis_label(units.time_axis), ylabel=axis_label(shown._replace(symbol="fit − data")))


def _draw_scans(panel: Any, experiment: "FittedExperiment", sizes: Floats, units: FigureUnits) -> None:
    shown = units.shown(Key(NUMBER_SPECTRUM if units.model.space.is_physical else DENSITY))
    x = set_size_axis(panel, sizes, experiment.data, units.size)
    scans = chosen_outputs(experiment.times)
    for scan, colour in time_colours(scans).items():
        when = units.when(experiment.times[scan])
        panel.plot(x, experiment.data[scan] * shown.scale, "o", color=colour, markersize=2.5, label=when)
    panel.plot(x, experiment.model[scans].T * shown.scale, color="black", linewidth=0.8, zorder=1.9, label="fit")
    scale_to_curves(panel, experiment.data[scans] * shown.scale, is_signed=False)
    panel.set_ylabel(axis_label(shown))


def _draw_scan_residuals(panel: Any, experiment: "FittedExperiment", sizes: Floats, units: FigureUnits) -> None:
    peaks = np.nan_to_num(experiment.data).max(axis=1, keepdims=True)
    peaks[peaks == 0] = peaks[peaks > 0].min()  # a scan of counts may be empty
    percents = 100 * (experiment.model - experiment.data) / peaks
    largest = max(float(np.nanmax(np.abs(percents))), _LEAST_RESIDUAL)
    times = experiment.times * units.time_axis.scale
    label = "fit − data\n(% of the scan's peak)"
    draw_scan_map(panel, times, sizes / units.size.size, percents, label, cmap="RdBu_r", vmin=-largest, vmax=largest)
    panel.set_ylim(size_limits(sizes / units.size.size, experiment.data))
    panel.set(xlabel=axis_label(units.time_axis), ylabel=size_label(units.size))
