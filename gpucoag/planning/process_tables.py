"""The tables of the processes beside coagulation, over all the classes that a grid may grow to."""

import functools
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from gpucoag.arrays import Floats, Ints
from gpucoag.errors import InputError
from gpucoag.formula.amounts import CompositionBounds
from gpucoag.model.forms import Form, at_moment
from gpucoag.model.model import Model
from gpucoag.model.processes.process import BRANCHES, Jumps, Process
from gpucoag.model.reach import Reach
from gpucoag.model.terms import Terms
from gpucoag.planning.rounding import round_up
from gpucoag.planning.scheme import Scheme
from gpucoag.planning.weights import Weights
from gpucoag.sizes.grid import Classes

PROCESS_SUM_LIMIT = 2**57  # of one label's tickets, so that those of all labels add up within 63 bits
_SOURCE_SUM = 2**56
_HEADROOM_SHARE = 0.55  # of the bits that a typical sum leaves free; the rest resolve small rates


class ProcessTables:
    """Arrays are by process first. Tickets times their scale bound a class's total rate in a replica."""

    def __init__(self, scheme: Scheme, reach: Reach, classes: Classes, weights: Weights | None) -> None:
        model = scheme.model
        self.movers = sum(not process.is_source for process in model.processes)
        count, slots = len(model.processes), classes.slots
        self._rates = [
            [_rates_of(scheme, 1 + index, form, classes) for form in range(len(scheme.forms))] for index in range(count)
        ]
        width = max(each.terms.shape[1] for own in self._rates for each in own)
        self.tickets = np.zeros((count, scheme.majorants, slots), dtype=np.int64)
        self.scales = np.zeros((count, scheme.majorants))
        self.ratios = np.zeros((count, slots, len(scheme.forms), width, BRANCHES))
        self.targets = np.zeros((count, slots, len(scheme.forms)), dtype=np.int64)
        for index, (process, rates) in enumerate(zip(model.processes, self._rates, strict=True)):
            factors = [
                (weights.of_jumps(process, each.targets) if weights else np.ones((1, 1)))
                * (model.space.volume if process.is_source else 1)
                for each in rates
            ]
            totals = np.array(
                [(_usable(each.bounds) * factor).sum(axis=1) for each, factor in zip(rates, factors, strict=True)]
            )
            for majorant, bound in enumerate([totals[: len(scheme.sides)].max(axis=0), *totals[len(scheme.sides) :]]):
                largest = (
                    bound.sum() * PROCESS_SUM_LIMIT / _SOURCE_SUM
                    if process.is_source
                    else _largest_sum(bound, reach, classes)
                )
                scale = 2.0 ** math.ceil(math.log2(max(largest / PROCESS_SUM_LIMIT, 1e-290)))
                tickets = np.ceil(np.minimum(round_up(np.minimum(bound, 1e290 * scale) / scale), PROCESS_SUM_LIMIT))
                self.scales[index, majorant], self.tickets[index, majorant] = scale, tickets
            for form, (each, factor) in enumerate(zip(rates, factors, strict=True)):
                majorant = scheme.majorant_of(form)
                bound = self.scales[index, majorant] * np.maximum(self.tickets[index, majorant], 1)
                self.ratios[index, :, form, : each.terms.shape[1]] = (
                    _usable(each.terms) * factor[:, None] / bound[:, None, None]
                )
                self.targets[index, :, form] = np.minimum(each.targets, 2**30)

    def require_usable(self, classes: Classes) -> None:
        """Rates need only be valid at classes that have been reached."""
        for own in self._rates:
            for each in own:
                each.require_usable(classes)

    def sources(self) -> Ints:
        """The running sums of the sources' tickets."""
        return np.cumsum(self.tickets[self.movers :], axis=2)


class _Rates(NamedTuple):
    """One form of a process's rates, by slot and branch.

    Attributes:
        terms: With an axis for the terms between those two. Only a varying rate has more than one.
        bounds: On their magnitude.
    """

    targets: Ints
    terms: Floats
    bounds: Floats
    require_usable: Callable[[Classes], None]


def _usable(rates: Floats) -> Floats:
    return np.nan_to_num(rates, posinf=0, neginf=0)


def _rates_of(scheme: Scheme, law: int, index: int, classes: Classes) -> _Rates:
    process, form = scheme.model.processes[law - 1], scheme.forms[index]
    if process.law.is_varying:
        return _varying_rates(process, form, scheme.terms(law)[index], classes)
    if process.law.is_mixed:
        return _mixed_rates(process, form, scheme.model, classes)
    jumps = form.jumps(process, classes)
    return _Rates(
        jumps.targets,
        jumps.rates[:, None],
        np.abs(jumps.rates),
        lambda reached: process.require_usable(reached, jumps, form.params, form.note),
    )


def _varying_rates(process: Process, form: Form, terms: Terms, classes: Classes) -> _Rates:
    @functools.cache
    def at(time: float) -> tuple[Process, Jumps]:
        steady = at_moment(form, process, time)
        return steady, form.jumps(steady, classes)

    def require_usable(reached: Classes) -> None:
        def checked(time: float) -> Floats:
            steady, jumps = at(time)
            steady.require_usable(reached, jumps, form.params, form.note)
            return jumps.rates[: reached.slots]

        terms.tables(checked)

    tables = terms.tables(lambda time: _usable(at(time)[1].rates), is_checked=False)
    return _Rates(at(terms.moments[0])[1].targets, tables.transpose(0, 2, 1), terms.envelope(tables), require_usable)


def _mixed_rates(process: Process, form: Form, model: Model, classes: Classes) -> _Rates:
    """The table has the jumps at a rate of 1, and the engines multiply them by the formula."""
    unit, jumps = process.at_unit_rate, form.jumps(process.at_unit_rate, classes)
    bounds = CompositionBounds(process.law.formula, form.params, model.compositions(form.params), model.times[-1])
    most = np.append(0, bounds({"x": classes.sizes[1:]})[1])

    def require_usable(reached: Classes) -> None:
        unit.require_usable(reached, jumps, form.params, form.note)
        for slot in np.flatnonzero(~(np.isfinite(most) & (most >= 0))[: reached.slots])[:1]:
            raise InputError(
                f"The rate of {process.law.owner} is negative or has no finite bound over the compositions of size "
                f"{classes.sizes[slot]:.4g}. Write it so that it has one, as with min(..., LIMIT)."
            )

    return _Rates(jumps.targets, jumps.rates[:, None], jumps.rates * _usable(most)[:, None], require_usable)


def _largest_sum(bound: Floats, reach: Reach, classes: Classes) -> float:
    own = bound[classes.slots_of(reach.keys)]
    at_start = float(own @ reach.counts)
    # A rate that is nearly zero at the start, as that of breakup may be, takes its scale from further up.
    nearby = bound[: classes.slots_of(reach.keys[-1]) + 8 * classes.grid.resolution].max() or bound.max()
    typical = max(at_start, reach.particles * nearby * 2.0**-24)
    headroom = (PROCESS_SUM_LIMIT / reach.particles) ** _HEADROOM_SHARE
    return float(max(typical * headroom, 1024 * (at_start + own.max())))
