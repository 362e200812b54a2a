"""Studies ∂μ/∂λ against size, with its intervals and the reference curve."""

from dataclasses import dataclass

import numpy as np

from gpucoag.errors import GpucoagError, warn
from gpucoag.fields.comparison import Comparison
from gpucoag.fields.estimate import Estimate
from gpucoag.fields.field import DENSITY, Aspect, Key
from gpucoag.output.display import Display
from gpucoag.output.figures.distribution import draw_by_size
from gpucoag.output.figures.style import add_legend, panels
from gpucoag.reference.comparison import compare
from gpucoag.results.result import Result, answer_of
from gpucoag.studies.findings import Report, Row, finding
from gpucoag.studies.workbench import Workbench

METHODS = ("double",)
_REPLICAS = 300  # at both scales
_COVERAGE_VARIANCE = 0.0475  # 0.95 × 0.05, for whether one 95% interval covers the truth


@dataclass(frozen=True, kw_only=True)
class _Distribution:
    """One run's derivative beside its reference. Both are by time and size."""

    method: str
    particles: int
    times: tuple[float, ...]
    size_heading: str
    sizes: list[float]  # or the channels' diameters
    derivative: Estimate
    comparison: Comparison


def study(bench: Workbench) -> Report:
    is_soot = bench.model.kernel == "soot"
    paper_particles = 10**7 if is_soot else 10**6
    counts = bench.particle_counts([paper_particles if bench.is_paper_scale else 10**5])
    default_times = [0.5, 4] if is_soot else [0.5, 2]
    models = [bench.model_with(default_times, particles) for particles in counts]
    parameter = models[0].wrt[0]
    times = models[0].times
    bench.total_steps = len(models) * len(bench.method_names)

    listed_counts = ", ".join(f"{particles:,}" for particles in counts)
    figure, axes = panels(len(models) * len(times), f"{models[0].kernel}: N = {listed_counts}, L = {_REPLICAS}")
    rows = []
    findings = []
    for index, model in enumerate(models):
        for method in bench.methods():
            result = bench.result(model, method, _REPLICAS)
            answer = answer_of(result)
            family = next(iter(Display.of(answer).distributions))
            key = Key(family, Aspect.DERIVATIVE, parameter)
            derivative = answer[key].estimate
            assert derivative is not None
            sizes = answer.sizes if family == DENSITY else answer.channel_diameters
            distribution = _Distribution(
                method=method.name,
                particles=model.particles,
                times=times,
                size_heading=family.columns,
                sizes=sizes.tolist(),
                derivative=derivative,
                comparison=_comparison(result, parameter, derivative),
            )
            for output in range(len(times)):
                draw_by_size(axes[index * len(times) + output], answer, key, output, distribution.comparison)
            rows.extend(_rows(distribution))
            findings.extend(_coverage_findings(distribution))
    add_legend(figure)
    return Report(rows, findings, figure)


def _comparison(result: Result, parameter: str, derivative: Estimate) -> Comparison:
    """Compare the run with its reference, by channel in a physical problem. If there is none, warn and give NaN."""
    try:
        comparison = compare(result)[parameter]
    except GpucoagError as error:
        warn(str(error))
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
        }
        for output, column in np.argwhere(derivative.variance > 0)
    ]


def _coverage_findings(distribution: _Distribution) -> list[Row]:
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
            at = f"t = {time:g}, {count:,} sizes"
            findings.append(finding("intervals that cover the reference", distribution.method, at, share, error))
    return findings
