"""The paper's steps, for all replicas that chose the same channel. See kernels/events.cuh.

Each attempt returns the kind of event that it came to, by row.
"""

import numpy as np

from gpucoag.arrays import Flags, Floats, Ints
from gpucoag.backends.lockstep.ensemble import MINUS, PLUS, SHARED, Ensemble, Particles, opposite
from gpucoag.backends.lockstep.random import Draws, uniform
from gpucoag.backends.lockstep.rates import (
    WITHIN,
    acceptance,
    choose_channel,
    choose_term,
    either_side,
    mixed_channels,
    pair_rate,
    totals,
)
from gpucoag.results.tally import Event


def draw_within(
    ensemble: Ensemble, rows: Ints, tree: Ints | int, majorant: int, point: Floats, draws: Draws
) -> tuple[Particles, Particles, Flags]:
    """Two particles of one tree, and whether they are two. Of n alike, one draw in n repeats the first."""
    both = totals(ensemble, rows, tree)
    basis = choose_term(both, both, point, WITHIN).basis
    x, y = ensemble.draw(rows, tree, basis, draws.first), ensemble.draw(rows, tree, basis ^ 1, draws.second)
    one_weight = ensemble.weights(majorant, y.size)[basis ^ 1, np.arange(len(rows))]
    return x, y, (x.slot != y.slot) | (y.rest >= one_weight)


def _chance(ensemble: Ensemble, majorant: int, side: Ints | int, x: Particles, y: Particles, real: Flags) -> Floats:
    """The acceptance ratio of real pairs; that of the others is not looked at."""
    return acceptance(ensemble.plan, majorant, side, x.size * real, y.size * real)


def merge(ensemble: Ensemble, label: Ints | int, x: Particles, y: Particles) -> None:
    ensemble.remove(label, x)
    ensemble.remove(label, y)
    ensemble.insert(label, x.rows, x.size + y.size)


def insert_one_sided_merge(ensemble: Ensemble, label: Ints, x: Particles, y: Particles) -> None:
    ensemble.insert(label, x.rows, x.size + y.size)
    ensemble.insert(opposite(label), x.rows, x.size)
    ensemble.insert(opposite(label), y.rows, y.size)


def _outcome(accepted: Flags, event: Ints | int, distinct: Flags) -> Ints:
    return np.where(accepted, event, np.where(distinct, Event.REJECTED_RATE, Event.REJECTED_SAME))


def attempt_shared(ensemble: Ensemble, rows: Ints, point: Floats, draws: Draws) -> Ints:
    """⊙ + ⊙. One uniform number decides for both systems, which is the Single coupling."""
    x, y, distinct = draw_within(ensemble, rows, SHARED, 0, point, draws)
    in_plus, in_minus = (draws.accept < _chance(ensemble, 0, side, x, y, distinct) for side in (0, 1))
    both, one = in_plus & in_minus, in_plus ^ in_minus
    merge(ensemble, SHARED, x(both), y(both))
    if one.any():
        ensemble.remove(SHARED, x(one))
        ensemble.remove(SHARED, y(one))
        insert_one_sided_merge(ensemble, PLUS + in_minus[one], x(one), y(one))
    return _outcome(both | one, np.where(both, Event.SHARED_BOTH, Event.SHARED_PLUS + in_minus), distinct)


def attempt_side(ensemble: Ensemble, rows: Ints, side: Ints, point: Floats, draws: Draws) -> Ints:
    """⊕ + ⊕ or ⊖ + ⊖."""
    x, y, distinct = draw_within(ensemble, rows, PLUS + side, 0, point, draws)
    accepted = draws.accept < _chance(ensemble, 0, side, x, y, distinct)
    merge(ensemble, PLUS + side[accepted], x(accepted), y(accepted))
    return _outcome(accepted, Event.PLUS_PLUS + side, distinct)


def merge_mixed(
    ensemble: Ensemble, pair: Ints, shared: Particles, partners: list[Particles], joins: list[Flags]
) -> Ints:
    """The ⊙ particle joins the partner of each side that accepted, and lives on alone in the other.

    The base process of the tangent method keeps it.
    """
    any_side = joins[0] | joins[1]
    if ensemble.plan.method != "tangent":
        ensemble.remove(SHARED, shared(any_side))
    for label, partner, joined in zip((PLUS, MINUS), partners, joins, strict=True):
        ensemble.remove(label + 2 * pair[joined], partner(joined))
    for label, partner, joined in zip((PLUS, MINUS), partners, joins, strict=True):
        size = shared.size + partner.size * joined
        ensemble.insert(label + 2 * pair[any_side], shared.rows[any_side], size[any_side])
    event = np.where(joins[0] & joins[1], Event.MIXED_BOTH, Event.MIXED_PLUS + joins[1])
    return np.where(any_side, event, Event.REJECTED_RATE)


def attempt_single(ensemble: Ensemble, rows: Ints, side: Ints, point: Floats, draws: Draws) -> Ints:
    """⊙ + ⊕ or ⊙ + ⊖, as Single has them."""
    basis = choose_term(totals(ensemble, rows, SHARED), totals(ensemble, rows, PLUS + side), point).basis
    shared = ensemble.draw(rows, SHARED, basis, draws.first)
    partner = ensemble.draw(rows, PLUS + side, basis ^ 1, draws.second)
    accepted = draws.accept < acceptance(ensemble.plan, 0, side, shared.size, partner.size)
    joins = [accepted & (side == 0), accepted & (side == 1)]
    return merge_mixed(ensemble, np.zeros_like(side), shared, [partner, partner], joins)


def draw_partner(ensemble: Ensemble, rows: Ints, label: Ints, own: Floats, point: Floats) -> Particles:
    """A partner drawn from K̂(·, y), where `own` are y's weights. An empty side gives no real one."""
    term = choose_term(own, totals(ensemble, rows, label), point)
    last = ensemble.sums.total(rows, label, term.basis ^ 1) - 1
    target = np.minimum((term.rest / term.first).astype(np.int64), last)
    return ensemble.particle_at(rows, label, term.basis ^ 1, target)


def attempt_double(ensemble: Ensemble, rows: Ints, pair: Ints, point: Floats, draws: Draws) -> Ints:
    """⊕ + ⊙ + ⊖: the Double coupling. One uniform number serves both rejection steps."""
    either = either_side(ensemble, rows, pair)
    term = choose_term(totals(ensemble, rows, SHARED), either, point)
    shared = ensemble.draw(rows, SHARED, term.basis, draws.first)
    own = ensemble.weights(0, shared.size).astype(np.float64)
    level = draws.accept * pair_rate(own, either)
    fractions = uniform(draws.second), term.rest / (term.first * term.second)
    passed, partners, joins = np.zeros(len(rows), dtype=bool), [], []
    for side, fraction in enumerate(fractions):
        label = PLUS + 2 * pair + side
        rate = pair_rate(own, totals(ensemble, rows, label))
        passed |= level < rate
        partners.append(draw_partner(ensemble, rows, label, own, fraction * rate))
        joins.append(level < rate * _chance(ensemble, 0, side, shared, partners[-1], level < rate))
    return np.where(passed, merge_mixed(ensemble, pair, shared, partners, joins), Event.REJECTED_FIRST)


def attempt_source(ensemble: Ensemble, rows: Ints, ends: Floats, draws: Draws) -> Ints:
    """The tangent method's source: a base pair adds sign(∂K/∂λ) (δ_{x+y} - δ_x - δ_y)."""
    plan, events = ensemble.plan, np.zeros_like(rows)
    source, rest = choose_channel(ends, draws.channel)
    for pair in np.unique(source).tolist():
        these = source == pair
        point = rest[these] / plan.scales[1 + pair, 1]
        x, y, distinct = draw_within(ensemble, rows[these], plan.labels + pair, 1 + pair, point, draws(these))
        ratio = _chance(ensemble, 1 + pair, 0, x, y, distinct)
        accepted = draws.accept[these] < np.abs(ratio)
        insert_one_sided_merge(ensemble, PLUS + 2 * pair + (ratio[accepted] < 0), x(accepted), y(accepted))
        events[these] = _outcome(accepted, Event.SOURCE, distinct)
    return events


def attempt(ensemble: Ensemble, rows: Ints, ends: Floats, draws: Draws) -> Ints:
    channel, rest = choose_channel(ends, draws.channel)
    first_side = 1 + mixed_channels(ensemble.plan)
    attempt_mixed = attempt_single if ensemble.plan.method == "single" else attempt_double
    events = np.zeros_like(rows)
    if len(these := np.flatnonzero(channel == 0)):
        events[these] = attempt_shared(ensemble, rows[these], rest[these], draws(these))
    if len(these := np.flatnonzero((channel > 0) & (channel < first_side))):
        events[these] = attempt_mixed(ensemble, rows[these], channel[these] - 1, rest[these], draws(these))
    if len(these := np.flatnonzero(channel >= first_side)):
        events[these] = attempt_side(ensemble, rows[these], channel[these] - first_side, rest[these], draws(these))
    return events
