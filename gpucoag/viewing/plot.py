"""The entry point that draws."""

import os
from collections.abc import Mapping
from typing import TYPE_CHECKING

from gpucoag.accuracy.answers import any_answer
from gpucoag.errors import InputError
from gpucoag.fields.comparison import Comparison
from gpucoag.fields.field import Aspect
from gpucoag.fitting.outcome import Fit
from gpucoag.output.figures.composition import composition_figure
from gpucoag.output.figures.distribution import panels_figure
from gpucoag.output.figures.measurements import fit_figure
from gpucoag.output.figures.observable import observable_figure
from gpucoag.output.figures.spectrum import curves_figure
from gpucoag.output.figures.style import save
from gpucoag.output.figures.sweep import sweep_figure
from gpucoag.results.result import Result
from gpucoag.solving.solution import Solution
from gpucoag.sweeping.outcome import Sweep, swept_of

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def plot(
    result: Result | Solution | Sweep | Fit,
    path: str | os.PathLike[str] | None = None,
    comparisons: Mapping[str, Comparison] | None = None,
    *,
    relative: bool = False,
    observable: str | None = None,
) -> "Figure":
    """Draw a result's derivatives against size with their 95% intervals, at up to six times; a solution, sweep or fit.

    A physical result is drawn as dN/dlog₁₀D and dV/dlog₁₀D against diameter. One with components is drawn as their
    masses by size and the map of `fraction_map`, unless there are comparisons.

    Args:
        path: Where to save the figure, if anywhere: .png, .svg or .pdf.
        comparisons: From `compare`, to draw the reference curve.
        relative: Draw ∂ln/∂ln in place of the derivative.
        observable: Draw this observable against time, with a histogram if the run kept its replicas; or against
            the parameter of a sweep.
    """
    aspect = Aspect.RELATIVE if relative else Aspect.DERIVATIVE
    if isinstance(result, Fit):
        if observable is not None:
            raise InputError("Only the observables of a run or a solution can be drawn against time.")
        figure = fit_figure(result)
    elif isinstance(result, Sweep):
        figure = sweep_figure(swept_of(result), observable, aspect)
    elif observable is not None:
        figure = observable_figure(any_answer(result), observable, aspect)
    elif any_answer(result).model.space.components and not comparisons:
        figure = composition_figure(any_answer(result), aspect)
    else:
        answer = any_answer(result)
        # Error bars at many whole sizes need a panel for each time.
        draw = panels_figure if answer.replicas and not len(answer.edges) else curves_figure
        figure = draw(answer, comparisons or {}, aspect)
    if path is not None:
        save(figure, path)
    return figure
