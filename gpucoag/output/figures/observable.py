"""One observable against time."""

from typing import TYPE_CHECKING, Any

import numpy as np

from gpucoag.arrays import Floats
from gpucoag.errors import unknown_name
from gpucoag.fields.answer import Answer
from gpucoag.fields.estimate import Estimate
from gpucoag.fields.field import OBSERVED, Aspect, Key
from gpucoag.output.display import Display
from gpucoag.output.figures.style import METHOD_STYLES, REFERENCE_STYLE, add_legend, literal, panels, title_of

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def observable_figure(answer: Answer, name: str, response: Aspect) -> "Figure":
    if name not in answer.model.observables.named:
        raise unknown_name("observable", name, answer.model.observables.named)
    times, systems = answer.model.times, [each.estimate for each in answer.systems(OBSERVED, name) if each.estimate]
    has_samples = bool(systems) and systems[0].samples is not None
    figure, axes = panels(1 + len(answer.parameters) + has_samples, title_of(answer))
    style: dict[str, Any] = {**METHOD_STYLES.get(answer.facts.get("method", ""), REFERENCE_STYLE), "markersize": 3}

    def draw(panel: Any, values: Floats, estimate: Estimate | None, label: str) -> None:
        if estimate:
            panel.errorbar(times, values, estimate.interval[1] - estimate.mean, label="95% interval", **style)
        else:
            panel.plot(times, values, marker="o", label="mean field", **style)
        panel.set(xlabel=Display.of(answer).time_label, ylabel=literal(label))

    mean, central = answer.central(OBSERVED, name), None
    if systems:
        spread = np.mean([each.standard_deviation for each in systems], axis=0)
        band = {"color": style["color"], "alpha": 0.15, "label": "± one replica's standard deviation"}
        axes[0].fill_between(times, mean - spread, mean + spread, **band)
        central = Estimate(mean, spread**2, answer.replicas)
    draw(axes[0], mean, central, name)
    for panel, parameter in zip(axes[1:], answer.parameters, strict=False):
        field = answer[Key(OBSERVED, response, parameter, name)]
        label = f"∂ln({name})/∂ln({parameter})" if response == Aspect.RELATIVE else f"∂({name})/∂{parameter}"
        draw(panel, field.values, field.estimate, label)
    if has_samples:
        axes[-1].stairs(*systems[0].histogram(), fill=True, color=style["color"])
        axes[-1].set(xlabel=literal(name), ylabel="replicas", title=Display.of(answer).when(times[-1]))
    add_legend(figure)
    return figure
