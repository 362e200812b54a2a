"""What can happen to single particles and pairs, for the exact chains. A size is a whole size or a grid's slot."""

import functools
import itertools
from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple, TypeVar

import numpy as np

from gpucoag.errors import InputError
from gpucoag.model.forms import Side
from gpucoag.model.model import Model
from gpucoag.model.processes.process import Pieces
from gpucoag.sizes.grid import Classes, Grid
from gpucoag.sizes.whole_space import WholeSpace

MOST_PARTICLES, MOST_MASS = 60, 1000
_WHOLE_SIZES = Classes(Grid(MOST_MASS + 1), 1, 2 * MOST_MASS + 1)  # a grid so fine that it keeps every one
Sizes = tuple[int, ...]  # a multiset, in ascending order
T = TypeVar("T")
# Outcomes in the order in which one uniform number chooses them, each with its chance or rate.
Ladder = list[tuple[T, float]]


class Merger(NamedTuple):
    """With weights, a particle that is heavier than the sum may live on."""

    sum: int
    takes_x: bool = True
    takes_y: bool = True

    def taken(self, x: int, y: int) -> Sizes:
        return (x,) * self.takes_x + (y,) * self.takes_y


def coupled(one: Ladder[Any], other: Ladder[Any], neither: Any) -> Iterator[tuple[Any, Any, float]]:
    """What one shared number makes of two ladders. Above the shorter one, that side does `neither`."""
    ends = [np.cumsum([weight for _, weight in ladder]) for ladder in (one, other)]
    for low, high in itertools.pairwise(np.unique([0, *ends[0], *ends[1]])):
        first, second = (
            [*(each for each, _ in ladder), neither][np.searchsorted(own, low, "right")]
            for ladder, own in zip((one, other), ends, strict=True)
        )
        if high - low > 1e-14 * high:
            yield first, second, float(high - low)


class Rules:
    def __init__(self, model: Model, sides: Sequence[Side]) -> None:
        model.require_start()
        if model.varies_in_time:
            raise InputError("A chain has steady rates, so it cannot take a time factor or anything else that varies.")
        if model.has_mixed_rates:
            raise InputError("A chain has sizes alone, so it cannot take a rate that depends on composition.")
        self._model, self._sides = model, sides
        self._reach = reach = model.reach([side.params for side in sides])
        is_whole = isinstance(model.space, WholeSpace)
        if model.particles > MOST_PARTICLES or (is_whole and reach.mass > MOST_MASS):
            raise InputError(
                f"A chain takes at most {MOST_PARTICLES} particles of total mass {MOST_MASS:,}. Use a smaller N."
            )
        self._classes = classes = _WHOLE_SIZES if is_whole else reach.classes(1024 * reach.likely_largest)
        self._sizes, self._least_listed = classes.sizes, int(reach.mass) * is_whole
        self._kernels = [side.kernel(model) for side in sides]
        self._jumps = [[side.jumps(each, classes) for side in sides] for each in model.processes]
        self.pair_rate = functools.cache(self._pair_rate)
        self.mergers, self._pieces = functools.cache(self._mergers), functools.cache(self._pieces_of)
        self._lightness = model.space.weighting.lightness(classes.sizes)

    def sizes_up_to(self, largest: int) -> np.ndarray:
        """The sizes that a chain's arrays are by, if this is the largest slot that occurs."""
        return self._model.space.sizes(self._classes.keys[1 : max(largest, self._least_listed) + 1])

    def _rounded(self, size: float) -> Ladder[int]:
        below, chance = self._classes.locate(size)
        return [(int(below), 1 - float(chance)), *[(int(below) + 1, float(chance))] * bool(chance)]

    def _mergers(self, x: int, y: int) -> Ladder[Merger]:
        found = self._weighted_mergers(x, y)
        return [(merger, share / sum(each for _, each in found)) for merger, share in found]

    def _weighted_mergers(self, x: int, y: int) -> Ladder[Merger]:
        """Each with its rate over the true one. Those that change nothing are left out."""
        sums = self._rounded(self._sizes[x] + self._sizes[y])
        if not self._model.is_weighted:
            return [(Merger(size), chance) for size, chance in sums]
        (low, high), own = sorted((x, y)), self._lightness
        created = [(size, chance * own[size]) for size, chance in reversed(sums)]
        whole, found = sum(share for _, share in created), []
        taken = coupled([(True, own[low])], [(False, max(whole - own[high], 0)), (True, own[high])], False)
        takings = [((takes_low, takes_high), share) for takes_low, takes_high, share in taken]
        for size, takes, share in coupled(created, takings, None):
            if size and takes and (size, *takes) != (high, False, True):
                found.append((Merger(size, *(takes if x < y else takes[::-1])), share / (own[x] * own[y])))
        return found

    def _pieces_of(self, process: int, x: int) -> Ladder[Sizes]:
        """The pieces of a breakup, by chance. The two are rounded in opposite directions."""
        unit, whole = self._classes.grid.unit, self.size(x)
        if self._model.processes[process].pieces == Pieces.HALVES:
            firsts = np.array([whole / 2])
        elif whole / unit <= MOST_MASS:
            firsts = unit * np.arange(1, whole / unit)
        else:
            raise InputError(f"A chain breaks up sizes of at most {MOST_MASS:,}.")
        return [
            (tuple(pair), chance / len(firsts))
            for first in firsts
            for *pair, chance in coupled(self._rounded(first)[::-1], self._rounded(whole - first), 0)
        ]

    def size(self, slot: int) -> float:
        return float(self._sizes[slot])

    def starts(self) -> dict[tuple[Sizes, ...], float]:
        """Each side's particles, by chance: systematic sampling from the largest size down, with one phase."""
        model, keys = self._model, self._reach.keys
        counts = [
            self._reach.counts
            if model.start.rounded
            else model.space.counts(side.start(model.start, keys)) * model.space.weighting.lightness(self._reach.sizes)
            for side in self._sides
        ]
        sums = np.round(np.cumsum(np.array(counts)[:, ::-1], axis=1), 12)
        slots = self._classes.slots_of(keys)[::-1]
        found: defaultdict[tuple[Sizes, ...], float] = defaultdict(float)
        for low, high in itertools.pairwise(np.unique([0, *(-sums % 1).flat, 1])):
            drawn = np.diff(np.floor(sums + (low + high) / 2), axis=1, prepend=0).astype(np.int64)
            found[tuple(tuple(np.repeat(slots, each)[::-1].tolist()) for each in drawn)] += high - low
        return {start: chance for start, chance in found.items() if chance > 1e-11}

    def _pair_rate(self, side: int, x: int, y: int) -> float:
        rate = float(self._kernels[side].checked(np.array(self._sizes[x]), np.array(self._sizes[y])))
        return rate / self._model.space.volume * sum(share for _, share in self._weighted_mergers(x, y))

    @property
    def movers(self) -> list[int]:
        return [index for index, each in enumerate(self._model.processes) if not each.is_source]

    def jumps(self, index: int, side: int, x: int) -> Ladder[Sizes | None]:
        """What a particle becomes under one process, by rate. None stands for the pieces of a breakup."""
        process, (targets, rates) = self._model.processes[index], self._jumps[index][side]
        if np.isnan(rates[x]).any():
            process.require_usable(self._classes, self._jumps[index][side], self._sides[side].params)
        found: Ladder[Sizes | None] = []
        for branch in np.flatnonzero(rates[x]).tolist():
            target, rate = int(targets[x]) + branch, float(rates[x, branch])
            if process.is_source:
                rate *= self._model.space.volume * self._lightness[x]
            else:
                rate *= max(self._lightness[target] / self._lightness[x], 1)
            found.append((None if process.pieces else (target,), rate))
        return found

    def products(self, index: int, x: int, after: Sizes | None) -> Ladder[Sizes]:
        """The particles that one of those jumps leaves, by chance."""
        if after is None:
            return [
                (kept, chance * share)
                for (first, second), chance in self._pieces(index, x)
                for kept, share in self._kept(x, first, second, self._lightness[second])
            ]
        if self._model.processes[index].is_source:
            return [(after, 1.0)]
        return self._kept(x, after[0], x, max(self._lightness[after[0]] - self._lightness[x], 0))

    def _kept(self, x: int, first: int, second: int, of_second: float) -> Ladder[Sizes]:
        """One point keeps the first if it is low enough, and the second if it is high enough."""
        top = max(self._lightness[x], self._lightness[first])
        firsts = [(first, self._lightness[first]), (0, top - self._lightness[first])]
        both = coupled(firsts, [(0, top - of_second), (second, of_second)], 0)
        return [(tuple(filter(None, pair)), share / top) for *pair, share in both]

    @functools.cached_property
    def inflows(self) -> list[tuple[int, int]]:
        """Each source, with each slot that it can fill."""
        return [
            (process, int(slot))
            for process in sorted(set(range(len(self._jumps))) - set(self.movers))
            for slot in np.flatnonzero(np.any([each.rates[:, 0] for each in self._jumps[process]], axis=0))
        ]
