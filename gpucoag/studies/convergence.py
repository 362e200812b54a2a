"""Studies how the paper's c_tot, the absolute error summed over times and sizes, falls with N."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from gpucoag.arrays import Flags, Floats, Ints
from gpucoag.model.method import DIFFERENCES
from gpucoag.model.model import Model
from gpucoag.output.figures.style import METHOD_STYLES, REFERENCE_STYLE, add_legend, panels
from gpucoag.studies.findings import Report, Row, finding
from gpucoag.studies.references import ReferenceDerivative, reference_derivative
from gpucoag.studies.samples import Sample
from gpucoag.studies.statistics import Measured, jackknife, log_slope
from gpucoag.studies.workbench import Workbench

METHODS = DIFFERENCES
_TIMES = (0.5, 1, 1.5, 2, 2.5, 3)
_PARTICLE_COUNTS = (25, 50, 100, 200, 400, 800, 1600, 3200)
_CLEAR_OF_FLOOR = 2  # only points above this multiple of the noise floor enter the fit of the slope
_MEAN_ABSOLUTE_NORMAL = np.sqrt(2 / np.pi)  # the mean of |z| for a standard normal z


@dataclass(frozen=True, kw_only=True)
class _Curve:
    """One method's c_tot. The arrays are by N."""

    method: str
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


def study(bench: Workbench) -> Report:
    counts = np.array(sorted(bench.particle_counts(_PARTICLE_COUNTS)))
    work = 10**8 if bench.is_paper_scale else 5 * 10**6  # N × L
    models = [bench.model_with(_TIMES, particles) for particles in counts.tolist()]
    # The references come first, so that the study fails before any simulating if there is none.
    epsilons = {name: bench.epsilon_for(models[0]) if name in DIFFERENCES else None for name in bench.method_names}
    references = {epsilon: reference_derivative(models[0], epsilon) for epsilon in set(epsilons.values())}
    bench.total_steps = len(models)
    samples = [bench.samples(model, bench.methods(), work // model.particles, keeps_sizes=True) for model in models]

    figure, (axes,) = panels(1, f"{models[0].kernel}: error from finite N, with N × L = {work:.0e}")
    rows = []
    findings = []
    for name, epsilon in epsilons.items():
        curve = _measure_curve(name, counts, [by_method[name] for by_method in samples], references[epsilon])
        rows.extend(_rows(curve))
        findings.append(_slope_finding(curve))
        _draw(axes, curve)
    axes.plot([], [], color="grey", linestyle=":", label="noise floor of each method")

    if _has_exact_law(models[0]) and any(epsilons.values()):
        epsilon = bench.epsilon_for(models[0])
        exact = np.array([_exact_c_tot(model, epsilon, references[epsilon]) for model in models])
        axes.plot(counts, exact, label="exact, from the finite-N law", linestyle="--", **REFERENCE_STYLE)
        slope, _ = log_slope(counts, exact, np.zeros(len(exact)))
        findings.append(finding("slope of c_tot", "exact law", f"N = {counts[0]} to {counts[-1]}", *slope))
    axes.set(xscale="log", yscale="log", xlabel="particles N", ylabel="c_tot: |error| summed over times and sizes")
    add_legend(figure)
    return Report(rows, findings, figure)


def _measure_curve(method: str, counts: Ints, samples: list[Sample], reference: ReferenceDerivative) -> _Curve:
    c_tot, error = np.array([_c_tot(sample, reference) for sample in samples]).T
    noise_floor = np.array([_MEAN_ABSOLUTE_NORMAL * sample.standard_error.sum() for sample in samples])
    in_fit = c_tot > _CLEAR_OF_FLOOR * noise_floor
    slope, fitted = log_slope(counts[in_fit], c_tot[in_fit], error[in_fit])
    return _Curve(
        method=method,
        particles=counts,
        replicas=[int(sample.replicas) for sample in samples],
        c_tot=c_tot,
        standard_error=error,
        noise_floor=noise_floor,
        in_fit=in_fit,
        slope=slope,
        fitted=fitted,
    )


def _c_tot(sample: Sample, reference: ReferenceDerivative) -> Measured:
    has_reference = np.isin(sample.sizes, reference.keys)
    expected = np.zeros_like(sample.standard_error)
    expected[:, has_reference] = reference.values[:, np.searchsorted(reference.keys, sample.sizes[has_reference])]
    at_unseen_sizes = np.abs(reference.values).sum() - np.abs(expected).sum()
    return jackknife(lambda mean: np.abs(mean - expected).sum() + at_unseen_sizes, sample.mean)


def _has_exact_law(model: Model) -> bool:
    return model.kernel == "additive" and model.is_classic and model.start.is_monomers


def _exact_c_tot(model: Model, epsilon: float, limit: ReferenceDerivative) -> float:
    return float(np.abs(reference_derivative(model, epsilon, finite=True).values - limit.values).sum())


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
        }
        for index, particles in enumerate(curve.particles)
    ]


def _slope_finding(curve: _Curve) -> Row:
    counts = curve.particles[curve.in_fit]
    at = f"N = {counts[0]} to {counts[-1]}" if curve.has_slope else "too near the noise floor"
    return finding("slope of c_tot", curve.method, at, *curve.slope)


def _draw(axes: Any, curve: _Curve) -> None:
    style = METHOD_STYLES[curve.method]
    label = curve.method
    if curve.has_slope:
        label += f", slope {curve.slope.value:.2f} ± {curve.slope.error:.2f}"
    axes.errorbar(curve.particles, curve.c_tot, curve.standard_error, linestyle="", label=label, **style)
    axes.plot(curve.particles[curve.in_fit], curve.fitted, color=style["color"], linewidth=1)
    axes.plot(curve.particles, curve.noise_floor, color=style["color"], linestyle=":")
