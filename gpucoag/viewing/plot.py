"""The entry point that draws."""

import os
from collections.abc import Mapping
from typing import TYPE_CHECKING

from gpucoag.accuracy.answers import any_answer
from gpucoag.errors import InputError
from gpucoag.fields.answer import Answer
from gpucoag.fields.comparison import Comparison, Comparisons
from gpucoag.fields.field import Aspect
from gpucoag.fitting.fitted_curve import beside_curves
from gpucoag.fitting.outcome import Fit
from gpucoag.output.figures.composition import composition_figure
from gpucoag.output.figures.distribution import panels_figure
from gpucoag.output.figures.influence import influence_figure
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
    """Draw a result, a solution, a sweep or a fit.

    A result's derivatives are drawn against size with their 95% intervals, at up to six times. A physical result is
    drawn as dN/dlog₁₀D and dV/dlog₁₀D against diameter. One with components is drawn as their masses by size and the
    map of `fraction_map`, unless there are comparisons. Aggregates also have the diameter of their primaries drawn
    against their own. A solution that has maps of influence is drawn as those. A fit is drawn as its curves with
    their bands, its data and its residuals.

    Args:
        path: Where to save the figure, if anywhere: .png, .svg or .pdf.
        comparisons: What `compare` returned, to draw the reference curve.
        relative: Draw ∂ln/∂ln in place of the derivative.
        observable: Draw this observable against time, with a histogram if the run kept its replicas; or against
            the parameter of a sweep.
    """
    aspect = Aspect.RELATIVE if relative else Aspect.DERIVATIVE
    if isinstance(result, Fit):
        if observable is not None:
            raise InputError("Only the observables of a run or a solution can be drawn against time.")
        figure = fit_figure(result, beside_curves(result.params, result.curves))
    elif isinstance(result, Sweep):
        figure = sweep_figure(swept_of(result), observable, aspect)
    else:
        figure = _answer_figure(any_answer(result), comparisons or {}, aspect, observable)
    if path is not None:
        save(figure, path)
    return figure


def _answer_figure(answer: Answer, comparisons: Comparisons, aspect: Aspect, observable: str | None) -> "Figure":
    """Choose and draw the figure that suits a run or a solution."""
    if observable is not None:
        return observable_figure(answer, observable, aspect)
    if answer.influence:
        return influence_figure(answer, is_relative=aspect == Aspect.RELATIVE)
    if answer.model.space.components and not comparisons:
        return composition_figure(answer, aspect)
    if answer.replicas and not len(answer.edges):
        # Error bars at many whole sizes need a panel for each time.
        return panels_figure(answer, comparisons, aspect)
    return curves_figure(answer, comparisons, aspect)
