"""A run's estimates as named arrays with CF attributes, for xarray and NetCDF."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from gpucoag.fields.estimate import Estimate
from gpucoag.results.record import Record
from gpucoag.units.dimension import CONCENTRATION, LENGTH, PURE, TIME, VOLUME, Dimension
from gpucoag.version import __version__


class Variable(NamedTuple):
    dimensions: tuple[str, ...]
    values: np.ndarray
    attributes: dict[str, str] | None = None


Variables = dict[str, Variable]
_FIELDS: dict[str, Callable[[Estimate], np.ndarray]] = {
    "standard_error": lambda estimate: estimate.standard_error,
    "variance": lambda estimate: estimate.variance,
    "low": lambda estimate: estimate.interval[0],
    "high": lambda estimate: estimate.interval[1],
    "trusted": lambda estimate: estimate.trusted.astype(np.int8),
}
_SPECTRA = {"number": ("dN/dlog10(D)", CONCENTRATION), "volume": ("dV/dlog10(D)", PURE)}


def attributes(record: Record) -> dict[str, Any]:
    model = record.model
    optional = {"grid": model.spec.grid, "shape": model.spec.shape}
    return {
        "gpucoag_version": __version__,
        "kernel": model.formula,
        "parameters": ", ".join(f"{name}={value!r}" for name, value in model.params.items()),
        "method": record.job.method.name,
        "particles": model.particles,
        "concentration": model.concentration,
        "replicas": record.replicas,
        "seed": str(record.job.seed),  # it may pass 63 bits
        "backend": record.backend,
        "seconds": record.seconds,
        "ended_by": record.ended_by,
        **{name: value for name, value in optional.items() if value},
    }


def _texts(values: Any) -> np.ndarray:
    return np.array(values, dtype=object)


class _Builder:
    def __init__(self, record: Record) -> None:
        self.record, self.variables = record, Variables()

    def put(
        self, name: str, dimensions: tuple[str, ...], values: Any, unit: Dimension | None = None, title: str = ""
    ) -> None:
        """Only a physical problem has units."""
        stated = {"units": unit.unit if unit and self.record.model.space.is_physical else "", "long_name": title}
        self.variables[name] = Variable(
            dimensions, np.asarray(values), {key: text for key, text in stated.items() if text}
        )

    def add(
        self, name: str, dimensions: tuple[str, ...], parts: Any, units: Any, full: bool = True, title: str = ""
    ) -> None:
        """`parts` nests estimates along the leading dimensions, and `units` their dimensions likewise."""
        nested, each = np.array(parts, dtype=object), np.array(units, dtype=object)
        unit = each.flat[0] if len(set(each.flat)) == 1 else None
        if (
            self.record.model.space.is_physical and unit is None
        ):  # CF has one unit for a variable, so a mixed one lists them
            self.put(
                f"{name}_units",
                dimensions[: each.ndim],
                np.vectorize(lambda own: own.unit if own else "", [object])(each),
            )

        def stacked(pick: Callable[[Estimate], Any]) -> np.ndarray:
            arrays = np.array([pick(estimate) for estimate in nested.flat])
            return arrays.reshape(nested.shape + arrays.shape[1:])

        self.put(name, dimensions, stacked(lambda estimate: estimate.mean), unit, title)
        for suffix, pick in _FIELDS.items() if full else list(_FIELDS.items())[:1]:
            own = {"variance": unit and unit**2, "trusted": None}.get(suffix, unit)
            self.put(f"{name}_{suffix}", dimensions, stacked(pick), own)
        if nested.flat[0].samples is not None and dimensions[-1] == "time":
            self.put(f"{name}_samples", (*dimensions[:-1], "replica", "time"), stacked(lambda e: e.samples), unit)
            self.put("replica", ("replica",), np.concatenate([np.array(each) for each in self.record.replica_ranges]))

    def add_channels(self, edges: np.ndarray) -> None:
        self.put("diameter", ("diameter",), np.sqrt(edges[1:] * edges[:-1]), LENGTH, "mobility diameter")
        self.put("diameter_edge", ("diameter_edge",), edges, LENGTH, "edges of the channels")

    def add_values(self) -> None:
        record, observed = self.record, list(self.record.model.observable_dimensions.values())
        self.add("density", ("time", "size"), record.density, CONCENTRATION)
        self.add("observed", ("observable", "time"), list(record.observables.values()), observed)
        if record.spreads:
            self.add("spread", ("observable", "time"), list(record.spreads.values()), observed, full=False)
        if record.spectrum:
            self.add_channels(record.spectrum.edges)
            for kind, (title, unit) in _SPECTRA.items():
                self.add(f"{kind}_spectrum", ("time", "diameter"), getattr(record.spectrum, kind), unit, title=title)

    def add_sensitivities(self) -> None:
        record, model = self.record, self.record.model
        sensitivities = list(record.sensitivities.values())
        self.put("parameter", ("parameter",), _texts(list(record.sensitivities)))
        self.put(
            "epsilon" if record.is_difference else "weight", ("parameter",), list(record.job.setup.divisors.values())
        )
        self.put("total_variance", ("parameter", "time"), [each.total_variance for each in sensitivities])
        self.put("label", ("label",), _texts(list(sensitivities[0].labels)))
        self.put("labels", ("parameter", "label", "time"), [list(each.labels.values()) for each in sensitivities])
        for field in ("derivative", "plus", "minus") if record.is_difference else ("derivative",):
            full = field == "derivative"
            by = [model.dimensions[name] if full else PURE for name in record.sensitivities]

            def per(units: Sequence[Dimension | None], by: Sequence[Dimension | None] = by) -> np.ndarray:
                return _texts([[own and other and own / other for own in units] for other in by])

            own = [getattr(each, field) for each in sensitivities]
            self.add(field, ("parameter", "time", "size"), own, per([CONCENTRATION])[:, 0], full)
            for name, group in {
                "observed": "observables",
                **({"spread": "spreads"} if sensitivities[0].spreads else {}),
            }.items():
                own = [
                    [getattr(observed, field) for observed in getattr(each, group).values()] for each in sensitivities
                ]
                units = per(list(model.observable_dimensions.values()))
                self.add(f"{name}_{field}", ("parameter", "observable", "time"), own, units, full)
            if spectrum := sensitivities[0].spectrum:
                self.add_channels(spectrum.edges)
                for kind, (title, unit) in _SPECTRA.items():
                    own = [getattr(getattr(each.spectrum, kind), field) for each in sensitivities]
                    self.add(
                        f"{kind}_spectrum_{field}",
                        ("parameter", "time", "diameter"),
                        own,
                        per([unit])[:, 0],
                        full,
                        f"{field} of {title}",
                    )


def estimates(record: Record) -> Variables:
    model, builder = record.model, _Builder(record)
    builder.put("time", ("time",), model.times, TIME)
    builder.put("size", ("size",), record.sizes, VOLUME)
    if model.space.is_physical:
        builder.put("size_diameter", ("size",), model.diameters(record.keys), LENGTH, "mobility diameter of a class")
    builder.put("observable", ("observable",), _texts(model.observables.names))
    builder.put("event", ("event",), _texts(list(record.events)))
    builder.put("events", ("event", "time"), list(record.events.values()))
    if not record.is_difference:
        builder.add_values()
    if record.sensitivities:
        builder.add_sensitivities()
    return builder.variables
