"""What particles are made of at the last time: a column for the values, and one for each derivative."""

import itertools
from typing import TYPE_CHECKING, Any

import numpy as np

from gpucoag.fields.answer import Answer
from gpucoag.fields.field import COMPONENT_MASS, FRACTION_MAP, NUMBER_SPECTRUM, Aspect, Key
from gpucoag.model.mixing import FRACTION_EDGES
from gpucoag.output.display import SPECTRA, Display
from gpucoag.output.figures.spectrum import set_size_axis
from gpucoag.output.figures.style import add_legend, axis_label, literal, panels, title_of
from gpucoag.units.display import Shown

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_PARAMETERS = 2
_DECADES = 3  # of the map's colours


def composition_figure(answer: Answer, response: Aspect) -> "Figure":
    """The map by size and mass fraction, if there is one, and below it each component's mass by size."""
    keys = [(Aspect.VALUE, ""), *((response, name) for name in answer.parameters[:_MOST_PARAMETERS])]
    rows = [_draw_map] * bool(answer.model.observables.mixing.mapped) + [_draw_masses]
    when = Display.of(answer).when(answer.model.times[-1])
    figure, axes = panels(len(rows) * len(keys), f"{title_of(answer)}; {when}", len(keys))
    for panel, (draw, (aspect, parameter)) in zip(axes, itertools.product(rows, keys), strict=True):
        draw(panel, answer, aspect, parameter)
    add_legend(figure)
    return figure


def _label(answer: Answer, shown: Shown, aspect: Aspect, parameter: str) -> str:
    if aspect == Aspect.RELATIVE:
        return axis_label(Shown(f"∂ln({shown.symbol})/∂ln({parameter})", "", 1))
    if parameter:
        unit = Display.of(answer).per(parameter, shown.unit) if shown.unit else ""
        return axis_label(Shown(f"∂({shown.symbol})/∂{parameter}", unit, 1))
    return axis_label(shown)


def _draw_masses(panel: Any, answer: Answer, aspect: Aspect, parameter: str) -> None:
    is_physical, names = answer.model.space.is_physical, answer.model.space.components.names
    shown = Shown("dM/dlog₁₀D", "µg m⁻³", 1e9) if is_physical else Shown("mass in a band", "", 1.0)
    masses = np.array([answer.central(COMPONENT_MASS, name)[-1] for name in names])
    x, scale = (
        set_size_axis(panel, answer.band_places, masses, is_physical),
        1 if aspect == Aspect.RELATIVE else shown.scale,
    )
    for name, own in zip(names, masses, strict=True):
        field, kept = answer[Key(COMPONENT_MASS, aspect, parameter, name)], own > 1e-3 * own.max()
        half_width = field.estimate.half_width[-1, kept] * scale if field.estimate else None
        panel.errorbar(x[kept], field.values[-1, kept] * scale, half_width, label=literal(name), linewidth=1)
    panel.set_ylabel(_label(answer, shown, aspect, parameter))


def _draw_map(panel: Any, answer: Answer, aspect: Aspect, parameter: str) -> None:
    from matplotlib.colors import CenteredNorm, LogNorm

    is_physical, number = answer.model.space.is_physical, answer.central(FRACTION_MAP)[-1]
    shown = SPECTRA[NUMBER_SPECTRUM] if is_physical else Shown("number in a band", "", 1.0)
    x = set_size_axis(panel, answer.band_places, number.T, is_physical)
    edges = np.minimum(answer.band_edges, 2 * answer.band_places[-1]) * x[-1] / answer.band_places[-1]
    values = answer[Key(FRACTION_MAP, aspect, parameter)].values[-1] * (1 if aspect == Aspect.RELATIVE else shown.scale)
    peak = max(number.max(), 1e-300)
    style = (
        {"cmap": "RdBu_r", "norm": CenteredNorm()}
        if parameter
        else {"cmap": "viridis", "norm": LogNorm(peak * shown.scale / 10**_DECADES, peak * shown.scale)}
    )
    mesh = panel.pcolormesh(edges, FRACTION_EDGES, np.where(number > peak / 10**_DECADES, values, np.nan).T, **style)
    bar = panel.figure.colorbar(mesh, ax=panel, location="top", label=_label(answer, shown, aspect, parameter))
    if parameter:
        bar.formatter.set_powerlimits((-2, 3))
    panel.set_ylabel(literal(f"mass fraction of {answer.model.observables.mixing.mapped}"))
    panel.grid(visible=False)
