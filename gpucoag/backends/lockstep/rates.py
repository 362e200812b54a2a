"""Majorant rates and acceptance, rounded exactly as in kernels/rates.cuh. Factors are by basis, then row."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from gpucoag.arrays import Flags, Floats, Ints
from gpucoag.backends.engine import bad_pair
from gpucoag.backends.lockstep.ensemble import MINUS, PLUS, SHARED, Ensemble
from gpucoag.planning.cells import SMALL
from gpucoag.planning.plan import Plan

WITHIN = 2  # the step over bases that counts each unordered pair of one set once


class Term(NamedTuple):
    basis: Ints
    rest: Floats
    first: Floats
    second: Floats


def totals(ensemble: Ensemble, rows: Ints, tree: Ints | int) -> Floats:
    return ensemble.sums.totals(rows, tree).astype(np.float64)


def pair_rate(first: Floats, second: Floats, step: int = 1) -> Floats:
    rate: Floats = first[0] * second[1]
    for basis in range(step, len(first), step):
        rate += first[basis] * second[basis ^ 1]
    return rate


def choose_term(first: Floats, second: Floats, point: Floats, step: int = 1) -> Term:
    """The term of `pair_rate` in which each point lies."""
    basis, rest = np.zeros(len(point), dtype=np.int64), point
    for later in range(step, len(first), step):
        point = point - first[later - step] * second[(later - step) ^ 1]
        basis, rest = np.where(point >= 0, later, basis), np.where(point >= 0, point, rest)
    columns = np.arange(len(point))
    return Term(basis, rest, first[basis, columns], second[basis ^ 1, columns])


def either_side(ensemble: Ensemble, rows: Ints, pair: Ints | int) -> Floats:
    return np.maximum(totals(ensemble, rows, PLUS + 2 * pair), totals(ensemble, rows, MINUS + 2 * pair))


def _running(rates: Sequence[Floats]) -> Floats:
    ends = np.array(rates)
    for index in range(1, len(ends)):
        ends[index] += ends[index - 1]
    return ends


def mixed_channels(plan: Plan) -> int:
    return {"single": 2, "double": 1, "tangent": plan.pairs}.get(plan.method, 0)


def channel_rates(ensemble: Ensemble, rows: Ints) -> Floats:
    """Running sums over the channels ⊙⊙, then ⊙ with a side or a pair of sides, then ⊕⊕ and ⊖⊖."""
    method, shared = ensemble.plan.method, totals(ensemble, rows, SHARED)
    rates = [pair_rate(shared, shared, WITHIN)]
    for mixed in range(mixed_channels(ensemble.plan)):
        other = totals(ensemble, rows, PLUS + mixed) if method == "single" else either_side(ensemble, rows, mixed)
        rates.append(pair_rate(shared, other))
    for label in () if method in ("tangent", "plain") else (PLUS, MINUS):
        side = totals(ensemble, rows, label)
        rates.append(pair_rate(side, side, WITHIN))
    return _running(rates)


def source_rates(ensemble: Ensemble, rows: Ints) -> Floats:
    plan = ensemble.plan
    bases = [totals(ensemble, rows, plan.labels + pair) for pair in range(plan.pairs)]
    return _running([plan.scales[1 + i, 1] * pair_rate(base, base, WITHIN) for i, base in enumerate(bases)])


def choose_channel(ends: Floats, fraction: Floats) -> tuple[Ints, Floats]:
    """The channel in which each fraction of the total rate lies, and how far into its rate."""
    point = fraction * ends[-1]
    index = (point >= ends[:-1]).sum(axis=0)
    return index, point - np.where(index > 0, ends[index - 1, np.arange(len(point))], 0)


def acceptance(plan: Plan, majorant: int, side: Ints | int, x: Ints, y: Ints) -> Floats:
    """The true rate over its majorant, checked."""
    is_large = (x | y) >= SMALL
    ratio: Floats = plan.ratios[majorant].take(((x * SMALL + y) * 2 + side) * ~is_large)
    for one_side in (0, 1) if is_large.any() else ():
        large = np.flatnonzero(is_large & (side == one_side))
        if len(large):
            rates = plan.rate(majorant, one_side)(x[large], y[large])
            ratio[large] = rates / plan.majorants[majorant](x[large], y[large])
            for index in large[~((ratio[large] <= 1) & (ratio[large] >= -bool(majorant)))]:
                raise bad_pair(plan, majorant, one_side, int(x[index]), int(y[index]))
    return ratio


def can_change(ensemble: Ensemble, rows: Ints) -> Flags:
    """Whether any pair has a positive rate. If none has, the state stands for all later times."""
    plan = ensemble.plan
    owner, size, counts = ensemble.occupied(rows)
    shared = counts[:, SHARED]
    if plan.method == "tangent":
        cases = [(rate, shared, shared) for rate in (plan.sides[0], *plan.slopes)]
        cases.append((plan.sides[0], counts[:, PLUS:].sum(axis=1), shared))
    else:
        cases = [(rate, *(shared + counts[:, PLUS + side],) * 2) for side, rate in enumerate(plan.sides)]
    can = np.zeros(len(ensemble.counts), dtype=bool)
    first = np.arange(len(owner))
    for gap in range(len(owner)):  # pairs each slot with the one this far on in the same replica
        first = first[first + gap < len(owner)]
        first = first[(owner[first] == owner[first + gap]) & ~can[owner[first]]]
        if not len(first):
            break
        second = first + gap
        for rate, one, other in cases:
            itself = gap == 0 and one is other
            meet = ((one[first] > 0) & (other[second] > itself)) | ((one[second] > 0) & (other[first] > itself))
            can[owner[first][meet & (rate(size[first], size[second]) != 0)]] = True
    return can[rows]
