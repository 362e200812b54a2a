"""A result as the JSON object that docs/command-line.md describes."""

from collections.abc import Mapping
from typing import Any

from gpucoag.fields.accounts import accounts_of
from gpucoag.fields.estimate import Estimate
from gpucoag.model.model import Model
from gpucoag.reference.comparison import Comparison
from gpucoag.results.record import Record
from gpucoag.results.sensitivity import Observed, Sensitivity
from gpucoag.units.dimension import CONCENTRATION, PURE, Dimension, derivative_unit

QUANTILES = (0.05, 0.25, 0.5, 0.75, 0.95)
SPECTRUM_DIMENSIONS = {"number": CONCENTRATION, "volume": PURE}


def problem_fields(model: Model) -> dict[str, Any]:
    units = {
        name: each.unit for name, each in model.dimensions.items() if each and (model.space.is_physical or each != PURE)
    }
    optional = {"grid": model.spec.grid, "shape": model.spec.shape, "units": units}
    fields = {"kernel": model.formula, "params": dict(model.params), "concentration": model.concentration}
    return fields | {key: value for key, value in optional.items() if value}


def unit_field(model: Model, value: Dimension | None, parameter: str | None = None) -> dict[str, Any]:
    unit = derivative_unit(value, model.dimensions[parameter] if parameter else PURE)
    return {"unit": unit} if model.space.is_physical else {}


def _estimate(name: str, estimate: Estimate) -> dict[str, Any]:
    low, high = estimate.interval
    fields: dict[str, Any] = {
        name: estimate.mean,
        "variance": estimate.variance,
        "standard_error": estimate.standard_error,
    }
    fields |= {"low": low, "high": high, "trusted": estimate.trusted}
    if estimate.samples is None or estimate.mean.ndim > 1:
        return fields
    histograms = (estimate.histogram(output) for output in range(len(estimate.mean)))
    return fields | {
        "samples": estimate.samples,
        "quantiles": dict(zip(map(str, QUANTILES), estimate.quantiles(QUANTILES), strict=True)),
        "histogram": [{"counts": counts, "edges": edges} for counts, edges in histograms],
    }


def _reference(comparison: Comparison | None) -> dict[str, Any]:
    if comparison is None:
        return {}
    return {"reference": {"source": comparison.source, "values": comparison.reference, "errors": comparison.errors}}


def _observed(observed: Observed, has_sides: bool, relative: bool) -> dict[str, Any]:
    sides = {side: _estimate("mean", getattr(observed, side)) for side in ("plus", "minus") if has_sides}
    return (
        _estimate("derivative", observed.derivative)
        | sides
        | ({"relative": _estimate("mean", observed.relative)} if relative else {})
    )


def _sensitivity(
    model: Model, sensitivity: Sensitivity, comparison: Comparison | None, relative: bool
) -> dict[str, Any]:
    has_sides, parameter = sensitivity.epsilon is not None, sensitivity.parameter
    document = {
        **({"epsilon": sensitivity.epsilon} if has_sides else {"weight": sensitivity.weight}),
        **_estimate("derivative", sensitivity.derivative),
        **unit_field(model, CONCENTRATION, parameter),
        "total_variance": sensitivity.total_variance,
        **{side: getattr(sensitivity, side).mean for side in ("plus", "minus") if has_sides},
        **({"relative": _estimate("mean", sensitivity.relative)} if relative else {}),
        "labels": sensitivity.labels,
        "events": sensitivity.events,
        "observables": {
            name: _observed(observed, has_sides, relative)
            | unit_field(model, model.observable_dimensions[name], parameter)
            for name, observed in sensitivity.observables.items()
        },
    }
    for name, spread in sensitivity.spreads.items():
        document["observables"][name]["standard_deviation"] = _observed(spread, has_sides, False)
    if spectrum := sensitivity.spectrum:
        document["spectrum"] = {
            kind: _observed(getattr(spectrum, kind), has_sides, relative)
            | unit_field(model, dimension, parameter)
            | _reference(getattr(comparison, kind, None))
            for kind, dimension in SPECTRUM_DIMENSIONS.items()
        }
    return document | _reference(comparison)


def estimate_fields(record: Record, comparisons: Mapping[str, Comparison], relative: bool) -> dict[str, Any]:
    model = record.model
    document: dict[str, Any] = {
        "sensitivities": {
            name: _sensitivity(model, each, comparisons.get(name), relative)
            for name, each in record.sensitivities.items()
        }
    }
    if model.space.is_physical:
        document["spectrum"] = {"diameters": record.central_spectrum.diameters, "edges": record.central_spectrum.edges}
    if record.is_difference:
        return document
    reference = None if record.sensitivities else comparisons.get("density")
    document["density"] = _estimate("mean", record.density) | _reference(reference)
    document["observables"] = {
        name: _estimate("mean", each) | unit_field(model, model.observable_dimensions[name])
        for name, each in record.observables.items()
    }
    for name, spread in record.spreads.items():
        document["observables"][name]["standard_deviation"] = _estimate("mean", spread)
    for kind, dimension in SPECTRUM_DIMENSIONS.items() if record.spectrum else ():
        own = _estimate("mean", getattr(record.spectrum, kind))
        document["spectrum"][kind] = own | unit_field(model, dimension) | _reference(getattr(reference, kind, None))
    return document


def result_document(record: Record, comparisons: Mapping[str, Comparison], relative: bool) -> dict[str, Any]:
    model = record.model
    return {
        "backend": record.backend,
        "seed": record.job.seed,
        "replicas": record.replicas,
        "seconds": record.seconds,
        "ended_by": record.ended_by,
        "replica_ranges": [[each.start, each.stop] for each in record.replica_ranges],
        **problem_fields(model),
        "method": record.job.method.name,
        "particles": model.particles,
        "acceptance": record.acceptance,
        "events": record.events,
        "times": model.times,
        "sizes": record.sizes,
        **({"diameters": model.diameters(record.keys)} if model.space.is_physical else {}),
        **({"accounts": accounts_of(model, record.central_means)} if model.processes else {}),
        **estimate_fields(record, comparisons, relative),
    }
