"""Sets the best available reference beside a run's estimates."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from gpucoag.arrays import Floats, Ints
from gpucoag.errors import GpucoagError, InputError, collected_warnings, warn
from gpucoag.fields.comparison import Comparison
from gpucoag.fields.estimate import Estimate
from gpucoag.fields.spectrum import Spectrum
from gpucoag.model.forms import Side, Step, sides_of
from gpucoag.model.model import Model, without_param_errors
from gpucoag.posing.copies import at_params
from gpucoag.posing.description import describe, rebuild_model
from gpucoag.posing.problem import problem_of
from gpucoag.reference import closed_forms
from gpucoag.reference.chain import MasterEquation
from gpucoag.results.result import Result, record_of
from gpucoag.results.sensitivity import Sensitivity
from gpucoag.solving.mean_field import MeanField
from gpucoag.solving.system import System

_MASTER_EQUATION_PARTICLES = 25  # the largest N for which it is tried, since its states multiply with N
_CLOSED_FORMS = {
    "constant": closed_forms.constant,
    "additive": closed_forms.additive,
    "multiplicative": closed_forms.multiplicative,
}


class Reference(NamedTuple):
    """The right values of a density, a derivative or a difference. They are NaN at times that cannot be trusted.

    Attributes:
        source: What the user is told that they come from.
        by_size: By time and size.
        spectrum: By time and channel, in all of the model's channels; None unless the problem is physical.
    """

    source: str
    by_size: Floats
    spectrum: Spectrum[Floats] | None = None


def compare(result: Result) -> dict[str, Comparison]:
    """Returns a comparison for each parameter's derivative; for a plain run, one under the key "density".

    A central difference is compared with the central difference at the same ε, and has the true derivative beside it.
    """
    record = record_of(result)
    # The model is built anew, so that the reference starts from the rounded counts, as the run did.
    sources = {function.key: function.source for function in record.model.functions}
    model = rebuild_model(describe(record.model), sources)
    keys = record.keys
    if not result.sensitivities:
        reference = _density(model, Side(model.params), keys, finite=record.is_one_run)
        return {"density": _compared(reference, result.density, result.spectrum)}

    steps = record.job.setup.steps
    derivatives = _derivatives_if_known(model, keys) if steps else reference_derivatives(model, keys)
    comparisons = {}
    for name, sensitivity in result.sensitivities.items():
        if steps:
            difference = reference_difference(model, name, steps[name], keys, finite=record.is_one_run)
            comparison = _compared_derivative(difference, sensitivity)
            if name in derivatives:
                comparison = _with_derivative(comparison, _compared_derivative(derivatives[name], sensitivity))
        else:
            comparison = _compared_derivative(derivatives[name], sensitivity)
        comparisons[name] = comparison
    return comparisons


def reference_difference(model: Model, name: str, step: Step, keys: Ints, finite: bool) -> Reference:
    """Returns the difference in one parameter. It is that at the problem's N, if `finite` is set and that is known."""
    upper, lower = (_density(model, side, keys, finite) for side in sides_of(model, name, step))
    spectrum = None
    if upper.spectrum is not None and lower.spectrum is not None:
        spectrum = Spectrum(
            edges=upper.spectrum.edges,
            number=(upper.spectrum.number - lower.spectrum.number) / step.epsilon,
            volume=(upper.spectrum.volume - lower.spectrum.volume) / step.epsilon,
        )
    return Reference(f"{upper.source}, same ε", (upper.by_size - lower.by_size) / step.epsilon, spectrum)


def reference_derivatives(model: Model, keys: Ints) -> dict[str, Reference]:
    """Returns the mean field's derivative by each parameter."""
    if model.wrt == ("lam",):
        exact = _closed_form(model, model.params["lam"], keys)
        if exact is not None:
            return {"lam": Reference("mean-field closed form", exact.derivative)}
    system = System(model, Side(model.params), model.wrt, hops=not model.has_exact_sizes)
    by_row = _solved(system, keys)
    return {name: by_row[system.row_of(name)] for name in model.wrt}


def _derivatives_if_known(model: Model, keys: Ints) -> dict[str, Reference]:
    """Returns none if the solver has none, as beyond gelation. An exact law at this N may still be the reference."""
    try:
        with collected_warnings():
            return reference_derivatives(model, keys)
    except GpucoagError:
        return {}


def _density(model: Model, side: Side, keys: Ints, finite: bool) -> Reference:
    """Returns the first reference that applies, from the most exact to the most general."""
    if finite and model.is_classic:
        reference = _density_at_finite_size(model, side, keys)
        if reference is not None:
            return reference
    exact = _closed_form(model, side.params.get("lam", 0), keys)
    if exact is not None:
        return Reference("mean-field closed form", exact.density)
    return _solved(System(model, side, hops=not model.has_exact_sizes), keys)[0]


def _density_at_finite_size(model: Model, side: Side, keys: Ints) -> Reference | None:
    if model.kernel == "additive" and model.start.is_monomers:
        law = closed_forms.additive_finite(keys, _scaled_times(model), model.particles, side.params["lam"])
        return Reference("exact law at this N", model.concentration * law.density)
    if model.particles > _MASTER_EQUATION_PARTICLES:
        return None
    try:
        chain = MasterEquation(problem_of(at_params(without_param_errors(model), side.params)))
    except InputError:
        return None  # it has too many states
    return Reference("master equation at this N", chain.density[:, keys - 1])


def _closed_form(model: Model, lam: float, sizes: Ints) -> closed_forms.Exact | None:
    """Returns the mean field by time and size, with NaN after gelation; None if the model has no closed form."""
    if model.kernel not in _CLOSED_FORMS or not (model.is_classic and model.start.is_monomers):
        return None
    times = _scaled_times(model)
    has_gelled = np.zeros(times.shape, dtype=bool)
    if model.kernel == "multiplicative":
        has_gelled = lam * times > 1
    exact = _CLOSED_FORMS[model.kernel](sizes, np.where(has_gelled, 0, times), lam)
    return closed_forms.Exact(
        density=np.where(has_gelled, np.nan, model.concentration * exact.density),
        derivative=np.where(has_gelled, np.nan, model.concentration * exact.derivative),
    )


def _scaled_times(model: Model) -> Floats:
    """Returns, as a column, the times at which a system of unit density has got as far."""
    return np.asarray(model.concentration * np.array(model.times)[:, None])


def _solved(system: System, keys: Ints) -> list[Reference]:
    """Returns the solver's reference for each row of the system."""
    try:
        solved = MeanField.of(system)
    except GpucoagError as error:
        raise GpucoagError(f"No reference is available. {error}") from None
    if solved.complaint:
        warn(solved.complaint)

    def if_trusted(by_time: Floats) -> Floats:
        return np.where(solved.trusted[:, None], by_time, np.nan)

    references = []
    for row, by_size in enumerate(solved.at_keys(keys)):
        spectrum = None
        if system.model.space.is_physical:
            spectrum = Spectrum(
                edges=system.model.observables.channels,
                number=if_trusted(solved.number_spectrum[row]),
                volume=if_trusted(solved.volume_spectrum[row]),
            )
        references.append(Reference("mean-field solver", if_trusted(by_size), spectrum))
    return references


def _compared_derivative(reference: Reference, sensitivity: Sensitivity) -> Comparison:
    spectrum = sensitivity.spectrum
    if spectrum is None:
        return _compared(reference, sensitivity.derivative, None)
    derivatives = Spectrum(spectrum.edges, spectrum.number.derivative, spectrum.volume.derivative)
    return _compared(reference, sensitivity.derivative, derivatives)


def _compared(reference: Reference, by_size: Estimate, spectrum: Spectrum[Estimate] | None) -> Comparison:
    comparison = _beside(by_size, reference.source, reference.by_size)
    if spectrum is None or reference.spectrum is None:
        return comparison
    # A run keeps only the channels that it has seen particles in.
    first = int(np.searchsorted(reference.spectrum.edges, spectrum.edges[0]))
    channels = slice(first, first + len(spectrum.edges) - 1)
    return replace(
        comparison,
        number=_beside(spectrum.number, reference.source, reference.spectrum.number[:, channels]),
        volume=_beside(spectrum.volume, reference.source, reference.spectrum.volume[:, channels]),
    )


def _beside(estimate: Estimate, source: str, reference: Floats) -> Comparison:
    """Gives the estimate's errors in standard errors, and NaN where it has no standard error."""
    standard_error = estimate.standard_error
    errors = np.full_like(reference, np.nan)
    np.divide(estimate.mean - reference, standard_error, out=errors, where=standard_error > 0)
    return Comparison(source=source, reference=reference, errors=errors)


def _with_derivative(difference: Comparison, derivative: Comparison) -> Comparison:
    """Adds the true derivative to the comparison of a difference, and to those of its spectrum."""
    number = None
    if difference.number and derivative.number:
        number = _with_derivative(difference.number, derivative.number)
    volume = None
    if difference.volume and derivative.volume:
        volume = _with_derivative(difference.volume, derivative.volume)
    return replace(difference, derivative=derivative.reference, number=number, volume=volume)
