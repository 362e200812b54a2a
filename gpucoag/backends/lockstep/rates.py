"""Majorant rates of the routes, rounded exactly as in kernels/rates.cuh. Tickets are by basis, then row."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from gpucoag.arrays import Flags, Floats, Ints
from gpucoag.backends.lockstep.ensemble import MINUS, PLUS, SHARED, Ensemble, label_of
from gpucoag.planning.plan import Plan, Spawner

WITHIN = 2  # the step over bases that counts each unordered pair of one set once


class Term(NamedTuple):
    basis: Ints
    rest: Floats
    first: Floats
    second: Floats


class RouteRates(NamedTuple):
    """Running sums, by route and then row."""

    pairs: Floats
    laws: Floats

    def __call__(self, chosen: Flags | Ints) -> "RouteRates":
        return RouteRates(self.pairs[:, chosen], self.laws[:, chosen])


def pair_rate(first: Floats, second: Floats, step: int = 1) -> Floats:
    rate: Floats = first[0] * second[1]
    for basis in range(step, len(first), step):
        rate += first[basis] * second[basis ^ 1]
    return rate


def rate_within(ensemble: Ensemble, rows: Ints, tree: Ints | int) -> Floats:
    both = ensemble.totals(rows, tree)
    return pair_rate(both, both, WITHIN)


def choose_term(first: Floats, second: Floats, point: Floats, step: int = 1) -> Term:
    """The term of `pair_rate` in which each point lies."""
    basis, rest = np.zeros(len(point), dtype=np.int64), point
    for later in range(step, len(first), step):
        point = point - first[later - step] * second[(later - step) ^ 1]
        basis, rest = np.where(point >= 0, later, basis), np.where(point >= 0, point, rest)
    columns = np.arange(len(point))
    return Term(basis, rest, first[basis, columns], second[basis ^ 1, columns])


def either_side(ensemble: Ensemble, rows: Ints, pair: Ints | int) -> Floats:
    return np.maximum(*(ensemble.totals(rows, label_of(pair, side)) for side in (PLUS, MINUS)))


def _running(rates: Sequence[Floats]) -> Floats:
    ends = np.array(rates)
    for index in range(1, len(ends)):
        ends[index] += ends[index - 1]
    return ends


def process_tickets(ensemble: Ensemble, rows: Ints, process: int) -> Ints:
    """By label, then row. A source brings particles to both systems at once, but under Independent to each alone."""
    plan = ensemble.plan
    if process >= plan.movers:
        return np.full((1, len(rows)), 2 - plan.scheme.shares_particles)
    return np.asarray(ensemble.sums.nodes[rows, : plan.labels, 0, plan.pair_bases + process].T)


def route_rates(ensemble: Ensemble, rows: Ints, rate_scales: Floats) -> RouteRates:
    """The pairs' routes are ⊙⊙, then ⊙ with a side or a pair of sides, then ⊕⊕ and ⊖⊖."""
    plan, shared = ensemble.plan, ensemble.totals(rows, SHARED)
    rates = [pair_rate(shared, shared, WITHIN)]
    for mixed in range(plan.scheme.mixed_routes):
        others = (
            ensemble.totals(rows, label_of(0, mixed))
            if plan.scheme.meets_one_side
            else either_side(ensemble, rows, mixed)
        )
        rates.append(pair_rate(shared, others))
    rates += [rate_within(ensemble, rows, label_of(0, side)) for side in plan.scheme.side_routes]
    pairs = _running(rates)
    tickets = [process_tickets(ensemble, rows, process).sum(axis=0) for process in range(len(plan.model.processes))]
    return RouteRates(
        pairs, _running([scale * tickets for scale, tickets in zip(rate_scales, [pairs[-1], *tickets], strict=False)])
    )


def tree_of(plan: Plan, spawner: Spawner) -> int:
    return SHARED if spawner.is_by_time else plan.labels + spawner.pair


def spawner_rates(ensemble: Ensemble, rows: Ints, rate_scales: Floats) -> Floats:
    plan, rates = ensemble.plan, []
    for spawner, scale in zip(plan.spawners, rate_scales[1 + len(plan.model.processes) :], strict=True):
        if not spawner.law:
            rates.append(scale * rate_within(ensemble, rows, tree_of(plan, spawner)))
        elif spawner.law <= plan.movers:
            rates.append(scale * ensemble.sums.total(rows, tree_of(plan, spawner), plan.pair_bases + spawner.law - 1))
        else:
            rates.append(scale * np.ones(len(rows)))
    return _running(rates)


def choose(ends: Floats, point: Floats) -> tuple[Ints, Floats]:
    """The route in which each point lies, and how far into its rate."""
    index = (point >= ends[:-1]).sum(axis=0)
    return index, point - np.where(index > 0, ends[index - 1, np.arange(len(point))], 0)
