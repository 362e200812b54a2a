"""An answer as the JSON object that docs/command-line.md describes."""

import functools
from typing import Any

from gpucoag.fields.accounts import accounts_of
from gpucoag.fields.answer import Answer
from gpucoag.fields.budget import ERROR_KINDS, Budget
from gpucoag.fields.comparison import Comparison, Comparisons, comparison_for
from gpucoag.fields.estimate import Estimate
from gpucoag.fields.field import DENSITY, SPREAD, Aspect, Field, Key
from gpucoag.fields.unmeasured import budget_of
from gpucoag.model.mixing import FRACTION_EDGES
from gpucoag.model.model import Model
from gpucoag.units.dimension import PURE

QUANTILES = (0.05, 0.25, 0.5, 0.75, 0.95)
Document = dict[str, Any]


def problem_keys(model: Model) -> Document:
    is_stated = model.space.stated(PURE) is not None
    units = {name: each.unit for name, each in model.dimensions.items() if each and (is_stated or each != PURE)}
    document = {"kernel": model.formula, "params": dict(model.params), "concentration": model.concentration}
    return document | model.space.settings | ({"units": units} if units else {})


def answer_document(answer: Answer, comparisons: Comparisons, relative: bool) -> Document:
    model = answer.model
    document = {**answer.facts, **problem_keys(model), "times": model.times, "sizes": answer.sizes}
    if answer.diameters is not None:
        document["diameters"] = answer.diameters
    if model.processes:
        document["accounts"] = accounts_of(answer)
    document |= field_keys(answer, comparisons, relative)
    _add_errors(document, budget_of(answer))
    return document


def _add_errors(document: Document, budget: Budget) -> None:
    """Beside each observable and derivative; and their sum over the distribution, beside those."""
    for parameter in (None, *budget.parameters):
        owner = document["sensitivities"][parameter] if parameter else document
        for name in (None, *budget.observables):
            errors = budget.of(name, parameter)
            entry = owner["observables"][name] if name else owner
            entry["errors" if name else "spectrum_errors"] = {kind: getattr(errors, kind) for kind in ERROR_KINDS}
    document |= {"unknown_errors": budget.unknown, "error_warnings": budget.warnings}


def field_keys(answer: Answer, comparisons: Comparisons, relative: bool) -> Document:
    document: Document = {"sensitivities": {parameter: {} for parameter in answer.parameters}}
    for name, by_parameter in answer.divisors.items():
        for parameter, divisor in by_parameter.items():
            document["sensitivities"][parameter][name] = divisor
    for parameter, direction in answer.directions.items():
        document["sensitivities"][parameter]["one_sided"] = direction
    if len(answer.edges):
        document["spectrum"] = {"diameters": answer.channel_diameters, "edges": answer.edges}
    if len(answer.band_edges):
        document["composition"] = {"edges": answer.band_edges}
    if mapped := answer.model.observables.mixing.mapped:
        document["composition"] |= {"fraction_of": mapped, "fraction_edges": FRACTION_EDGES}
    for field in answer.fields:
        if field.key.aspect != Aspect.RELATIVE or (relative and field.key.family != SPREAD):
            *parents, last = _path(field.key)
            parent = functools.reduce(lambda above, key: above.setdefault(key, {}), parents, document)
            entry = _entry(answer, field, comparison_for(field.key, comparisons))
            parent[last] = parent[last] | entry if last in parent else entry
    return document


def _path(key: Key) -> list[str]:
    path = ["sensitivities", key.parameter] if key.parameter else []
    path += [key.member if each == "*" else each for each in key.family.path]
    if key.aspect not in (Aspect.VALUE, Aspect.DERIVATIVE):
        path.append(key.aspect.value)
    return path or [key.family.name]


def _entry(answer: Answer, field: Field, comparison: Comparison | None) -> Any:
    family, aspect, _, _ = field.key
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
    found: Document = {"variance": estimate.variance, "standard_error": estimate.standard_error}
    found |= {"low": low, "high": high, "trusted": estimate.trusted}
    if estimate.samples is None or estimate.mean.ndim > 1:
        return found
    histograms = (estimate.histogram(output) for output in range(len(estimate.mean)))
    return found | {
        "samples": estimate.samples,
        "quantiles": dict(zip(map(str, QUANTILES), estimate.quantiles(QUANTILES), strict=True)),
        "histogram": [{"counts": counts, "edges": edges} for counts, edges in histograms],
    }
