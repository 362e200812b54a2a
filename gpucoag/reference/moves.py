"""The moves of the exact chains: each state that one event leads to, with its rate."""

import functools
import itertools
import math
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from typing import Any

from gpucoag.arrays import Floats
from gpucoag.model.method import Method
from gpucoag.reference.rules import Merger, Outcomes, Rules, Sizes, coupled

Labelled = tuple[Sizes, Sizes, Sizes]  # the sizes of the ⊕, ⊙ and ⊖ particles
Majorant = Callable[[Any, Any], Floats]

_PLUS = 0
_MINUS = 1
_NO_PARTNER = 0
_UNCHANGED = (-1,)  # the outcome of a system that does not jump while the other does


def moves_of_one_system(rules: Rules, side: int, sizes: Sizes, has_inflow: bool) -> Iterator[tuple[Sizes, float]]:
    """Yields the moves of particles that one system has to itself."""
    for x, y, pair_count in _pairs(sizes):
        for merger, chance in rules.mergers(x, y):
            after = _edited(sizes, remove=merger.taken(x, y), add=[merger.sum])
            yield after, pair_count * rules.pair_rate(side, x, y) * chance
    for process in rules.movers:
        for x, count in Counter(sizes).items():
            for jump, rate in rules.jumps(process, side, x):
                for products, chance in rules.products(process, x, jump):
                    yield _edited(sizes, remove=[x], add=products), count * rate * chance
    if has_inflow:
        for process, x in rules.inflows:
            yield _edited(sizes, add=[x]), sum(rate for _, rate in rules.jumps(process, side, x))


class LabelledMoves:
    """The moves of the labelled process of Single, Double or Independent, before any cleanup."""

    def __init__(self, rules: Rules, method: Method, majorant: Majorant | None) -> None:
        self.is_coupled = method.name != "independent"
        self._rules = rules
        self._is_double = method.name == "double"
        self._majorant = majorant
        self._bound = functools.cache(self._bound_of)

    def __call__(self, state: Labelled) -> Iterator[tuple[Labelled, float]]:
        plus, shared, minus = state
        rules = self._rules
        for after, rate in moves_of_one_system(rules, _PLUS, plus, has_inflow=not self.is_coupled):
            yield (after, shared, minus), rate
        for after, rate in moves_of_one_system(rules, _MINUS, minus, has_inflow=not self.is_coupled):
            yield (plus, shared, after), rate
        yield from self._mergers_of_shared(state)
        for y, count in Counter(shared).items():
            yield from self._mergers_with_signed(state, y, count)
            for process in rules.movers:
                yield from self._shared_jumps(state, process, y, before=(y,), count=count)
        if self.is_coupled:
            for process, x in rules.inflows:
                yield from self._shared_jumps(state, process, x, before=(), count=1)

    def _mergers_of_shared(self, state: Labelled) -> Iterator[tuple[Labelled, float]]:
        """Two ⊙ merge in both systems at the lesser rate, and in the faster one alone at the difference.

        The slower system's difference is negative, and such a move does not count.
        """
        _, shared, _ = state
        for x, y, pair_count in _pairs(shared):
            plus_rate = pair_count * self._rules.pair_rate(_PLUS, x, y)
            minus_rate = pair_count * self._rules.pair_rate(_MINUS, x, y)
            for merger, chance in self._rules.mergers(x, y):
                taken = merger.taken(x, y)
                merged = (merger.sum,)
                yield _in_both(state, taken, merged), min(plus_rate, minus_rate) * chance
                yield _apart(state, taken, in_plus=merged, in_minus=taken), (plus_rate - minus_rate) * chance
                yield _apart(state, taken, in_plus=taken, in_minus=merged), (minus_rate - plus_rate) * chance

    def _mergers_with_signed(self, state: Labelled, y: int, count: int) -> Iterator[tuple[Labelled, float]]:
        """One of `count` ⊙ of size y merges with a ⊕, a ⊖ or both. One uniform number decides both mergers."""
        plus, shared, minus = state
        for x, z, rate in self._partners(plus, y, minus):
            for in_plus, in_minus, chance in coupled(self._mergers(y, x), self._mergers(y, z), beyond=None):
                is_taken = any(merger.takes_x for merger in (in_plus, in_minus) if merger is not None)
                after = (
                    _after_meeting(plus, x, y, in_plus, is_taken),
                    _edited(shared, remove=[y]) if is_taken else shared,
                    _after_meeting(minus, z, y, in_minus, is_taken),
                )
                yield after, count * rate * chance

    def _mergers(self, shared: int, partner: int) -> Outcomes[Any]:
        if partner == _NO_PARTNER:
            return [(None, 1.0)]
        return self._rules.mergers(shared, partner)

    def _shared_jumps(
        self, state: Labelled, process: int, x: int, before: Sizes, count: int
    ) -> Iterator[tuple[Labelled, float]]:
        """One uniform number decides a jump for both systems, and they break into the same pieces."""

        def products(jump: Sizes | None) -> Outcomes[Sizes]:
            if jump == _UNCHANGED:
                return [(before, 1.0)]
            return self._rules.products(process, x, jump)

        plus_jumps = self._rules.jumps(process, _PLUS, x)
        minus_jumps = self._rules.jumps(process, _MINUS, x)
        for plus_jump, minus_jump, rate in coupled(plus_jumps, minus_jumps, beyond=_UNCHANGED):
            both_jump = _UNCHANGED not in (plus_jump, minus_jump)
            for in_plus, in_minus, chance in coupled(products(plus_jump), products(minus_jump), beyond=before):
                if both_jump and in_plus == in_minus:
                    yield _in_both(state, before, in_plus), count * rate * chance
                else:
                    yield _apart(state, before, in_plus, in_minus), count * rate * chance

    def _partners(self, plus: Sizes, y: int, minus: Sizes) -> Iterator[tuple[int, int, float]]:
        """Yields the rates at which one ⊙ of size y joins a ⊕ of size x and a ⊖ of size z, as (x, z, rate)."""
        plus_rates = {x: count * self._rules.pair_rate(_PLUS, x, y) for x, count in Counter(plus).items()}
        minus_rates = {z: count * self._rules.pair_rate(_MINUS, z, y) for z, count in Counter(minus).items()}
        plus_alone = dict(plus_rates)
        minus_alone = dict(minus_rates)
        if self._is_double:
            minus_law = self._partner_law(minus, y)
            for x, x_chance in self._partner_law(plus, y).items():
                for z, z_chance in minus_law.items():
                    both = min(plus_rates[x] * z_chance, minus_rates[z] * x_chance)
                    plus_alone[x] -= both
                    minus_alone[z] -= both
                    yield x, z, both
        for x, rate in plus_alone.items():
            yield x, _NO_PARTNER, rate
        for z, rate in minus_alone.items():
            yield _NO_PARTNER, z, rate

    def _partner_law(self, signed: Sizes, y: int) -> dict[int, float]:
        """Returns the chance of each size as the partner that Double proposes, which follows the majorant."""
        weights = {x: count * self._bound(x, y) for x, count in Counter(signed).items()}
        total = sum(weights.values())
        return {x: weight / total for x, weight in weights.items() if weight}

    def _bound_of(self, x: int, y: int) -> float:
        rules = self._rules
        if self._majorant is None:
            return max(rules.pair_rate(_PLUS, x, y), rules.pair_rate(_MINUS, x, y))
        return float(self._majorant(rules.size(x), rules.size(y)))


def cleaned_up(state: Labelled) -> Labelled:
    """Turns each ⊕ and ⊖ of one size into a ⊙."""
    plus, shared, minus = state
    common = list((Counter(plus) & Counter(minus)).elements())
    return _edited(plus, remove=common), _edited(shared, add=common), _edited(minus, remove=common)


def _pairs(sizes: Sizes) -> Iterator[tuple[int, int, int]]:
    """Yields each unordered pair of sizes, with its number of pairs of distinct particles."""
    counts = Counter(sizes)
    for x, y in itertools.combinations_with_replacement(counts, 2):
        pair_count = math.comb(counts[x], 2) if x == y else counts[x] * counts[y]
        if pair_count:
            yield x, y, pair_count


def _edited(sizes: Sizes, remove: Iterable[int] = (), add: Iterable[int] = ()) -> Sizes:
    remaining = list(sizes)
    for size in remove:
        remaining.remove(size)
    return tuple(sorted([*remaining, *add]))


def _after_meeting(signed: Sizes, partner: int, shared: int, merger: Merger | None, is_taken: bool) -> Sizes:
    """Returns one system's signed particles after a ⊙ has met one of them, or none.

    `is_taken` says whether either system took the ⊙. A system keeps one that only the other took.
    """
    removed = []
    added = []
    is_taken_here = False
    if merger is not None:
        is_taken_here = merger.takes_x
        added.append(merger.sum)
        if merger.takes_y:
            removed.append(partner)
    if is_taken and not is_taken_here:
        added.append(shared)
    return _edited(signed, removed, added)


def _in_both(state: Labelled, before: Sizes, after: Sizes) -> Labelled:
    """Returns the state once shared particles have changed alike in both systems."""
    plus, shared, minus = state
    return plus, _edited(shared, remove=before, add=after), minus


def _apart(state: Labelled, before: Sizes, in_plus: Sizes, in_minus: Sizes) -> Labelled:
    """Returns the state once shared particles have become different ones in the two systems."""
    plus, shared, minus = state
    return _edited(plus, add=in_plus), _edited(shared, remove=before), _edited(minus, add=in_minus)
