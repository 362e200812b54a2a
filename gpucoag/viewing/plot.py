"""The entry point that draws."""

import os
from collections.abc import Mapping
from typing import TYPE_CHECKING

from gpucoag.errors import InputError
from gpucoag.fitting.outcome import Fit
from gpucoag.output.figures.distribution import result_figure
from gpucoag.output.figures.measurements import fit_figure
from gpucoag.output.figures.observable import observable_figure
from gpucoag.output.figures.spectrum import solution_figure, spectrum_figure
from gpucoag.output.figures.style import save
from gpucoag.reference.comparison import Comparison
from gpucoag.results.result import Result, record_of
from gpucoag.solving.solution import Solution

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def plot(
    result: Result | Solution | Fit,
    path: str | os.PathLike[str] | None = None,
    comparisons: Mapping[str, Comparison] | None = None,
    *,
    relative: bool = False,
    observable: str | None = None,
) -> "Figure":
    """Draw a result's derivatives against size with their 95% intervals, at up to six times; a solution; or a fit.

    A physical result is drawn as dN/dlog₁₀D and dV/dlog₁₀D against diameter.

    Args:
        path: Where to save the figure, if anywhere: .png, .svg or .pdf.
        comparisons: From `compare`, to draw the reference curve.
        relative: Draw ∂ln/∂ln in place of the derivative.
        observable: Draw this observable against time, with a histogram if the run kept its replicas.
    """
    if observable is not None and not isinstance(result, Result):
        raise InputError("Only a run's observables can be drawn against time.")
    if isinstance(result, Fit):
        figure = fit_figure(result)
    elif isinstance(result, Solution):
        figure = solution_figure(result, relative)
    elif observable is not None:
        figure = observable_figure(result, observable, relative)
    else:
        draw = spectrum_figure if record_of(result).model.space.is_physical else result_figure
        figure = draw(result, {} if relative else comparisons or {}, relative)
    if path is not None:
        save(figure, path)
    return figure
