"""Tidy CSV tables that are safe to open in a spreadsheet."""

import csv
import itertools
import math
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from gpucoag.fields.answer import Answer
from gpucoag.fields.budget import ERROR_KINDS, Budget
from gpucoag.fields.field import OBSERVED, Aspect, Field, Key
from gpucoag.fields.swept import Swept
from gpucoag.model.mixing import FRACTION_EDGES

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


def _statistics(answer: Answer, field: Field) -> list[Any]:
    """The columns from `mean` to `replicas`, each by time and then by the field's columns."""
    if estimate := field.estimate:
        found: list[Any] = [
            estimate.standard_error,
            *estimate.interval,
            estimate.variance,
            estimate.trusted,
            answer.replicas,
        ]
    else:
        found = [*[math.nan] * 4, answer.trusted.reshape(-1, *[1] * (field.values.ndim - 1)), ""]
    return [np.broadcast_to(each, field.values.shape) for each in (field.values, *found)]


def _rows(answer: Answer) -> Iterator[tuple[Any, ...]]:
    diameters = [""] * len(answer.sizes) if answer.diameters is None else answer.diameters.tolist()
    bands = [("", each) if len(answer.edges) else (each, "") for each in answer.band_places.tolist()]
    mapped = answer.model.observables.mixing.mapped
    fractions = [f" with {mapped} {low:g} to {high:g}" for low, high in itertools.pairwise(FRACTION_EDGES)]
    # Each column's size, its diameter, and what follows the name.
    places = {
        "": [("", "", "")],
        "size": [(*each, "") for each in zip(answer.sizes.tolist(), diameters, strict=True)],
        "diameter": [("", diameter, "") for diameter in answer.channel_diameters.tolist()],
        "band": [(*each, "") for each in bands],
        "band fraction": [(*each, fraction) for each in bands for fraction in fractions],
    }
    for field in answer.fields:
        family, aspect, parameter, member = field.key
        if family.label is None or aspect == Aspect.RELATIVE:
            continue
        quantity, name = "density" if aspect == Aspect.VALUE else aspect.value, family.label.replace("*", member)
        columns, unit = _statistics(answer, field), field.unit
        for output, time in enumerate(answer.model.times):
            cells = (np.ravel(each[output]).tolist() for each in columns)
            for (size, diameter, ending), *values in zip(places[family.columns], *cells, strict=True):
                yield quantity, parameter, name + ending, time, size, *values, diameter, unit


def _error_rows(answer: Answer, budget: Budget) -> Iterator[tuple[Any, ...]]:
    """Each kind of error is a quantity of its own, whose value stands in the column of the mean."""
    for parameter, name in itertools.product(("", *budget.parameters), budget.observables):
        errors = budget.of(name, parameter or None)
        unit = answer[Key(OBSERVED, Aspect.DERIVATIVE if parameter else Aspect.VALUE, parameter, name)].unit
        for kind in ERROR_KINDS:
            for time, value in zip(answer.model.times, getattr(errors, kind).tolist(), strict=True):
                yield f"{kind}_error", parameter, name, time, "", value, *[""] * 7, unit


def _table(answer: Answer) -> tuple[tuple[str, ...], Iterator[tuple[Any, ...]]]:
    header = (*HEADER, "diameter", "unit") if answer.model.space.is_physical else HEADER
    rows = itertools.chain(_rows(answer), _error_rows(answer, answer.budget) if answer.budget else ())
    return header, (row[: len(header)] for row in rows)


def write(answer: Answer, path: Path) -> None:
    write_table(path, *_table(answer))


def write_sweep(swept: Swept, path: Path) -> None:
    tables = [_table(each) for each in swept.answers]
    rows = ((*row, value) for value, (_, own) in zip(swept.values, tables, strict=True) for row in own)
    write_table(path, (*tables[0][0], f"swept_{swept.parameter}"), rows)
