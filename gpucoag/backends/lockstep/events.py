"""The paper's steps, for all replicas that chose the same route. See kernels/events.cuh.

Each attempt returns the kind of event that it came to, by row.
"""

from typing import NamedTuple

import numpy as np

from gpucoag.arrays import Flags, Floats, Ints, Words
from gpucoag.backends.lockstep.ensemble import MINUS, PLUS, SHARED, Ensemble, label_of, opposite
from gpucoag.backends.lockstep.particles import Particles
from gpucoag.backends.lockstep.random import Draws, uniform
from gpucoag.backends.lockstep.rates import WITHIN, choose, choose_term, either_side, pair_rate, tree_of
from gpucoag.backends.lockstep.timing import Moments, time_share
from gpucoag.planning.plan import Spawner
from gpucoag.results.tally import Event


class Attempts(NamedTuple):
    """One attempt in each of some replicas."""

    rows: Ints
    point: Floats  # within the route's sum of tickets
    now: Moments
    draws: Draws

    def __call__(self, chosen: Flags | Ints) -> "Attempts":
        return Attempts(self.rows[chosen], self.point[chosen], self.now(chosen), self.draws(chosen))


def draw_within(
    ensemble: Ensemble, tree: Ints | int, majorant: int, at: Attempts
) -> tuple[Particles, Particles, Flags]:
    """Two particles of one tree, and whether they are two. Of n alike, one draw in n repeats the first."""
    both = ensemble.totals(at.rows, tree)
    basis = choose_term(both, both, at.point, WITHIN).basis
    x, y = ensemble.draw(at.rows, tree, basis, at.draws.first), ensemble.draw(at.rows, tree, basis ^ 1, at.draws.second)
    if ensemble.records:
        return x, y, (x.slot != y.slot) | (x.rest != y.rest)
    tickets_of_one = ensemble.tickets(majorant, y.size)[basis ^ 1, np.arange(len(basis))]
    return x, y, (x.slot != y.slot) | (y.rest >= tickets_of_one)


def accept(
    ensemble: Ensemble,
    side: Ints | int,
    now: Moments,
    level: Floats,
    rate: Floats | float,
    x: Particles,
    y: Particles,
    real: Flags,
) -> Flags:
    """Whether the level lies below the true rate. Pairs that are not real are not looked at."""
    form = ensemble.plan.scheme.form_of(side)
    scale = rate * time_share(ensemble.plan, 0, form, now)
    return np.asarray(level < ensemble.sizes.rates_against(form, x, y, real, now, level, scale))


def merge(ensemble: Ensemble, label: Ints | int, x: Particles, y: Particles, rounding: Words) -> None:
    mergers = ensemble.sizes.mergers(x.size, y.size, rounding)
    ensemble.remove_pair(label, x, y, mergers)
    ensemble.insert(label, ensemble.sizes.merged(x, y, mergers.sum))


def merge_on_one_side(ensemble: Ensemble, label: Ints, x: Particles, y: Particles, rounding: Words) -> None:
    """Of two ⊙ particles. The base process of the tangent method keeps them."""
    mergers = ensemble.sizes.mergers(x.size, y.size, rounding)
    if not ensemble.plan.scheme.is_signed:
        ensemble.remove_pair(SHARED, x, y, mergers)
    sums, is_minus = ensemble.sizes.merged(x, y, mergers.sum), label % 2 == 0
    pairs_x = ensemble.insert_paired(mergers.takes_x, sums, x, is_minus)
    pairs_y = ensemble.insert_paired(mergers.takes_y & ~pairs_x, sums, y, is_minus)
    ensemble.insert_if(~(pairs_x | pairs_y), label, sums)
    ensemble.insert_if(mergers.takes_x & ~pairs_x, opposite(label), x)
    ensemble.insert_if(mergers.takes_y & ~pairs_y, opposite(label), y)


def _outcome(accepted: Flags, event: Ints | int, distinct: Flags) -> Ints:
    return np.where(accepted, event, np.where(distinct, Event.REJECTED_RATE, Event.REJECTED_SAME))


def attempt_shared(ensemble: Ensemble, at: Attempts) -> Ints:
    """⊙ + ⊙. One uniform number decides for both systems, which is the Single coupling."""
    x, y, distinct = draw_within(ensemble, SHARED, 0, at)
    in_plus, in_minus = (accept(ensemble, side, at.now, at.draws.accept, 1, x, y, distinct) for side in (PLUS, MINUS))
    both, one = in_plus & in_minus, in_plus ^ in_minus
    merge(ensemble, SHARED, x(both), y(both), at.draws.rounding[both])
    if one.any():
        merge_on_one_side(ensemble, label_of(0, in_minus[one]), x(one), y(one), at.draws.rounding[one])
    return _outcome(both | one, np.where(both, Event.SHARED_BOTH, Event.SHARED_PLUS + in_minus), distinct)


def attempt_side(ensemble: Ensemble, side: Ints, at: Attempts) -> Ints:
    """⊕ + ⊕ or ⊖ + ⊖."""
    x, y, distinct = draw_within(ensemble, label_of(0, side), 0, at)
    accepted = accept(ensemble, side, at.now, at.draws.accept, 1, x, y, distinct)
    merge(ensemble, label_of(0, side[accepted]), x(accepted), y(accepted), at.draws.rounding[accepted])
    return _outcome(accepted, Event.PLUS_PLUS + side, distinct)


def merge_mixed(
    ensemble: Ensemble, pair: Ints, shared: Particles, partners: list[Particles], joins: list[Flags], rounding: Words
) -> Ints:
    """The ⊙ particle joins the partner of each side that accepted, and lives on alone in the other.

    The base process of the tangent method keeps it.
    """
    any_side = joins[PLUS] | joins[MINUS]
    sums, takes = [], np.zeros((2, len(pair)), dtype=bool)
    for side, (partner, joined) in enumerate(zip(partners, joins, strict=True)):
        mergers = ensemble.sizes.mergers(shared.size[joined], partner.size[joined], rounding[joined])
        sums.append(shared.replaced(joined, ensemble.sizes.merged(shared(joined), partner(joined), mergers.sum)))
        takes[side, joined] = mergers.takes_x
        ensemble.remove_if(mergers.takes_y, label_of(pair[joined], side), partner(joined))
    is_taken = takes[PLUS] | takes[MINUS]
    if not ensemble.plan.scheme.is_signed:
        ensemble.remove_if(is_taken, SHARED, shared)
    is_paired = ensemble.insert_paired(is_taken, sums[PLUS], sums[MINUS])
    for side, joined in enumerate(joins):
        ensemble.insert_if((joined | is_taken) & ~is_paired, label_of(pair, side), sums[side])
    if (is_split := joins[PLUS] & joins[MINUS] & (takes[PLUS] != takes[MINUS])).any():  # one side keeps the ⊙ too
        ensemble.insert_if(is_split, label_of(pair, takes[PLUS]), shared)
    event = np.where(joins[PLUS] & joins[MINUS], Event.MIXED_BOTH, Event.MIXED_PLUS + joins[MINUS])
    return np.where(any_side, event, Event.REJECTED_RATE)


def attempt_single(ensemble: Ensemble, side: Ints, at: Attempts) -> Ints:
    """⊙ + ⊕ or ⊙ + ⊖, as Single has them."""
    rows, label = at.rows, label_of(0, side)
    basis = choose_term(ensemble.totals(rows, SHARED), ensemble.totals(rows, label), at.point).basis
    shared, partner = (
        ensemble.draw(rows, SHARED, basis, at.draws.first),
        ensemble.draw(rows, label, basis ^ 1, at.draws.second),
    )
    accepted = accept(ensemble, side, at.now, at.draws.accept, 1, shared, partner, rows >= 0)
    joins = [accepted & (side == PLUS), accepted & (side == MINUS)]
    return merge_mixed(ensemble, np.zeros_like(side), shared, [partner, partner], joins, at.draws.rounding)


def draw_partner(ensemble: Ensemble, rows: Ints, label: Ints, own: Floats, point: Floats) -> Particles:
    """A partner drawn from K̂(·, y), where `own` are y's tickets. An empty side gives no real one."""
    term = choose_term(own, ensemble.totals(rows, label), point)
    last = ensemble.sums.total(rows, label, term.basis ^ 1) - 1
    target = np.maximum(np.minimum((term.rest / term.first).astype(np.int64), last), 0)
    return ensemble.particle_at(rows, label, term.basis ^ 1, target)


def attempt_double(ensemble: Ensemble, pair: Ints, at: Attempts) -> Ints:
    """⊕ + ⊙ + ⊖: the Double coupling. One uniform number serves both rejection steps."""
    rows = at.rows
    either = either_side(ensemble, rows, pair)
    term = choose_term(ensemble.totals(rows, SHARED), either, at.point)
    shared = ensemble.draw(rows, SHARED, term.basis, at.draws.first)
    own = ensemble.tickets(0, shared.size)[: ensemble.plan.pair_bases].astype(np.float64)
    level = at.draws.accept * pair_rate(own, either)
    fractions = uniform(at.draws.second), term.rest / (term.first * term.second)
    passed, partners, joins = np.zeros(len(rows), dtype=bool), [], []
    for side, fraction in enumerate(fractions):
        rate = pair_rate(own, ensemble.totals(rows, label_of(pair, side)))
        passed |= level < rate
        partners.append(draw_partner(ensemble, rows, label_of(pair, side), own, fraction * rate))
        joins.append(accept(ensemble, side, at.now, level, rate, shared, partners[-1], level < rate))
    return np.where(
        passed, merge_mixed(ensemble, pair, shared, partners, joins, at.draws.rounding), Event.REJECTED_FIRST
    )


def attempt_pair_spawn(ensemble: Ensemble, spawner: Spawner, at: Attempts) -> Ints:
    """The tangent method's spawn: a base pair adds sign(∂K/∂λ) (δ_{x+y} - δ_x - δ_y)."""
    of_size, of_time = (0, 1 + spawner.pair) if spawner.is_by_time else (1 + spawner.pair, 0)
    x, y, distinct = draw_within(ensemble, tree_of(ensemble.plan, spawner), of_size, at)
    share = time_share(ensemble.plan, 0, of_time, at.now)
    slope = ensemble.sizes.rates_against(of_size, x, y, distinct, at.now, at.draws.accept, share)
    accepted = at.draws.accept < np.abs(slope)
    label = label_of(spawner.pair, slope[accepted] < 0)
    merge_on_one_side(ensemble, label, x(accepted), y(accepted), at.draws.rounding[accepted])
    return _outcome(accepted, Event.SPAWN, distinct)


def attempt_pair(ensemble: Ensemble, ends: Floats, at: Attempts) -> Ints:
    route, rest = choose(ends, at.point)
    at, first_side = at._replace(point=rest), 1 + ensemble.plan.scheme.mixed_routes
    attempt_mixed = attempt_single if ensemble.plan.scheme.meets_one_side else attempt_double
    events = np.zeros_like(at.rows)
    if len(these := np.flatnonzero(route == 0)):
        events[these] = attempt_shared(ensemble, at(these))
    if len(these := np.flatnonzero((route > 0) & (route < first_side))):
        events[these] = attempt_mixed(ensemble, route[these] - 1, at(these))
    if len(these := np.flatnonzero(route >= first_side)):
        events[these] = attempt_side(ensemble, route[these] - first_side, at(these))
    return events
