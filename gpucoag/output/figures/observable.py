"""One observable against time."""

from typing import TYPE_CHECKING, Any

import numpy as np

from gpucoag.errors import unknown_name
from gpucoag.fields.estimate import Estimate
from gpucoag.output.figures.style import METHOD_STYLES, add_legend, literal, panels
from gpucoag.results.result import Result, record_of

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def observable_figure(result: Result, name: str, relative: bool) -> "Figure":
    record = record_of(result)
    if name not in record.model.observables.named:
        raise unknown_name("observable", name, record.model.observables.named)
    observed = {parameter: each.observables[name] for parameter, each in result.sensitivities.items()}
    systems = [each for first in list(observed.values())[:1] for each in (first.plus, first.minus)] or [
        result.observables[name]
    ]
    title = f"{result.problem.kernel}: N = {result.problem.particles:,}, L = {result.replicas:,}"
    figure, axes = panels(1 + len(observed) + (systems[0].samples is not None), title)
    style: dict[str, Any] = {**METHOD_STYLES[result.method.name], "markersize": 3}
    time = "time (s)" if record.model.space.is_physical else "time t"

    def draw(panel: Any, estimate: Estimate, label: str) -> None:
        panel.errorbar(result.times, estimate.mean, estimate.interval[1] - estimate.mean, label="95% interval", **style)
        panel.set(xlabel=time, ylabel=literal(label))

    mean, spread = (
        np.mean([getattr(each, field) for each in systems], axis=0) for field in ("mean", "standard_deviation")
    )
    axes[0].fill_between(
        result.times,
        mean - spread,
        mean + spread,
        color=style["color"],
        alpha=0.15,
        label="± one replica's standard deviation",
    )
    draw(axes[0], Estimate(mean, spread**2, result.replicas), name)
    for panel, (parameter, each) in zip(axes[1:], observed.items(), strict=False):
        draw(
            panel,
            each.relative if relative else each.derivative,
            f"∂ln({name})/∂ln({parameter})" if relative else f"∂({name})/∂{parameter}",
        )
    if systems[0].samples is not None:
        axes[-1].stairs(*systems[0].histogram(), fill=True, color=style["color"])
        axes[-1].set(xlabel=literal(name), ylabel="replicas", title=f"t = {result.times[-1]:g}")
    add_legend(figure)
    return figure
