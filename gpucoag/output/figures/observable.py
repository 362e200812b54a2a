"""One observable against time."""

from typing import TYPE_CHECKING, Any

import numpy as np

from gpucoag.arrays import Floats
from gpucoag.errors import unknown_name
from gpucoag.fields.answer import Answer
from gpucoag.fields.estimate import Estimate
from gpucoag.fields.field import OBSERVED, Aspect, Key
from gpucoag.fields.ranking import is_ranked, shown_parameters
from gpucoag.output.blocks import chosen_rows
from gpucoag.output.display import Display
from gpucoag.output.figures.from_params import draw_band, draw_shares, has_ranking
from gpucoag.output.figures.style import METHOD_STYLES, REFERENCE_STYLE, add_legend, literal, panels, title_of

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_RANKED = 2  # of many parameters
_NAMED_PARAMETERS = 5  # on an axis


def observable_figure(answer: Answer, name: str, response: Aspect) -> "Figure":
    """Draws its value, its response to each parameter, and a histogram if each replica's value was kept.

    Of many parameters it draws the strongest, and then the response to all of them at the last time. If the
    parameters have errors, the value has their band, and their ranking stands beside it.
    """
    if name not in answer.model.observables.named:
        raise unknown_name("observable", name, answer.model.observables.named)
    systems = [field.estimate for field in answer.systems(OBSERVED, name) if field.estimate]
    has_samples = bool(systems) and systems[0].samples is not None
    parameters = shown_parameters(answer, _MOST_RANKED, name)
    panel_count = 1 + len(parameters)
    if is_ranked(answer):
        panel_count += 1
    if has_samples:
        panel_count += 1
    if has_ranking(answer, name):
        panel_count += 1
    figure, axes = panels(panel_count, title_of(answer, len(parameters)))

    _draw_value(axes[0], answer, name, systems)
    if answer.from_params:
        draw_band(axes[0], answer, name)
    if has_ranking(answer, name):
        draw_shares(axes.pop(1), answer, name)
    for panel, parameter in zip(axes[1:], parameters, strict=False):
        field = answer[Key(OBSERVED, response, parameter, name)]
        label = f"∂ln({name})/∂ln({parameter})" if response == Aspect.RELATIVE else f"∂({name})/∂{parameter}"
        _draw_curve(panel, answer, field.values, field.estimate, label)
    if is_ranked(answer):
        _draw_by_parameter(axes[1 + len(parameters)], answer, name, response)
    if has_samples:
        _draw_histogram(axes[-1], answer, name, systems[0])
    add_legend(figure)
    return figure


def _style(answer: Answer) -> dict[str, Any]:
    method = answer.facts.get("method", "")
    return {**METHOD_STYLES.get(method, REFERENCE_STYLE), "markersize": 3}


def _draw_value(panel: Any, answer: Answer, name: str, systems: list[Estimate]) -> None:
    """Draws the value. A run gets a band for one replica's spread, which is the mean of those of its systems."""
    mean = answer.central(OBSERVED, name)
    estimate = None
    if systems:
        spread = np.mean([system.standard_deviation for system in systems], axis=0)
        band = {"color": _style(answer)["color"], "alpha": 0.15, "label": "± one replica's standard deviation"}
        panel.fill_between(answer.model.times, mean - spread, mean + spread, **band)
        estimate = Estimate(mean=mean, variance=spread**2, replicas=answer.replicas)
    _draw_curve(panel, answer, mean, estimate, name)


def _draw_curve(panel: Any, answer: Answer, values: Floats, estimate: Estimate | None, label: str) -> None:
    times = answer.model.times
    if estimate:
        panel.errorbar(times, values, estimate.interval[1] - estimate.mean, label="95% interval", **_style(answer))
    else:
        panel.plot(times, values, marker="o", label="mean field", **_style(answer))
    panel.set(xlabel=Display.of(answer).time_label, ylabel=literal(label))


def _draw_by_parameter(panel: Any, answer: Answer, name: str, response: Aspect) -> None:
    """Draws the last response to each parameter, in their order. Derivatives in different units are made relative."""
    if len({answer.model.dimensions[parameter] for parameter in answer.parameters}) > 1:
        response = Aspect.RELATIVE
    fields = [answer[Key(OBSERVED, response, parameter, name)] for parameter in answer.parameters]
    places = np.arange(len(fields))
    half_widths = [field.estimate.half_width[-1] for field in fields if field.estimate]
    style = _style(answer) | {"marker": ".", "linestyle": ""}
    panel.errorbar(places, [field.values[-1] for field in fields], half_widths or None, **style)
    ticks = chosen_rows(places, _NAMED_PARAMETERS, evenly=True)
    panel.set_xticks(ticks, [literal(answer.parameters[place]) for place in ticks])
    label = f"∂ln({name})/∂ln(parameter)" if response == Aspect.RELATIVE else f"∂({name})/∂(parameter)"
    panel.set(ylabel=literal(label), title=Display.of(answer).when(answer.model.times[-1]))


def _draw_histogram(panel: Any, answer: Answer, name: str, estimate: Estimate) -> None:
    counts, edges = estimate.histogram()
    panel.stairs(counts, edges, fill=True, color=_style(answer)["color"])
    panel.set(xlabel=literal(name), ylabel="replicas", title=Display.of(answer).when(answer.model.times[-1]))
