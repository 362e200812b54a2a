"""The Markov chains themselves, as sparse generators over all reachable states. For small N only.

With weights they are neither doubled nor halved, so they hold until a run first is.
"""

import functools
import itertools
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Iterator
from functools import cached_property
from typing import Any

import numpy as np

from gpucoag.arrays import Floats, Ints
from gpucoag.errors import InputError
from gpucoag.model.forms import Side, sides_of
from gpucoag.model.method import DIFFERENCES, Method
from gpucoag.model.model import Model
from gpucoag.planning.steps import steps_for
from gpucoag.posing.problem import Problem, model_of
from gpucoag.reference.markov import evolve, explore
from gpucoag.reference.rules import MOST_PARTICLES, Merger, Rules, Sizes, coupled

Labelled = tuple[Sizes, Sizes, Sizes]  # ⊕, ⊙, ⊖
Bound = Callable[[Any, Any], Floats]
PLUS, MINUS = 0, 1
_UNCHANGED = (-1,)


def _pairs(sizes: Sizes) -> Iterator[tuple[int, int, int]]:
    """Each unordered pair of sizes, with its number of pairs of distinct particles."""
    for (x, n), (y, m) in itertools.combinations_with_replacement(Counter(sizes).items(), 2):
        if number := n * (n - 1) // 2 if x == y else n * m:
            yield x, y, number


def _edit(sizes: Sizes, remove: Iterable[int] = (), add: Iterable[int] = ()) -> Sizes:
    edited = list(sizes)
    for size in remove:
        edited.remove(size)
    return tuple(sorted([*edited, *add]))


def _counts(multisets: Iterable[Sizes], length: int) -> Ints:
    return np.array([np.bincount(np.array(sizes, dtype=np.int64), minlength=length + 1)[1:] for sizes in multisets])


def _own_moves(rules: Rules, side: int, sizes: Sizes, has_inflow: bool) -> Iterator[tuple[Sizes, float]]:
    """Of particles that one system has to itself."""
    for x, y, number in _pairs(sizes):
        for merger, chance in rules.mergers(x, y):
            yield _edit(sizes, merger.taken(x, y), [merger.sum]), number * rules.pair_rate(side, x, y) * chance
    for process, (x, number) in itertools.product(rules.movers, Counter(sizes).items()):
        for after, rate in rules.jumps(process, side, x):
            for products, chance in rules.products(process, x, after):
                yield _edit(sizes, [x], products), number * rate * chance
    for process, x in rules.inflows if has_inflow else ():
        yield _edit(sizes, add=[x]), sum(rate for _, rate in rules.jumps(process, side, x))


class MasterEquation:
    """The exact law of one Marcus–Lushnikov process, up to about N = 35 monomers.

    `density` and `variance` are by time and size, like a plain run's. `generator[i, j]` is the rate
    from `states[i]` to `states[j]`, each a tuple of its particles' sizes; on a grid, of their places in `sizes`,
    counted from 1.

    Args:
        max_particles: States with more are not followed. `escaped` is the chance of reaching one, by time.
    """

    def __init__(self, problem: Problem, *, max_particles: int = MOST_PARTICLES) -> None:
        model = model_of(problem)
        rules = Rules(model, [Side(model.params)])
        starts = {sizes: chance for (sizes,), chance in rules.starts().items()}

        def moves(state: Sizes) -> Iterator[tuple[Sizes | None, float]]:
            return ((to if len(to) <= max_particles else None, rate) for to, rate in _own_moves(rules, 0, state, True))

        self.states, self.generator = explore(starts, moves)
        self.sizes = rules.sizes_up_to(max(itertools.chain([1], *self.states)))
        self.probabilities = evolve(self.generator, starts, model.times)
        self.escaped: Floats = 1 - self.probabilities.sum(axis=1)
        values = model.space.densities(_counts(self.states, len(self.sizes))) * model.space.weighting.weights(
            self.sizes
        )
        self.density: Floats = self.probabilities @ values
        self.variance: Floats = self.probabilities @ values**2 - self.density**2


class LabelledChain:
    """The exact law of the labelled process of Single, Double or Independent, up to about N = 12.

    `generator[i, j]` is the rate from `states[i]` to `states[j]`, each the sizes of the (⊕, ⊙, ⊖)
    particles, as in `MasterEquation`. `probabilities` are by time and state.

    Args:
        problem: With one parameter in `wrt`.
        majorant: K̂(x, y), on which Double's law depends. Pass a run's `majorant()` to compare with it.
            By default max(K⁺, K⁻).
        max_particles: States with more in a system are not followed. `escaped` is the chance of reaching one, by time.
    """

    def __init__(
        self,
        problem: Problem,
        method: Method | str = "double",
        majorant: Bound | None = None,
        *,
        max_particles: int = MOST_PARTICLES,
    ) -> None:
        self._model = model = model_of(problem)
        self._method, self._epsilon, sides = coupled_sides(model, method)
        self._rules, self._majorant, self._max_particles = Rules(model, sides), majorant, max_particles
        self._is_coupled = self._method.name != "independent"
        starts: defaultdict[Labelled, float] = defaultdict(float)
        for (upper, lower), chance in self._rules.starts().items():
            starts[_joined((upper, (), lower)) if self._is_coupled else (upper, (), lower)] += chance
        self.states, self.generator = explore(
            starts, lambda state: ((self._clean(to), r) for to, r in self._moves(state))
        )
        self.sizes = self._rules.sizes_up_to(max(itertools.chain([1], *itertools.chain(*self.states))))
        self.probabilities = evolve(self.generator, starts, model.times)
        self.escaped: Floats = 1 - self.probabilities.sum(axis=1)

    def _clean(self, state: Labelled) -> Labelled | None:
        plus, shared, minus = state
        if len(shared) + max(len(plus), len(minus)) > self._max_particles:
            return None
        return _joined(state) if self._is_coupled and self._method.cleanup else state

    def _moves(self, state: Labelled) -> Iterator[tuple[Labelled, float]]:
        (plus, shared, minus), rules = state, self._rules
        yield from (((to, shared, minus), rate) for to, rate in _own_moves(rules, PLUS, plus, not self._is_coupled))
        yield from (((plus, shared, to), rate) for to, rate in _own_moves(rules, MINUS, minus, not self._is_coupled))
        for x, y, number in _pairs(shared):
            up, down = (number * rules.pair_rate(side, x, y) for side in (PLUS, MINUS))
            for merger, chance in rules.mergers(x, y):
                taken, merged = merger.taken(x, y), [merger.sum]
                yield _after(state, taken, merged, merged, True), min(up, down) * chance
                yield _after(state, taken, merged, taken, False), (up - down) * chance
                yield _after(state, taken, taken, merged, False), (down - up) * chance
        for y, number in Counter(shared).items():
            for x, z, rate in self._partners(plus, y, minus):
                # One number decides both merges.
                ups, downs = (rules.mergers(y, each) if each else [(None, 1.0)] for each in (x, z))
                for upper, lower, chance in coupled(ups, downs, None):
                    is_taken = any(each and each.takes_x for each in (upper, lower))
                    joined = (
                        _joined_with(plus, x, y, upper, is_taken),
                        _edit(shared, [y] * is_taken),
                        _joined_with(minus, z, y, lower, is_taken),
                    )
                    yield joined, number * rate * chance
            for process in rules.movers:
                yield from self._shared_jumps(state, process, y, (y,), number)
        for process, x in rules.inflows if self._is_coupled else ():
            yield from self._shared_jumps(state, process, x, (), 1)

    def _shared_jumps(
        self, state: Labelled, process: int, x: int, before: Sizes, number: int
    ) -> Iterator[tuple[Labelled, float]]:
        """One number decides for both systems, and they break into the same pieces."""
        ladders = [self._rules.jumps(process, side, x) for side in (PLUS, MINUS)]
        for *outcomes, rate in coupled(ladders[PLUS], ladders[MINUS], _UNCHANGED):
            after = [
                [(before, 1.0)] if each == _UNCHANGED else self._rules.products(process, x, each) for each in outcomes
            ]
            for up, down, chance in coupled(after[PLUS], after[MINUS], before):
                yield _after(state, before, up, down, up == down and _UNCHANGED not in outcomes), number * rate * chance

    def _partners(self, plus: Sizes, y: int, minus: Sizes) -> Iterator[tuple[int, int, float]]:
        """The rates at which one ⊙ of size y joins a ⊕ of size x and a ⊖ of size z; size 0 means none."""
        ups = {x: n * self._rules.pair_rate(PLUS, x, y) for x, n in Counter(plus).items()}
        downs = {z: n * self._rules.pair_rate(MINUS, z, y) for z, n in Counter(minus).items()}
        if self._method.name == "double":
            chances = [self._partner_law(side, y) for side in (plus, minus)]
            alone_up, alone_down = dict(ups), dict(downs)
            for (x, x_chance), (z, z_chance) in itertools.product(*(law.items() for law in chances)):
                both = min(ups[x] * z_chance, downs[z] * x_chance)
                alone_up[x], alone_down[z] = alone_up[x] - both, alone_down[z] - both
                yield x, z, both
            ups, downs = alone_up, alone_down
        yield from ((x, 0, rate) for x, rate in ups.items())
        yield from ((0, z, rate) for z, rate in downs.items())

    def _partner_law(self, side: Sizes, y: int) -> dict[int, float]:
        weights = {x: n * self._bound(x, y) for x, n in Counter(side).items()}
        total = sum(weights.values())
        return {x: weight / total for x, weight in weights.items() if weight}

    @cached_property
    def _bound(self) -> Callable[[int, int], float]:
        rules, majorant = self._rules, self._majorant
        if majorant is None:
            return lambda x, y: max(rules.pair_rate(side, x, y) for side in (PLUS, MINUS))
        return functools.cache(lambda x, y: float(majorant(rules.size(x), rules.size(y))))

    @cached_property
    def _label_counts(self) -> dict[str, Ints]:
        by_label = zip(("plus", "shared", "minus"), zip(*self.states, strict=True), strict=True)
        return {name: _counts(multisets, len(self.sizes)) for name, multisets in by_label}

    @cached_property
    def estimates(self) -> Floats:
        """The central difference in each state, by state and size."""
        space, counts = self._model.space, self._label_counts["plus"] - self._label_counts["minus"]
        return np.asarray(space.densities(counts) * space.weighting.weights(self.sizes) / self._epsilon)

    @property
    def derivative(self) -> Floats:
        """The mean of the central difference, by time and size."""
        return self.probabilities @ self.estimates

    @property
    def variance(self) -> Floats:
        """The variance of one replica's central difference, by time and size."""
        return self.probabilities @ self.estimates**2 - self.derivative**2

    @property
    def labels(self) -> dict[str, Floats]:
        """The mean number of "plus", "shared" and "minus" particles, by time."""
        return {name: self.probabilities @ counts.sum(axis=1) for name, counts in self._label_counts.items()}

    @property
    def label_variances(self) -> dict[str, Floats]:
        squares = {name: self.probabilities @ counts.sum(axis=1) ** 2 for name, counts in self._label_counts.items()}
        return {name: squares[name] - mean**2 for name, mean in self.labels.items()}


def _joined(state: Labelled) -> Labelled:
    plus, shared, minus = state
    common = list((Counter(plus) & Counter(minus)).elements())
    return _edit(plus, common), _edit(shared, add=common), _edit(minus, common)


def _joined_with(side: Sizes, partner: int, shared: int, merger: Merger | None, is_taken: bool) -> Sizes:
    """A side's own particles after a ⊙ has met one of them, or none. It keeps a ⊙ that only the other side took."""
    if merger is None:
        return _edit(side, add=[shared] * is_taken)
    return _edit(side, [partner] * merger.takes_y, [merger.sum, *[shared] * (is_taken and not merger.takes_x)])


def _after(state: Labelled, before: Sizes, up: Iterable[int], down: Iterable[int], is_alike: bool) -> Labelled:
    """Shared particles have become `up` in one system and `down` in the other."""
    plus, shared, minus = state
    if is_alike:
        return plus, _edit(shared, before, up), minus
    return _edit(plus, add=up), _edit(shared, before), _edit(minus, add=down)


def coupled_sides(model: Model, method: Method | str) -> tuple[Method, float, tuple[Side, Side]]:
    """The method, its ε, and the two systems, for a difference in one parameter."""
    method = method if isinstance(method, Method) else Method(method)
    if method.name not in DIFFERENCES or len(model.wrt) != 1:
        raise InputError("This needs a central difference (single, double or independent) in one parameter.")
    ((name, step),) = steps_for(model, method.epsilon, method.one_sided).items()
    return method, step.epsilon, sides_of(model, name, step)
