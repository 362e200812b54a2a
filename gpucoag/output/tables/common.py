"""The tables that runs and solutions both have: compositions, errors and accounts."""

import itertools
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from gpucoag.arrays import Flags, Floats
from gpucoag.fields.accounts import account_errors, accounts_of
from gpucoag.fields.answer import Answer
from gpucoag.fields.budget import ERROR_KINDS, Budget
from gpucoag.fields.field import (
    CHANNEL_RATIOS,
    COMPONENT_MASS,
    NUMBER_SPECTRUM,
    OBSERVED,
    PROPERTY_TOTAL,
    Aspect,
    Field,
    Key,
)
from gpucoag.model.processes.process import ACCOUNT_ENTRIES
from gpucoag.output.blocks import PrintedTable, cell_text, chosen_rows
from gpucoag.output.display import with_unit
from gpucoag.output.rounding import to_error, with_error
from gpucoag.output.tables.layout import SIZE_DIGITS, VISIBLE, Layout
from gpucoag.units.display import pretty

_LAST = slice(-1, None)


class _Column(NamedTuple):
    heading: str
    field: Field
    scale: float = 1.0  # from SI units to those of the heading


def common_tables(layout: Layout) -> Iterator[PrintedTable]:
    """Yields those that apply to the answer."""
    answer = layout.answer
    observables = answer.model.observables
    for parameter in ("", *answer.parameters):
        if answer.model.space.components.names:
            yield _component_masses(layout, parameter)
        if observables.mixing.properties:
            yield _property_totals(layout, parameter)
        if observables.channel_ratios:
            yield _primaries(layout, parameter)
    if answer.budget:
        yield _errors(answer, answer.budget)
    if answer.model.processes:
        yield _accounts(layout)


def _component_masses(layout: Layout, parameter: str) -> PrintedTable:
    """Returns each component's mass by band at the last time, or its derivative if a parameter is named."""
    answer = layout.answer
    display = layout.display
    names = answer.model.space.components.names
    aspect = Aspect.DERIVATIVE if parameter else Aspect.VALUE
    fields = [answer[Key(COMPONENT_MASS, aspect, parameter, name)] for name in names]

    total = np.sum([answer.central(COMPONENT_MASS, name)[-1] for name in names], axis=0)
    title = _by_parameter(display.component_mass, parameter)
    if unit := fields[0].unit:
        title += f" in {pretty(unit)}"
    columns = [_Column(name, field) for name, field in zip(names, fields, strict=True)]
    return _by_band(layout, title, columns, _is_visible(total))


def _property_totals(layout: Layout, parameter: str) -> PrintedTable:
    """Returns each property's total by band at the last time, or its derivative if a parameter is named."""
    answer = layout.answer
    aspect = Aspect.DERIVATIVE if parameter else Aspect.VALUE
    unknown_unit = "SI" if answer.model.space.is_physical else ""
    columns = []
    is_visible = np.zeros(len(answer.band_places), dtype=bool)
    for name, field in answer.members(PROPERTY_TOTAL, aspect, parameter).items():
        columns.append(_Column(with_unit(name, pretty(field.unit or unknown_unit)), field))
        is_visible |= _is_visible(np.abs(answer.central(PROPERTY_TOTAL, name)[-1]))
    return _by_band(layout, _by_parameter(layout.display.property_total, parameter), columns, is_visible)


def _primaries(layout: Layout, parameter: str) -> PrintedTable:
    """Returns the primaries' diameter and number by channel at the last time, or their response to a parameter."""
    answer = layout.answer
    columns = []
    for family in CHANNEL_RATIOS:
        key = Key(family, layout.response, parameter) if parameter else Key(family)
        symbol, unit, scale = layout.display.shown(key)
        columns.append(_Column(with_unit(symbol, unit), answer[key], scale))
    is_visible = _is_visible(answer.central(NUMBER_SPECTRUM)[-1])
    return _by_band(layout, _by_parameter("The primaries of the aggregates", parameter), columns, is_visible)


def _by_parameter(title: str, parameter: str) -> str:
    return f"{title}, by {parameter}," if parameter else title


def _is_visible(amounts: Floats) -> Flags:
    return np.asarray(amounts > VISIBLE * np.max(amounts))


def _by_band(layout: Layout, title: str, columns: Sequence[_Column], is_visible: Flags) -> PrintedTable:
    """Returns the columns at the last time, in some of the visible bands."""
    display = layout.display
    bands = display.bands
    errors = [layout.precision.errors(column.field, _LAST)[-1] for column in columns]
    rows = []
    for band in chosen_rows(np.flatnonzero(is_visible), layout.row_limit, evenly=True):
        cells = [_last_cell(column, band, by_band[band]) for column, by_band in zip(columns, errors, strict=True)]
        rows.append([cell_text(bands.values[band], SIZE_DIGITS), *cells])
    header = [bands.heading, *(column.heading for column in columns)]
    return PrintedTable(f"{title} at {display.when(layout.answer.model.times[-1])}", header, rows)


def _last_cell(column: _Column, band: int, error: float) -> str:
    field = column.field
    value = field.values[-1, band] * column.scale
    if not field.estimate:
        return to_error(value, error * column.scale)
    # A ratio of sums over a few particles may have no spread at all, which would pass for precision.
    is_doubtful = field.key.family in CHANNEL_RATIOS and not field.estimate.trusted[-1, band]
    return with_error(value, error * column.scale) + (" ?" if is_doubtful else "")


def _errors(answer: Answer, budget: Budget) -> PrintedTable:
    model = answer.model
    names = [name for name in budget.observables if name not in model.observables.accounts]
    rows = []
    for parameter, name in itertools.product((None, *budget.parameters), (*names, None)):
        by_kind = budget.by_kind(name, parameter)
        for output, time in enumerate(model.times):
            errors = [by_time[output] for by_time in by_kind.values()]
            rows.append([name or "summed over sizes", parameter or "", f"{time:g}", *errors])
    title = "The five errors, in SI units" if model.space.is_physical else "The five errors"
    return PrintedTable(title, ["", "by", "t", *ERROR_KINDS], rows, left=2, digits=2)


def _accounts(layout: Layout) -> PrintedTable:
    display = layout.display
    answer = layout.answer
    accounts = accounts_of(answer)
    errors = account_errors(answer, lambda name: layout.precision.errors(answer[Key(OBSERVED, member=name)]))
    rows = []
    for output, time in enumerate(display.answer.model.times):
        for name, account in accounts.items():
            cells = {entry: to_error(values[output], errors[name][entry][output]) for entry, values in account.items()}
            rows.append([name, time, *(cells.get(entry, "") for entry in ACCOUNT_ENTRIES)])
    cause = "the start" if display.answer.replicas and display.answer.model.has_exact_sizes else "rounding"
    title = f"Accounts. Coagulation's is the balance, so it has the noise of {cause} too"
    return PrintedTable(title, ["", "t", *display.account_headings, "vanished"], rows, left=1)
