"""Tidy CSV tables that are safe to open in a spreadsheet.

An answer can have millions of rows, so its lines are joined from texts that are each formatted only once.
"""

import csv
import io
import itertools
import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from gpucoag.arrays import Floats, Ints, Objects
from gpucoag.errors import warn
from gpucoag.fields.answer import Answer
from gpucoag.fields.budget import Budget
from gpucoag.fields.field import OBSERVED, Aspect, Field, Key
from gpucoag.fields.swept import Swept
from gpucoag.output.rows import Place, labelled_fields, param_error_series

_KEY_COLUMNS = ("quantity", "parameter", "observable", "time", "size")
_STATISTIC_COLUMNS = ("mean", "standard_error", "low", "high", "variance", "trusted", "replicas")
HEADER = (*_KEY_COLUMNS, *_STATISTIC_COLUMNS)
_PHYSICAL_COLUMNS = ("diameter", "unit")
_FORMULA_SIGNS = ("=", "+", "-", "@")  # a spreadsheet would run a text that starts with one


def write_table(path: Path, header: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
    """Writes any small table."""
    with path.open("w", newline="", encoding="utf-8") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(header)
        for row in rows:
            writer.writerow([_cell(value) for value in row])


def write(answer: Answer, path: Path) -> None:
    _warn_of_maps([answer])
    _write(path, _header(answer), [_Lines(answer)])


def write_sweep(swept: Swept, path: Path) -> None:
    _warn_of_maps(swept.answers)
    header = [*_header(swept.answers[0]), f"swept_{swept.parameter}"]
    members = zip(swept.answers, swept.values, strict=True)
    _write(path, header, [_Lines(answer, swept_value) for answer, swept_value in members])


def _warn_of_maps(answers: Sequence[Answer]) -> None:
    if any(answer.influence for answer in answers):
        warn("A CSV file leaves out the maps of influence. A .nc file keeps them.")


def _header(answer: Answer) -> Sequence[str]:
    return (*HEADER, *_PHYSICAL_COLUMNS) if answer.model.space.is_physical else HEADER


def _write(path: Path, header: Sequence[str], answers: Iterable["_Lines"]) -> None:
    with path.open("w", newline="", encoding="utf-8") as file:
        file.write(",".join(header) + "\n")
        for lines in answers:
            file.writelines(lines.texts())


@dataclass(frozen=True)
class _Lines:
    """The lines of one answer. In a sweep, each ends with the swept parameter's value."""

    answer: Answer
    swept_value: float | None = None

    def texts(self) -> Iterator[str]:
        """Yields whole lines, many at a time."""
        for field, name, places in labelled_fields(self.answer):
            if field.key.aspect != Aspect.RELATIVE:
                yield from self._of_field(field, name, places)
        if self.answer.budget:
            yield from self._of_errors(self.answer.budget)
        for series in param_error_series(self.answer):
            opening = opening_cells(series.quantity, series.parameter, series.observable)
            yield from self._by_time(opening, series.values, series.unit)

    def _of_field(self, field: Field, name: str, places: Sequence[Place]) -> Iterator[str]:
        answer = self.answer
        key = field.key
        quantity = "density" if key.aspect == Aspect.VALUE else key.aspect.value
        suffixes = {place.name_suffix for place in places}
        openings = {suffix: opening_cells(quantity, key.parameter, name + suffix) for suffix in suffixes}

        # A line is joined from five pieces, of which only two change with the time.
        pieces = np.empty((len(places), 5), dtype=object)
        opening, time_text, size, statistics, ending = pieces.T
        opening[:] = [openings[place.name_suffix] for place in places]
        size[:] = [f",{_number_cell(place.size)}," for place in places]
        unit = field.unit
        ending[:] = [self._ending(_number_cell(place.diameter), unit) for place in places]
        for outputs in answer.store.time_chunks:
            by_time = _statistics(answer, field.at(outputs), outputs)
            for time, at_time in zip(answer.model.times[outputs], by_time, strict=True):
                time_text[:] = repr(time)
                statistics[:] = at_time
                yield "".join(pieces.ravel().tolist())

    def _of_errors(self, budget: Budget) -> Iterator[str]:
        """Each kind of error is a quantity of its own, whose value stands in the column of the mean."""
        for parameter, name in itertools.product(("", *budget.parameters), budget.observables):
            aspect = Aspect.DERIVATIVE if parameter else Aspect.VALUE
            unit = self.answer[Key(OBSERVED, aspect, parameter, name)].unit
            for kind, errors in budget.by_kind(name, parameter or None).items():
                yield from self._by_time(opening_cells(f"{kind}_error", parameter, name), errors, unit)

    def _by_time(self, opening: str, values: Floats, unit: str | None) -> Iterator[str]:
        """Yields the lines of a number that has no statistics."""
        empty_cells = "," * (len(_STATISTIC_COLUMNS) - 1)
        ending = self._ending("", unit)
        for time, value in zip(self.answer.model.times, values.tolist(), strict=True):
            yield f"{opening}{time},,{_cell(value)}{empty_cells}{ending}"

    def _ending(self, diameter: float | str, unit: str | None) -> str:
        """Returns what follows the statistics, up to the end of the line."""
        text = ""
        if self.answer.model.space.is_physical:
            text += f",{diameter},{unit or ''}"
        if self.swept_value is not None:
            text += f",{self.swept_value}"
        return text + "\n"


def _cell(value: Any) -> Any:
    """Returns a text on one line that no spreadsheet takes for a formula, or a number with NaN left empty."""
    if isinstance(value, str):
        text = " ".join(value.split())
        return f"'{text}" if text.startswith(_FORMULA_SIGNS) else text
    if isinstance(value, float) and math.isnan(value):
        return ""
    return value


def _number_cell(number: float | None) -> float | str:
    return "" if number is None else number


def opening_cells(quantity: str, parameter: str, name: str) -> str:
    """Returns the cells before the time, with a comma after each."""
    with io.StringIO() as line:
        csv.writer(line, lineterminator="").writerow([_cell(quantity), _cell(parameter), _cell(name), ""])
        return line.getvalue()


def _statistics(answer: Answer, field: Field, outputs: slice) -> Objects:
    """Returns the cells from `mean` to `replicas` as one text, by time and then by the field's entries."""
    values = field.values
    if estimate := field.estimate:
        columns = [values, estimate.standard_error, *estimate.interval, estimate.variance, estimate.trusted]
        empty_cells = ""
        replicas = str(answer.replicas)
    else:
        trusted_by_time = answer.trusted[outputs].reshape(-1, *[1] * (values.ndim - 1))
        columns = [values, trusted_by_time]
        empty_cells = ",,,,"  # the standard error, the interval and the variance
        replicas = ""
    table = np.stack([np.broadcast_to(column, values.shape).ravel() for column in columns], axis=1, dtype=np.float64)

    # Counts repeat, and formatting their numbers is most of the work.
    distinct, index_of_row = _distinct_rows(table)
    texts = []
    for *numbers, trusted in distinct.tolist():
        cells = ",".join(map(repr, numbers)).replace("nan", "")
        texts.append(f"{cells}{empty_cells},{bool(trusted)},{replicas}")
    return np.array(texts, dtype=object)[index_of_row].reshape(len(values), -1)


def _distinct_rows(table: Floats) -> tuple[Floats, Ints]:
    """Returns the rows that differ in their bits, and for each row of the table its index among those."""
    width = table.shape[1]
    bits = table.view(np.int64)
    # Runs of equal rows are dropped first, which is far quicker than sorting them.
    starts_run = np.ones(len(table), dtype=bool)
    starts_run[1:] = (bits[1:] != bits[:-1]).any(axis=1)
    runs_as_bytes = table[starts_run].view(f"V{table.itemsize * width}").ravel()
    distinct, index_of_run = np.unique(runs_as_bytes, return_inverse=True)
    return distinct.view(np.float64).reshape(-1, width), index_of_run[starts_run.cumsum() - 1]
