"""What particles are made of at the last time: a column for the values, and one for each derivative."""

import itertools
from functools import partial
from typing import Any

import numpy as np

from gpucoag.fields.answer import Answer
from gpucoag.fields.field import COMPONENT_MASS, FRACTION_MAP, NUMBER_SPECTRUM, PRIMARY_DIAMETER, Aspect, Key
from gpucoag.fields.ranking import shown_parameters
from gpucoag.model.mixing import FRACTION_EDGES
from gpucoag.output.figures.layout import Draw, Layout, panel_name
from gpucoag.output.figures.scales import scale_to_curves
from gpucoag.output.figures.spectrum import draw_primaries, set_size_axis
from gpucoag.output.figures.style import axis_label, literal, title_of, unitless
from gpucoag.output.figures.units import FigureUnits
from gpucoag.units.display import Shown

_MOST_PARAMETERS = 2  # more columns would be too narrow
_MAP_RANGE = 1000  # the ratio of the largest to the smallest number that the map colours
_VISIBLE_MASS = 1e-3  # as a share of that component's peak
_LEAST_PEAK = 1e-300  # keeps the logarithmic scale of an empty map defined
_MASS_SPECTRUM = Shown("dM/dlog₁₀D", "µg m⁻³", 1e9)


def composition_layout(answer: Answer, response: Aspect) -> Layout:
    """Draws the map by size and mass fraction, if there is one, and below it each component's mass by size.

    Aggregates have a last row for the diameter of their primaries.
    """
    columns = [(Aspect.VALUE, "")]
    parameters = shown_parameters(answer, _MOST_PARAMETERS)[:_MOST_PARAMETERS]
    columns += [(response, parameter) for parameter in parameters]
    rows = {"mass": _draw_masses}
    if answer.model.observables.mixing.mapped:
        rows = {"map": _draw_map} | rows
    if Key(PRIMARY_DIAMETER) in answer:
        rows["primaries"] = _draw_last_primaries
    panels: dict[str, Draw] = {}
    for (name, draw), (aspect, parameter) in itertools.product(rows.items(), columns):
        panels[panel_name(name, parameter)] = partial(draw, answer=answer, aspect=aspect, parameter=parameter)
    when = FigureUnits.of(answer).when(answer.model.times[-1])
    return Layout(f"{title_of(answer, len(parameters))}; {when}", panels, columns=len(columns))


def _draw_masses(panel: Any, answer: Answer, aspect: Aspect, parameter: str) -> None:
    is_physical = answer.model.space.is_physical
    units = FigureUnits.of(answer)
    names = answer.model.space.components.names
    shown = units.response(_MASS_SPECTRUM if is_physical else unitless("mass in a band"), aspect, parameter)
    masses = np.array([answer.central(COMPONENT_MASS, name)[-1] for name in names])
    x = set_size_axis(panel, answer.band_places, masses, units.size)
    drawn = []
    for name, mass in zip(names, masses, strict=True):
        field = answer[Key(COMPONENT_MASS, aspect, parameter, name)]
        kept = mass > _VISIBLE_MASS * mass.max()
        half_width = field.estimate.half_width[-1, kept] * shown.scale if field.estimate else None
        drawn.append(field.values[-1, kept] * shown.scale)
        panel.errorbar(x[kept], drawn[-1], half_width, label=literal(name), linewidth=1)
    scale_to_curves(panel, drawn, is_signed=bool(parameter))
    panel.set_ylabel(axis_label(shown))


def _draw_last_primaries(panel: Any, answer: Answer, aspect: Aspect, parameter: str) -> None:
    draw_primaries(panel, answer, Key(PRIMARY_DIAMETER, aspect, parameter), {len(answer.model.times) - 1: "black"})


def _draw_map(panel: Any, answer: Answer, aspect: Aspect, parameter: str) -> None:
    from matplotlib.colors import CenteredNorm, LogNorm

    is_physical = answer.model.space.is_physical
    units = FigureUnits.of(answer)
    of_value = units.shown(Key(NUMBER_SPECTRUM)) if is_physical else unitless("number in a band")
    shown = units.response(of_value, aspect, parameter)
    number = answer.central(FRACTION_MAP)[-1]  # by band and fraction
    x = set_size_axis(panel, answer.band_places, number.T, units.size)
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
    mesh = panel.pcolormesh(edges, FRACTION_EDGES, values.T, rasterized=True, **style)
    colour_bar = panel.figure.colorbar(mesh, ax=panel, location="top", label=axis_label(shown))
    if parameter:
        colour_bar.formatter.set_powerlimits((-2, 3))
        colour_bar.formatter.set_useMathText(True)
    panel.set_ylabel(literal(f"mass fraction of {answer.model.observables.mixing.mapped}"))
    panel.grid(visible=False)
