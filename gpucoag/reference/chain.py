"""The Markov chains themselves, as sparse generators over all reachable states. They serve only for small N.

With weights they are neither doubled nor halved, so they hold until a run first is.
"""

import itertools
from collections import defaultdict
from collections.abc import Iterable, Iterator
from functools import cached_property

import numpy as np

from gpucoag.arrays import Floats, Ints
from gpucoag.errors import InputError
from gpucoag.model.forms import Side, sides_of
from gpucoag.model.method import DIFFERENCES, Method
from gpucoag.model.model import Model
from gpucoag.planning.steps import steps_for
from gpucoag.posing.problem import Problem, model_of
from gpucoag.reference.markov import evolve, explore
from gpucoag.reference.moves import Labelled, LabelledMoves, Majorant, cleaned_up, moves_of_one_system
from gpucoag.reference.rules import MOST_PARTICLES, Rules, Sizes
from gpucoag.reprs import counted

_LABELS = ("plus", "shared", "minus")  # in the order of `Labelled`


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
            for after, rate in moves_of_one_system(rules, side=0, sizes=state, has_inflow=True):
                is_followed = len(after) <= max_particles
                yield (after if is_followed else None), rate

        self.states, self.generator = explore(starts, moves)
        self.sizes = rules.sizes_up_to(_largest(self.states))
        self.probabilities = evolve(self.generator, starts, model.times)
        self.escaped: Floats = 1 - self.probabilities.sum(axis=1)
        by_state = _densities(model, _counts(self.states, len(self.sizes)), self.sizes)
        self.density: Floats = self.probabilities @ by_state
        self.variance: Floats = self.probabilities @ by_state**2 - self.density**2

    def __repr__(self) -> str:
        return f"<MasterEquation of {counted(len(self.states), 'state')} at {counted(len(self.probabilities), 'time')}>"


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
        majorant: Majorant | None = None,
        *,
        max_particles: int = MOST_PARTICLES,
    ) -> None:
        model = model_of(problem)
        method, epsilon, sides = coupled_sides(model, method)
        rules = Rules(model, sides)
        self._model = model
        self._epsilon = epsilon
        raw_moves = LabelledMoves(rules, method, majorant)
        cleans_up = raw_moves.is_coupled and method.cleanup

        def moves(state: Labelled) -> Iterator[tuple[Labelled | None, float]]:
            """Yields the moves after the cleanup. A state with too many particles is None."""
            for after, rate in raw_moves(state):
                plus, shared, minus = after
                if len(shared) + max(len(plus), len(minus)) > max_particles:
                    yield None, rate
                elif cleans_up:
                    yield cleaned_up(after), rate
                else:
                    yield after, rate

        starts: defaultdict[Labelled, float] = defaultdict(float)
        for (upper, lower), chance in rules.starts().items():
            start: Labelled = (upper, (), lower)
            if raw_moves.is_coupled:
                start = cleaned_up(start)
            starts[start] += chance
        self.states, self.generator = explore(starts, moves)
        self.sizes = rules.sizes_up_to(_largest(itertools.chain.from_iterable(self.states)))
        self.probabilities = evolve(self.generator, starts, model.times)
        self.escaped: Floats = 1 - self.probabilities.sum(axis=1)

    @cached_property
    def _label_counts(self) -> dict[str, Ints]:
        """The number of particles by label, state and size."""
        counts = {}
        for index, label in enumerate(_LABELS):
            counts[label] = _counts([state[index] for state in self.states], len(self.sizes))
        return counts

    @cached_property
    def estimates(self) -> Floats:
        """The central difference in each state, by state and size."""
        difference = self._label_counts["plus"] - self._label_counts["minus"]
        return _densities(self._model, difference, self.sizes) / self._epsilon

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
        return {label: self.probabilities @ counts.sum(axis=1) for label, counts in self._label_counts.items()}

    @property
    def label_variances(self) -> dict[str, Floats]:
        """The variances of those numbers, by time."""
        variances = {}
        for label, mean in self.labels.items():
            by_state = self._label_counts[label].sum(axis=1)
            variances[label] = self.probabilities @ by_state**2 - mean**2
        return variances

    def __repr__(self) -> str:
        return f"<LabelledChain of {counted(len(self.states), 'state')} at {counted(len(self.probabilities), 'time')}>"


def coupled_sides(model: Model, method: Method | str) -> tuple[Method, float, tuple[Side, Side]]:
    """Returns the method, its ε, and the two systems, for a difference in one parameter."""
    if not isinstance(method, Method):
        method = Method(method)
    if method.name not in DIFFERENCES or len(model.wrt) != 1:
        raise InputError("This needs a central difference (single, double or independent) in one parameter.")
    (name,) = model.wrt
    step = steps_for(model, method.epsilon, method.one_sided)[name]
    return method, step.epsilon, sides_of(model, name, step)


def _largest(multisets: Iterable[Sizes]) -> int:
    return max(itertools.chain.from_iterable(multisets), default=1)


def _counts(multisets: Iterable[Sizes], size_count: int) -> Ints:
    """Counts the particles of each multiset, by size from 1."""
    counts = [np.bincount(np.array(sizes, dtype=np.int64), minlength=size_count + 1) for sizes in multisets]
    return np.array(counts)[:, 1:]


def _densities(model: Model, counts: Ints, sizes: np.ndarray) -> Floats:
    """Turns counts of simulated particles, with the sizes on the last axis, into number densities."""
    return np.asarray(model.space.densities(counts) * model.space.weighting.weights(sizes))
