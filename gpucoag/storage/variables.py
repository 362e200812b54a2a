"""A result's estimates as named arrays, for xarray and NetCDF."""

from collections.abc import Callable
from typing import Any

import numpy as np

from gpucoag.model.method import DIFFERENCES
from gpucoag.results.estimate import Estimate
from gpucoag.results.result import Result
from gpucoag.version import __version__

Variables = dict[str, tuple[tuple[str, ...], np.ndarray]]
_FIELDS: dict[str, Callable[[Estimate], np.ndarray]] = {
    "standard_error": lambda estimate: estimate.standard_error,
    "variance": lambda estimate: estimate.variance,
    "low": lambda estimate: estimate.interval[0],
    "high": lambda estimate: estimate.interval[1],
    "trusted": lambda estimate: estimate.trusted.astype(np.int8),
}


def attributes(result: Result) -> dict[str, Any]:
    return {
        "gpucoag_version": __version__,
        "kernel": result.problem.formula,
        "parameters": ", ".join(f"{name}={value!r}" for name, value in result.problem.params.items()),
        "method": result.method.name,
        "particles": result.problem.particles,
        "concentration": result.problem.concentration,
        "replicas": result.replicas,
        "seed": str(result.seed),  # it may pass 63 bits
        "backend": result.backend,
        "seconds": result.seconds,
        "ended_by": result.ended_by,
    }


def estimates(result: Result) -> Variables:
    names = list(result.problem._observables)
    variables: Variables = {
        "time": (("time",), result.times),
        "size": (("size",), result.sizes),
        "observable": (("observable",), np.array(names, dtype=object)),
        "event": (("event",), np.array(list(result.events), dtype=object)),
        "events": (("event", "time"), np.array(list(result.events.values()))),
    }

    def add(name: str, dimensions: tuple[str, ...], parts: Any, full: bool) -> None:
        """`parts` nests estimates along the leading dimensions."""
        nested = np.array(parts, dtype=object)

        def stacked(pick: Callable[[Estimate], Any]) -> np.ndarray:
            arrays = np.array([pick(estimate) for estimate in nested.flat])
            return arrays.reshape(nested.shape + arrays.shape[1:])

        variables[name] = (dimensions, stacked(lambda estimate: estimate.mean))
        for suffix, pick in _FIELDS.items() if full else list(_FIELDS.items())[:1]:
            variables[f"{name}_{suffix}"] = (dimensions, stacked(pick))
        if nested.flat[0].samples is not None:
            variables[f"{name}_samples"] = (
                (*dimensions[:-1], "replica", "time"),
                stacked(lambda e: e.samples),
            )
            variables["replica"] = (
                ("replica",),
                np.concatenate([np.array(r) for r in result.replica_ranges]),
            )

    if result.method.name not in DIFFERENCES:
        add("density", ("time", "size"), result.density, full=True)
        add("observed", ("observable", "time"), list(result.observables.values()), full=True)
    if sensitivities := list(result.sensitivities.values()):
        variables["parameter"] = (("parameter",), np.array(list(result.sensitivities), dtype=object))
        step = "epsilon" if result.method.name in DIFFERENCES else "weight"
        variables[step] = (("parameter",), np.array(list(result._job.steps.values())))
        variables["total_variance"] = (
            ("parameter", "time"),
            np.array([s.total_variance for s in sensitivities]),
        )
        variables["label"] = (("label",), np.array(list(sensitivities[0].labels), dtype=object))
        variables["labels"] = (
            ("parameter", "label", "time"),
            np.array([list(s.labels.values()) for s in sensitivities]),
        )
        for field in ("derivative", "plus", "minus") if step == "epsilon" else ("derivative",):
            full = field == "derivative"
            add(field, ("parameter", "time", "size"), [getattr(s, field) for s in sensitivities], full)
            observed = [[getattr(s.observables[name], field) for name in names] for s in sensitivities]
            add(f"observed_{field}", ("parameter", "observable", "time"), observed, full)
    return variables
