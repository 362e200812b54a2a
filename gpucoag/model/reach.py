"""Which sizes a replica starts with or is fed, and how many particles and how much mass that can come to."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from gpucoag import limits
from gpucoag.arrays import Floats, Ints
from gpucoag.errors import InputError
from gpucoag.formula.evaluation import evaluate
from gpucoag.model.processes.process import SPARE_OCTAVES, Process
from gpucoag.model.processes.source import SourceProcess
from gpucoag.sizes.grid import Classes
from gpucoag.sizes.grid_space import GridSpace
from gpucoag.sizes.modes import Params
from gpucoag.sizes.space import SizeSpace
from gpucoag.sizes.start import Start

_MOST_CLASSES_BELOW = limits.MAX_CLASSES // 2  # that fragments may add to a physical grid
_GROWTH_OCTAVES = 30  # how far growth is expected to take the mass


@dataclass(frozen=True, eq=False)
class Reach:
    """Over all the systems of a run."""

    space: SizeSpace
    keys: Ints
    counts: Floats  # expected in a replica, at most
    is_open: bool  # whether there are other processes
    octaves_below: int  # how far below its keys particles can get
    can_grow: bool
    is_random: bool
    is_rescaled: bool = False  # whether doubling and halving hold the population near N

    @classmethod
    def of(cls, start: Start, processes: Sequence[Process], end: float, systems: Sequence[Params]) -> "Reach":
        space = start.space
        if start.rounded:
            return cls(space, start.rounded.sizes, start.rounded.counts.astype(np.float64), False, 0, False, False)
        sources = [each for each in processes if isinstance(each, SourceProcess)]
        mixtures = [start.mixture, *(source.mixture for source in sources)]
        keys = np.unique(np.concatenate([mixture.support(params) for mixture in mixtures for params in systems]))
        keys = space.with_neighbours(keys, margin=int(any(mixture.names for mixture in mixtures)))
        counts = np.max([space.counts(start.density(keys, params)) for params in systems], axis=0)
        for source in sources:
            fed = float(space.counts(np.nan_to_num(evaluate(source.law.of_size, start.params)))) * end
            counts = counts + np.clip(fed, 1, limits.MAX_PARTICLES) * source.mixture.shares(keys, start.params)
        smallest = float(space.sizes(keys[:1])[0])
        below = max((each.octaves_below(smallest, params, end) for each in processes for params in systems), default=0)
        return cls(space, keys, counts, bool(processes), below, any(each.can_grow for each in processes), True)

    def rescaled(self) -> "Reach":
        """In simulated particles, for a run with weights. No mass bounds its sizes."""
        counts = self.counts * self.space.weighting.lightness(self.sizes)
        counts *= 2 * self.space.particles / counts.sum()
        return replace(self, counts=counts, is_open=True, can_grow=True, is_rescaled=True)

    @property
    def sizes(self) -> np.ndarray:
        return self.space.sizes(self.keys)

    @property
    def particles(self) -> int:
        return int(np.ceil(self.counts.sum())) + self.is_random

    @property
    def mass(self) -> float:
        """Systematic sampling exceeds the mean by less than the largest size."""
        return float(self.sizes @ self.counts) + self.is_random * float(self.sizes[-1])

    @property
    def likely_largest(self) -> float:
        return self.mass * 2.0 ** (_GROWTH_OCTAVES * self.can_grow)

    def classes(self, largest: float) -> Classes:
        """From the smallest class that can be occupied, to this size or the limit."""
        assert isinstance(self.space, GridSpace)
        grid, first = self.space.grid, int(self.keys[0])
        if self.octaves_below:
            below = min(self.octaves_below, max(_MOST_CLASSES_BELOW // grid.resolution, SPARE_OCTAVES))
            first = 1 if grid.unit == 1 else max(first - below * grid.resolution, 2 * grid.resolution)
        if self.keys[-1] - first >= limits.MAX_CLASSES - grid.resolution:
            raise InputError(
                f"The problem spans more than the limit of {limits.MAX_CLASSES:,} classes. Give a smaller --grid."
            )
        last = max(grid.key_below(min(largest, 1024 * limits.MAX_GRID_SIZE)), int(self.keys[-1])) + 1
        return Classes(grid, first, min(last - first + 2, limits.MAX_CLASSES))

    @property
    def early_classes(self) -> Classes:
        """The classes that matter early in a run."""
        return self.classes(64 * float(self.sizes[-1]))
