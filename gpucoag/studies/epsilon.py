"""Studies squared bias and variance against ε, and the ε of least mean squared error for a budget of replicas."""

import functools
import itertools
from dataclasses import dataclass
from typing import Any

import numpy as np

from gpucoag.arrays import Flags, Floats
from gpucoag.errors import InputError
from gpucoag.model.capabilities import Task
from gpucoag.model.method import DIFFERENCES
from gpucoag.output.figures.scales import set_log_scale
from gpucoag.output.figures.style import METHOD_STYLES, REFERENCE_STYLE, add_legend, literal, panels
from gpucoag.studies.bias import has_valid_rates, squared_biases
from gpucoag.studies.drawing import draw_with_errors, label, shown_outputs, study_title, use_log_x, use_log_y
from gpucoag.studies.findings import BEST_EPSILON, Report, Row, finding
from gpucoag.studies.measures import Measure
from gpucoag.studies.references import require_reference
from gpucoag.studies.statistics import Measured, group_mean, jackknife
from gpucoag.studies.workbench import Workbench

METHODS = DIFFERENCES
BUDGETS = (10**2, 10**3, 10**4, 10**5, 10**6)  # numbers of replicas
_DEFAULT_PARTICLES = 2**14
_EPSILON_FACTORS = 2.0 ** np.arange(-3, 6)  # on the default ε, or on the user's only one
_INTERPOLATED_EPSILONS = 200_000  # so many that the jackknife's small changes still move the minimum
_TINY = 1e-300  # keeps the logarithm of 0 finite


@dataclass(frozen=True, kw_only=True)
class _Curve:
    """One method's errors at one time, summed over the sizes. The arrays are by ε."""

    method: str
    time: float
    epsilons: Floats
    squared_bias: Floats
    is_bias_extrapolated: Flags
    variances: Floats  # of one replica, by group and then ε
    replicas: int

    @property
    def has_best_epsilon(self) -> bool:
        return self.method in DIFFERENCES and bool(self.variances.any())

    @functools.cached_property
    def best_epsilons(self) -> Measured:
        """The ε of least mean squared error for each of the `BUDGETS`."""
        return jackknife(functools.partial(_best_epsilons, self.epsilons, self.squared_bias), self.variances)


def study(bench: Workbench) -> Report:
    require_reference(bench.model, bench.observable, Task.STUDY_BIAS)
    counts = bench.particle_counts([_DEFAULT_PARTICLES])
    if len(counts) > 1:
        raise InputError("The epsilon study takes one N.")
    model = bench.model_with(bench.times([1]), counts[0])
    measure = bench.measure(model)
    epsilons = _epsilons(bench, measure)
    biases = squared_biases(model, bench.observable, epsilons)
    work = 2**26 if bench.is_paper_scale else 2**22  # N × L
    replicas = bench.replicas(work // model.particles)
    bench.total_steps = len(epsilons)
    samples = [bench.samples(model, bench.methods(epsilon), replicas) for epsilon in epsilons.tolist()]

    curves_by_time = []
    for output, time in enumerate(model.times):
        curves = []
        for name in bench.method_names:
            has_step = name in DIFFERENCES
            variances = [by_method[name].variance_of(bench.observable)[:, output] for by_method in samples]
            curve = _Curve(
                method=name,
                time=time,
                epsilons=epsilons,
                squared_bias=biases.squared[:, output] if has_step else np.zeros(len(epsilons)),
                is_bias_extrapolated=biases.is_extrapolated[:, output] & has_step,
                variances=np.transpose(variances),
                replicas=int(samples[0][name].replicas),
            )
            curves.append(curve)
        curves_by_time.append(curves)

    rows = []
    findings = []
    for curve in itertools.chain.from_iterable(curves_by_time):
        rows.extend(_rows(curve))
        if curve.has_best_epsilon:
            findings.extend(_findings(curve, measure))

    outputs = shown_outputs(model.times, panels_for_each=2)
    figure, axes = panels(2 * len(outputs), study_title(measure, f"the choice of ε, at N = {model.particles:,}"))
    for output, error_panel, best_panel in zip(outputs, axes[::2], axes[1::2], strict=True):
        _draw_errors(error_panel, measure, curves_by_time[output], biases.squared[:, output])
        _draw_best_epsilons(best_panel, measure, curves_by_time[output])
    add_legend(figure)
    return Report(rows, findings, figure)


def _epsilons(bench: Workbench, measure: Measure) -> Floats:
    """Return the user's list of steps in ascending order, or else those around one step that have valid rates."""
    model = measure.model
    epsilons = np.unique([bench.epsilon_for(model, step.epsilon) for step in bench.step_choices(measure)])
    if len(epsilons) > 1:
        for epsilon in epsilons:
            if not has_valid_rates(model, epsilon):
                raise InputError(
                    f"At {measure.at_step(epsilon)}, one side of the difference has no valid rates. "
                    "Leave that step out of --epsilon."
                )
        return epsilons
    valid = [epsilon for epsilon in epsilons[0] * _EPSILON_FACTORS if has_valid_rates(model, epsilon)]
    if len(valid) < 2:
        raise InputError("The kernel has no valid rates at these values of epsilon. Give a smaller --epsilon.")
    return np.array(valid)


def _best_epsilons(epsilons: Floats, squared_bias: Floats, variance: Floats) -> Floats:
    """Return the ε of least mean squared error for each budget.

    Both parts are interpolated smoothly, in logarithms. At a corner the minimum would stick, and seem to be exact.
    """
    from scipy.interpolate import PchipInterpolator  # slow to import

    fine_epsilons = np.geomspace(epsilons[0], epsilons[-1], _INTERPOLATED_EPSILONS)

    def interpolated(values: Floats) -> Floats:
        curve = PchipInterpolator(np.log(epsilons), np.log(values + _TINY))
        return np.asarray(np.exp(curve(np.log(fine_epsilons))))

    fine_bias = interpolated(squared_bias)
    fine_variance = interpolated(variance)
    return np.array([fine_epsilons[np.argmin(fine_bias + fine_variance / budget)] for budget in BUDGETS])


def _rows(curve: _Curve) -> list[Row]:
    variance = group_mean(curve.variances)
    return [
        {
            "method": curve.method,
            "time": curve.time,
            "epsilon": epsilon,
            "squared_bias": curve.squared_bias[index],
            "total_variance": variance.value[index],
            "standard_error": variance.error[index],
            "replicas": curve.replicas,
            "bias_is_extrapolated": bool(curve.is_bias_extrapolated[index]),
        }
        for index, epsilon in enumerate(curve.epsilons)
    ]


def _findings(curve: _Curve, measure: Measure) -> list[Row]:
    best = curve.best_epsilons
    findings = []
    for budget, epsilon, error in zip(BUDGETS, best.value, best.error, strict=True):
        at = f"{measure.when(curve.time)}, L = {budget:.0e}"
        if np.isclose(epsilon, curve.epsilons[[0, -1]], atol=0).any():
            at += "; the end of the range tried"
        findings.append(finding(BEST_EPSILON, curve.method, at, epsilon, error))
    return findings


def _draw_errors(panel: Any, measure: Measure, curves: list[_Curve], squared_bias: Floats) -> None:
    unit = measure.squared_unit
    epsilons = curves[0].epsilons / measure.epsilon_unit.size
    panel.plot(epsilons, squared_bias / unit.size, label="squared bias from ε", **REFERENCE_STYLE)
    for curve in curves:
        variance = group_mean(curve.variances / unit.size)
        draw_with_errors(panel, epsilons, *variance, label=curve.method, markersize=4, **METHOD_STYLES[curve.method])
    use_log_x(panel, epsilons)
    use_log_y(panel, [squared_bias, *(curve.variances.mean(axis=0) for curve in curves)], "There is no error.")
    panel.set(
        xlabel=label("step ε", measure.epsilon_unit),
        ylabel=label("one replica's variance, and bias²", unit),
        title=literal(measure.when(curves[0].time)),
    )


def _draw_best_epsilons(panel: Any, measure: Measure, curves: list[_Curve]) -> None:
    unit = measure.epsilon_unit
    drawn = [curve for curve in curves if curve.has_best_epsilon]
    for curve in drawn:
        best, error = curve.best_epsilons
        draw_with_errors(
            panel, BUDGETS, best / unit.size, error / unit.size, markersize=4, **METHOD_STYLES[curve.method]
        )
    use_log_x(panel, BUDGETS)
    use_log_y(panel, [curve.best_epsilons.value for curve in drawn], "No step is best.")
    if panel.get_yscale() == "log":
        set_log_scale(panel.yaxis)  # the best steps may lie within a decade, where the ticks would read 6 × 10¹
    panel.set(
        xlabel="budget of replicas L",
        ylabel=label("ε of least squared error", unit),
        title=literal(measure.when(curves[0].time)),
    )
