"""Studies the total variance against N, by method and time."""

from dataclasses import dataclass

import numpy as np

from gpucoag.arrays import Ints
from gpucoag.model.method import DIFFERENCES
from gpucoag.output.figures.style import METHOD_STYLES, add_legend, panels
from gpucoag.studies.findings import Report, Row, finding
from gpucoag.studies.samples import Sample
from gpucoag.studies.statistics import Measured, group_mean, jackknife, log_slope
from gpucoag.studies.workbench import Workbench

METHODS = DIFFERENCES
_BASELINE = "double"
_TIMES = (1, 2, 3, 4)
_QUICK_PARTICLE_COUNTS = (2**10, 2**12, 2**14, 2**16)
_PAPER_PARTICLE_COUNTS = (*_QUICK_PARTICLE_COUNTS, 2**18)


@dataclass(frozen=True, kw_only=True)
class _Variances:
    """One method's total variance for one replica. The measured arrays are by N and time."""

    method: str
    particles: Ints
    replicas: list[int]
    times: tuple[float, ...]
    variance: Measured
    ratio_to_double: Measured  # NaN if Double was not run


def study(bench: Workbench) -> Report:
    default_counts = _PAPER_PARTICLE_COUNTS if bench.is_paper_scale else _QUICK_PARTICLE_COUNTS
    log2_work = 26 if bench.is_paper_scale else 23  # of N × L
    counts = np.array(sorted(bench.particle_counts(default_counts)))
    models = [bench.model_with(_TIMES, particles) for particles in counts.tolist()]
    times = models[0].times
    bench.total_steps = len(models)
    samples = [bench.samples(model, bench.methods(), 2**log2_work // model.particles) for model in models]

    figure, axes = panels(len(times), f"{models[0].kernel}: variance of one replica, with N × L = 2^{log2_work}")
    rows = []
    findings = []
    for name in bench.method_names:
        measured = _measure(name, counts, times, samples)
        style = METHOD_STYLES[name]
        for output, (time, panel) in enumerate(zip(times, axes, strict=True)):
            variance = measured.variance.value[:, output]
            error = measured.variance.error[:, output]
            slope, fitted = log_slope(counts, variance, error)
            findings.append(finding("slope of total variance", name, f"t = {time:g}", *slope))
            rows.extend(_rows(measured, output))
            panel.errorbar(counts, variance, error, linestyle="", label=name, **style)
            panel.plot(counts, fitted, color=style["color"], linewidth=1)
            panel.set(xscale="log", yscale="log", xlabel="particles N", ylabel="total variance", title=f"t = {time:g}")
        if name != _BASELINE and _BASELINE in bench.method_names:
            findings.extend(_ratio_findings(measured))
    add_legend(figure)
    return Report(rows, findings, figure)


def _measure(method: str, counts: Ints, times: tuple[float, ...], samples: list[dict[str, Sample]]) -> _Variances:
    """Take one method's variances from the samples, which are by N and then method."""
    by_group = np.stack([by_method[method].total_variance for by_method in samples], axis=1)
    if _BASELINE in samples[0]:
        baseline = np.stack([by_method[_BASELINE].total_variance for by_method in samples], axis=1)
    else:
        baseline = np.full_like(by_group, np.nan)
    return _Variances(
        method=method,
        particles=counts,
        replicas=[int(by_method[method].replicas) for by_method in samples],
        times=times,
        variance=group_mean(by_group),
        ratio_to_double=jackknife(np.divide, by_group, baseline),
    )


def _rows(measured: _Variances, output: int) -> list[Row]:
    return [
        {
            "method": measured.method,
            "time": measured.times[output],
            "particles": int(particles),
            "replicas": measured.replicas[index],
            "total_variance": measured.variance.value[index, output],
            "standard_error": measured.variance.error[index, output],
            "ratio_to_double": measured.ratio_to_double.value[index, output],
            "ratio_standard_error": measured.ratio_to_double.error[index, output],
        }
        for index, particles in enumerate(measured.particles)
    ]


def _ratio_findings(measured: _Variances) -> list[Row]:
    """Return the ratio to Double's variance at the first time, for each N."""
    ratios, errors = measured.ratio_to_double
    findings = []
    for index, particles in enumerate(measured.particles):
        at = f"t = {measured.times[0]:g}, N = {particles}"
        findings.append(finding("variance over Double's", measured.method, at, ratios[index, 0], errors[index, 0]))
    return findings
