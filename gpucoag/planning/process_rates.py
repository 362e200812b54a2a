"""The rates of a process's jumps on a grid, in one form, for each kind of rate law."""

import functools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from gpucoag.arrays import Floats, Ints
from gpucoag.errors import InputError
from gpucoag.formula.amounts import CompositionBounds
from gpucoag.model.forms import Form, at_moment
from gpucoag.model.model import Model
from gpucoag.model.processes.process import Jumps, Process
from gpucoag.model.terms import Terms
from gpucoag.model.typed_units import TypedUnits
from gpucoag.planning.scheme import Scheme
from gpucoag.sizes.grid import Classes
from gpucoag.units.typed_unit import TypedUnit


class JumpRates(NamedTuple):
    """One form of a process's rates.

    Attributes:
        targets: By slot, the slot that the first branch leads to.
        terms: The rates by slot, term and branch. Only a varying rate has more than one term.
        bounds: Bounds on the magnitude of their sum, by slot and branch.
        require_usable: Refuses a rate that is bad at any of the classes that it is called with.
    """

    targets: Ints
    terms: Floats
    bounds: Floats
    require_usable: Callable[[Classes], None]


def finite_or_zero(rates: Floats) -> Floats:
    """Replaces bad rates by 0. They are refused later, and only if a particle can reach their class."""
    return np.nan_to_num(rates, posinf=0, neginf=0)


def jump_rates(scheme: Scheme, process_index: int, form_index: int, classes: Classes) -> JumpRates:
    process = scheme.model.processes[process_index]
    form = scheme.forms[form_index]
    if process.law.is_varying:
        terms = scheme.terms(1 + process_index)[form_index]
        return _varying_rates(process, form, terms, classes, scheme.model.time_unit)
    if process.law.is_mixed:
        return _mixed_rates(process, form, scheme.model, classes)
    return _separable_rates(process, form, classes)


def _separable_rates(process: Process, form: Form, classes: Classes) -> JumpRates:
    jumps = form.jumps(process, classes)

    def require_usable(reached: Classes) -> None:
        process.require_usable(reached, jumps, form.params, form.note)

    return JumpRates(
        targets=jumps.targets, terms=jumps.rates[:, None], bounds=np.abs(jumps.rates), require_usable=require_usable
    )


def _varying_rates(process: Process, form: Form, terms: Terms, classes: Classes, time_unit: TypedUnit) -> JumpRates:
    """Makes the terms from the process's rates at a few times."""

    @functools.cache
    def process_at(time: float) -> Process:
        return at_moment(form, process, time, time_unit)

    @functools.cache
    def jumps_at(time: float) -> Jumps:
        return form.jumps(process_at(time), classes)

    def require_usable(reached: Classes) -> None:
        def checked_rates(time: float) -> Floats:
            process_at(time).require_usable(reached, jumps_at(time), form.params, form.note)
            return jumps_at(time).rates[: reached.slots]

        terms.tables(checked_rates)

    tables = terms.tables(lambda time: finite_or_zero(jumps_at(time).rates), is_checked=False)
    return JumpRates(
        targets=jumps_at(terms.moments[0]).targets,
        terms=tables.transpose(0, 2, 1),
        bounds=terms.envelope(tables),
        require_usable=require_usable,
    )


def _mixed_rates(process: Process, form: Form, model: Model, classes: Classes) -> JumpRates:
    """Tabulates the jumps at a rate of 1. The engines multiply them by the formula."""
    unit_process = process.at_unit_rate
    jumps = form.jumps(unit_process, classes)
    range_at = CompositionBounds(process.law.formula, form.params, model.compositions(form.params), model.times[-1])
    _, most_by_class = range_at({"x": classes.sizes[1:]})
    most = np.append(0, most_by_class)

    def require_usable(reached: Classes) -> None:
        unit_process.require_usable(reached, jumps, form.params, form.note)
        is_usable = np.isfinite(most) & (most >= 0)
        bad_slots = np.flatnonzero(~is_usable[: reached.slots])
        if len(bad_slots):
            size = TypedUnits(model).size_text(classes.sizes[bad_slots[0]])
            raise InputError(
                f"The rate of {process.law.owner} is negative or has no finite bound over the compositions of size "
                f"{size}. Write it so that it has one, as with min(..., LIMIT)."
            )

    return JumpRates(
        targets=jumps.targets,
        terms=jumps.rates[:, None],
        bounds=jumps.rates * finite_or_zero(most)[:, None],
        require_usable=require_usable,
    )
