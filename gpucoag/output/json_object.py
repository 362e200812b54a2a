"""An answer as the JSON object that docs/command-line.md describes."""

import functools
from collections.abc import Callable
from typing import Any

from gpucoag.fields.accounts import accounts_of
from gpucoag.fields.answer import Answer
from gpucoag.fields.budget import Budget
from gpucoag.fields.comparison import Comparison, Comparisons, comparison_for
from gpucoag.fields.estimate import Estimate
from gpucoag.fields.field import DENSITY, FRACTION_MAP, SPREAD, Aspect, Field, Key
from gpucoag.fields.unmeasured import budget_of
from gpucoag.model.mixing import FRACTION_EDGES
from gpucoag.model.model import Model
from gpucoag.output.influence import influence_document
from gpucoag.units.dimension import PURE

QUANTILES = (0.05, 0.25, 0.5, 0.75, 0.95)
Document = dict[str, Any]


def problem_keys(model: Model) -> Document:
    """Returns the keys that describe the problem."""
    document = {"kernel": model.formula, "params": dict(model.params), "concentration": model.concentration}
    document |= model.space.settings
    states_pure_numbers = model.space.stated(PURE) is not None
    units = {
        name: dimension.unit
        for name, dimension in model.dimensions.items()
        if dimension and (states_pure_numbers or dimension != PURE)
    }
    if units:
        document["units"] = units
    covariance = model.param_covariance
    if covariance.names:
        document["param_errors"] = dict(zip(covariance.names, covariance.deviations, strict=True))
    return document


def answer_document(answer: Answer, comparisons: Comparisons, relative: bool) -> Document:
    """Returns the whole object, with its arrays still NumPy's. `relative` adds the derivatives as ∂ln/∂ln."""
    model = answer.model
    document = {**answer.facts, **problem_keys(model), "times": model.times, "sizes": answer.sizes}
    if answer.diameters is not None:
        document["diameters"] = answer.diameters
    if model.processes:
        document["accounts"] = accounts_of(answer)
    document |= field_keys(answer, comparisons, relative)
    _add_errors(document, budget_of(answer))
    for name, from_params in answer.from_params.items():
        document["observables"][name]["from_params"] = dict(vars(from_params))
    if answer.influence:
        document["influence"] = influence_document(answer.influence, model)
    return document


def _add_errors(document: Document, budget: Budget) -> None:
    """Puts the errors beside each observable and derivative, and their sum over the distribution beside those."""
    for parameter in (None, *budget.parameters):
        section = document["sensitivities"][parameter] if parameter else document
        section["spectrum_errors"] = budget.by_kind(None, parameter)
        for name in budget.observables:
            section["observables"][name]["errors"] = budget.by_kind(name, parameter)
    document["unknown_errors"] = budget.unknown
    document["error_warnings"] = budget.warnings
    document["error_notes"] = budget.notes


def field_keys(answer: Answer, comparisons: Comparisons, relative: bool) -> Document:
    """Returns the keys that hold the answer's fields, each at the path of its family.

    The fraction map is by far the largest, so functions without arguments stand for its arrays.
    """
    document = {"sensitivities": _method_by_parameter(answer), **_axes(answer)}

    @functools.lru_cache(maxsize=1)
    def entry_of_map(field: Field) -> Document:
        # A field at some of its times is a copy, whose arrays go when the next entry is made.
        entry: Document = _entry(answer, field.at(slice(0, len(answer.model.times))), None)
        return entry

    for field in answer.fields:
        key = field.key
        if key.aspect == Aspect.RELATIVE and (not relative or key.family == SPREAD):
            continue
        if key.family == FRACTION_MAP:
            entry = _deferred_entry(answer, field, entry_of_map)
        else:
            entry = _entry(answer, field, comparison_for(key, comparisons))
        _insert(document, _path(key), entry)
    return document


def _deferred_entry(answer: Answer, field: Field, whole_entry: Callable[[Field], Document]) -> Document:
    """Returns a field's entry with a function for each of its values, which computes it when it is printed."""

    def value_of(name: str) -> Any:
        return whole_entry(field)[name]

    at_first_time = _entry(answer, field.at(slice(0, 1)), None)
    return {name: functools.partial(value_of, name) for name in at_first_time}


def _method_by_parameter(answer: Answer) -> Document:
    """Returns how each derivative was taken: its ε or weight, and the direction of a one-sided difference."""
    sections: Document = {parameter: {} for parameter in answer.parameters}
    for name, by_parameter in answer.divisors.items():
        for parameter, divisor in by_parameter.items():
            sections[parameter][name] = divisor
    for parameter, direction in answer.directions.items():
        sections[parameter]["one_sided"] = direction
    return sections


def _axes(answer: Answer) -> Document:
    document: Document = {}
    if len(answer.edges):
        document["spectrum"] = {"diameters": answer.channel_diameters, "edges": answer.edges}
    if len(answer.band_edges):
        document["composition"] = {"edges": answer.band_edges}
    if mapped := answer.model.observables.mixing.mapped:
        document["composition"] |= {"fraction_of": mapped, "fraction_edges": FRACTION_EDGES}
    return document


def _insert(document: Document, path: list[str], entry: Any) -> None:
    """Puts an entry at a path of keys. It is merged with an object that is there already."""
    *parents, last = path
    parent = document
    for name in parents:
        parent = parent.setdefault(name, {})
    parent[last] = parent[last] | entry if last in parent else entry


def _path(key: Key) -> list[str]:
    path = ["sensitivities", key.parameter] if key.parameter else []
    path += [key.member if name == "*" else name for name in key.family.path]
    if key.aspect not in (Aspect.VALUE, Aspect.DERIVATIVE):
        path.append(key.aspect.value)
    return path or [key.family.name]


def _entry(answer: Answer, field: Field, comparison: Comparison | None) -> Any:
    """Returns a field as an object with its statistics, or as a bare array if it needs none."""
    family = field.key.family
    aspect = field.key.aspect
    is_side_by_size = family == DENSITY and aspect in (Aspect.PLUS, Aspect.MINUS)
    if family.is_diagnostic or aspect == Aspect.DIFFERENCE or is_side_by_size:
        return field.values

    entry: Document = {"derivative" if aspect == Aspect.DERIVATIVE else "mean": field.values}
    if field.estimate:
        entry |= _statistics(field.estimate)
    has_unit = family != SPREAD and (aspect == Aspect.DERIVATIVE or (aspect == Aspect.VALUE and family != DENSITY))
    if has_unit and answer.model.space.is_physical:
        entry["unit"] = field.unit
    if comparison:
        entry["reference"] = {"source": comparison.source, "values": comparison.reference, "errors": comparison.errors}
        if comparison.derivative is not None:
            entry["reference"]["derivative"] = comparison.derivative
    return entry


def _statistics(estimate: Estimate) -> Document:
    low, high = estimate.interval
    statistics: Document = {
        "variance": estimate.variance,
        "standard_error": estimate.standard_error,
        "low": low,
        "high": high,
        "trusted": estimate.trusted,
    }
    if estimate.variance_standard_error is not None:
        statistics["variance_standard_error"] = estimate.variance_standard_error
    if estimate.mean.ndim == 1 and estimate.samples is not None:
        histograms = [estimate.histogram(output) for output in range(len(estimate.mean))]
        statistics["samples"] = estimate.samples
        statistics["quantiles"] = dict(zip(map(str, QUANTILES), estimate.quantiles(QUANTILES), strict=True))
        statistics["histogram"] = [{"counts": counts, "edges": edges} for counts, edges in histograms]
    return statistics
