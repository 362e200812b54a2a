"""The summary's table of observables, with their derivatives and total errors."""

import itertools
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from gpucoag.arrays import Ints
from gpucoag.fields.answer import Answer
from gpucoag.fields.field import OBSERVED, Aspect, Key
from gpucoag.fields.ranking import is_ranked, ranking_note, shown_parameters
from gpucoag.model.observables import MOMENTS
from gpucoag.output.blocks import PrintedTable, chosen_rows
from gpucoag.output.rounding import to_error, with_error
from gpucoag.output.summary.from_params import HEADING, deviation_text
from gpucoag.output.summary.view import View

_MOST_ROWS = 21  # so that the distribution fits on the same screen
_MOST_RANKED = 7  # derivatives of one observable, if there are many
_MOST_SWEEP_ROWS = 45  # a sweep shows no distribution
_RUN_ROUNDING = 1e-13  # relative, of a sum over records

Row = list[str]


class _Selection(NamedTuple):
    """The observables, the output times and the derivatives that fit into the table."""

    names: list[str]
    outputs: Ints
    parameters: dict[str, list[str]]  # by observable
    has_param_errors: bool


def observable_table(view: View) -> PrintedTable:
    selection = _select(view.answer, _MOST_ROWS, bool(view.answer.from_params))
    rows: list[Row] = []
    for name, output in itertools.product(selection.names, selection.outputs):
        opening = _opening(view, name, output, is_first=output == selection.outputs[0])
        rows += _rows(view, name, selection, output, opening)
    return _table(view, selection, rows)


def sweep_table(views: Sequence[View], swept_parameter: str) -> PrintedTable:
    """Returns the same table with a further column, and a row for each value of the swept parameter."""
    first = views[0]
    selection = _select(first.answer, _MOST_SWEEP_ROWS // len(views), any(view.answer.from_params for view in views))
    rows: list[Row] = []
    for name, output in itertools.product(selection.names, selection.outputs):
        opening = _opening(first, name, output, is_first=output == selection.outputs[0])
        for view in views:
            value = view.units.in_typed_unit(swept_parameter, view.answer.model.params[swept_parameter])
            rows += _rows(view, name, selection, output, [*opening, f"{value:g}"])
            opening = _blank(opening)
    return _table(first, selection, rows, swept_parameter)


def _select(answer: Answer, most_rows: int, has_param_errors: bool) -> _Selection:
    """Fits observables first and times second. The last time is always shown."""
    rows_per_value = _MOST_RANKED if is_ranked(answer) else max(len(answer.parameters), 1)
    most_names = max(most_rows // rows_per_value, len(MOMENTS))
    names = answer.model.leading_observables[:most_names]
    most_times = max(most_rows // (len(names) * rows_per_value), 1)
    latest_first = np.arange(len(answer.model.times))[::-1]
    outputs = chosen_rows(latest_first, most_times, evenly=True)[::-1]
    parameters = {name: shown_parameters(answer, _MOST_RANKED, name) for name in names}
    return _Selection(names, outputs, parameters, has_param_errors)


def _table(view: View, selection: _Selection, rows: list[Row], swept_parameter: str | None = None) -> PrintedTable:
    text_headings = ["", "unit"] if view.answer.model.space.is_physical else [""]
    header = [*text_headings, "t"]
    if swept_parameter:
        header.append(view.parameter_heading(swept_parameter))
    header.append("value")
    if selection.has_param_errors:
        header.append(HEADING)
    if view.answer.parameters:
        header += ["by", "derivative", "∂ln/∂ln"]
    header.append("main error")
    return PrintedTable(_title(view.answer, selection), header, rows, left=len(text_headings))


def _title(answer: Answer, selection: _Selection) -> str:
    model = answer.model
    cuts = []
    if len(selection.names) < len(model.leading_observables):
        cuts.append(f"{len(selection.names)} of {len(model.leading_observables):,} observables")
    if len(selection.outputs) < len(model.times):
        cuts.append(f"{len(selection.outputs)} of {len(model.times):,} times")
    if is_ranked(answer):
        cuts.append(ranking_note(answer, _MOST_RANKED))
    title = "Observables, ± their total error"
    return f"{title} ({', '.join(cuts)})" if cuts else title


def _opening(view: View, name: str, output: int, is_first: bool) -> Row:
    """Returns the cells before the value. The name and the unit stand only in an observable's first row."""
    cells = [name]
    if view.answer.model.space.is_physical:
        cells.append(view.units.observable(name).symbol)
    if not is_first:
        cells = _blank(cells)
    return [*cells, view.time_text(output)]


def _blank(cells: Row) -> Row:
    return [""] * len(cells)


def _rows(view: View, name: str, selection: _Selection, output: int, opening: Row) -> Iterator[Row]:
    """Yields a row for each of these derivatives of an observable at one time, or one row if there are none."""
    leading = [*opening, _number_text(view, name, "", output)]
    if selection.has_param_errors:
        leading.append(deviation_text(view, name, output))
    parameters = selection.parameters[name]
    if not parameters:
        yield [*leading, view.error(name, "", output).largest_kind]
    for parameter in parameters:
        yield [*leading, view.parameter_heading(parameter), *_response_cells(view, name, parameter, output)]
        leading = _blank(leading)


def _response_cells(view: View, name: str, parameter: str, output: int) -> Row:
    """Returns the derivative, the relative derivative, and the name of the largest error."""
    answer = view.answer
    error = view.error(name, parameter, output)
    if _is_run_rounding(answer, name, parameter, output):
        return [_marked("0" + error.mark, answer, Key(OBSERVED, Aspect.DERIVATIVE, parameter, name), output), "0", ""]
    relative = answer[Key(OBSERVED, Aspect.RELATIVE, parameter, name)]
    relative_text = to_error(relative.values[output], view.precision.errors(relative)[output])
    return [_number_text(view, name, parameter, output), relative_text, error.largest_kind]


def _number_text(view: View, name: str, parameter: str, output: int) -> str:
    """Returns a value or a derivative in the user's units, with its error and the marks that the footnotes explain."""
    aspect = Aspect.DERIVATIVE if parameter else Aspect.VALUE
    field = view.answer[Key(OBSERVED, aspect, parameter, name)]
    unit_size = view.units.observable(name).size
    if parameter:
        unit_size /= view.units.parameter(parameter).size

    error = view.precision.errors(field)[output]
    text = with_error(field.values[output] / unit_size, error / unit_size) + view.error(name, parameter, output).mark
    return _marked(text, view.answer, field.key, output)


def _marked(text: str, answer: Answer, key: Key, output: int) -> str:
    """Adds a question mark to a number that cannot be trusted."""
    estimate = answer[key].estimate
    trusted = estimate.trusted if estimate else answer.trusted
    return text if trusted[output] else f"{text}?"


def _is_run_rounding(answer: Answer, name: str, parameter: str, output: int) -> bool:
    """Says whether the two sides of a difference are apart by rounding alone, as a mass of exact sizes is."""
    estimate = answer[Key(OBSERVED, Aspect.DERIVATIVE, parameter, name)].estimate
    if estimate is None or not answer.model.has_exact_sizes:
        return False
    difference = (abs(estimate.mean[output]) + estimate.half_width[output]) * answer.divisors["epsilon"][parameter]
    return bool(0 < difference < _RUN_ROUNDING * abs(answer.central(OBSERVED, name)[output]))
