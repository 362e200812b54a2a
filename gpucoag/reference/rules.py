"""What can happen to single particles and pairs, for the exact chains.

A size here is a whole size or a grid's slot, and size 0 is no particle. A side is the index of one of the systems.
"""

import functools
import itertools
from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple, TypeVar

import numpy as np

from gpucoag.arrays import Floats
from gpucoag.errors import InputError
from gpucoag.model import capabilities
from gpucoag.model.capabilities import Task
from gpucoag.model.forms import Side
from gpucoag.model.model import Model
from gpucoag.model.processes.process import Pieces
from gpucoag.sizes.grid import Classes, Grid
from gpucoag.sizes.whole_space import WholeSpace

MOST_PARTICLES = 60
MOST_MASS = 1000
_WHOLE_SIZES = Classes(Grid(MOST_MASS + 1), first=1, slots=2 * MOST_MASS + 1)  # a grid so fine that it keeps every one
_SPARE_RANGE = 1024  # a grid's classes reach so many times beyond the likely largest size

# These keep rounding errors from making outcomes, and so states, of their own.
_SLIVER = 1e-14  # as a share of the sum of chances
_COUNT_DECIMALS = 12
_LEAST_START_CHANCE = 1e-11

Sizes = tuple[int, ...]  # a multiset, in ascending order
Outcome = TypeVar("Outcome")
# Outcomes in the order in which one uniform number chooses them, each with its chance or rate.
Outcomes = list[tuple[Outcome, float]]


class Merger(NamedTuple):
    """What a collision of x and y does. With weights, a particle that is heavier than the sum may live on."""

    sum: int
    takes_x: bool = True
    takes_y: bool = True

    def taken(self, x: int, y: int) -> Sizes:
        """Returns those of the two that are gone."""
        taken = []
        if self.takes_x:
            taken.append(x)
        if self.takes_y:
            taken.append(y)
        return tuple(taken)


def coupled(first: Outcomes[Any], second: Outcomes[Any], beyond: Any) -> Iterator[tuple[Any, Any, float]]:
    """Yields the quantile coupling: each pair of outcomes that one shared uniform number gives, with its chance.

    If one list has the smaller total, its outcome above that total is `beyond`.
    """
    first_ends = np.cumsum([chance for _, chance in first])
    second_ends = np.cumsum([chance for _, chance in second])

    def outcome_at(point: float, outcomes: Outcomes[Any], ends: Floats) -> Any:
        index = np.searchsorted(ends, point, "right")
        return outcomes[index][0] if index < len(outcomes) else beyond

    for low, high in itertools.pairwise(np.unique([0, *first_ends, *second_ends])):
        if high - low > _SLIVER * high:
            yield outcome_at(low, first, first_ends), outcome_at(low, second, second_ends), float(high - low)


class Rules:
    """The rates and the outcomes of one model's events, at the parameters of one or two sides."""

    def __init__(self, model: Model, sides: Sequence[Side]) -> None:
        model.require_start()
        capabilities.require(model, Task.EXACT_CHAIN)
        reach = model.reach([side.params for side in sides])
        is_whole = isinstance(model.space, WholeSpace)
        if model.particles > MOST_PARTICLES or (is_whole and reach.mass > MOST_MASS):
            raise InputError(
                f"A chain takes at most {MOST_PARTICLES} particles of total mass {MOST_MASS:,}. Use a smaller N."
            )

        self._model = model
        self._sides = sides
        self._reach = reach
        self._classes = _WHOLE_SIZES if is_whole else reach.classes(_SPARE_RANGE * reach.likely_largest)
        self._sizes = self._classes.sizes
        self._least_listed = int(reach.mass) if is_whole else 0
        self._lightness = model.space.weighting.lightness(self._sizes)
        self._kernels = [side.kernel(model) for side in sides]
        self._jumps = [[side.jumps(process, self._classes) for side in sides] for process in model.processes]

        self.pair_rate = functools.cache(self._pair_rate)
        self.mergers = functools.cache(self._mergers)
        self._pieces = functools.cache(self._pieces_of)

    def size(self, slot: int) -> float:
        return float(self._sizes[slot])

    def sizes_up_to(self, largest: int) -> np.ndarray:
        """Returns the sizes that a chain's arrays are by, if this is the largest slot that occurs."""
        return self._model.space.sizes(self._classes.keys[1 : max(largest, self._least_listed) + 1])

    def starts(self) -> dict[tuple[Sizes, ...], float]:
        """Returns the chance of each start, which has the particles of each side.

        They are drawn by systematic sampling from the largest size down, and all sides share its phase.
        """
        slots = self._classes.slots_of(self._reach.keys)
        counts = np.array([self._mean_counts(side) for side in self._sides])
        cumulative = np.round(np.cumsum(counts[:, ::-1], axis=1), _COUNT_DECIMALS)
        critical_phases = np.unique([0, *(-cumulative % 1).flat, 1])

        chances: defaultdict[tuple[Sizes, ...], float] = defaultdict(float)
        for low, high in itertools.pairwise(critical_phases):
            from_largest = np.diff(np.floor(cumulative + (low + high) / 2), axis=1, prepend=0).astype(np.int64)
            start = tuple(tuple(np.repeat(slots, drawn[::-1]).tolist()) for drawn in from_largest)
            chances[start] += high - low
        return {start: chance for start, chance in chances.items() if chance > _LEAST_START_CHANCE}

    def _mean_counts(self, side: Side) -> np.ndarray:
        """Returns the mean number of simulated particles at time 0, by key."""
        start = self._model.start
        if start.rounded:
            return self._reach.counts
        space = self._model.space
        return space.counts(side.start(start, self._reach.keys)) * space.weighting.lightness(self._reach.sizes)

    def _rounded(self, size: float) -> Outcomes[int]:
        below, chance_of_above = self._classes.locate(size)
        outcomes = [(int(below), 1 - float(chance_of_above))]
        if chance_of_above:
            outcomes.append((int(below) + 1, float(chance_of_above)))
        return outcomes

    def _pair_rate(self, side: int, x: int, y: int) -> float:
        """Returns the rate at which one pair of these sizes collides and changes something."""
        rate = float(self._kernels[side].checked(np.array(self._sizes[x]), np.array(self._sizes[y])))
        return rate / self._model.space.volume * _total(self._relative_rates(x, y))

    def _mergers(self, x: int, y: int) -> Outcomes[Merger]:
        """Returns the outcomes of such a collision, by chance."""
        rates = self._relative_rates(x, y)
        total = _total(rates)
        return [(merger, rate / total) for merger, rate in rates]

    def _relative_rates(self, x: int, y: int) -> Outcomes[Merger]:
        """Returns each merger with its rate over that without weights. Those that change nothing are left out."""
        sums = self._rounded(self._sizes[x] + self._sizes[y])
        if not self._model.is_weighted:
            return [(Merger(size), chance) for size, chance in sums]

        # One point in a range decides all. Its bottom takes the smaller particle, and its top takes the larger.
        smaller, larger = sorted((x, y))
        lightness = self._lightness
        created = [(size, chance * lightness[size]) for size, chance in reversed(sums)]
        smaller_taken = [(True, lightness[smaller])]
        larger_taken = [(False, max(_total(created) - lightness[larger], 0)), (True, lightness[larger])]
        taken: Outcomes[tuple[bool, bool]] = []
        for takes_smaller, takes_larger, width in coupled(smaller_taken, larger_taken, beyond=False):
            taken.append(((takes_smaller, takes_larger), width))

        mergers = []
        for size, takes, width in coupled(created, taken, beyond=None):
            if size is None or takes is None:
                continue
            takes_smaller, takes_larger = takes
            if size == larger and takes_larger and not takes_smaller:
                continue
            if x < y:
                merger = Merger(size, takes_x=takes_smaller, takes_y=takes_larger)
            else:
                merger = Merger(size, takes_x=takes_larger, takes_y=takes_smaller)
            mergers.append((merger, width / (lightness[x] * lightness[y])))
        return mergers

    @functools.cached_property
    def movers(self) -> list[int]:
        """The indices of the processes that take a particle."""
        return [index for index, process in enumerate(self._model.processes) if not process.is_source]

    @functools.cached_property
    def inflows(self) -> list[tuple[int, int]]:
        """The index of each source, with each slot that it can fill."""
        inflows = []
        for index, process in enumerate(self._model.processes):
            if process.is_source:
                can_fill = np.any([jumps.rates[:, 0] for jumps in self._jumps[index]], axis=0)
                inflows += [(index, int(slot)) for slot in np.flatnonzero(can_fill)]
        return inflows

    def jumps(self, index: int, side: int, x: int) -> Outcomes[Sizes | None]:
        """Returns what a particle becomes under one process, by rate. None stands for the pieces of a breakup."""
        process = self._model.processes[index]
        table = self._jumps[index][side]
        if np.isnan(table.rates[x]).any():
            process.require_usable(self._classes, table, self._sides[side].params)
        outcomes: Outcomes[Sizes | None] = []
        for branch in np.flatnonzero(table.rates[x]).tolist():
            target = int(table.targets[x]) + branch
            rate = float(table.rates[x, branch])
            if process.is_source:
                rate *= self._model.space.volume * self._lightness[x]
            else:
                rate *= max(self._lightness[target] / self._lightness[x], 1)
            outcomes.append((None if process.pieces else (target,), rate))
        return outcomes

    def products(self, index: int, x: int, after: Sizes | None) -> Outcomes[Sizes]:
        """Returns the particles that one of those jumps leaves, by chance."""
        if after is None:
            outcomes = []
            for (first, second), chance in self._pieces(index, x):
                for survivors, share in self._survivors(x, first, second, self._lightness[second]):
                    outcomes.append((survivors, chance * share))
            return outcomes
        if self._model.processes[index].is_source:
            return [(after, 1.0)]
        # A particle that jumps to a lighter size does so more often, and may also stay.
        (target,) = after
        return self._survivors(x, target, x, max(self._lightness[target] - self._lightness[x], 0))

    def _pieces_of(self, index: int, x: int) -> Outcomes[Sizes]:
        """Returns the two pieces of a breakup, by chance. They are rounded in opposite directions."""
        unit = self._classes.grid.unit
        whole = self.size(x)
        if self._model.processes[index].pieces == Pieces.HALVES:
            first_sizes = np.array([whole / 2])
        elif whole / unit <= MOST_MASS:
            first_sizes = unit * np.arange(1, whole / unit)
        else:
            raise InputError(f"A chain breaks up sizes of at most {MOST_MASS:,}.")
        outcomes: Outcomes[Sizes] = []
        for size in first_sizes:
            for first, second, chance in coupled(self._rounded(size)[::-1], self._rounded(whole - size), beyond=0):
                outcomes.append(((first, second), chance / len(first_sizes)))
        return outcomes

    def _survivors(self, x: int, first: int, second: int, second_width: float) -> Outcomes[Sizes]:
        """Returns which of two particles that come from x are kept, by chance.

        One point in a range keeps the first if it is low enough, and the second if it is within `second_width` of the
        top.
        """
        top = max(self._lightness[x], self._lightness[first])
        of_first = [(first, self._lightness[first]), (0, top - self._lightness[first])]
        of_second = [(0, top - second_width), (second, second_width)]
        outcomes = []
        for first_kept, second_kept, width in coupled(of_first, of_second, beyond=0):
            survivors = tuple(size for size in (first_kept, second_kept) if size != 0)
            outcomes.append((survivors, width / top))
        return outcomes


def _total(outcomes: Outcomes[Any]) -> float:
    return sum(chance for _, chance in outcomes)
