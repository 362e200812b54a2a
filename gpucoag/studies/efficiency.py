"""Studies inefficiency: the time that a method needs for a given statistical error, over the time that Double needs."""

import itertools
from dataclasses import dataclass
from typing import Any

import numpy as np

from gpucoag.arrays import Floats
from gpucoag.model.method import DIFFERENCES
from gpucoag.model.model import Model
from gpucoag.output.figures.style import METHOD_STYLES, add_legend, panels
from gpucoag.posing.copies import changed_model
from gpucoag.studies.findings import Report, Row, finding
from gpucoag.studies.statistics import Measured, jackknife
from gpucoag.studies.workbench import Workbench

METHODS = DIFFERENCES
_BASELINE = "double"
_RELATIVE_EPSILONS = (0.01, 0.05, 0.2)  # the paper's, which are for λ = 1


@dataclass(frozen=True, kw_only=True)
class _Curve:
    """One method's cost at one N and ε. The arrays are by time."""

    method: str
    particles: int
    epsilon: float
    times: tuple[float, ...]
    total_variance: Floats
    seconds_per_replica: Floats
    inefficiency: Measured


def study(bench: Workbench) -> Report:
    if bench.is_paper_scale:
        counts = bench.particle_counts([100, 10**5])
        work = 2 * 10**7  # N × L
        base = bench.model_with([0.5, 1, 2, 3, 4, 5, 6, 7], counts[0])
    else:
        counts = bench.particle_counts([100, 10**4])
        work = 2 * 10**6
        base = bench.model_with([0.5, 1, 2, 4], counts[0])
    settings = list(itertools.product(counts, _epsilons(bench, base)))
    bench.total_steps = len(settings) * len(base.times)

    figure, axes = panels(len(settings), f"{base.kernel}: variance × run time, over Double's", columns=3)
    rows = []
    findings = []
    for panel, (particles, epsilon) in zip(axes, settings, strict=True):
        panel.axhline(1, color=METHOD_STYLES[_BASELINE]["color"], label=_BASELINE)
        for curve in _measure_curves(bench, bench.model_with(base.times, particles), epsilon, work // particles):
            rows.extend(_rows(curve))
            if curve.method != _BASELINE:
                findings.extend(_findings(curve))
                _draw(panel, curve)
        panel.set(yscale="log", xlabel="time t", ylabel="inefficiency", title=f"N = {particles:,}, ε = {epsilon:g}")
        if panel is not axes[0]:
            panel.sharey(axes[0])
    axes[0].autoscale()
    add_legend(figure)
    return Report(rows, findings, figure)


def _epsilons(bench: Workbench, model: Model) -> list[float]:
    if bench.epsilon:
        return [bench.epsilon_for(model)]
    magnitude = abs(model.params[model.wrt[0]]) or 1.0
    return [float(f"{share * magnitude:.6g}") for share in _RELATIVE_EPSILONS]


def _measure_curves(bench: Workbench, model: Model, epsilon: float, replicas: int) -> list[_Curve]:
    names = [_BASELINE, *(name for name in bench.method_names if name != _BASELINE)]
    methods = [bench.method(name, epsilon) for name in names]
    # Each time has its own runs, since the run time up to it is what counts.
    samples = [bench.samples(changed_model(model, times=[time]), methods, replicas) for time in model.times]
    variances = {}  # by method, then group and time
    seconds = {}
    for name in names:
        variances[name] = np.array([by_method[name].total_variance[:, 0] for by_method in samples]).T
        seconds[name] = np.array([by_method[name].seconds for by_method in samples]).T
    return [
        _Curve(
            method=name,
            particles=model.particles,
            epsilon=epsilon,
            times=model.times,
            total_variance=variances[name].mean(axis=0),
            seconds_per_replica=seconds[name].mean(axis=0),
            inefficiency=jackknife(
                _inefficiency, variances[name], seconds[name], variances[_BASELINE], seconds[_BASELINE]
            ),
        )
        for name in names
    ]


def _inefficiency(variance: Floats, seconds: Floats, baseline_variance: Floats, baseline_seconds: Floats) -> Floats:
    return variance * seconds / (baseline_variance * baseline_seconds)


def _rows(curve: _Curve) -> list[Row]:
    return [
        {
            "method": curve.method,
            "particles": curve.particles,
            "epsilon": curve.epsilon,
            "time": time,
            "total_variance": curve.total_variance[output],
            "seconds_per_replica": curve.seconds_per_replica[output],
            "inefficiency": curve.inefficiency.value[output],
            "standard_error": curve.inefficiency.error[output],
        }
        for output, time in enumerate(curve.times)
    ]


def _findings(curve: _Curve) -> list[Row]:
    """Return the inefficiency at the first time and at the last."""
    values, errors = curve.inefficiency
    findings = []
    for output in sorted({0, len(curve.times) - 1}):
        at = f"N = {curve.particles}, ε = {curve.epsilon:g}, t = {curve.times[output]:g}"
        findings.append(finding("inefficiency", curve.method, at, values[output], errors[output]))
    return findings


def _draw(panel: Any, curve: _Curve) -> None:
    panel.errorbar(curve.times, *curve.inefficiency, label=curve.method, markersize=4, **METHOD_STYLES[curve.method])
