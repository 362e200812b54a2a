"""Studies ∂μ/∂λ against size, with its intervals and the reference curve."""

import itertools
from dataclasses import dataclass

import numpy as np

from gpucoag.errors import GpucoagError, InputError, warn
from gpucoag.fields.comparison import Comparison
from gpucoag.fields.estimate import Estimate
from gpucoag.fields.field import DENSITY, Aspect, Key
from gpucoag.model import capabilities
from gpucoag.model.capabilities import Task
from gpucoag.output.display import Display
from gpucoag.output.figures.distribution import draw_by_size
from gpucoag.output.figures.style import add_legend, literal, panels
from gpucoag.reference.comparison import compare
from gpucoag.results.result import Result, answer_of
from gpucoag.studies.drawing import shown_outputs, study_title
from gpucoag.studies.findings import Report, Row, finding, place
from gpucoag.studies.measures import Measure
from gpucoag.studies.workbench import Workbench

METHODS = ("double",)
_REPLICAS = 300  # at both scales
_COVERAGE_VARIANCE = 0.0475  # 0.95 × 0.05, for whether one 95% interval covers the truth


@dataclass(frozen=True, kw_only=True)
class _Distribution:
    """One run's derivative beside its reference. Both are by time and size."""

    method: str
    particles: int
    epsilon: float  # NaN for the tangent method
    times: tuple[float, ...]
    size_heading: str
    sizes: list[float]  # or the channels' diameters
    derivative: Estimate
    comparison: Comparison


def study(bench: Workbench) -> Report:
    if bench.observable is not None:
        raise InputError(
            f"The distribution study is by size, so it cannot measure {bench.observable}. The other studies can."
        )
    is_soot = bench.model.kernel == "soot"
    paper_particles = 10**7 if is_soot else 10**6
    counts = bench.particle_counts([paper_particles if bench.is_paper_scale else 10**5])
    times = bench.times([0.5, 4] if is_soot else [0.5, 2])
    models = [bench.model_with(times, particles) for particles in counts]
    measure = bench.measure(models[0])
    settings = list(itertools.product(models, bench.step_choices(measure)))
    replicas = bench.replicas(_REPLICAS)
    bench.total_steps = len(settings) * len(bench.method_names)

    outputs = shown_outputs(measure.model.times, len(settings))
    listed_counts = " and ".join(f"{particles:,}" for particles in counts)
    figure, axes = panels(len(settings) * len(outputs), study_title(measure, f"N = {listed_counts}, L = {replicas:,}"))
    rows = []
    findings = []
    for index, (model, step) in enumerate(settings):
        setting = place(f"N = {model.particles:,}" if len(models) > 1 else "", step.text)
        for method in bench.methods(step.epsilon):
            result = bench.result(model, method, replicas)
            answer = answer_of(result)
            family = next(iter(Display.of(answer).distributions))
            key = Key(family, Aspect.DERIVATIVE, measure.parameter)
            derivative = answer[key].estimate
            assert derivative is not None
            sizes = answer.sizes if family == DENSITY else answer.channel_diameters
            distribution = _Distribution(
                method=method.name,
                particles=model.particles,
                epsilon=result.sensitivities[measure.parameter].epsilon or np.nan,
                times=model.times,
                size_heading=family.columns,
                sizes=sizes.tolist(),
                derivative=derivative,
                comparison=_comparison(result, measure.parameter, derivative),
            )
            has_reference = np.isfinite(distribution.comparison.reference).any()
            for panel, output in zip(axes[index * len(outputs) :], outputs, strict=False):
                draw_by_size(panel, answer, key, output, distribution.comparison if has_reference else None)
                panel.set_title(literal(place(measure.when(model.times[output]), setting)))
            rows.extend(_rows(distribution))
            findings.extend(_coverage_findings(distribution, measure, setting))
    add_legend(figure)
    return Report(rows, findings, figure)


def _comparison(result: Result, parameter: str, derivative: Estimate) -> Comparison:
    """Compare the run with its reference, by channel in a physical problem. If there is none, warn and give NaN."""
    try:
        comparison = compare(result)[parameter]
    except GpucoagError as error:
        if capabilities.supports(answer_of(result).model, Task.SOLVE):
            warn(str(error))
        else:  # the solver's refusal would advise a run, which this is
            warn("No reference is available, since the solver cannot follow this problem. The run is shown alone.")
        unknown = np.full_like(derivative.mean, np.nan)
        return Comparison("no reference", unknown, unknown)
    return comparison.number or comparison


def _rows(distribution: _Distribution) -> list[Row]:
    derivative = distribution.derivative
    low, high = derivative.interval
    return [
        {
            "method": distribution.method,
            "particles": distribution.particles,
            "time": distribution.times[output],
            distribution.size_heading: distribution.sizes[column],
            "derivative": float(derivative.mean[output, column]),
            "low": float(low[output, column]),
            "high": float(high[output, column]),
            "reference": float(distribution.comparison.reference[output, column]),
            "error_in_se": float(distribution.comparison.errors[output, column]),
            "epsilon": distribution.epsilon,
        }
        for output, column in np.argwhere(derivative.variance > 0)
    ]


def _coverage_findings(distribution: _Distribution, measure: Measure, setting: str) -> list[Row]:
    """Return, for each time, the share of the trusted intervals that cover the reference."""
    low, high = distribution.derivative.interval
    reference = distribution.comparison.reference
    covers = (low <= reference) & (reference <= high)
    is_usable = distribution.derivative.trusted & np.isfinite(distribution.comparison.errors)
    findings = []
    for output, time in enumerate(distribution.times):
        count = int(is_usable[output].sum())
        if count:
            share = covers[output, is_usable[output]].mean()
            error = np.sqrt(_COVERAGE_VARIANCE / count)
            at = place(measure.when(time), setting, f"{count:,} sizes")
            findings.append(finding("intervals that cover the reference", distribution.method, at, share, error))
    return findings
