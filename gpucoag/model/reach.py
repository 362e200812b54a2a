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
from gpucoag.units.typed_unit import TypedUnit

_MOST_CLASSES_BELOW = limits.MAX_CLASSES // 2  # that fragments may add to a physical grid
_GROWTH_OCTAVES = 30  # how far growth is expected to take the mass
_MEAN_FIELD_PARTICLES = 10**6  # the mean field's tail reaches about as far as the mass of this many
_MEAN_FIELD_HEADROOM = 8  # one more doubling of the diameter
_EARLY_GROWTH = 64  # times the largest size that enters, which is how far the first merges get
_LARGEST_CLASS = 1024 * limits.MAX_GRID_SIZE  # leaves room for merges of the largest size that may enter


@dataclass(frozen=True, eq=False, kw_only=True)
class Reach:
    """The bounds on one replica's population, over all the systems of a run.

    Attributes:
        keys: The sizes that the start and the sources can fill, in ascending order.
        counts: By key, the most particles that a replica can expect.
        is_open: Whether anything but coagulation changes the population.
        octaves_below: How far below the keys particles can get.
        is_random: Whether each replica rounds its own start.
        is_rescaled: Whether doubling and halving hold the population near N.
    """

    space: SizeSpace
    keys: Ints
    counts: Floats
    is_open: bool = False
    octaves_below: int = 0
    can_grow: bool = False
    is_random: bool = False
    is_rescaled: bool = False

    @classmethod
    def of(
        cls, start: Start, processes: Sequence[Process], end: float, systems: Sequence[Params], time_unit: TypedUnit
    ) -> "Reach":
        """Finds the reach up to the time `end`. `systems` has the parameters of each system."""
        space = start.space
        if start.rounded:
            return cls(space=space, keys=start.rounded.sizes, counts=start.rounded.counts.astype(np.float64))
        sources = [process for process in processes if isinstance(process, SourceProcess)]
        keys = _entering_keys(start, sources, systems)
        counts = np.max([space.counts(start.density(keys, params)) for params in systems], axis=0)
        for source in sources:
            rate = np.nan_to_num(evaluate(source.law.of_size, start.params))
            fed = np.clip(float(space.counts(rate)) * end, 1, limits.MAX_PARTICLES)
            counts = counts + fed * source.mixture.shares(keys, start.params)
        smallest = float(space.sizes(keys[:1])[0])
        depths = [
            process.octaves_below(smallest, params, end, time_unit) for process in processes for params in systems
        ]
        return cls(
            space=space,
            keys=keys,
            counts=counts,
            is_open=bool(processes),
            octaves_below=max(depths, default=0),
            can_grow=any(process.can_grow for process in processes),
            is_random=True,
        )

    def rescaled(self) -> "Reach":
        """Returns the reach of a run with weights, which holds up to 2N simulated particles of any size."""
        counts = self.counts * self.space.weighting.lightness(self.sizes)
        counts *= 2 * self.space.particles / counts.sum()
        return replace(self, counts=counts, is_open=True, can_grow=True, is_rescaled=True)

    @property
    def sizes(self) -> np.ndarray:
        return self.space.sizes(self.keys)

    @property
    def particles(self) -> int:
        particles = int(np.ceil(self.counts.sum()))
        return particles + 1 if self.is_random else particles

    @property
    def mass(self) -> float:
        mass = float(self.sizes @ self.counts)
        if self.is_random:  # systematic sampling exceeds the mean by less than the largest size
            mass += float(self.sizes[-1])
        return mass

    @property
    def likely_largest(self) -> float:
        """The largest size that a replica is likely to make."""
        if self.can_grow:
            return self.mass * 2.0**_GROWTH_OCTAVES
        return self.mass

    @property
    def mean_field_largest(self) -> float:
        """The largest size that matters in a replica or in the mean field, which no finite mass bounds."""
        return _MEAN_FIELD_HEADROOM * self.likely_largest * max(1, _MEAN_FIELD_PARTICLES / self.particles)

    def classes(self, largest: float) -> Classes:
        """Returns the classes from the smallest that can be occupied up to this size, or up to the limit."""
        assert isinstance(self.space, GridSpace)
        grid = self.space.grid
        first = int(self.keys[0])
        if self.octaves_below and grid.unit == 1:
            first = 1
        elif self.octaves_below:
            octaves = min(self.octaves_below, max(_MOST_CLASSES_BELOW // grid.resolution, SPARE_OCTAVES))
            first = max(first - octaves * grid.resolution, 2 * grid.resolution)
        if self.keys[-1] - first >= limits.MAX_CLASSES - grid.resolution:
            raise InputError(
                f"The problem spans more than the limit of {limits.MAX_CLASSES:,} classes. Give a smaller --grid."
            )
        last = max(grid.key_below(min(largest, _LARGEST_CLASS)), int(self.keys[-1])) + 1
        slots = last - first + 2  # with both ends, and slot 0 for nothing
        return Classes(grid, first, min(slots, limits.MAX_CLASSES))

    @property
    def early_classes(self) -> Classes:
        """The classes that matter early in a run."""
        return self.classes(_EARLY_GROWTH * float(self.sizes[-1]))


def _entering_keys(start: Start, sources: Sequence[SourceProcess], systems: Sequence[Params]) -> Ints:
    mixtures = [start.mixture, *(source.mixture for source in sources)]
    supports = [mixture.support(params) for mixture in mixtures for params in systems]
    can_move = any(mixture.names for mixture in mixtures)
    return start.space.with_neighbours(np.unique(np.concatenate(supports)), margin=1 if can_move else 0)
