"""An answer as a tidy pandas table, with a row for each of its numbers."""

from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import numpy as np

from gpucoag.fields.answer import Answer
from gpucoag.fields.budget import ERROR_KINDS, Budget
from gpucoag.fields.field import DENSITY, SPREAD
from gpucoag.fields.field_errors import field_errors
from gpucoag.fields.swept import Swept
from gpucoag.fields.unmeasured import budget_of
from gpucoag.output.rows import DENSITY_NAME, LabelledField, Place, TimeSeries, labelled_fields, param_error_series

if TYPE_CHECKING:
    import pandas

_TEXT_COLUMNS = ("quantity", "parameter", "observable", "unit")
_PHYSICAL_COLUMNS = ("diameter", "unit")
_SAMPLING_COLUMNS = ("standard_error", "low", "high", "variance")
_ERROR_COLUMNS = tuple(f"{kind}_error" for kind in ERROR_KINDS)
_COLUMNS = (
    *("quantity", "parameter", "observable", "time", "size", "diameter", "value", "unit"),
    *_SAMPLING_COLUMNS,
    *_ERROR_COLUMNS,
    *("total_error", "trusted"),
)

_Rows = dict[str, Any]  # by column, what broadcasts to the shape of "value", which is by time and place


def to_dataframe(answer: Answer) -> "pandas.DataFrame":
    import pandas

    blocks = list(_blocks(answer))
    exists = [~np.isnan(rows["value"]) for rows in blocks]
    columns = {}
    for name in _column_names(answer):
        pieces = [_column(rows, name)[mask] for rows, mask in zip(blocks, exists, strict=True)]
        columns[name] = np.concatenate(pieces)
    return pandas.DataFrame(columns, copy=False)


def sweep_dataframe(swept: Swept) -> "pandas.DataFrame":
    """Returns the answers' tables one below the other. The first column has the swept parameter's value."""
    import pandas

    frames = []
    for answer, value in zip(swept.answers, swept.values, strict=True):
        frame = to_dataframe(answer)
        frame.insert(0, f"swept_{swept.parameter}", value)
        frames.append(frame)
    return pandas.concat(frames, ignore_index=True)


def _column_names(answer: Answer) -> list[str]:
    left_out: list[str] = []
    if not answer.model.space.is_physical:
        left_out += _PHYSICAL_COLUMNS
    if not answer.replicas:
        left_out += _SAMPLING_COLUMNS
    return [name for name in _COLUMNS if name not in left_out]


def _column(rows: _Rows, name: str) -> np.ndarray:
    cells = np.asarray(rows.get(name, np.nan), dtype=object if name in _TEXT_COLUMNS else None)
    return np.broadcast_to(cells, rows["value"].shape)


def _blocks(answer: Answer) -> Iterator[_Rows]:
    budget = budget_of(answer)
    for labelled in labelled_fields(answer):
        yield _field_rows(answer, budget, labelled)
    for field in answer.fields:
        if field.key.family == SPREAD:
            yield _field_rows(answer, budget, LabelledField(field, f"spread of {field.key.member}", [Place()]))
    for series in param_error_series(answer):
        yield _series_rows(answer, series)


def _field_rows(answer: Answer, budget: Budget, labelled: LabelledField) -> _Rows:
    field, name, places = labelled
    if field.key.family == DENSITY:
        name = DENSITY_NAME
    errors = field_errors(answer, budget, field)
    numbers = dict(zip(_ERROR_COLUMNS, errors, strict=True))
    numbers["total_error"] = errors.sum(axis=0)
    numbers["value"] = field.values
    numbers["trusted"] = answer.trusted
    if estimate := field.estimate:
        numbers["standard_error"] = estimate.standard_error
        numbers["low"], numbers["high"] = estimate.interval
        numbers["variance"] = estimate.variance
        numbers["trusted"] = estimate.trusted
    times = np.array(answer.model.times)
    return {
        "quantity": field.key.aspect.value,
        "parameter": field.key.parameter,
        "observable": [name + place.name_suffix for place in places],
        "time": times[:, None],
        "size": np.array([place.size for place in places], dtype=np.float64),
        "diameter": np.array([place.diameter for place in places], dtype=np.float64),
        "unit": field.unit or "",
        **{column: values.reshape(len(times), -1) for column, values in numbers.items()},
    }


def _series_rows(answer: Answer, series: TimeSeries) -> _Rows:
    return {
        "quantity": series.quantity,
        "parameter": series.parameter,
        "observable": series.observable,
        "time": np.array(answer.model.times),
        "value": series.values,
        "unit": series.unit or "",
        "trusted": answer.trusted,
    }
