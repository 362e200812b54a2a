"""The summary's few rows of the distribution at the last time."""

from collections.abc import Iterator

import numpy as np

from gpucoag.arrays import Floats, Ints
from gpucoag.fields.field import DENSITY, NUMBER_SPECTRUM, Aspect, Family, Field, Key
from gpucoag.fields.lineup import Lineup
from gpucoag.fields.ranking import shown_parameters
from gpucoag.output.blocks import Block, PrintedTable, chosen_rows
from gpucoag.output.display import Display
from gpucoag.output.rounding import plain, short, to_error, with_error
from gpucoag.output.summary.view import View

# These keep the table within one screen.
_MOST_ROWS = 7
_MOST_PARAMETERS = 3
_MOST_DIGITS = 4

# Entries below these shares of the peak are left out. A density by size has a far longer tail than a spectrum.
_VISIBLE_IN_SPECTRUM = 0.02
_VISIBLE_IN_DENSITY = _VISIBLE_IN_SPECTRUM**2

_LAST = slice(-1, None)


def distribution_blocks(view: View, relative: bool) -> Iterator[Block]:
    """Yields the table and a line on its total error, unless the distribution is empty."""
    answer = view.answer
    is_physical = answer.model.space.is_physical
    family = NUMBER_SPECTRUM if is_physical else DENSITY
    values = answer.central(family, outputs=_LAST)[-1]
    floor = _VISIBLE_IN_SPECTRUM if is_physical else _VISIBLE_IN_DENSITY
    visible = np.flatnonzero(values > floor * np.nanmax(values, initial=0))
    if not len(visible):
        return
    shown = chosen_rows(visible, _MOST_ROWS, evenly=Display.of(answer).axis.is_geometric)
    parameters = shown_parameters(answer, _MOST_PARAMETERS)
    yield _table(view, family, values, shown, parameters[:_MOST_PARAMETERS], relative)
    if shares := _error_shares(view, parameters):
        yield f"Summed over all sizes, the total error is {', '.join(shares)}."


def _table(
    view: View, family: Family, values: Floats, shown: Ints, parameters: list[str], relative: bool
) -> PrintedTable:
    answer = view.answer
    units = view.units
    if answer.model.space.is_physical:
        quantity = f"dN/dlog₁₀D ({units.concentration.symbol})"
        unit_size = units.concentration.size
        diameters = answer.channel_diameters[shown] / units.length.size
        columns = {f"D ({units.length.symbol})": [short(diameter, 3) for diameter in diameters]}
    else:
        quantity = "The number density"
        unit_size = 1.0
        columns = {"size": [f"{size:.6g}" for size in answer.sizes[shown]]}

    # The values of a difference are shown with the noise of its upper system.
    noise_source = answer[Key(family)] if Key(family) in answer else answer.systems(family)[0]
    columns["value"] = _cells(view, values, noise_source, shown, unit_size)
    for parameter in parameters:
        if relative:
            field = answer[Key(family, Aspect.RELATIVE, parameter)]
            columns[f"∂ln/∂ln({parameter})"] = _cells(view, field.at(_LAST).values[-1], field, shown, unit_size=1.0)
        else:
            field = answer[Key(family, Aspect.DERIVATIVE, parameter)]
            per_parameter = unit_size / units.parameter(parameter).size
            heading = f"∂/∂{view.parameter_heading(parameter)}"
            columns[heading] = _cells(view, field.at(_LAST).values[-1], field, shown, per_parameter)

    title = f"{quantity} at t = {view.time_text(-1)}"
    if answer.replicas:
        title += ", ± the noise and a share of the other errors" if answer.budget else ", ± the noise"
    return PrintedTable(title, header=list(columns), rows=list(zip(*columns.values(), strict=True)))


def _cells(view: View, values: Floats, error_source: Field, shown: Ints, unit_size: float) -> list[str]:
    """Returns the values at the entries that are shown, to the errors that a field has at the last time."""
    scaled = values[shown] / unit_size
    errors = view.precision.errors(error_source, _LAST)[-1, shown] / unit_size
    if view.answer.replicas:
        return [with_error(value, error) for value, error in zip(scaled, errors, strict=True)]
    return [to_error(value, error, _MOST_DIGITS) for value, error in zip(scaled, errors, strict=True)]


def _error_shares(view: View, parameters: list[str]) -> list[str]:
    """Returns a phrase for the values and for these derivatives, with its relative error summed over all sizes."""
    lineup = Lineup(view.answer)
    last_time = lineup.summed(lineup.values)[:, -1]
    magnitudes = dict(zip(["", *view.answer.parameters], last_time[:, len(lineup.names)], strict=True))
    phrases = []
    for parameter in ["", *parameters]:
        magnitude = magnitudes[parameter]
        error = view.error(None, parameter, output=-1)
        if magnitude > 0 and error.known > 0:
            percent = plain(100 * error.known / magnitude, 2)
            quantity = f"∂/∂{parameter}" if parameter else "the values"
            phrases.append(f"{percent}%{error.mark} of {quantity} ({error.largest_kind})")
    return phrases
