"""The tables that runs and solutions both have: compositions, errors and accounts."""

import itertools
from collections.abc import Iterator

import numpy as np

from gpucoag.fields.accounts import accounts_of
from gpucoag.fields.answer import Answer
from gpucoag.fields.budget import ERROR_KINDS, Budget
from gpucoag.fields.field import COMPONENT_MASS, Aspect, Field, Key
from gpucoag.model.processes.process import ACCOUNT_ENTRIES
from gpucoag.output.blocks import PrintedTable, cell_text, chosen_rows
from gpucoag.output.display import Display
from gpucoag.output.rounding import with_error
from gpucoag.output.tables.layout import SIZE_DIGITS, VISIBLE, Layout
from gpucoag.units.display import pretty


def common_tables(layout: Layout) -> Iterator[PrintedTable]:
    """Yields those that apply to the answer."""
    answer = layout.answer
    if answer.model.space.components.names:
        for parameter in ("", *answer.parameters):
            yield _component_masses(layout, parameter)
    if answer.budget:
        yield _errors(answer, answer.budget)
    if answer.model.processes:
        yield _accounts(layout.display)


def _component_masses(layout: Layout, parameter: str) -> PrintedTable:
    """Returns each component's mass by band at the last time, or its derivative if a parameter is named."""
    answer = layout.answer
    display = layout.display
    names = answer.model.space.components.names
    aspect = Aspect.DERIVATIVE if parameter else Aspect.VALUE
    fields = [answer[Key(COMPONENT_MASS, aspect, parameter, name)] for name in names]

    total = sum(answer.central(COMPONENT_MASS, name)[-1] for name in names)
    visible = np.flatnonzero(total > VISIBLE * np.max(total))
    bands = display.bands
    rows = []
    for band in chosen_rows(visible, layout.row_limit, evenly=True):
        rows.append([cell_text(bands.values[band], SIZE_DIGITS), *(_last_with_noise(field, band) for field in fields)])

    title = display.component_mass
    if parameter:
        title += f", by {parameter},"
    if unit := fields[0].unit:
        title += f" in {pretty(unit)}"
    title += f" at {display.when(answer.model.times[-1])}"
    return PrintedTable(title, [bands.heading, *names], rows)


def _last_with_noise(field: Field, band: int) -> str:
    value = field.values[-1, band]
    if field.estimate:
        return with_error(value, field.estimate.half_width[-1, band])
    return cell_text(value)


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


def _accounts(display: Display) -> PrintedTable:
    accounts = accounts_of(display.answer)
    rows = []
    for output, time in enumerate(display.answer.model.times):
        for name, account in accounts.items():
            cells = [account[entry][output] if entry in account else "" for entry in ACCOUNT_ENTRIES]
            rows.append([name, time, *cells])
    title = "Accounts. Coagulation's is the balance, so it has the noise of rounding too"
    return PrintedTable(title, ["", "t", *display.account_headings, "vanished"], rows, left=1)
