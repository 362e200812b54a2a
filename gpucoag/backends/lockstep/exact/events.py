"""Merges particles with exact sizes. See kernels/exact/events.cuh.

The routes are those of rounded sizes. But the two records of a ⊙ differ, so each system has its own rate, and with
weights its own way to merge. All routes take the same steps: a first particle is drawn, and each system may offer it
a partner.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from gpucoag.arrays import Flags, Floats, Ints
from gpucoag.backends.lockstep.ensemble import Ensemble
from gpucoag.backends.lockstep.events import Attempts, draw_partner
from gpucoag.backends.lockstep.exact.placing import own_contents, place
from gpucoag.backends.lockstep.exact.systems import System
from gpucoag.backends.lockstep.labels import MINUS, PLUS, SHARED, label_of
from gpucoag.backends.lockstep.particles import Particles
from gpucoag.backends.lockstep.random import uniform
from gpucoag.backends.lockstep.rates import choose, choose_term, pair_rate
from gpucoag.backends.lockstep.sizes import Mergers
from gpucoag.planning.scheme import KERNEL, Scheme
from gpucoag.results.tally import Event


class _Route(NamedTuple):
    """Who meets whom.

    Attributes:
        first_label: That of the first particle.
        partner_labels: By side. A side that takes no part repeats the other's.
        takes_part: By side.
        events: What an attempt is called if the upper system alone accepts, if the lower does, and if both do.
    """

    first_label: int
    partner_labels: tuple[int, int]
    takes_part: tuple[bool, bool]
    events: tuple[Event, Event, Event]


def _routes(scheme: Scheme) -> list[_Route]:
    """Returns them in the order of `route_rates`."""
    plus = int(label_of(0, PLUS))
    minus = int(label_of(0, MINUS))
    mixed = (Event.MIXED_PLUS, Event.MIXED_MINUS, Event.MIXED_BOTH)
    routes = [
        _Route(SHARED, (SHARED, SHARED), (True, True), (Event.SHARED_PLUS, Event.SHARED_MINUS, Event.SHARED_BOTH))
    ]
    if scheme.meets_one_side:
        routes.append(_Route(SHARED, (plus, plus), (True, False), mixed))
        routes.append(_Route(SHARED, (minus, minus), (False, True), mixed))
    elif scheme.mixed_routes:
        routes.append(_Route(SHARED, (plus, minus), (True, True), mixed))
    if scheme.side_routes:
        routes.append(_Route(plus, (plus, plus), (True, False), (Event.PLUS_PLUS,) * 3))
        routes.append(_Route(minus, (minus, minus), (False, True), (Event.MINUS_MINUS,) * 3))
    return routes


class _Offers(NamedTuple):
    """The partners that one system offers, by row.

    Attributes:
        levels: Uniform numbers, where there is an offer. The system merges if its rate over the bound is above.
    """

    label: Ints
    partner: Particles
    is_made: Flags
    levels: Floats


class _Merges(NamedTuple):
    """What one system does, by row. With weights, a particle that is heavier than the sum may live on.

    Attributes:
        sums: The new records, which are 0 where it does not merge.
    """

    is_made: Flags
    takes_first: Flags
    takes_partner: Flags
    sums: Floats


class PairSteps:
    """Makes the attempts of the kernel."""

    def __init__(self, ensemble: Ensemble, systems: Sequence[System]) -> None:
        self._ensemble = ensemble
        self._plan = ensemble.plan
        self._systems = systems
        routes = _routes(self._plan.scheme)
        self._first_labels = np.array([route.first_label for route in routes])
        self._partner_labels = np.array([route.partner_labels for route in routes]).T  # by side and route
        self._takes_part = np.array([route.takes_part for route in routes]).T
        self._events = np.array([route.events for route in routes])

    def attempt(self, route_ends: Floats, point: Floats, attempts: Attempts) -> Ints:
        """Takes the route in which each point lies, and returns the events. See `events.attempt_pair`."""
        route, point = choose(route_ends, point)
        first_label = self._first_labels[route]
        first, offers = self._draw(route, point, attempts)
        is_within = first_label == offers[PLUS].label
        partner = offers[PLUS].partner
        is_same = is_within & (first.slot == partner.slot) & (first.offset == partner.offset)
        merges = [
            self._decide(system, first, offer._replace(is_made=offer.is_made & ~is_same), attempts)
            for system, offer in zip(self._systems, offers, strict=True)
        ]
        self._remove(first_label, first, offers, merges)
        self._insert(first_label, first, offers[PLUS], merges)

        in_plus = merges[0].is_made
        in_minus = merges[-1].is_made
        events = self._events[route, np.where(in_plus, 2 * in_minus, 1)]
        events[~(in_plus | in_minus)] = Event.REJECTED_RATE
        events[~(offers[0].is_made | offers[-1].is_made)] = Event.REJECTED_FIRST
        events[is_same] = Event.REJECTED_SAME
        return np.asarray(events)

    def _tickets(self, particles: Particles) -> Floats:
        return self._ensemble.tickets(0, particles.size)[: self._plan.pair_bases].astype(np.float64)

    def _draw(self, route: Ints, point: Floats, attempts: Attempts) -> tuple[Particles, list[_Offers]]:
        """Returns the first particles, and the offers by side."""
        ensemble = self._ensemble
        rows = attempts.rows
        draws = attempts.draws
        first_label = self._first_labels[route]
        labels = self._partner_labels[:, route]
        partner_totals = [ensemble.totals(rows, label) for label in labels]
        larger_totals = np.maximum(*partner_totals)
        # Within one label each pair has two orders, which the route counts once.
        point = np.where(first_label == labels[PLUS], 2 * point, point)
        term = choose_term(ensemble.totals(rows, first_label), larger_totals, point)
        first = ensemble.draw(rows, first_label, term.basis, draws.first)
        tickets = self._tickets(first)
        level = draws.accept * pair_rate(tickets, larger_totals)

        # Double draws its two partners independently. Where the point fell within its term is a fresh uniform number.
        fraction = uniform(draws.second)
        fractions = [
            fraction,
            np.where(labels[PLUS] == labels[MINUS], fraction, term.offset / (term.first * term.second)),
        ]
        offers = []
        for side in range(len(self._systems)):
            offer_rate = pair_rate(tickets, partner_totals[side])
            partner = draw_partner(ensemble, rows, labels[side], tickets, fractions[side] * offer_rate)
            is_made = self._takes_part[side, route] & (level < offer_rate)
            offers.append(_Offers(labels[side], partner, is_made, levels=level / offer_rate))
        return first, offers

    def _decide(self, system: System, first: Particles, offers: _Offers, attempts: Attempts) -> _Merges:
        is_offered = offers.is_made
        offered = attempts.subset(is_offered)
        rows = offered.rows
        time = offered.now.time
        both = np.concatenate([first.amounts[is_offered, system.side], offers.partner.amounts[is_offered, system.side]])
        x, y = np.split(system.relaxed(np.tile(rows, 2), both, np.tile(time, 2)), 2)
        sums = x + y
        if system.dynamics.fields.updated is not None:
            sums[:, system.dynamics.fields.updated] = time

        x_lightness = system.lightness(x)
        y_lightness = system.lightness(y)
        sum_lightness = system.lightness(sums)
        rates = system.rates(KERNEL, rows, time, x, y) * sum_lightness / (x_lightness * y_lightness)
        bounds = self._plan.scales[0] * pair_rate(self._tickets(first), self._tickets(offers.partner))[is_offered]
        ratios = rates / bounds * system.factor_shares(KERNEL, rows, offered.now)
        system.note_ratios(KERNEL, rows, time, ratios)
        is_accepted = offers.levels[is_offered] < ratios

        nowhere = np.zeros_like(is_offered)
        merges = _Merges(nowhere.copy(), nowhere.copy(), nowhere.copy(), np.zeros_like(first.amounts[:, system.side]))
        point = uniform(offered.draws.rounding) * sum_lightness
        merges.is_made[is_offered] = is_accepted
        merges.takes_first[is_offered] = is_accepted & (point < x_lightness)
        merges.takes_partner[is_offered] = is_accepted & (point >= sum_lightness - y_lightness)
        merges.sums[merges.is_made] = sums[is_accepted]
        return merges

    def _remove(self, first_label: Ints, first: Particles, offers: list[_Offers], merges: list[_Merges]) -> None:
        """Removes every particle that either system takes."""
        ensemble = self._ensemble
        is_within = first_label == offers[PLUS].label
        for offer, merge in zip(offers, merges, strict=True):
            ensemble.remove_if(merge.takes_partner & ~is_within, offer.label, offer.partner)
        takes_first = merges[0].takes_first | merges[-1].takes_first
        takes_partner = (merges[0].takes_partner | merges[-1].takes_partner) & is_within
        ensemble.remove_pair(first_label, first, offers[PLUS].partner, Mergers(first.size, takes_first, takes_partner))

    def _insert(self, first_label: Ints, first: Particles, offers: _Offers, merges: list[_Merges]) -> None:
        """Inserts the sums, and what one system keeps of a ⊙ that the other has taken."""
        sums = np.stack([merge.sums for merge in merges], axis=1)
        kept_first = _kept(first_label, first, [merge.takes_first for merge in merges])
        is_shared_pair = offers.label == SHARED
        kept_partner = _kept(offers.label, offers.partner, [merge.takes_partner & is_shared_pair for merge in merges])

        has_cleanup = self._plan.scheme.has_cleanup
        if has_cleanup:
            # A sum that only one system has made is most like the larger of the particles that the other has kept.
            for system, merge in zip(self._systems, merges, strict=True):
                is_partner_larger = system.sizes(kept_partner[:, system.side]) > system.sizes(
                    kept_first[:, system.side]
                )
                for kept, is_larger in ((kept_partner, is_partner_larger), (kept_first, ~is_partner_larger)):
                    joins = is_larger & ~merge.is_made
                    sums[joins, system.side] = kept[joins, system.side]
                    kept[joins, system.side] = 0
        for contents in (sums, kept_first, kept_partner):
            place(self._ensemble, first.rows, contents, may_pair=is_shared_pair | has_cleanup)


def _kept(label: Ints, particles: Particles, takes: list[Flags]) -> Floats:
    """Returns the records of the systems that keep a particle which the other takes. `takes` is by side."""
    is_taken = np.stack(takes, axis=1)
    is_kept = is_taken.any(axis=1, keepdims=True) & ~is_taken
    return np.where(is_kept[:, :, None], own_contents(label, particles.amounts), 0)
