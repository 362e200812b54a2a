"""What particles are made of at the last time: a column for the values, and one for each derivative."""

import itertools
from typing import TYPE_CHECKING, Any

import numpy as np

from gpucoag.fields.answer import Answer
from gpucoag.fields.field import COMPONENT_MASS, FRACTION_MAP, NUMBER_SPECTRUM, PRIMARY_DIAMETER, Aspect, Key
from gpucoag.fields.ranking import shown_parameters
from gpucoag.model.mixing import FRACTION_EDGES
from gpucoag.output.display import SPECTRA, Display
from gpucoag.output.figures.spectrum import draw_primaries, set_size_axis
from gpucoag.output.figures.style import add_legend, axis_label, literal, panels, title_of, unitless
from gpucoag.units.display import Shown

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_PARAMETERS = 2  # more columns would be too narrow
_MAP_RANGE = 1000  # the ratio of the largest to the smallest number that the map colours
_VISIBLE_MASS = 1e-3  # as a share of that component's peak
_LEAST_PEAK = 1e-300  # keeps the logarithmic scale of an empty map defined
_MASS_SPECTRUM = Shown("dM/dlog₁₀D", "µg m⁻³", 1e9)


def composition_figure(answer: Answer, response: Aspect) -> "Figure":
    """Draws the map by size and mass fraction, if there is one, and below it each component's mass by size.

    Aggregates have a last row for the diameter of their primaries.
    """
    columns = [(Aspect.VALUE, "")]
    parameters = shown_parameters(answer, _MOST_PARAMETERS)[:_MOST_PARAMETERS]
    columns += [(response, parameter) for parameter in parameters]
    rows = [_draw_map, _draw_masses] if answer.model.observables.mixing.mapped else [_draw_masses]
    if Key(PRIMARY_DIAMETER) in answer:
        rows.append(_draw_last_primaries)
    when = Display.of(answer).when(answer.model.times[-1])
    figure, axes = panels(
        len(rows) * len(columns), f"{title_of(answer, len(parameters))}; {when}", columns=len(columns)
    )
    for panel, (draw, (aspect, parameter)) in zip(axes, itertools.product(rows, columns), strict=True):
        draw(panel, answer, aspect, parameter)
    add_legend(figure)
    return figure


def _shown_as(answer: Answer, value: Shown, aspect: Aspect, parameter: str) -> Shown:
    """Returns the symbol, unit and scale of a value or of one of its derivatives."""
    if aspect == Aspect.RELATIVE:
        return unitless(f"∂ln({value.symbol})/∂ln({parameter})")
    if aspect == Aspect.DERIVATIVE:
        unit = Display.of(answer).per(parameter, value.unit) if value.unit else ""
        return Shown(f"∂({value.symbol})/∂{parameter}", unit, value.scale)
    return value


def _draw_masses(panel: Any, answer: Answer, aspect: Aspect, parameter: str) -> None:
    is_physical = answer.model.space.is_physical
    names = answer.model.space.components.names
    shown = _shown_as(answer, _MASS_SPECTRUM if is_physical else unitless("mass in a band"), aspect, parameter)
    masses = np.array([answer.central(COMPONENT_MASS, name)[-1] for name in names])
    x = set_size_axis(panel, answer.band_places, masses, is_physical)
    for name, mass in zip(names, masses, strict=True):
        field = answer[Key(COMPONENT_MASS, aspect, parameter, name)]
        kept = mass > _VISIBLE_MASS * mass.max()
        half_width = field.estimate.half_width[-1, kept] * shown.scale if field.estimate else None
        panel.errorbar(x[kept], field.values[-1, kept] * shown.scale, half_width, label=literal(name), linewidth=1)
    panel.set_ylabel(axis_label(shown))


def _draw_last_primaries(panel: Any, answer: Answer, aspect: Aspect, parameter: str) -> None:
    draw_primaries(panel, answer, Key(PRIMARY_DIAMETER, aspect, parameter), {len(answer.model.times) - 1: "black"})


def _draw_map(panel: Any, answer: Answer, aspect: Aspect, parameter: str) -> None:
    from matplotlib.colors import CenteredNorm, LogNorm

    is_physical = answer.model.space.is_physical
    of_value = SPECTRA[NUMBER_SPECTRUM] if is_physical else unitless("number in a band")
    shown = _shown_as(answer, of_value, aspect, parameter)
    number = answer.central(FRACTION_MAP)[-1]  # by band and fraction
    x = set_size_axis(panel, answer.band_places, number.T, is_physical)
    last_band = answer.band_places[-1]
    finite_edges = np.minimum(answer.band_edges, 2 * last_band)  # the last band may have no upper end
    edges = finite_edges * x[-1] / last_band

    peak = max(number.max(), _LEAST_PEAK)
    values = answer[Key(FRACTION_MAP, aspect, parameter)].values[-1] * shown.scale
    values = np.where(number > peak / _MAP_RANGE, values, np.nan)
    if parameter:
        style = {"cmap": "RdBu_r", "norm": CenteredNorm()}
    else:
        style = {"cmap": "viridis", "norm": LogNorm(peak * shown.scale / _MAP_RANGE, peak * shown.scale)}
    mesh = panel.pcolormesh(edges, FRACTION_EDGES, values.T, **style)
    colour_bar = panel.figure.colorbar(mesh, ax=panel, location="top", label=axis_label(shown))
    if parameter:
        colour_bar.formatter.set_powerlimits((-2, 3))
    panel.set_ylabel(literal(f"mass fraction of {answer.model.observables.mixing.mapped}"))
    panel.grid(visible=False)
