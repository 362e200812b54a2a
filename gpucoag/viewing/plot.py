"""The entry point that draws."""

import os
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from gpucoag.accuracy.answers import any_answer
from gpucoag.arrays import is_xarray
from gpucoag.errors import InputError
from gpucoag.fields.comparison import Comparison
from gpucoag.fitting.outcome import Fit
from gpucoag.output.figures.choice import answer_layout
from gpucoag.output.figures.layout import render
from gpucoag.output.figures.measurements import series_layout
from gpucoag.reading.distribution import any_series
from gpucoag.reading.options import Options
from gpucoag.results.result import Result
from gpucoag.running.extrapolation import Extrapolation
from gpucoag.solving.solution import Solution
from gpucoag.sweeping.outcome import Sweep

if TYPE_CHECKING:
    import xarray


def plot(
    result: "Result | Solution | Extrapolation | Sweep | Fit | xarray.Dataset",
    path: str | os.PathLike[str] | None = None,
    comparisons: Mapping[str, Comparison] | None = None,
    *,
    relative: bool = False,
    observable: str | None = None,
    panel: str | int | None = None,
    ax: Any = None,
) -> Any:
    """Draw a result, a solution, a sweep, a fit, or the scans that `read_distribution` returned.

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
        panel: Draw only this panel: its name, such as "number" or "number/df", or its place, counted from 0.
        ax: Matplotlib's axes to draw that panel into; by default the first panel.

    Returns:
        Matplotlib's figure, or `ax` if it was given. A notebook shows a new figure that is not saved.
    """
    if isinstance(result, Extrapolation):
        result = result.result
    if isinstance(result, Result | Solution):
        return render(answer_layout(any_answer(result), comparisons, relative, observable), path, panel, ax)
    if isinstance(result, Sweep):
        return result.plot(path, relative=relative, observable=observable, panel=panel, ax=ax)
    if not isinstance(result, Fit) and not is_xarray(result):
        raise InputError(
            f"Cannot draw a {type(result).__name__}. Give a result, a solution, a sweep, a fit, or the scans that "
            "read_distribution returns."
        )
    if observable is not None:
        raise InputError("Only the observables of a run or a solution can be drawn against time.")
    if isinstance(result, Fit):
        return result.plot(path, panel=panel, ax=ax)
    return render(series_layout(any_series(result, Options()), "Measured scans"), path, panel, ax)
