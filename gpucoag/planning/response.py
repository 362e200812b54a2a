"""How the tables of a problem move with one parameter. The step of a difference is chosen from that."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np

from gpucoag.arrays import Floats
from gpucoag.errors import InputError
from gpucoag.formula.amounts import amount_name
from gpucoag.formula.evaluation import evaluate, names_in_conditions
from gpucoag.formula.node import Node, names_in, substituted
from gpucoag.formula.terms import without_cancellation
from gpucoag.model.forms import Step, exposure
from gpucoag.model.model import Model
from gpucoag.model.processes.condensation import CondensationProcess
from gpucoag.model.processes.process import Process
from gpucoag.model.processes.source import SourceProcess
from gpucoag.model.properties import Property
from gpucoag.model.rate_law import RateLaw
from gpucoag.model.timing import TimeFactor, segment_edges
from gpucoag.planning.planner import Planner
from gpucoag.planning.rounding import ceiling_division
from gpucoag.sizes.laws import Curve
from gpucoag.sizes.mixture import Mixture
from gpucoag.sizes.modes import Params

NUDGE = 1e-4  # of a step, by which a slope is found
_LEAST_DIFFERENCE = 1e-6  # relative to a table; rounding would dominate the nudged difference of a smaller one
_LEAST_SHARE = 1e-12  # of the commonest size's, for a size to be sampled
_SAMPLED_SIZES = 48
_SIZES_FOR_A_PROPERTY = 256
_TIMES_FOR_A_FACTOR = 256
_TIMES_FOR_A_VARYING_RATE = 5


class _Table(NamedTuple):
    """One rate, start or observable, weighted by the particles early in a run.

    Attributes:
        events: What turns the sum of `values` into events for each particle over the run. It is 0 if this is no rate.
    """

    values: Floats
    events: float = 0.0
    may_be_negative: bool = False


class _Sample(NamedTuple):
    """Some sizes, and the share of the particles near each."""

    sizes: np.ndarray
    shares: Floats


@dataclass(frozen=True, eq=False)
class Response:
    """Compares the tables that hold the parameter `name` at several of its values."""

    model: Model
    name: str

    def change(self, step: Step) -> float:
        """Returns the largest relative change of any table between the two systems.

        For a rate of 0 it takes the events that the step adds for each particle. The change is infinite if either
        system cannot be posed.
        """
        upper_tables, lower_tables = map(self._shifted_tables, step.ends)
        if upper_tables is None or lower_tables is None:
            return math.inf
        changes = [0.0]
        for base, upper, lower in zip(self._base_tables, upper_tables, lower_tables, strict=True):
            is_usable = np.isfinite(base.values)
            norm = float(np.abs(base.values[is_usable]).sum())
            difference = float(np.abs((upper.values - lower.values)[is_usable]).sum())
            changes.append(difference / norm if norm else difference * base.events)
        return float(np.nan_to_num(np.max(changes), nan=math.inf, posinf=math.inf))

    def bend(self, step: Step) -> float:
        """Returns the largest relative error of any table's difference quotient, as against its slope at λ."""
        upper_shift, lower_shift = step.ends
        shifts = upper_shift, lower_shift, upper_shift * NUDGE, lower_shift * NUDGE
        tables_by_shift = []
        for shift in shifts:
            tables = self._shifted_tables(shift)
            if tables is None:
                return 0.0
            tables_by_shift.append(tables)

        errors = [0.0]
        for upper, lower, near_upper, near_lower in zip(*tables_by_shift, strict=False):
            difference = upper.values - lower.values
            linear_difference = (near_upper.values - near_lower.values) / NUDGE
            norm = max(_norm(difference), _norm(linear_difference))
            if norm > _LEAST_DIFFERENCE * _norm(upper.values):
                errors.append(_norm(difference - linear_difference) / norm)
        return max(errors)

    def allows(self, shift: float) -> bool:
        """Says whether the problem can be posed with the parameter moved by this much."""
        shifted_tables = self._shifted_tables(shift)
        if shifted_tables is None:
            return False
        for base, shifted in zip(self._base_tables, shifted_tables, strict=True):
            is_usable = np.isfinite(shifted.values)
            if not shifted.may_be_negative:
                is_usable &= shifted.values >= 0
            was_usable = base.values >= 0
            if (was_usable & ~is_usable).any():
                return False
        return True

    @cached_property
    def starts_from_nothing(self) -> bool:
        """Whether the parameter or a rate that holds it is 0, so that its value is no scale for a step."""
        if self.model.params[self.name] == 0:
            return True
        return any(table.events and not table.values.any() for table in self._base_tables)

    @cached_property
    def _base_tables(self) -> list[_Table]:
        return list(self._tables(self.model.params))

    def _shifted_tables(self, shift: float) -> list[_Table] | None:
        """Returns the tables with the parameter moved by this much, or None if the problem cannot be posed there."""
        params = {**self.model.params, self.name: self.model.params[self.name] + shift}
        try:
            with np.errstate(all="ignore"):
                return list(self._tables(params))
        except InputError:
            return None

    @cached_property
    def _sample(self) -> _Sample:
        early = Planner.of(self.model.reach()).early_state()
        matters = early.shares > _LEAST_SHARE * early.shares.max()
        sizes, shares = early.sizes[matters], early.shares[matters]
        lump_starts = np.arange(0, len(sizes), ceiling_division(len(sizes), _SAMPLED_SIZES))
        return _Sample(sizes[lump_starts], np.add.reduceat(shares, lump_starts) / shares.sum())

    def _moves(self, formula: Node) -> bool:
        """Says whether a formula has a slope by the parameter. A jump in size has none, and gets its own warning."""
        return self.name in names_in(formula) - names_in_conditions(formula)

    def _by_size(self, formula: Node, params: Params) -> Floats:
        sizes, shares = self._sample
        return shares * evaluate(formula, {**params, "x": sizes})

    def _by_pair(self, formula: Node, params: Params, **more: Floats) -> Floats:
        sizes, shares = self._sample
        return np.outer(shares, shares) * evaluate(formula, {**params, **more, "x": sizes[:, None], "y": sizes})

    def _tables(self, params: Params) -> Iterator[_Table]:
        """Yields every table that holds the parameter, in an order that does not depend on its value."""
        model = self.model
        pair_rates = self._by_pair(model.kernel_law.of_size, params)
        yield from self._law_tables(model.kernel_law, pair_rates, model.concentration, params)

        condensations = [process for process in model.processes if isinstance(process, CondensationProcess)]
        others = [process for process in model.processes if process not in condensations]
        for law in (model.kernel_law, *(process.law for process in others)):
            if law.is_varying and self._moves(law.formula):
                times = np.linspace(0, model.times[-1], _TIMES_FOR_A_VARYING_RATE)
                formula = substituted(law.formula, law.typical_but_time)
                yield _Table(self._by_pair(formula, params, t=times[:, None, None]).ravel())

        for process in others:
            yield from self._process_tables(process, params)

        for process in condensations:
            if self._moves(process.law.whole):
                yield self._condensation_table(process.law, params)

        for carried in model.properties:
            yield from self._property_tables(carried, params)

        if model.gas and self._moves(model.gas.density):  # it scales the results, however little it changes the rates
            yield _Table(model.gas.compressions(params, model.times) / model.compressions)

        if self.name in model.start.names:
            yield _Table(np.array([model.start.concentration(params)]))
            yield from self._mixture_tables(model.start.mixture, params)

        observed = list(model.observables.formulas.values())
        for formula in model.observables.mixing.formulas.values():
            observed.append(substituted(formula, model.kernel_law.typical))
        for formula in observed:
            if self._moves(formula):
                yield _Table(self._by_size(formula, params), may_be_negative=True)

    def _process_tables(self, process: Process, params: Params) -> Iterator[_Table]:
        model = self.model
        sizes = self._sample.sizes
        rates = self._by_size(process.law.of_size, params) * process.effects(sizes, model.params)
        per_particle = 1 / model.concentration if process.is_source else 1.0
        yield from self._law_tables(process.law, rates, per_particle, params)

        _, *step_formulas = process.formulas.values()  # the first is the rate
        may_shrink = process.component < 0 or process.drift is not None
        for formula in step_formulas:
            if self._moves(formula):
                base_rates = np.abs(evaluate(process.law.of_size, {**model.params, "x": sizes}))
                relative_growth = self._by_size(formula, params) * base_rates / sizes
                yield _Table(relative_growth, events=model.times[-1], may_be_negative=may_shrink)

        if isinstance(process, SourceProcess):
            yield from self._mixture_tables(process.mixture, params)

    def _condensation_table(self, law: RateLaw, params: Params) -> _Table:
        """Returns the gain plus the loss over the size, since near equilibrium their difference is no scale."""
        sizes, shares = self._sample
        gross_rate = substituted(without_cancellation(law.whole), law.typical_but_time)
        rates = self._by_time_and_size(gross_rate, sizes, params)
        return _Table(shares / sizes * rates / len(rates), events=self.model.times[-1])

    def _by_time_and_size(self, formula: Node, sizes: np.ndarray, params: Params) -> Floats:
        """Evaluates a formula at even times through the run. One that has no time gives a single row."""
        times = (np.arange(_TIMES_FOR_A_FACTOR) + 0.5) * self.model.times[-1] / _TIMES_FOR_A_FACTOR
        return np.atleast_2d(evaluate(formula, {"t": times[:, None], **params, "x": sizes[None]}))

    def _property_tables(self, carried: Property, params: Params) -> Iterator[_Table]:
        typical = self.model.kernel_law.typical
        for mixture in self.model.mixtures:
            for mode in mixture.modes:
                start = substituted(carried.start_in(mode, mixture), typical)
                if self._moves(start):
                    yield _Table(self._by_size(start, params), may_be_negative=not carried.is_area)
        if carried.rate is not None and self._moves(carried.rate):
            yield self._turnover_table(carried.rate, typical[amount_name(carried.name, "x")], params)

    def _turnover_table(self, rate: Node, typical_value: Node, params: Params) -> _Table:
        """Returns how often a property's rate renews it within the run, at the sizes where that is about once.

        Where it is far more often the property is at equilibrium, and where it is far less the rate does not matter.
        """
        model = self.model
        gross_rate = substituted(without_cancellation(rate), model.kernel_law.typical_but_time)
        sizes = model.likely_sizes[:: ceiling_division(len(model.likely_sizes), _SIZES_FOR_A_PROPERTY)]
        values = np.abs(evaluate(typical_value, {**model.params, "x": sizes}))
        turnover_per_rate = model.times[-1] / np.where(values > 0, values, 1)
        base = np.abs(self._by_time_and_size(gross_rate, sizes, model.params).mean(axis=0)) * turnover_per_rate
        turnovers = self._by_time_and_size(gross_rate, sizes, params).mean(axis=0) * turnover_per_rate
        if model.params[self.name] == 0:  # it may be a time, so the turnover is taken to where it saturates
            return _Table(turnovers / (1 + np.abs(turnovers)) / len(sizes), events=1.0)
        return _Table(turnovers / (1 + base) ** 2 / len(sizes), events=1.0)

    def _law_tables(self, law: RateLaw, rates: Floats, per_particle: float, params: Params) -> Iterator[_Table]:
        """Yields a law's rates by size, and its time factor. `per_particle` makes the rates those of one particle."""
        if self._moves(law.of_size):
            yield _Table(rates, events=per_particle * float(exposure(self.model, law)[-1]))
        if law.time_factor and self.name in law.names_in_time:
            integrals = self._factor_integrals(law.time_factor, params)
            if not self._moves(law.time_factor):  # a jump that moves in time changes too few samples to judge by
                integrals = np.zeros(0)
            yield _Table(integrals, events=per_particle * np.nansum(rates))

    def _factor_integrals(self, factor: Node, params: Params) -> Floats:
        """Integrates a time factor over each of many short intervals, by the midpoint rule."""
        edges = _interval_edges(self.model, factor)
        midpoints = (edges[1:] + edges[:-1]) / 2
        return np.asarray(evaluate(factor, {**params, "t": midpoints}) * np.diff(edges))

    def _mixture_tables(self, mixture: Mixture, params: Params) -> Iterator[_Table]:
        if self.name not in mixture.names:
            return
        space = self.model.space
        keys = space.with_neighbours(mixture.support(self.model.params), 1)
        for distribution in mixture.distributions(params):
            if isinstance(distribution, Curve):
                yield _Table(space.spread(distribution, keys))
            else:  # a single size leaves its class at any step, so only how far it goes counts
                yield _Table(distribution.sizes * distribution.amounts)
        yield _Table(mixture.amounts(params))
        yield _Table(mixture.compositions(params))


@lru_cache(maxsize=4)
def _interval_edges(model: Model, factor: Node) -> Floats:
    """Returns times between which a time factor changes little. They serve all its parameters and all their shifts."""
    edges = segment_edges([TimeFactor(factor, model.params, "")], model.times[-1])
    return np.union1d(edges, np.linspace(0, edges[-1], _TIMES_FOR_A_FACTOR))


def _norm(values: Floats) -> float:
    return float(np.nansum(np.abs(values)))
