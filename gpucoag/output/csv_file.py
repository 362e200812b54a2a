"""Tidy CSV tables that are safe to open in a spreadsheet."""

import csv
import math
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from gpucoag.fields.estimate import Estimate
from gpucoag.results.record import Record
from gpucoag.units.dimension import CONCENTRATION, PURE, derivative_unit

HEADER = (
    *("quantity", "parameter", "observable", "time", "size"),
    *("mean", "standard_error", "low", "high", "variance", "trusted", "replicas"),
)
_SPECTRA = {"dN/dlogDp": CONCENTRATION, "dV/dlogDp": PURE}


def _cell(value: Any) -> Any:
    if isinstance(value, str):
        text = " ".join(value.split())
        return f"'{text}" if text.startswith(("=", "+", "-", "@")) else text
    return "" if isinstance(value, float) and math.isnan(value) else value


def write_table(path: Path, header: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
    with path.open("w", newline="", encoding="utf-8") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(header)
        writer.writerows([_cell(value) for value in row] for row in rows)


def _estimates(record: Record) -> Iterator[tuple[str, str, str, list[Any], Estimate]]:
    """Each with its quantity, parameter and observable, and the sizes or diameters of its columns."""
    sizes = record.sizes.tolist()
    for parameter, sensitivity in record.sensitivities.items():
        for quantity in ("derivative", "plus", "minus") if record.is_difference else ("derivative",):
            yield quantity, parameter, "", sizes, getattr(sensitivity, quantity)
            for name, observed in sensitivity.observables.items():
                yield quantity, parameter, name, [""], getattr(observed, quantity)
            if spectrum := sensitivity.spectrum:
                for name, observed in zip(_SPECTRA, (spectrum.number, spectrum.volume), strict=True):
                    yield quantity, parameter, name, spectrum.diameters.tolist(), getattr(observed, quantity)
    if not record.is_difference:
        yield "density", "", "", sizes, record.density
        for name, estimate in record.observables.items():
            yield "density", "", name, [""], estimate
        if at_lambda := record.spectrum:
            for name, estimate in zip(_SPECTRA, (at_lambda.number, at_lambda.volume), strict=True):
                yield "density", "", name, at_lambda.diameters.tolist(), estimate


def _rows(record: Record) -> Iterator[tuple[Any, ...]]:
    model, diameters = record.model, record.model.diameters(record.keys)
    for quantity, parameter, name, sizes, estimate in _estimates(record):
        places: list[tuple[Any, ...]] = [(size,) for size in sizes]
        if diameters is not None:
            own = model.observable_dimensions.get(name) or _SPECTRA.get(name or "dN/dlogDp")
            unit = derivative_unit(own, model.dimensions[parameter]) if quantity == "derivative" else own and own.unit
            places = [
                ("", size, unit) if name else (size, each, unit)
                for size, each in zip(sizes, [*diameters.tolist(), *sizes], strict=False)
            ]
        columns = (estimate.mean, estimate.standard_error, *estimate.interval, estimate.variance, estimate.trusted)
        for output, time in enumerate(model.times):
            for (size, *more), *values in zip(
                places, *(np.ravel(each[output]).tolist() for each in columns), strict=True
            ):
                yield quantity, parameter, name, time, size, *values, record.replicas, *more


def write(record: Record, path: Path) -> None:
    write_table(path, (*HEADER, *["diameter", "unit"] * record.model.space.is_physical), _rows(record))
