"""Physical distributions against diameter, and solutions."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from gpucoag.arrays import Flags, Floats
from gpucoag.fields.estimate import Estimate
from gpucoag.output.figures.style import REFERENCE_STYLE, add_legend, chosen_outputs, literal, panels, time_colours
from gpucoag.reference.comparison import Comparison
from gpucoag.results.result import Result, record_of
from gpucoag.solving.solution import Solution
from gpucoag.units.display import SPECTRA, Shown, diameter_unit, per_parameter, time_text

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_VISIBLE, _RELATIVE_FLOOR = 2e-3, 2e-2  # of a distribution's peak


def _visible(values: Floats, share: float = _VISIBLE) -> Flags:
    return np.asarray(values > share * np.nanmax(values, axis=-1, keepdims=True, initial=0))


def set_size_axis(axes: Any, sizes: Floats, values: Floats, is_physical: bool = True) -> Floats:
    """Shows where the distribution is. Returns the sizes in the axis's unit."""
    from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter

    shown = sizes[_visible(values).any(axis=0)] if _visible(values).any() else sizes
    unit = diameter_unit(shown) if is_physical else Shown("", "", 1.0)
    axes.set(xscale="log", xlim=(shown[0] * unit.factor / 1.3, shown[-1] * unit.factor * 1.3))
    axes.set_xlabel(f"diameter D ({unit.unit})" if is_physical else "size x")
    if shown[-1] / shown[0] < 300:
        axes.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
    axes.xaxis.set(major_formatter=FuncFormatter(lambda value, _: f"{value:g}"), minor_formatter=NullFormatter())
    axes.ticklabel_format(axis="y", scilimits=(-3, 5), useMathText=True)
    return np.asarray(sizes * unit.factor)


def derivative_label(shown: Shown, name: str, unit: str | None, relative: bool) -> str:
    if relative:
        return f"∂ln({shown.symbol})/∂ln({literal(name)})"
    own = per_parameter(shown.unit, unit)
    return f"∂({shown.symbol})/∂{literal(name)}" + (f"\n({own})" if own else "")


def spectrum_figure(result: Result, comparisons: Mapping[str, Comparison], relative: bool) -> "Figure":
    record, problem = record_of(result), result.problem
    title = f"{problem.kernel}, {problem.shape}: N = {problem.particles:,}, L = {result.replicas:,}"
    figure, axes = panels(2 + 2 * len(result.sensitivities), title)
    colours, diameters = time_colours(chosen_outputs(result.times)), record.central_spectrum.diameters
    for column, (kind, shown) in enumerate(SPECTRA.items()):
        values = getattr(record.central_spectrum, kind)
        x = set_size_axis(axes[column], diameters, values[list(colours)])
        axes[column].set_ylabel(f"{shown.symbol} ({shown.unit})")
        for output, colour in colours.items():
            axes[column].plot(
                x, values[output] * shown.factor, color=colour, label=f"t = {time_text(result.times[output])}"
            )
        _draw_reference(axes[column], x, getattr(comparisons.get("density"), kind, None), list(colours), shown.factor)
        for panel, (name, sensitivity) in zip(axes[2 + column :: 2], result.sensitivities.items(), strict=True):
            observed, factor = getattr(sensitivity.spectrum, kind), 1 if relative else shown.factor
            estimate: Estimate = observed.relative if relative else observed.derivative
            set_size_axis(panel, diameters, values[list(colours)])
            panel.set_ylabel(derivative_label(shown, name, problem.units.get(name), relative))
            panel.axhline(0, color="grey", linewidth=0.6)
            for output, colour in colours.items():
                kept = _visible(values[output], _RELATIVE_FLOOR if relative else _VISIBLE / 10)
                mean, half = (
                    estimate.mean[output, kept] * factor,
                    (estimate.interval[1] - estimate.mean)[output, kept] * factor,
                )
                panel.errorbar(
                    x[kept],
                    mean,
                    half,
                    color=colour,
                    marker="o",
                    markersize=2.5,
                    linewidth=1,
                    linestyle="" if comparisons else "-",
                )
            _draw_reference(panel, x, getattr(comparisons.get(name), kind, None), list(colours), factor)
    if result.sensitivities:
        axes[0].errorbar([], [], [], color="grey", marker="o", markersize=2.5, linestyle="", label="95% interval")
    add_legend(figure)
    return figure


def _draw_reference(axes: Any, x: Floats, comparison: Comparison | None, outputs: list[int], factor: float) -> None:
    if comparison:
        axes.plot(
            x, comparison.reference[outputs].T * factor, label=comparison.source, **REFERENCE_STYLE | {"linewidth": 0.7}
        )


def solution_figure(solution: Solution, relative: bool) -> "Figure":
    spectrum, colours = solution.spectrum, time_colours(chosen_outputs(solution.times))
    kinds = SPECTRA if spectrum else {"": Shown("μ", "", 1.0)}
    figure, axes = panels(len(kinds) * (1 + len(solution.derivatives)), "Mean-field solution")
    for column, (kind, shown) in enumerate(kinds.items()):
        values = getattr(spectrum, kind) if spectrum else solution.density
        slopes = {
            name: getattr(each, kind) for name, each in solution.spectrum_derivatives.items()
        } or solution.derivatives
        for panel, (name, curves) in zip(axes[column :: len(kinds)], [("", values), *slopes.items()], strict=True):
            x = set_size_axis(
                panel, spectrum.diameters if spectrum else solution.sizes, values[list(colours)], bool(spectrum)
            )
            label = shown.symbol + f" ({shown.unit})" * bool(shown.unit)
            panel.set_ylabel(
                derivative_label(shown, name, solution.problem.units.get(name), relative) if name else label
            )
            curves = curves * shown.factor
            if name and relative:
                curves = (
                    solution.problem.params[name] * curves / np.where(_visible(values), values * shown.factor, np.nan)
                )
            for output, colour in colours.items():
                time = solution.times[output]
                panel.plot(x, curves[output], color=colour, label=f"t = {time_text(time) if spectrum else f'{time:g}'}")
    add_legend(figure)
    return figure
