"""Tidy CSV tables that are safe to open in a spreadsheet."""

import csv
import math
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from gpucoag.model.method import DIFFERENCES
from gpucoag.results.estimate import Estimate
from gpucoag.results.result import Result

HEADER = (
    *("quantity", "parameter", "observable", "time", "size"),
    *("mean", "standard_error", "low", "high", "variance", "trusted", "replicas"),
)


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


def _estimates(result: Result) -> Iterator[tuple[str, str, str, Estimate]]:
    is_difference = result.method.name in DIFFERENCES
    for parameter, sensitivity in result.sensitivities.items():
        for quantity in ("derivative", "plus", "minus") if is_difference else ("derivative",):
            yield quantity, parameter, "", getattr(sensitivity, quantity)
            for name, observed in sensitivity.observables.items():
                yield quantity, parameter, name, getattr(observed, quantity)
    if not is_difference:
        yield "density", "", "", result.density
        for name, estimate in result.observables.items():
            yield "density", "", name, estimate


def _rows(result: Result) -> Iterator[tuple[Any, ...]]:
    for *names, estimate in _estimates(result):
        sizes = result.sizes.tolist() if estimate.mean.ndim == 2 else [""]
        places = ((time, size) for time in result.problem.times for size in sizes)
        columns = (
            estimate.mean,
            estimate.standard_error,
            *estimate.interval,
            estimate.variance,
            estimate.trusted,
        )
        for place, *values in zip(places, *(np.ravel(column).tolist() for column in columns), strict=True):
            yield *names, *place, *values, result.replicas


def write(result: Result, path: Path) -> None:
    write_table(path, HEADER, _rows(result))
