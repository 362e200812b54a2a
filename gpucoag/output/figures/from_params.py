"""An observable's band from the parameters' errors, and the ranking of the parameters."""

from typing import Any

import numpy as np

from gpucoag.fields.answer import Answer
from gpucoag.fields.field import OBSERVED, Key
from gpucoag.fields.from_params import leading_names
from gpucoag.output.figures.style import literal
from gpucoag.output.figures.units import FigureUnits

_COLOUR = "#56B4E9"  # Okabe and Ito's sky blue, which no method has
_COLOUR_OF_OTHERS = "#BBBBBB"
_MOST_BARS = 10  # so many names can be read in one panel
_ROOM_FOR_LABELS = 0.2  # as a share of the bars' span


def draw_band(panel: Any, answer: Answer, name: str) -> None:
    units = FigureUnits.of(answer)
    scale = units.shown(Key(OBSERVED, member=name)).scale
    times = np.array(answer.model.times) * units.time_axis.scale
    mean = answer.central(OBSERVED, name) * scale
    deviation = answer.from_params[name].standard_deviation * scale
    style = {"color": _COLOUR, "alpha": 0.4, "zorder": 0, "label": "± one standard deviation from the parameters"}
    if len(times) == 1:  # a band would have no width
        panel.vlines(times, mean - deviation, mean + deviation, linewidth=12, **style)
    else:
        panel.fill_between(times, mean - deviation, mean + deviation, linewidth=0, **style)


def has_ranking(answer: Answer, name: str) -> bool:
    """Says whether several parameters share a variance at the last time."""
    from_params = answer.from_params.get(name)
    return from_params is not None and len(from_params.shares) > 1 and from_params.standard_deviation[-1] > 0


def draw_shares(panel: Any, answer: Answer, name: str) -> None:
    """Draws a bar for each leading parameter at the last time, and one for all the others together."""
    from_params = answer.from_params[name]
    shown, others = leading_names(from_params, _MOST_BARS)
    labels = [literal(parameter) for parameter in shown]
    percentages = [100 * from_params.shares[parameter][-1] for parameter in shown]
    colours = [_COLOUR] * len(shown)
    if others:
        labels.append(f"{len(others):,} others")
        percentages.append(100 * sum(from_params.shares[parameter][-1] for parameter in others))
        colours.append(_COLOUR_OF_OTHERS)

    places = np.arange(len(labels))
    bars = panel.barh(places, percentages, color=colours)
    panel.bar_label(bars, [f"{round(percentage, 1) + 0.0:.1f}" for percentage in percentages], padding=2, fontsize=8)
    panel.set_yticks(places, labels, fontsize=9)
    panel.invert_yaxis()
    panel.margins(x=_ROOM_FOR_LABELS)
    panel.grid(visible=False, axis="y")
    panel.set(xlabel="share of the variance (%)", title=FigureUnits.of(answer).when(answer.model.times[-1]))
