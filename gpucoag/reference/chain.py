"""The Markov chains themselves, as sparse generators over all reachable states. For small N only."""

import itertools
from collections import Counter, defaultdict
from collections.abc import Callable, Hashable, Iterable, Iterator
from functools import cached_property
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np

from gpucoag.arrays import Floats, Ints
from gpucoag.errors import InputError
from gpucoag.model.method import Method, epsilons, resolve
from gpucoag.model.problem import Problem
from gpucoag.model.rate import Rate, kernel_at, sides_of

if TYPE_CHECKING:
    from scipy.sparse import csr_array

MOST_STATES = 30_000
MOST_MASS = 1000
Sizes = tuple[int, ...]  # a multiset, in ascending order
Labelled = tuple[Sizes, Sizes, Sizes]  # ⊕, ⊙, ⊖
Bound = Callable[[Any, Any], Floats]
State = TypeVar("State", bound=Hashable)


def _explore(first: State, moves: Callable[[State], Iterable[tuple[State, float]]]) -> tuple[list[State], "csr_array"]:
    from scipy.sparse import csr_array

    states, index = [first], {first: 0}
    entries: defaultdict[tuple[int, int], float] = defaultdict(float)
    for row, state in enumerate(states):
        entries[row, row] = 0.0
        for target, rate in moves(state):
            if rate > 0:
                if index.setdefault(target, len(states)) == len(states):
                    states.append(target)
                entries[row, index[target]] += rate
                entries[row, row] -= rate
        if len(states) > MOST_STATES:
            raise InputError(f"The chain has more than the limit of {MOST_STATES:,} states. Use a smaller N.")
    return states, csr_array((list(entries.values()), tuple(np.array(list(entries)).T)), shape=(len(states),) * 2)


def _evolve(generator: "csr_array", times: Iterable[float]) -> Floats:
    """Each state's probability, by time."""
    from scipy.integrate import solve_ivp
    from scipy.sparse.linalg import expm_multiply

    forward, laws = generator.T.tocsc(), [np.eye(1, generator.shape[0])[0]]
    for span in np.diff([0, *times]):
        if span * abs(forward.diagonal()).max() < 5000:
            laws.append(expm_multiply(forward * span, laws[-1]))
        else:  # the exponential's cost grows with the span
            path = solve_ivp(
                lambda _, p: forward @ p,
                (0, span),
                laws[-1],
                "BDF",
                [span],
                jac=forward,
                rtol=1e-10,
                atol=1e-13,
            )
            laws.append(path.y[:, -1])
    return np.array(laws[1:])


def _start(problem: Problem) -> Sizes:
    if problem._start.mass > MOST_MASS or problem.particles > 60:
        raise InputError(f"A chain takes at most 60 particles of total mass {MOST_MASS:,}. Use a smaller N.")
    return tuple(np.repeat(problem._start.sizes, problem._start.counts).tolist())


def _pair_table(problem: Problem, rate: Rate) -> Callable[[int, int], float]:
    """The rate of one pair of particles."""
    known: dict[tuple[int, int], float] = {}

    def lookup(x: int, y: int) -> float:
        if (x, y) not in known:
            known[x, y] = float(rate.checked(np.array(x), np.array(y))) * problem.concentration / problem.particles
        return known[x, y]

    return lookup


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


def _counts(multisets: Iterable[Sizes], mass: int) -> Ints:
    return np.array([np.bincount(np.array(sizes, dtype=np.int64), minlength=mass + 1)[1:] for sizes in multisets])


class MasterEquation:
    """The exact law of one Marcus–Lushnikov process, up to about N = 35 monomers.

    `density` and `variance` are by time and size, like a plain run's. `generator[i, j]` is the rate
    from `states[i]` to `states[j]`, each a tuple of its particles' sizes.
    """

    def __init__(self, problem: Problem) -> None:
        rate = _pair_table(problem, kernel_at(problem, problem.params))

        def moves(state: Sizes) -> Iterator[tuple[Sizes, float]]:
            for x, y, number in _pairs(state):
                yield _edit(state, (x, y), (x + y,)), number * rate(x, y)

        self.states, self.generator = _explore(_start(problem), moves)
        self.sizes = np.arange(1, problem._start.mass + 1)
        self.probabilities = _evolve(self.generator, problem.times)
        values = _counts(self.states, len(self.sizes)) * (problem.concentration / problem.particles)
        self.density: Floats = self.probabilities @ values
        self.variance: Floats = self.probabilities @ values**2 - self.density**2


class LabelledChain:
    """The exact law of the labelled process of Single, Double or Independent, up to about N = 12.

    `generator[i, j]` is the rate from `states[i]` to `states[j]`, each the sizes of the (⊕, ⊙, ⊖)
    particles. `probabilities` are by time and state.

    Args:
        problem: With one parameter in `wrt`.
        majorant: K̂(x, y), on which Double's law depends. Pass a run's `majorant()` to compare with it.
            By default max(K⁺, K⁻).
    """

    def __init__(self, problem: Problem, method: Method | str = "double", majorant: Bound | None = None) -> None:
        self._method, self._epsilon, sides = coupled_sides(problem, method)
        self._problem = problem
        self._rates = [_pair_table(problem, side) for side in sides]
        self._majorant = majorant
        start = _start(problem)
        first: Labelled = (start, (), start) if self._method.name == "independent" else ((), start, ())
        self.states, self.generator = _explore(
            first, lambda state: ((self._clean(to), r) for to, r in self._moves(state))
        )
        self.sizes = np.arange(1, problem._start.mass + 1)
        self.probabilities = _evolve(self.generator, problem.times)

    def _clean(self, state: Labelled) -> Labelled:
        plus, shared, minus = state
        if self._method.name == "independent" or not self._method.cleanup:
            return state
        common = list((Counter(plus) & Counter(minus)).elements())
        return _edit(plus, common), _edit(shared, add=common), _edit(minus, common)

    def _moves(self, state: Labelled) -> Iterator[tuple[Labelled, float]]:
        plus, shared, minus = state
        k_plus, k_minus = self._rates
        for x, y, number in _pairs(shared):
            up, down, rest = number * k_plus(x, y), number * k_minus(x, y), _edit(shared, (x, y))
            yield (plus, _edit(rest, add=[x + y]), minus), min(up, down)
            yield (_edit(plus, add=[x + y]), rest, _edit(minus, add=[x, y])), up - down
            yield (_edit(plus, add=[x, y]), rest, _edit(minus, add=[x + y])), down - up
        for x, y, number in _pairs(plus):
            yield (_edit(plus, (x, y), [x + y]), shared, minus), number * k_plus(x, y)
        for x, y, number in _pairs(minus):
            yield (plus, shared, _edit(minus, (x, y), [x + y])), number * k_minus(x, y)
        for y, number in Counter(shared).items():
            for x, z, rate in self._partners(plus, y, minus):
                joined = (
                    _edit(plus, [x] * (x > 0), [x + y]),
                    _edit(shared, [y]),
                    _edit(minus, [z] * (z > 0), [z + y]),
                )
                yield joined, number * rate

    def _partners(self, plus: Sizes, y: int, minus: Sizes) -> Iterator[tuple[int, int, float]]:
        """The rates at which one ⊙ of size y joins a ⊕ of size x and a ⊖ of size z; size 0 means none."""
        ups = {x: n * self._rates[0](x, y) for x, n in Counter(plus).items()}
        downs = {z: n * self._rates[1](z, y) for z, n in Counter(minus).items()}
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
        def bound(x: int) -> float:
            return float(self._majorant(x, y)) if self._majorant else max(rate(x, y) for rate in self._rates)

        weights = {x: n * bound(x) for x, n in Counter(side).items()}
        total = sum(weights.values())
        return {x: weight / total for x, weight in weights.items() if weight}

    @cached_property
    def _label_counts(self) -> dict[str, Ints]:
        by_label = zip(("plus", "shared", "minus"), zip(*self.states, strict=True), strict=True)
        return {name: _counts(multisets, len(self.sizes)) for name, multisets in by_label}

    @cached_property
    def estimates(self) -> Floats:
        """The central difference in each state, by state and size."""
        unit = self._problem.concentration / self._problem.particles / self._epsilon
        return (self._label_counts["plus"] - self._label_counts["minus"]) * unit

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


def coupled_sides(problem: Problem, method: Method | str) -> tuple[Method, float, tuple[Rate, Rate]]:
    """The method, its ε, and K⁺ and K⁻, for a central difference in one parameter."""
    method = resolve(method, problem)
    if method.name in ("plain", "tangent") or len(problem.wrt) != 1:
        raise InputError("This needs a central difference (single, double or independent) in one parameter.")
    ((name, epsilon),) = epsilons(problem, method.epsilon).items()
    return method, epsilon, sides_of(problem, name, epsilon)
