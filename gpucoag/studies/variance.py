"""Studies one replica's variance against N, by method, step and time."""

import itertools
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from gpucoag.arrays import Floats, Ints
from gpucoag.model.method import DIFFERENCES
from gpucoag.output.figures.style import METHOD_STYLES, add_legend, literal, panels
from gpucoag.studies.drawing import draw_with_errors, label, shown_outputs, study_title, use_log_x, use_log_y
from gpucoag.studies.findings import Report, Row, finding, place
from gpucoag.studies.measures import Measure
from gpucoag.studies.samples import Sample
from gpucoag.studies.statistics import Measured, group_mean, jackknife, log_slope
from gpucoag.studies.workbench import StepChoice, Workbench

if TYPE_CHECKING:
    from matplotlib.figure import Figure

METHODS = DIFFERENCES
_BASELINE = "double"
_TIMES = (1, 2, 3, 4)
_QUICK_PARTICLE_COUNTS = (2**10, 2**12, 2**14, 2**16)
_PAPER_PARTICLE_COUNTS = (*_QUICK_PARTICLE_COUNTS, 2**18)


@dataclass(frozen=True, kw_only=True)
class _Variances:
    """One method's variance for one replica, at one step. The measured arrays are by N and time."""

    method: str
    step: StepChoice
    epsilons: list[float]  # by N, on which the default may depend; NaN for the tangent method
    particles: Ints
    replicas: list[int]
    times: tuple[float, ...]
    variance: Measured
    ratio_to_double: Measured  # NaN if Double was not run

    def slope(self, output: int) -> tuple[Measured, Floats]:
        variance, error = self.variance
        return log_slope(self.particles.astype(np.float64), variance[:, output], error[:, output])


def study(bench: Workbench) -> Report:
    default_counts = _PAPER_PARTICLE_COUNTS if bench.is_paper_scale else _QUICK_PARTICLE_COUNTS
    work = 2**26 if bench.is_paper_scale else 2**23  # N × L
    counts = np.array(sorted(bench.particle_counts(default_counts)))
    times = bench.times(_TIMES)
    models = [bench.model_with(times, particles) for particles in counts.tolist()]
    measure = bench.measure(models[0])
    steps = bench.step_choices(measure)
    bench.total_steps = len(models) * len(steps)

    curves: list[_Variances] = []
    for step in steps:
        methods = bench.methods(step.epsilon)
        samples = [bench.samples(model, methods, bench.replicas(work // model.particles)) for model in models]
        epsilons = [bench.epsilon_for(model, step.epsilon) for model in models]
        curves.extend(_measure(name, measure, step, epsilons, counts, samples) for name in bench.method_names)

    rows = []
    findings = []
    for curve in curves:
        for output in range(len(curve.times)):
            rows.extend(_rows(curve, output))
        if len(counts) > 1:
            findings.extend(_slope_findings(curve, measure))
        else:
            findings.extend(_variance_findings(curve, measure))
        if curve.method != _BASELINE and _BASELINE in bench.method_names:
            findings.extend(_ratio_findings(curve, measure))
    title = study_title(measure, f"variance of one replica, with {bench.effort(work)}")
    return Report(rows, findings, _figure(title, measure, steps, curves))


def _measure(
    method: str,
    measure: Measure,
    step: StepChoice,
    epsilons: list[float],
    counts: Ints,
    samples: list[dict[str, Sample]],
) -> _Variances:
    """Take one method's variances from the samples, which are by N and then method."""

    def by_group(name: str) -> Floats:
        return np.stack([by_method[name].variance_of(measure.observable) for by_method in samples], axis=1)

    variances = by_group(method)
    baseline = by_group(_BASELINE) if _BASELINE in samples[0] else np.full_like(variances, np.nan)
    return _Variances(
        method=method,
        step=step,
        epsilons=epsilons if method in DIFFERENCES else [np.nan] * len(counts),
        particles=counts,
        replicas=[int(by_method[method].replicas) for by_method in samples],
        times=measure.model.times,
        variance=group_mean(variances),
        ratio_to_double=jackknife(np.divide, variances, baseline),
    )


def _rows(curve: _Variances, output: int) -> list[Row]:
    return [
        {
            "method": curve.method,
            "time": curve.times[output],
            "particles": int(particles),
            "replicas": curve.replicas[index],
            "total_variance": curve.variance.value[index, output],
            "standard_error": curve.variance.error[index, output],
            "ratio_to_double": curve.ratio_to_double.value[index, output],
            "ratio_standard_error": curve.ratio_to_double.error[index, output],
            "epsilon": curve.epsilons[index],
        }
        for index, particles in enumerate(curve.particles)
    ]


def _slope_findings(curve: _Variances, measure: Measure) -> list[Row]:
    findings = []
    for output, time in enumerate(curve.times):
        at = place(measure.when(time), curve.step.text)
        if (curve.variance.value[:, output] == 0).any():
            at += "; a variance is 0"
        findings.append(finding(f"slope of {measure.variance_name}", curve.method, at, *curve.slope(output)[0]))
    return findings


def _variance_findings(curve: _Variances, measure: Measure) -> list[Row]:
    """Return the variances themselves, since one N gives no slope."""
    variances, errors = curve.variance
    findings = []
    for output, time in enumerate(curve.times):
        at = place(measure.when(time), curve.step.text)
        findings.append(finding(measure.variance_name, curve.method, at, variances[0, output], errors[0, output]))
    return findings


def _ratio_findings(curve: _Variances, measure: Measure) -> list[Row]:
    """Return the ratio to Double's variance for each N, at the first time that has one."""
    ratios, errors = curve.ratio_to_double
    output = int(np.isfinite(ratios).any(axis=0).argmax())
    findings = []
    for index, particles in enumerate(curve.particles):
        at = place(measure.when(curve.times[output]), f"N = {particles}", curve.step.text)
        findings.append(
            finding("variance over Double's", curve.method, at, ratios[index, output], errors[index, output])
        )
    return findings


def _figure(title: str, measure: Measure, steps: list[StepChoice], curves: list[_Variances]) -> "Figure":
    """Draw a panel for each time and step."""
    times = measure.model.times
    settings = list(itertools.product(shown_outputs(times, len(steps)), steps))
    figure, axes = panels(len(settings), title, columns=3 if len(steps) % 3 == 0 else 2)
    unit = measure.squared_unit
    for panel, (output, step) in zip(axes, settings, strict=True):
        drawn = [curve for curve in curves if curve.step == step]
        for curve in drawn:
            style = METHOD_STYLES[curve.method]
            variance = curve.variance.value[:, output] / unit.size
            error = curve.variance.error[:, output] / unit.size
            draw_with_errors(panel, curve.particles, variance, error, linestyle="", label=curve.method, **style)
            panel.plot(curve.particles, curve.slope(output)[1] / unit.size, color=style["color"], linewidth=1)
        use_log_x(panel, drawn[0].particles)
        use_log_y(panel, [curve.variance.value[:, output] for curve in drawn], "All replicas are alike.")
        panel.set(xlabel="particles N", title=literal(place(measure.when(times[output]), step.text)))
        if panel.get_subplotspec().is_first_col():
            panel.set_ylabel(label(measure.variance_name, unit))
    add_legend(figure)
    return figure
