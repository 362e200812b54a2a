"""The paper's steps, for all replicas that chose the same route. See kernels/events.cuh.

Each attempt returns the kind of event that it came to, by row.
"""

from typing import NamedTuple

import numpy as np

from gpucoag.arrays import Flags, Floats, Ints, Words
from gpucoag.backends.lockstep.ensemble import Ensemble
from gpucoag.backends.lockstep.labels import MINUS, PLUS, SHARED, label_of, opposite, side_of
from gpucoag.backends.lockstep.particles import Particles
from gpucoag.backends.lockstep.random import Draws, uniform
from gpucoag.backends.lockstep.rates import WITHIN, choose, choose_term, either_side, pair_rate, tree_of
from gpucoag.backends.lockstep.timing import Moments, time_share
from gpucoag.planning.plan import Spawner
from gpucoag.planning.scheme import KERNEL
from gpucoag.results.tally import Event


class Attempts(NamedTuple):
    """One attempt in each of some replicas."""

    rows: Ints
    now: Moments
    draws: Draws

    def subset(self, chosen: Flags | Ints) -> "Attempts":
        return Attempts(self.rows[chosen], self.now.subset(chosen), self.draws.subset(chosen))


class Pairs(NamedTuple):
    """Two particles that were drawn in each of some replicas."""

    x: Particles
    y: Particles
    is_real: Flags  # False where one particle was drawn twice, or where no partner was offered


class Offers(NamedTuple):
    """The partner that one side offers to a ⊙ particle, and whether that side accepts the merge."""

    partner: Particles
    is_accepted: Flags


def attempt_pair(ensemble: Ensemble, route_ends: Floats, point: Floats, attempts: Attempts) -> Ints:
    """Takes the route in which each point lies. `route_ends` are the running sums of the routes' tickets."""
    scheme = ensemble.plan.scheme
    route, point = choose(route_ends, point)
    first_side_route = 1 + scheme.mixed_routes
    events = np.zeros_like(attempts.rows)

    chosen = np.flatnonzero(route == 0)
    if len(chosen):
        events[chosen] = attempt_shared(ensemble, point[chosen], attempts.subset(chosen))

    chosen = np.flatnonzero((route > 0) & (route < first_side_route))
    if len(chosen):
        attempt_mixed = attempt_single if scheme.meets_one_side else attempt_double
        events[chosen] = attempt_mixed(ensemble, route[chosen] - 1, point[chosen], attempts.subset(chosen))

    chosen = np.flatnonzero(route >= first_side_route)
    if len(chosen):
        side = route[chosen] - first_side_route
        events[chosen] = attempt_side(ensemble, side, point[chosen], attempts.subset(chosen))
    return events


def attempt_shared(ensemble: Ensemble, point: Floats, attempts: Attempts) -> Ints:
    """Attempts ⊙ + ⊙. One uniform number decides for both systems, which is the Single coupling."""
    draws = attempts.draws
    pairs = draw_within(ensemble, SHARED, point, attempts)
    in_plus = accept(ensemble, PLUS, pairs, attempts.now, draws.accept)
    in_minus = accept(ensemble, MINUS, pairs, attempts.now, draws.accept)

    in_both = in_plus & in_minus
    merge(ensemble, SHARED, pairs.x.subset(in_both), pairs.y.subset(in_both), draws.rounding[in_both])
    in_one = in_plus ^ in_minus
    if in_one.any():
        label = label_of(0, in_minus[in_one])
        merge_on_one_side(ensemble, label, pairs.x.subset(in_one), pairs.y.subset(in_one), draws.rounding[in_one])

    one_sided_event = np.where(in_minus, Event.SHARED_MINUS, Event.SHARED_PLUS)
    return _outcome(pairs, in_plus | in_minus, np.where(in_both, Event.SHARED_BOTH, one_sided_event))


def attempt_side(ensemble: Ensemble, side: Ints, point: Floats, attempts: Attempts) -> Ints:
    """Attempts ⊕ + ⊕ or ⊖ + ⊖."""
    draws = attempts.draws
    label = label_of(0, side)
    pairs = draw_within(ensemble, label, point, attempts)
    merges = accept(ensemble, side, pairs, attempts.now, draws.accept)
    merge(ensemble, label[merges], pairs.x.subset(merges), pairs.y.subset(merges), draws.rounding[merges])
    return _outcome(pairs, merges, np.where(side == PLUS, Event.PLUS_PLUS, Event.MINUS_MINUS))


def attempt_single(ensemble: Ensemble, side: Ints, point: Floats, attempts: Attempts) -> Ints:
    """Attempts ⊙ + ⊕ or ⊙ + ⊖, as Single has them."""
    rows, draws = attempts.rows, attempts.draws
    label = label_of(0, side)
    term = choose_term(ensemble.totals(rows, SHARED), ensemble.totals(rows, label), point)
    shared = ensemble.draw(rows, SHARED, term.basis, draws.first)
    partner = ensemble.draw(rows, label, term.partner_basis, draws.second)
    pairs = Pairs(shared, partner, is_real=np.ones(len(rows), dtype=bool))
    merges = accept(ensemble, side, pairs, attempts.now, draws.accept)
    offers = [Offers(partner, merges & (side == PLUS)), Offers(partner, merges & (side == MINUS))]
    return merge_mixed(ensemble, np.zeros_like(side), shared, offers, draws.rounding)


def attempt_double(ensemble: Ensemble, pair: Ints, point: Floats, attempts: Attempts) -> Ints:
    """Attempts ⊕ + ⊙ + ⊖, which is the Double coupling.

    One uniform number serves both rejection steps, for it is still uniform once it has passed the first.
    """
    rows, draws = attempts.rows, attempts.draws
    larger_totals = either_side(ensemble, rows, pair)
    term = choose_term(ensemble.totals(rows, SHARED), larger_totals, point)
    shared = ensemble.draw(rows, SHARED, term.basis, draws.first)
    shared_tickets = ensemble.tickets(0, shared.size)[: ensemble.plan.pair_bases].astype(np.float64)
    level = draws.accept * pair_rate(shared_tickets, larger_totals)
    # Where the point fell within its term is a fresh uniform number too.
    fractions = {PLUS: uniform(draws.second), MINUS: term.offset / (term.first * term.second)}

    offers = []
    has_offer = np.zeros(len(rows), dtype=bool)
    for side, fraction in fractions.items():
        label = label_of(pair, side)
        offer_rate = pair_rate(shared_tickets, ensemble.totals(rows, label))
        is_offered = level < offer_rate
        has_offer |= is_offered
        partner = draw_partner(ensemble, rows, label, shared_tickets, fraction * offer_rate)
        is_accepted = accept(ensemble, side, Pairs(shared, partner, is_offered), attempts.now, level, offer_rate)
        offers.append(Offers(partner, is_accepted))
    events = merge_mixed(ensemble, pair, shared, offers, draws.rounding)
    return np.where(has_offer, events, Event.REJECTED_FIRST)


def attempt_pair_spawn(ensemble: Ensemble, spawner: Spawner, point: Floats, attempts: Attempts) -> Ints:
    """Attempts the tangent method's spawn, in which a base pair adds sign(∂K/∂λ) (δ_{x+y} - δ_x - δ_y)."""
    plan = ensemble.plan
    draws = attempts.draws
    majorant = plan.scheme.majorant_of(spawner.size_form)
    pairs = draw_within(ensemble, tree_of(plan, spawner), point, attempts, majorant)
    share = time_share(plan, KERNEL, spawner.time_form, attempts.now)
    slope = ensemble.sizes.rates_against(
        spawner.size_form, pairs.x, pairs.y, is_real=pairs.is_real, now=attempts.now, level=draws.accept, scale=share
    )
    spawns = draws.accept < np.abs(slope)
    label = label_of(spawner.pair, slope[spawns] < 0)
    merge_on_one_side(ensemble, label, pairs.x.subset(spawns), pairs.y.subset(spawns), draws.rounding[spawns])
    return _outcome(pairs, spawns, Event.SPAWN)


def draw_within(ensemble: Ensemble, tree: Ints | int, point: Floats, attempts: Attempts, majorant: int = 0) -> Pairs:
    """Draws two particles of one tree. Among n that are alike, one draw in n repeats the first."""
    rows = attempts.rows
    totals = ensemble.totals(rows, tree)
    term = choose_term(totals, totals, point, WITHIN)
    partner_basis = term.partner_basis
    x = ensemble.draw(rows, tree, term.basis, attempts.draws.first)
    y = ensemble.draw(rows, tree, partner_basis, attempts.draws.second)
    if ensemble.records:
        is_other_member = x.offset != y.offset
    else:  # x counts as the first of its slot
        tickets_of_one = ensemble.tickets(majorant, y.size)[partner_basis, np.arange(len(rows))]
        is_other_member = y.offset >= tickets_of_one
    return Pairs(x, y, is_real=(x.slot != y.slot) | is_other_member)


def draw_partner(ensemble: Ensemble, rows: Ints, label: Ints, y_tickets: Floats, point: Floats) -> Particles:
    """Draws a partner for y from K̂(·, y) among one label's particles. An empty label gives no real one."""
    term = choose_term(y_tickets, ensemble.totals(rows, label), point)
    basis = term.partner_basis
    target = (term.offset / term.first).astype(np.int64)
    last_target = ensemble.sums.total(rows, label, basis) - 1
    return ensemble.particle_at(rows, label, basis, np.maximum(np.minimum(target, last_target), 0))


def accept(
    ensemble: Ensemble, side: Ints | int, pairs: Pairs, now: Moments, level: Floats, offer_rate: Floats | float = 1
) -> Flags:
    """Says whether the level lies below one side's true rate, in units in which the majorant is `offer_rate`."""
    form = ensemble.plan.scheme.form_of(side)
    scale = offer_rate * time_share(ensemble.plan, KERNEL, form, now)
    rate = ensemble.sizes.rates_against(
        form, pairs.x, pairs.y, is_real=pairs.is_real, now=now, level=level, scale=scale
    )
    return np.asarray(level < rate)


def merge(ensemble: Ensemble, label: Ints | int, x: Particles, y: Particles, rounding: Words) -> None:
    """Merges two particles of one label into one with that label."""
    mergers = ensemble.sizes.mergers(x.size, y.size, rounding)
    ensemble.remove_pair(label, x, y, mergers)
    ensemble.insert(label, ensemble.sizes.merged(x, y, mergers.sum))


def merge_on_one_side(ensemble: Ensemble, label: Ints, x: Particles, y: Particles, rounding: Words) -> None:
    """Merges two ⊙ particles on the side of this label. They live on in the other, under the opposite label.

    The base process of the tangent method keeps the two ⊙ particles as well.
    """
    mergers = ensemble.sizes.mergers(x.size, y.size, rounding)
    if not ensemble.plan.scheme.is_signed:
        ensemble.remove_pair(SHARED, x, y, mergers)
    sums = ensemble.sizes.merged(x, y, mergers.sum)
    side = side_of(label)
    is_paired_with_x = ensemble.insert_paired(mergers.takes_x, sums, x, side)
    is_paired_with_y = ensemble.insert_paired(mergers.takes_y & ~is_paired_with_x, sums, y, side)
    ensemble.insert_if(~(is_paired_with_x | is_paired_with_y), label, sums)
    ensemble.insert_if(mergers.takes_x & ~is_paired_with_x, opposite(label), x)
    ensemble.insert_if(mergers.takes_y & ~is_paired_with_y, opposite(label), y)


def merge_mixed(ensemble: Ensemble, pair: Ints, shared: Particles, offers: list[Offers], rounding: Words) -> Ints:
    """Joins a ⊙ particle to the partner of each side that accepted. It lives on alone in a side that did not.

    The base process of the tangent method keeps the ⊙ particle as well. The offers are by side.
    """
    sizes = ensemble.sizes
    successors = []  # what the ⊙ becomes, by side
    takes_shared = np.zeros((len(offers), len(pair)), dtype=bool)
    for side, (partner, merges) in enumerate(offers):
        x, y = shared.subset(merges), partner.subset(merges)
        mergers = sizes.mergers(x.size, y.size, rounding[merges])
        successors.append(shared.replaced(merges, sizes.merged(x, y, mergers.sum)))
        takes_shared[side, merges] = mergers.takes_x
        ensemble.remove_if(mergers.takes_y, label_of(pair[merges], side), y)

    is_taken = takes_shared[PLUS] | takes_shared[MINUS]
    if not ensemble.plan.scheme.is_signed:
        ensemble.remove_if(is_taken, SHARED, shared)
    is_paired = ensemble.insert_paired(is_taken, successors[PLUS], successors[MINUS])
    for side, offer in enumerate(offers):
        ensemble.insert_if((offer.is_accepted | is_taken) & ~is_paired, label_of(pair, side), successors[side])

    in_plus, in_minus = offers[PLUS].is_accepted, offers[MINUS].is_accepted
    in_both = in_plus & in_minus
    is_kept_by_one = in_both & (takes_shared[PLUS] != takes_shared[MINUS])  # which only weights allow
    if is_kept_by_one.any():
        keeping_side = np.where(takes_shared[PLUS], MINUS, PLUS)
        ensemble.insert_if(is_kept_by_one, label_of(pair, keeping_side), shared)

    events = np.full(len(pair), Event.REJECTED_RATE)
    events[in_plus] = Event.MIXED_PLUS
    events[in_minus] = Event.MIXED_MINUS
    events[in_both] = Event.MIXED_BOTH
    return events


def _outcome(pairs: Pairs, is_accepted: Flags, event: Ints | int) -> Ints:
    rejection = np.where(pairs.is_real, Event.REJECTED_RATE, Event.REJECTED_SAME)
    return np.where(is_accepted, event, rejection)
