"""Majorant rates of the routes, rounded exactly as in kernels/rates.cuh. Tickets are by basis and row."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from gpucoag.arrays import Flags, Floats, Ints
from gpucoag.backends.lockstep.ensemble import Ensemble
from gpucoag.backends.lockstep.labels import MINUS, PLUS, SHARED, label_of
from gpucoag.planning.plan import Plan, Spawner
from gpucoag.planning.scheme import KERNEL

WITHIN = 2  # the step over bases that counts each unordered pair of one set once


class Term(NamedTuple):
    """The product of two bases in which a point has fallen, by row."""

    basis: Ints  # of the first particle
    offset: Floats  # how far into the product the point lies
    first: Floats  # the two factors
    second: Floats

    @property
    def partner_basis(self) -> Ints:
        return self.basis ^ 1


class RouteRates(NamedTuple):
    """Running sums of rates, whose last is the total.

    Attributes:
        pairs: In the kernel's tickets, by route of pairs and row.
        laws: In attempts per `pair_time`, by rate law and row.
    """

    pairs: Floats
    laws: Floats

    def subset(self, chosen: Flags | Ints) -> "RouteRates":
        return RouteRates(self.pairs[:, chosen], self.laws[:, chosen])


def pair_rate(first: Floats, second: Floats, step: int = 1) -> Floats:
    """Returns Σ_b first_b × second_{b^1}, over every `step`-th basis."""
    rate: Floats = first[0] * second[1]
    for basis in range(step, len(first), step):
        rate += first[basis] * second[basis ^ 1]
    return rate


def rate_within(ensemble: Ensemble, rows: Ints, tree: Ints | int) -> Floats:
    """Returns the rate of the pairs within one tree."""
    totals = ensemble.totals(rows, tree)
    return pair_rate(totals, totals, WITHIN)


def choose_term(first: Floats, second: Floats, point: Floats, step: int = 1) -> Term:
    """Returns the term of `pair_rate` in which each point lies."""
    basis = np.zeros(len(point), dtype=np.int64)
    offset = point
    for later in range(step, len(first), step):
        earlier = later - step
        point = point - first[earlier] * second[earlier ^ 1]
        is_beyond = point >= 0
        basis = np.where(is_beyond, later, basis)
        offset = np.where(is_beyond, point, offset)
    columns = np.arange(len(point))
    return Term(basis, offset, first=first[basis, columns], second=second[basis ^ 1, columns])


def choose(ends: Floats, point: Floats) -> tuple[Ints, Floats]:
    """Returns the interval of a running sum in which each point lies, and how far into it."""
    index = (point >= ends[:-1]).sum(axis=0)
    start = np.where(index > 0, ends[index - 1, np.arange(len(point))], 0)
    return index, point - start


def either_side(ensemble: Ensemble, rows: Ints, pair: Ints | int) -> Floats:
    """Returns for each basis the larger of the two sides' totals, which bounds both."""
    return np.maximum(ensemble.totals(rows, label_of(pair, PLUS)), ensemble.totals(rows, label_of(pair, MINUS)))


def _running_sums(rates: Sequence[Floats]) -> Floats:
    ends = np.array(rates)
    for index in range(1, len(ends)):  # np.cumsum is slower along so short an axis
        ends[index] += ends[index - 1]
    return ends


def process_tickets(ensemble: Ensemble, rows: Ints, process: int) -> Ints:
    """Returns a mover's tickets by label and row. A source has one ticket for each stream of new particles."""
    plan = ensemble.plan
    if process >= plan.movers:
        streams = 1 if plan.scheme.shares_particles else 2  # under Independent each system has its own
        return np.full((1, len(rows)), streams)
    return np.asarray(ensemble.sums.nodes[rows, : plan.labels, 0, plan.pair_bases + process].T)


def route_rates(ensemble: Ensemble, rows: Ints, rate_scales: Floats) -> RouteRates:
    """Returns the rates of all attempts but spawns. `rate_scales` are by rate law and row."""
    pairs = _running_sums(_pair_route_rates(ensemble, rows))
    laws = [rate_scales[KERNEL] * pairs[-1]]
    for process in range(len(ensemble.plan.scheme.jumping_processes)):
        laws.append(rate_scales[1 + process] * process_tickets(ensemble, rows, process).sum(axis=0))
    return RouteRates(pairs, _running_sums(laws))


def _pair_route_rates(ensemble: Ensemble, rows: Ints) -> list[Floats]:
    """Returns the rates of ⊙ + ⊙, then of ⊙ with each side or pair of sides, and then of ⊕ + ⊕ and ⊖ + ⊖."""
    scheme = ensemble.plan.scheme
    shared = ensemble.totals(rows, SHARED)
    rates = [pair_rate(shared, shared, WITHIN)]
    for route in range(scheme.mixed_routes):
        if scheme.meets_one_side:
            partners = ensemble.totals(rows, label_of(0, side=route))
        else:
            partners = either_side(ensemble, rows, pair=route)
        rates.append(pair_rate(shared, partners))
    for side in scheme.side_routes:
        rates.append(rate_within(ensemble, rows, label_of(0, side)))
    return rates


def tree_of(plan: Plan, spawner: Spawner) -> int:
    """Returns the tree from which a spawner draws base particles: by the rate's tickets, or by its slope's."""
    return SHARED if spawner.is_by_time else plan.labels + spawner.pair


def spawner_rates(ensemble: Ensemble, rows: Ints, rate_scales: Floats) -> Floats:
    """Returns the running sums of the spawners' rates. Both they and `rate_scales` are by spawner and row."""
    plan = ensemble.plan
    rates = []
    for spawner, scale in zip(plan.spawners, rate_scales, strict=True):
        tree = tree_of(plan, spawner)
        process = spawner.law - 1
        if spawner.law == KERNEL:
            rates.append(scale * rate_within(ensemble, rows, tree))
        elif process < plan.movers:
            rates.append(scale * ensemble.sums.total(rows, tree, plan.pair_bases + process))
        else:
            rates.append(scale * np.ones(len(rows)))
    return _running_sums(rates)
