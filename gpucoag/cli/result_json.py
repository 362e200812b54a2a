"""A result as the JSON object that docs/command-line.md describes."""

from typing import Any

from gpucoag.model.method import DIFFERENCES
from gpucoag.reference.comparison import Comparison
from gpucoag.results.estimate import Estimate
from gpucoag.results.result import Result
from gpucoag.results.sensitivity import Sensitivity


def _estimate(name: str, estimate: Estimate) -> dict[str, Any]:
    low, high = estimate.interval
    fields = {name: estimate.mean, "variance": estimate.variance, "standard_error": estimate.standard_error}
    fields |= {"low": low, "high": high}
    samples = {} if estimate.samples is None else {"samples": estimate.samples}
    return {**fields, "trusted": estimate.trusted, **samples}


def _reference(comparison: Comparison | None) -> dict[str, Any]:
    if comparison is None:
        return {}
    return {
        "reference": {
            "source": comparison.source,
            "values": comparison.reference,
            "errors": comparison.errors,
        }
    }


def _sensitivity(sensitivity: Sensitivity) -> dict[str, Any]:
    sides = ("plus", "minus") if sensitivity.epsilon else ()
    return {
        **({"epsilon": sensitivity.epsilon} if sensitivity.epsilon else {"weight": sensitivity.weight}),
        **_estimate("derivative", sensitivity.derivative),
        "total_variance": sensitivity.total_variance,
        **{side: getattr(sensitivity, side).mean for side in sides},
        "labels": sensitivity.labels,
        "events": sensitivity.events,
        "observables": {
            name: _estimate("derivative", observed.derivative)
            | {side: _estimate("mean", getattr(observed, side)) for side in sides}
            for name, observed in sensitivity.observables.items()
        },
    }


def result_document(result: Result, comparisons: dict[str, Comparison]) -> dict[str, Any]:
    document = {
        "backend": result.backend,
        "seed": result.seed,
        "replicas": result.replicas,
        "seconds": result.seconds,
        "ended_by": result.ended_by,
        "replica_ranges": [[each.start, each.stop] for each in result.replica_ranges],
        "kernel": result.problem.formula,
        "params": dict(result.problem.params),
        "method": result.method.name,
        "particles": result.problem.particles,
        "concentration": result.problem.concentration,
        "acceptance": result.acceptance,
        "events": result.events,
        "times": result.times,
        "sizes": result.sizes,
        "sensitivities": {
            name: _sensitivity(sensitivity) | _reference(comparisons.get(name))
            for name, sensitivity in result.sensitivities.items()
        },
    }
    if result.method.name not in DIFFERENCES:
        reference = None if result.sensitivities else comparisons.get("density")
        document["density"] = _estimate("mean", result.density) | _reference(reference)
        document["observables"] = {name: _estimate("mean", each) for name, each in result.observables.items()}
    return document
