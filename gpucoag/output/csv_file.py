"""Tidy CSV tables that are safe to open in a spreadsheet."""

import csv
import io
import itertools
import math
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from gpucoag.fields.answer import Answer
from gpucoag.fields.budget import ERROR_KINDS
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


def _text(*values: Any) -> str:
    """Some cells of a row, with a comma after each."""
    with io.StringIO() as line:
        csv.writer(line, lineterminator="").writerow([*map(_cell, values), ""])
        return line.getvalue()


def _statistics(answer: Answer, field: Field, outputs: slice) -> np.ndarray:
    """The cells from `mean` to `replicas` as one text, by time and then by the field's columns."""
    values, columns = field.values, [field.values]
    if estimate := field.estimate:
        columns += [estimate.standard_error, *estimate.interval, estimate.variance, estimate.trusted]
    else:
        columns.append(answer.trusted[outputs].reshape(-1, *[1] * (values.ndim - 1)))
    table = np.stack([np.broadcast_to(each, values.shape).ravel() for each in columns], axis=1, dtype=np.float64)
    # Counts repeat, and formatting their numbers is most of the work.
    is_new = np.append(True, (table[1:].view(np.int64) != table[:-1].view(np.int64)).any(axis=1))[: len(table)]
    distinct, which = np.unique(table[is_new].view(f"V{table.itemsize * len(columns)}").ravel(), return_inverse=True)
    gap, replicas = (",", answer.replicas) if estimate else (",,,,,", "")
    texts = [
        f"{','.join(map(repr, numbers)).replace('nan', '')}{gap}{bool(trusted)},{replicas}"
        for *numbers, trusted in distinct.view(np.float64).reshape(-1, len(columns)).tolist()
    ]
    return np.reshape(np.array(texts, dtype=object)[which][is_new.cumsum() - 1], (len(values), -1))


def _places(answer: Answer) -> dict[str, list[tuple[Any, Any, str]]]:
    """By a family's columns: each one's size, its diameter, and what follows the name."""
    diameters = [""] * len(answer.sizes) if answer.diameters is None else answer.diameters.tolist()
    bands = [("", each) if len(answer.edges) else (each, "") for each in answer.band_places.tolist()]
    mapped = answer.model.observables.mixing.mapped
    fractions = [f" with {mapped} {low:g} to {high:g}" for low, high in itertools.pairwise(FRACTION_EDGES)]
    return {
        "": [("", "", "")],
        "size": [(*each, "") for each in zip(answer.sizes.tolist(), diameters, strict=True)],
        "diameter": [("", diameter, "") for diameter in answer.channel_diameters.tolist()],
        "band": [(*each, "") for each in bands],
        "band fraction": [(*each, fraction) for each in bands for fraction in fractions],
    }


def _lines(answer: Answer, last: str) -> Iterator[str]:
    """Many at a time. Each ends with `last`."""
    places, is_physical = _places(answer), answer.model.space.is_physical

    def end(diameter: Any, unit: str | None) -> str:
        return f",{diameter},{unit or ''}{last}" if is_physical else last

    for field in answer.fields:
        family, aspect, parameter, member = field.key
        if family.label is None or aspect == Aspect.RELATIVE:
            continue
        quantity, name = "density" if aspect == Aspect.VALUE else aspect.value, family.label.replace("*", member)
        openings = {
            ending: _text(quantity, parameter, name + ending)
            for ending in {each for _, _, each in places[family.columns]}
        }
        cells = np.empty((len(places[family.columns]), 5), dtype=object)
        for row, (size, diameter, ending) in zip(cells, places[family.columns], strict=True):
            row[::2] = openings[ending], f",{size},", end(diameter, field.unit)
        for outputs in answer.stretches:
            for time, own in zip(
                answer.model.times[outputs], _statistics(answer, field.at(outputs), outputs), strict=True
            ):
                cells[:, 1], cells[:, 3] = repr(time), own
                yield "".join(cells.ravel().tolist())
    # Each kind of error is a quantity of its own, whose value stands in the column of the mean.
    budget = answer.budget
    for parameter, name in itertools.product(("", *budget.parameters), budget.observables) if budget else ():
        assert budget
        errors = budget.of(name, parameter or None)
        unit = answer[Key(OBSERVED, Aspect.DERIVATIVE if parameter else Aspect.VALUE, parameter, name)].unit
        for kind in ERROR_KINDS:
            opening, values = _text(f"{kind}_error", parameter, name), getattr(errors, kind).tolist()
            for time, value in zip(answer.model.times, values, strict=True):
                yield f"{opening}{time},,{_cell(value)},,,,,,{end('', unit)}"


def _write(path: Path, answers: Sequence[Answer], more: Sequence[str], lasts: Sequence[str]) -> None:
    with path.open("w", newline="", encoding="utf-8") as file:
        file.write(",".join([*HEADER, *("diameter", "unit") * answers[0].model.space.is_physical, *more]) + "\n")
        for answer, last in zip(answers, lasts, strict=True):
            file.writelines(_lines(answer, last))


def write(answer: Answer, path: Path) -> None:
    _write(path, [answer], [], ["\n"])


def write_sweep(swept: Swept, path: Path) -> None:
    _write(path, swept.answers, [f"swept_{swept.parameter}"], [f",{value}\n" for value in swept.values])
