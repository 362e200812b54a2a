"""Studies inefficiency: the time that a method needs for a given statistical error, over the time that Double needs.

It is CPU time or device time, summed over all threads and workers, so that other work on the machine does not count.
"""

import itertools
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from gpucoag.arrays import Floats
from gpucoag.errors import BackendUnavailableError, InputError
from gpucoag.model.method import DIFFERENCES
from gpucoag.model.model import Model
from gpucoag.output.figures.style import METHOD_STYLES, add_legend, literal, panels
from gpucoag.planning.steps import scale_of
from gpucoag.posing.copies import changed_model
from gpucoag.results.record import join_backends
from gpucoag.running.settings import Compute
from gpucoag.running.worker import open_backend
from gpucoag.studies.drawing import draw_with_errors, label, study_title, use_log_y
from gpucoag.studies.findings import Report, Row, finding, place
from gpucoag.studies.measures import Measure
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
    replicas: int
    backend: str
    inefficiency: Measured


def study(bench: Workbench) -> Report:
    if bench.is_paper_scale:
        counts = bench.particle_counts([100, 10**5])
        work = 2 * 10**7  # N × L
        times = bench.times([0.5, 1, 2, 3, 4, 5, 6, 7])
    else:
        counts = bench.particle_counts([100, 10**4])
        work = 2 * 10**6
        times = bench.times([0.5, 1, 2, 4])
    measure = bench.measure(bench.model_with(times, counts[0]))
    epsilons = _epsilons(bench, measure.model)
    settings = list(itertools.product(counts, epsilons))
    bench.total_steps = len(settings) * len(times)
    bench.compute = _one_backend(bench.compute)

    rows = []
    findings = []
    curves_by_setting = []
    for particles, epsilon in settings:
        model = bench.model_with(times, particles)
        curves = _measure_curves(bench, model, epsilon, bench.replicas(work // particles))
        curves_by_setting.append(curves)
        for curve in curves:
            rows.extend(_rows(curve))
            if curve.method != _BASELINE:
                findings.extend(_findings(curve, measure))

    clock = "device" if rows[0]["backend"] == "cuda" else "CPU"
    title = study_title(measure, f"variance × {clock} time, over Double's")
    figure, axes = panels(len(settings), title, columns=3 if len(epsilons) % 3 == 0 else 2)
    for panel, curves in zip(axes, curves_by_setting, strict=True):
        _draw(panel, measure, curves)
        if panel is not axes[0]:
            panel.sharey(axes[0])
    use_log_y(axes[0], [row["inefficiency"] for row in rows], "All replicas are alike.")
    axes[0].autoscale()
    add_legend(figure)
    return Report(rows, findings, figure)


def _one_backend(compute: Compute) -> Compute:
    """Settle "auto", which may give some batches to the CPU and others to a GPU. Their seconds cannot be added."""
    if compute.backend != "auto" or compute.cluster is not None:
        return compute
    if compute.devices is not None or compute.layout != "auto":
        return replace(compute, backend="cuda")
    try:
        open_backend("cpu", compute)
    except BackendUnavailableError:
        return compute
    return replace(compute, backend="cpu")


def _epsilons(bench: Workbench, model: Model) -> list[float]:
    if bench.user_epsilons:
        return [bench.epsilon_for(model, epsilon) for epsilon in bench.user_epsilons]
    magnitude = scale_of(model, model.wrt[0])
    return [float(f"{share * magnitude:.6g}") for share in _RELATIVE_EPSILONS]


def _measure_curves(bench: Workbench, model: Model, epsilon: float, replicas: int) -> list[_Curve]:
    names = [_BASELINE, *(name for name in bench.method_names if name != _BASELINE)]
    methods = [bench.method(name, epsilon) for name in names]
    # Each time has its own runs, since the run time up to it is what counts.
    samples = [
        bench.samples(changed_model(model, times=[time]), methods, replicas, is_timed=True) for time in model.times
    ]
    backend = join_backends(sample.backend for by_method in samples for sample in by_method.values())
    if "+" in backend:
        raise InputError(f"The runs were made on {backend}, whose times cannot be compared. Choose one backend.")
    variances = {}  # by method, then group and time
    seconds = {}
    for name in names:
        variances[name] = np.array([by_method[name].variance_of(bench.observable)[:, 0] for by_method in samples]).T
        seconds[name] = np.array([by_method[name].seconds for by_method in samples]).T
    return [
        _Curve(
            method=name,
            particles=model.particles,
            epsilon=epsilon,
            times=model.times,
            total_variance=variances[name].mean(axis=0),
            seconds_per_replica=seconds[name].mean(axis=0),
            replicas=int(samples[0][name].replicas),
            backend=backend,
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
            "replicas": curve.replicas,
            "backend": curve.backend,
        }
        for output, time in enumerate(curve.times)
    ]


def _findings(curve: _Curve, measure: Measure) -> list[Row]:
    """Return the inefficiency at the first time that has one, and at the last."""
    values, errors = curve.inefficiency
    first = int(np.isfinite(values).argmax())
    findings = []
    for output in sorted({first, len(curve.times) - 1}):
        at = place(f"N = {curve.particles}", measure.at_step(curve.epsilon), measure.when(curve.times[output]))
        findings.append(finding("inefficiency", curve.method, at, values[output], errors[output]))
    return findings


def _draw(panel: Any, measure: Measure, curves: list[_Curve]) -> None:
    """Draw the curves of one N and ε, of which the first is Double's."""
    baseline, *others = curves
    times = np.array(baseline.times) / measure.time_unit.size
    panel.axhline(1, color=METHOD_STYLES[_BASELINE]["color"], label=_BASELINE)
    for curve in others:
        draw_with_errors(
            panel, times, *curve.inefficiency, label=curve.method, markersize=4, **METHOD_STYLES[curve.method]
        )
    panel.set_xlabel(label("time t", measure.time_unit))
    panel.set_title(literal(place(f"N = {baseline.particles:,}", measure.at_step(baseline.epsilon))), fontsize="medium")
    if panel.get_subplotspec().is_first_col():
        panel.set_ylabel("inefficiency")
