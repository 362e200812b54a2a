"""Studies how the paper's c_tot, the absolute error summed over times and any sizes, falls with N."""

import itertools
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from gpucoag.arrays import Flags, Floats, Ints
from gpucoag.model.capabilities import Task
from gpucoag.model.method import DIFFERENCES
from gpucoag.model.model import Model
from gpucoag.output.figures.style import METHOD_STYLES, REFERENCE_STYLE, add_legend, literal, panels
from gpucoag.studies.drawing import draw_with_errors, label, study_title, use_log_x, use_log_y
from gpucoag.studies.findings import Report, Row, finding, place
from gpucoag.studies.measures import Measure
from gpucoag.studies.references import ReferenceDerivative, reference_derivative, require_reference
from gpucoag.studies.samples import Sample
from gpucoag.studies.statistics import Measured, jackknife, log_slope
from gpucoag.studies.workbench import StepChoice, Workbench

METHODS = DIFFERENCES
_TIMES = (0.5, 1, 1.5, 2, 2.5, 3)
_PARTICLE_COUNTS = (25, 50, 100, 200, 400, 800, 1600, 3200)
_CLEAR_OF_FLOOR = 2  # only points above this multiple of the noise floor enter the fit of the slope
_MEAN_ABSOLUTE_NORMAL = np.sqrt(2 / np.pi)  # the mean of |z| for a standard normal z


@dataclass(frozen=True, kw_only=True)
class _Curve:
    """One method's c_tot. The arrays are by N."""

    method: str
    epsilons: list[float]  # NaN for the tangent method
    particles: Ints
    replicas: list[int]
    c_tot: Floats
    standard_error: Floats
    noise_floor: Floats  # what c_tot would be if there were no bias at all
    in_fit: Flags
    slope: Measured
    fitted: Floats  # at those N that are in the fit

    @property
    def has_slope(self) -> bool:
        return bool(self.in_fit.sum() > 1)


class _Point(NamedTuple):
    """One method at one N."""

    sample: Sample
    epsilon: float  # NaN for the tangent method
    reference: ReferenceDerivative


class _References:
    """The limits of the runs for large N. Each is solved for once."""

    def __init__(self, bench: Workbench) -> None:
        self._bench = bench
        self._solved: dict[tuple[float | None, int | None], ReferenceDerivative] = {}

    def epsilon(self, model: Model, method: str, step: StepChoice) -> float | None:
        return self._bench.epsilon_for(model, step.epsilon) if method in DIFFERENCES else None

    def limit(self, model: Model, epsilon: float | None) -> ReferenceDerivative:
        # The classes of a grid, and the cells of its percentiles, may depend on N.
        key = (epsilon, model.particles if model.spec.grid else None)
        if key not in self._solved:
            self._solved[key] = reference_derivative(model, self._bench.observable, epsilon)
        return self._solved[key]

    def point(self, model: Model, method: str, step: StepChoice, sample: Sample) -> _Point:
        epsilon = self.epsilon(model, method, step)
        return _Point(sample, epsilon or np.nan, self.limit(model, epsilon))


def study(bench: Workbench) -> Report:
    require_reference(bench.model, bench.observable, Task.STUDY_CONVERGENCE)
    counts = np.array(sorted(bench.particle_counts(_PARTICLE_COUNTS)))
    work = 10**8 if bench.is_paper_scale else 5 * 10**6  # N × L
    times = bench.times(_TIMES)
    models = [bench.model_with(times, particles) for particles in counts.tolist()]
    measure = bench.measure(models[0])
    steps = bench.step_choices(measure)
    # The references come first, so that the study fails before any simulating if there is none.
    references = _References(bench)
    for step, name in itertools.product(steps, bench.method_names):
        references.limit(models[0], references.epsilon(models[0], name, step))
    bench.total_steps = len(models) * len(steps)

    figure, axes = panels(len(steps), study_title(measure, f"error from finite N, with {bench.effort(work)}"))
    rows = []
    findings = []
    for panel, step in zip(axes, steps, strict=True):
        points: dict[str, list[_Point]] = {name: [] for name in bench.method_names}
        for model in models:
            replicas = bench.replicas(work // model.particles)
            samples = bench.samples(model, bench.methods(step.epsilon), replicas, keeps_sizes=True)
            for name, sample in samples.items():
                points[name].append(references.point(model, name, step, sample))
        curves = [_measure_curve(name, bench.observable, counts, points[name]) for name in bench.method_names]
        for curve in curves:
            rows.extend(_rows(curve))
            findings.append(_slope_finding(curve, step))
        _draw(panel, measure, curves, step)

        if _has_exact_law(measure) and set(bench.method_names) & set(DIFFERENCES):
            epsilon = bench.epsilon_for(models[0], step.epsilon)
            exact = np.array([_exact_c_tot(model, epsilon, references.limit(model, epsilon)) for model in models])
            panel.plot(counts, exact, label="exact law at each N", linestyle="--", **REFERENCE_STYLE)
            slope, _ = log_slope(counts, exact, np.zeros(len(exact)))
            at = place(f"N = {counts[0]} to {counts[-1]}", step.text)
            findings.append(finding("slope of c_tot", "exact law", at, *slope))
    add_legend(figure)
    return Report(rows, findings, figure)


def _measure_curve(method: str, observable: str | None, counts: Ints, points: list[_Point]) -> _Curve:
    c_tot, error = np.array([_c_tot(point.sample, observable, point.reference) for point in points]).T
    noise_floor = np.array([_noise_floor(point.sample, observable) for point in points])
    in_fit = (c_tot > _CLEAR_OF_FLOOR * noise_floor) & (noise_floor > 0)
    slope, fitted = log_slope(counts[in_fit], c_tot[in_fit], error[in_fit])
    return _Curve(
        method=method,
        epsilons=[point.epsilon for point in points],
        particles=counts,
        replicas=[int(point.sample.replicas) for point in points],
        c_tot=c_tot,
        standard_error=error,
        noise_floor=noise_floor,
        in_fit=in_fit,
        slope=slope,
        fitted=fitted,
    )


def _noise_floor(sample: Sample, observable: str | None) -> float:
    if observable is None:
        standard_errors = sample.standard_error
    else:
        standard_errors = np.sqrt(sample.variance_of(observable).mean(axis=0) / sample.replicas)
    return float(_MEAN_ABSOLUTE_NORMAL * standard_errors.sum())


def _c_tot(sample: Sample, observable: str | None, reference: ReferenceDerivative) -> Measured:
    if observable is not None:
        return jackknife(lambda mean: np.abs(mean - reference.values[:, 0]).sum(), sample.mean_of(observable))
    has_reference = np.isin(sample.sizes, reference.keys)
    expected = np.zeros_like(sample.standard_error)
    expected[:, has_reference] = reference.values[:, np.searchsorted(reference.keys, sample.sizes[has_reference])]
    at_unseen_sizes = np.abs(reference.values).sum() - np.abs(expected).sum()
    return jackknife(lambda mean: np.abs(mean - expected).sum() + at_unseen_sizes, sample.mean)


def _has_exact_law(measure: Measure) -> bool:
    model = measure.model
    if measure.observable is not None or model.spec.grid:
        return False
    return model.kernel == "additive" and model.is_classic and model.start.is_monomers


def _exact_c_tot(model: Model, epsilon: float, limit: ReferenceDerivative) -> float:
    return float(np.abs(reference_derivative(model, None, epsilon, finite=True).values - limit.values).sum())


def _rows(curve: _Curve) -> list[Row]:
    return [
        {
            "method": curve.method,
            "particles": int(particles),
            "replicas": curve.replicas[index],
            "c_tot": curve.c_tot[index],
            "standard_error": curve.standard_error[index],
            "noise_floor": curve.noise_floor[index],
            "in_fit": bool(curve.in_fit[index]),
            "epsilon": curve.epsilons[index],
        }
        for index, particles in enumerate(curve.particles)
    ]


def _slope_finding(curve: _Curve, step: StepChoice) -> Row:
    counts = curve.particles[curve.in_fit]
    if curve.has_slope:
        at = f"N = {counts[0]} to {counts[-1]}"
    elif len(curve.particles) == 1:
        at = "one N gives no slope"
    else:
        at = "too near the noise floor"
    return finding("slope of c_tot", curve.method, place(at, step.text), *curve.slope)


def _draw(panel: Any, measure: Measure, curves: list[_Curve], step: StepChoice) -> None:
    unit = measure.unit
    for curve in curves:
        style = METHOD_STYLES[curve.method]
        name = curve.method
        if curve.has_slope and not step.text:  # several steps share one legend
            name += f", slope {curve.slope.value:.2f} ± {curve.slope.error:.2f}"
        error = curve.standard_error / unit.size
        draw_with_errors(panel, curve.particles, curve.c_tot / unit.size, error, linestyle="", label=name, **style)
        panel.plot(curve.particles[curve.in_fit], curve.fitted / unit.size, color=style["color"], linewidth=1)
        panel.plot(curve.particles, curve.noise_floor / unit.size, color=style["color"], linestyle=":")
    panel.plot([], [], color="grey", linestyle=":", label="noise floor of each method")
    use_log_x(panel, curves[0].particles)
    use_log_y(panel, [curve.c_tot for curve in curves], "There is no error.")
    summed_over = "times and sizes" if measure.observable is None else "times"
    panel.set(xlabel="particles N", title=literal(step.text))
    if panel.get_subplotspec().is_first_col():
        panel.set_ylabel(label(f"|error| summed over {summed_over}", unit))
