"""Sets the best available reference beside a run's estimates."""

import warnings
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from gpucoag.arrays import Floats, Ints
from gpucoag.errors import GpucoagError, GpucoagWarning, InputError, warn
from gpucoag.fields.comparison import Comparison
from gpucoag.fields.estimate import Estimate
from gpucoag.fields.spectrum import Spectrum
from gpucoag.model.forms import Side, Step, sides_of
from gpucoag.model.model import Model
from gpucoag.posing.copies import at_params
from gpucoag.posing.description import describe, rebuild_model
from gpucoag.posing.problem import problem_of
from gpucoag.reference import closed_forms
from gpucoag.reference.chain import MasterEquation
from gpucoag.results.result import Result, record_of
from gpucoag.solving.mean_field import MeanField
from gpucoag.solving.system import System

_MASTER_EQUATION_PARTICLES = 25
_CLOSED_FORMS = {
    "constant": closed_forms.constant,
    "additive": closed_forms.additive,
    "multiplicative": closed_forms.multiplicative,
}


class Reference(NamedTuple):
    source: str
    by_size: Floats
    columns: Floats | None = None  # of a physical problem's observables


def compare(result: Result) -> dict[str, Comparison]:
    """A comparison for each parameter's derivative; for a plain run, one under the key "density".

    A central difference is compared with the central difference at the same ε, and has the true derivative beside it.
    """
    record = record_of(result)
    # Built anew, so that the reference starts from the rounded counts, as the run did.
    model, keys = rebuild_model(describe(record.model)), record.keys
    if not record.sensitivities:
        reference = _density(model, Side(model.params), keys, record.is_one_run)
        return {"density": _compared(model, reference, record.density, record.spectrum)}
    found, steps = {}, record.job.setup.steps
    exact = _true_derivatives(model, keys) if steps else reference_derivatives(model, keys)
    for name, each in record.sensitivities.items():
        reference = reference_difference(model, name, steps[name], keys, record.is_one_run) if steps else exact[name]
        own = each.spectrum
        spectrum = Spectrum(own.edges, own.number.derivative, own.volume.derivative) if own else None
        found[name] = _compared(model, reference, each.derivative, spectrum)
        if steps and name in exact:
            found[name] = _with_derivative(found[name], _compared(model, exact[name], each.derivative, spectrum))
    return found


def _true_derivatives(model: Model, keys: Ints) -> dict[str, Reference]:
    """None if the solver has none, as beyond gelation. An exact law at this N may still serve as the reference."""
    try:
        with warnings.catch_warnings(action="ignore", category=GpucoagWarning):
            return reference_derivatives(model, keys)
    except GpucoagError:
        return {}


def _with_derivative(own: Comparison, exact: Comparison) -> Comparison:
    number, volume = (
        _with_derivative(part, other) if part and other else None
        for part, other in ((own.number, exact.number), (own.volume, exact.volume))
    )
    return replace(own, derivative=exact.reference, number=number, volume=volume)


def _compared(
    model: Model, reference: Reference, estimate: Estimate, spectrum: Spectrum[Estimate] | None
) -> Comparison:
    found = _beside(estimate, reference.source, reference.by_size)
    if spectrum is None or reference.columns is None:
        return found
    edges, estimates, observables = spectrum.edges, (spectrum.number, spectrum.volume), model.observables
    first = int(np.searchsorted(observables.channels, edges[0]))
    number, volume = (
        _beside(own, reference.source, reference.columns[:, columns][:, first : first + len(edges) - 1])
        for own, columns in zip(estimates, (observables.number_columns, observables.volume_columns), strict=True)
    )
    return replace(found, number=number, volume=volume)


def _beside(estimate: Estimate, source: str, reference: Floats) -> Comparison:
    error = estimate.standard_error
    errors = np.divide(estimate.mean - reference, error, out=np.full_like(reference, np.nan), where=error > 0)
    return Comparison(source, reference, errors)


def reference_difference(model: Model, name: str, step: Step, keys: Ints, finite: bool) -> Reference:
    """At the problem's N if `finite` and that is known."""
    upper, lower = (_density(model, side, keys, finite) for side in sides_of(model, name, step))
    epsilon = step.epsilon
    columns = None if upper.columns is None or lower.columns is None else (upper.columns - lower.columns) / epsilon
    return Reference(f"{upper.source}, same ε", (upper.by_size - lower.by_size) / epsilon, columns)


def reference_derivatives(model: Model, keys: Ints) -> dict[str, Reference]:
    if model.wrt == ("lam",) and (exact := _closed_form(model, model.params["lam"], keys)):
        return {"lam": Reference("mean-field closed form", exact.derivative)}
    return dict(zip(model.wrt, _solved(System(model, Side(model.params), model.wrt, hops=True), keys)[1:], strict=True))


def _density(model: Model, side: Side, keys: Ints, finite: bool) -> Reference:
    is_finite = finite and model.is_classic
    if is_finite and model.kernel == "additive" and model.start.is_monomers:
        scaled_times = model.concentration * np.array(model.times)[:, None]
        law = closed_forms.additive_finite(keys, scaled_times, model.particles, side.params["lam"])
        return Reference("exact law at this N", model.concentration * law.density)
    if is_finite and model.particles <= _MASTER_EQUATION_PARTICLES:
        try:
            chain = MasterEquation(problem_of(at_params(model, side.params)))
            return Reference("master equation at this N", chain.density[:, keys - 1])
        except InputError:
            pass  # too many states
    if exact := _closed_form(model, side.params.get("lam", 0), keys):
        return Reference("mean-field closed form", exact.density)
    return _solved(System(model, side, hops=True), keys)[0]


def _closed_form(model: Model, lam: float, sizes: Ints) -> closed_forms.Exact | None:
    if model.kernel not in _CLOSED_FORMS or not (model.is_classic and model.start.is_monomers):
        return None
    times = model.concentration * np.array(model.times)[:, None]
    gelled = (model.kernel == "multiplicative") & (lam * times > 1)
    exact = _CLOSED_FORMS[model.kernel](sizes, np.where(gelled, 0, times), lam)
    return closed_forms.Exact(*(np.where(gelled, np.nan, model.concentration * part) for part in exact))


def _solved(system: System, keys: Ints) -> list[Reference]:
    """By row."""
    try:
        solved = MeanField.of(system)
    except GpucoagError as error:
        raise GpucoagError(f"No reference is available. {error}") from None
    if complaint := solved.complaint:
        warn(complaint)
    trusted = np.where(solved.trusted, 1, np.nan)[:, None]
    columns = solved.columns * trusted if system.model.space.is_physical else [None] * len(solved.rows)
    return [
        Reference("mean-field solver", rows * trusted, own)
        for rows, own in zip(solved.at_keys(keys), columns, strict=True)
    ]
