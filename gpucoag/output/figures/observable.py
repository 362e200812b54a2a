"""One observable against time."""

from functools import partial
from typing import Any

import numpy as np

from gpucoag.arrays import Floats
from gpucoag.errors import unknown_name
from gpucoag.fields.answer import Answer
from gpucoag.fields.estimate import Estimate
from gpucoag.fields.field import OBSERVED, Aspect, Key
from gpucoag.fields.ranking import is_ranked, shown_parameters
from gpucoag.output.blocks import chosen_rows
from gpucoag.output.figures.from_params import draw_band, draw_shares, has_ranking
from gpucoag.output.figures.layout import Draw, Layout, panel_name
from gpucoag.output.figures.scales import scale_to_history, set_linear_ticks
from gpucoag.output.figures.style import METHOD_STYLES, REFERENCE_STYLE, axis_label, literal, title_of
from gpucoag.output.figures.units import FigureUnits
from gpucoag.units.display import Shown

_MOST_RANKED = 2  # of many parameters
_NAMED_PARAMETERS = 5  # on an axis
_HISTOGRAM_TICKS = 4  # a narrow spread needs long labels


def observable_layout(answer: Answer, name: str, response: Aspect) -> Layout:
    """Draws its value, its response to each parameter, and a histogram if each replica's value was kept.

    Of many parameters it draws the strongest, and then the response to all of them at the last time. If the
    parameters have errors, the value has their band, and their ranking stands beside it.
    """
    if name not in answer.model.observables.named:
        raise unknown_name("observable", name, answer.model.observables.named)
    systems = [field.estimate for field in answer.systems(OBSERVED, name) if field.estimate]
    parameters = shown_parameters(answer, _MOST_RANKED, name)
    panels: dict[str, Draw] = {"value": partial(_draw_value, answer=answer, name=name, systems=systems)}
    if has_ranking(answer, name):
        panels["shares"] = partial(draw_shares, answer=answer, name=name)
    for parameter in parameters:
        key = Key(OBSERVED, response, parameter, name)
        panels[panel_name("value", parameter)] = partial(_draw_response, answer=answer, key=key)
    if is_ranked(answer):
        panels["parameters"] = partial(_draw_by_parameter, answer=answer, name=name, response=response)
    if systems and systems[0].samples is not None:
        panels["histogram"] = partial(_draw_histogram, answer=answer, name=name, estimate=systems[0])
    return Layout(title_of(answer, len(parameters)), panels)


def _style(answer: Answer) -> dict[str, Any]:
    method = answer.facts.get("method", "")
    return {**METHOD_STYLES.get(method, REFERENCE_STYLE), "markersize": 3}


def _draw_value(panel: Any, answer: Answer, name: str, systems: list[Estimate]) -> None:
    """Draws the value. A run gets a band for one replica's spread, which is the mean of those of its systems."""
    units = FigureUnits.of(answer)
    shown = units.shown(Key(OBSERVED, member=name))
    mean = answer.central(OBSERVED, name)
    estimate = None
    if systems:
        spread = np.mean([system.standard_deviation for system in systems], axis=0)
        times = np.array(answer.model.times) * units.time_axis.scale
        band = {"color": _style(answer)["color"], "alpha": 0.15, "label": "± one replica's standard deviation"}
        panel.fill_between(times, (mean - spread) * shown.scale, (mean + spread) * shown.scale, **band)
        estimate = Estimate(mean=mean, variance=spread**2, replicas=answer.replicas)
    if answer.from_params:
        draw_band(panel, answer, name)
    _draw_curve(panel, answer, mean, estimate, shown)


def _draw_response(panel: Any, answer: Answer, key: Key) -> None:
    _draw_curve(panel, answer, answer[key].values, answer[key].estimate, FigureUnits.of(answer).shown(key))


def _draw_curve(panel: Any, answer: Answer, values: Floats, estimate: Estimate | None, shown: Shown) -> None:
    time_axis = FigureUnits.of(answer).time_axis
    times = np.array(answer.model.times) * time_axis.scale
    values = values * shown.scale
    if estimate:
        panel.errorbar(times, values, estimate.half_width * shown.scale, label="95% interval", **_style(answer))
    else:
        panel.plot(times, values, marker="o", label="mean field", **_style(answer))
    scale_to_history(panel, times, values)
    panel.set(xlabel=axis_label(time_axis), ylabel=axis_label(shown))


def _draw_by_parameter(panel: Any, answer: Answer, name: str, response: Aspect) -> None:
    """Draws the last response to each parameter, in their order. Derivatives in different units are made relative."""
    units = FigureUnits.of(answer)
    kinds = {(answer.model.dimensions[parameter], units.parameter(parameter)) for parameter in answer.parameters}
    if len(kinds) > 1:
        response = Aspect.RELATIVE
    keys = [Key(OBSERVED, response, parameter, name) for parameter in answer.parameters]
    shown = units.shown(keys[0])
    fields = [answer[key] for key in keys]
    places = np.arange(len(fields))
    half_widths = [field.estimate.half_width[-1] * shown.scale for field in fields if field.estimate]
    style = _style(answer) | {"marker": ".", "linestyle": ""}
    panel.errorbar(places, [field.values[-1] * shown.scale for field in fields], half_widths or None, **style)
    ticks = chosen_rows(places, _NAMED_PARAMETERS, evenly=True)
    names = [literal(answer.parameters[place]) for place in ticks]
    panel.set_xticks(ticks, names, rotation=30, horizontalalignment="right", rotation_mode="anchor")
    set_linear_ticks(panel)
    symbol = f"∂ln({name})/∂ln(parameter)" if response == Aspect.RELATIVE else f"∂({name})/∂(parameter)"
    panel.set(ylabel=axis_label(shown._replace(symbol=symbol)), title=units.when(answer.model.times[-1]))


def _draw_histogram(panel: Any, answer: Answer, name: str, estimate: Estimate) -> None:
    units = FigureUnits.of(answer)
    shown = units.shown(Key(OBSERVED, member=name))
    counts, edges = estimate.histogram()
    panel.stairs(counts, edges * shown.scale, fill=True, color=_style(answer)["color"])
    panel.locator_params(axis="x", nbins=_HISTOGRAM_TICKS)
    panel.ticklabel_format(axis="x", scilimits=(-3, 5), useMathText=True)
    panel.set(xlabel=axis_label(shown), ylabel="replicas", title=units.when(answer.model.times[-1]))
