"""Studies squared bias and variance against ε, and the ε of least mean squared error for a budget of replicas."""

import functools
from dataclasses import dataclass
from typing import Any

import numpy as np

from gpucoag.arrays import Floats
from gpucoag.errors import InputError
from gpucoag.model.forms import sides_of
from gpucoag.model.method import DIFFERENCES
from gpucoag.model.model import Model
from gpucoag.output.figures.style import METHOD_STYLES, REFERENCE_STYLE, add_legend, panels
from gpucoag.planning.steps import steps_for
from gpucoag.studies.findings import Report, Row, finding
from gpucoag.studies.references import reference_derivative
from gpucoag.studies.statistics import Measured, group_mean, jackknife
from gpucoag.studies.workbench import Workbench

METHODS = DIFFERENCES
BUDGETS = (10**2, 10**3, 10**4, 10**5, 10**6)  # numbers of replicas
_DEFAULT_PARTICLES = 2**14
_EPSILON_FACTORS = 2.0 ** np.arange(-3, 6)  # on the user's or the default ε
_CHECKED_SIZES = 32  # the kernel must be valid up to this multiple of the smallest size
_INTERPOLATED_EPSILONS = 200_000  # so many that the jackknife's small changes still move the minimum
_TINY = 1e-300  # keeps the logarithm of 0 finite


@dataclass(frozen=True, kw_only=True)
class _Curve:
    """One method's errors at one time, summed over the sizes. The arrays are by ε."""

    method: str
    time: float
    epsilons: Floats
    squared_bias: Floats
    variances: Floats  # of one replica, by group and then ε


def study(bench: Workbench) -> Report:
    counts = bench.particle_counts([_DEFAULT_PARTICLES])
    if len(counts) > 1:
        raise InputError("The epsilon study takes one N.")
    model = bench.model_with([1], counts[0])
    candidates = bench.epsilon_for(model) * _EPSILON_FACTORS
    epsilons = np.array([epsilon for epsilon in candidates if _has_valid_rates(model, epsilon)])
    if len(epsilons) < 2:
        raise InputError("The kernel has no valid rates at these values of epsilon. Give a smaller --epsilon.")
    squared_biases = _squared_biases(model, epsilons)
    work = 2**26 if bench.is_paper_scale else 2**22  # N × L
    bench.total_steps = len(epsilons)
    samples = [bench.samples(model, bench.methods(epsilon), work // model.particles) for epsilon in epsilons.tolist()]

    figure, axes = panels(2 * len(model.times), f"{model.kernel}: the choice of ε, at N = {model.particles:,}")
    rows = []
    findings = []
    for output, time in enumerate(model.times):
        error_panel, best_panel = axes[2 * output : 2 * output + 2]
        error_panel.plot(epsilons, squared_biases[:, output], label="squared bias from ε", **REFERENCE_STYLE)
        for name in bench.method_names:
            curve = _Curve(
                method=name,
                time=time,
                epsilons=epsilons,
                squared_bias=squared_biases[:, output] if name in DIFFERENCES else np.zeros(len(epsilons)),
                variances=np.array([by_method[name].total_variance[:, output] for by_method in samples]).T,
            )
            variance = group_mean(curve.variances)
            error_panel.errorbar(epsilons, *variance, label=name, markersize=4, **METHOD_STYLES[name])
            rows.extend(_rows(curve, variance))
            if name in DIFFERENCES:
                best = jackknife(functools.partial(_best_epsilons, epsilons, curve.squared_bias), curve.variances)
                best_panel.errorbar(BUDGETS, *best, markersize=4, **METHOD_STYLES[name])
                findings.extend(_findings(curve, best))
        _label(error_panel, time, "ε", "one replica's variance, and bias²")
        _label(best_panel, time, "budget of replicas L", "ε of least squared error")
    add_legend(figure)
    return Report(rows, findings, figure)


def _has_valid_rates(model: Model, epsilon: float) -> bool:
    """Tell whether the rates are valid on both sides of the central difference."""
    parameter = model.wrt[0]
    sides = sides_of(model, parameter, steps_for(model, epsilon)[parameter])
    try:
        reach = model.reach([side.params for side in sides])
        sizes = reach.sizes[0] * np.arange(1, _CHECKED_SIZES + 1)
        for side in sides:
            side.kernel(model).checked(sizes[:, None], sizes)
            for process in model.processes:
                classes = reach.classes(float(reach.sizes[-1]))
                process.require_usable(classes, process.jumps(classes, side.params), side.params)
    except InputError:
        return False
    return True


def _squared_biases(model: Model, epsilons: Floats) -> Floats:
    """Return the mean field's squared error from the central difference, summed over the sizes, by ε and time."""
    derivative = reference_derivative(model, None).values
    biases = []
    for epsilon in epsilons:
        difference = reference_derivative(model, epsilon).values
        biases.append(((difference - derivative) ** 2).sum(axis=1))
    return np.array(biases)


def _best_epsilons(epsilons: Floats, squared_bias: Floats, variance: Floats) -> Floats:
    """Return the ε of least mean squared error for each budget. Between the values tried, both parts are power laws."""
    fine_epsilons = np.geomspace(epsilons[0], epsilons[-1], _INTERPOLATED_EPSILONS)

    def interpolated(values: Floats) -> Floats:
        return np.asarray(np.exp(np.interp(np.log(fine_epsilons), np.log(epsilons), np.log(values + _TINY))))

    fine_bias = interpolated(squared_bias)
    fine_variance = interpolated(variance)
    return np.array([fine_epsilons[np.argmin(fine_bias + fine_variance / budget)] for budget in BUDGETS])


def _rows(curve: _Curve, variance: Measured) -> list[Row]:
    return [
        {
            "method": curve.method,
            "time": curve.time,
            "epsilon": epsilon,
            "squared_bias": curve.squared_bias[index],
            "total_variance": variance.value[index],
            "standard_error": variance.error[index],
        }
        for index, epsilon in enumerate(curve.epsilons)
    ]


def _findings(curve: _Curve, best: Measured) -> list[Row]:
    findings = []
    for budget, epsilon, error in zip(BUDGETS, best.value, best.error, strict=True):
        at = f"t = {curve.time:g}, L = {budget:.0e}"
        if np.isclose(epsilon, curve.epsilons[[0, -1]], atol=0).any():
            at += "; the end of the range tried"
        findings.append(finding("best ε", curve.method, at, epsilon, error))
    return findings


def _label(panel: Any, time: float, xlabel: str, ylabel: str) -> None:
    panel.set(xscale="log", yscale="log", xlabel=xlabel, ylabel=ylabel, title=f"t = {time:g}")
