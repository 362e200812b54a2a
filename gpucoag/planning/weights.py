"""What weights make of each jump's rate (DeVille, Riemer and West, 2011).

A jump runs as often as its lightest particle needs, and heavier ones take part with a chance. See `merger` in
kernels/grid_sizes.cuh, and `with_weights` in kernels/processes.cuh.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from gpucoag.arrays import Floats, Ints
from gpucoag.model.processes.process import BRANCHES, Process
from gpucoag.sizes.grid import Classes
from gpucoag.sizes.weighting import Weighting

PLACE_BITS = 48  # of the fraction in a class's mantissa
_EXPONENT_MASK = 0xFFFFFFFF  # the bits of a place that hold its power of two
_LARGEST_SHIFT = 63  # of a 64-bit word


def places_of(classes: Classes) -> Ints:
    """Returns each class's place: its mantissa in fixed point, with its power of two in the lowest bits."""
    mantissa, exponent = classes.grid.split_keys(classes.keys)
    return np.asarray(mantissa << PLACE_BITS | exponent)


def classes_above(larger: Ints, smaller: Ints, resolution: int) -> Ints:
    """Returns by how many classes the sum of two lies above the larger, in fixed point. It takes their places."""
    octaves_apart = np.minimum((larger - smaller) & _EXPONENT_MASK, _LARGEST_SHIFT)
    larger_mantissa = larger >> PLACE_BITS << PLACE_BITS
    smaller_mantissa = smaller >> PLACE_BITS << PLACE_BITS
    sum_mantissa = larger_mantissa + (smaller_mantissa >> octaves_apart)
    # In the next octave the classes lie twice as far apart.
    in_next_octave = (sum_mantissa >> 1) + (resolution << PLACE_BITS)
    return np.asarray(np.minimum(sum_mantissa, in_next_octave) - larger_mantissa)


class Odds(NamedTuple):
    """Decides a weighted merge by one point, which is drawn between 0 and `top`. The unit is that of lightness."""

    below: Ints  # the slot at or below the sum
    up: Floats  # a point below this takes the sum to the next slot
    whole: Floats  # the sum's mean lightness
    top: Floats  # beyond this, nothing would change


@dataclass(frozen=True, eq=False)
class Weights:
    """The tables of a run with weights, by slot."""

    weighting: Weighting
    classes: Classes
    may_skip: bool  # whether a merge that changes no count changes nothing, as it does without components

    @cached_property
    def _sizes(self) -> Floats:
        """The classes' sizes, and those that a sum can reach beyond the last."""
        return replace(self.classes, slots=self.classes.slots + self.classes.grid.resolution + 2).sizes

    @cached_property
    def lightness(self) -> Floats:
        return self.weighting.lightness(self._sizes)

    @cached_property
    def weights(self) -> Floats:
        return self.weighting.weights(self._sizes)

    @cached_property
    def _places(self) -> Ints:
        return places_of(self.classes)

    def odds(self, high: Ints, low: Ints) -> Odds:
        """Returns the odds of merges between the larger slots `high` and the smaller slots `low`."""
        distance = classes_above(self._places[high], self._places[low], self.classes.grid.resolution)
        below = high + (distance >> PLACE_BITS)
        chance_up = (distance & (2**PLACE_BITS - 1)) * 2.0**-PLACE_BITS
        up = chance_up * self.lightness[below + 1]
        whole = up + (1 - chance_up) * self.lightness[below]
        top = whole
        if self.may_skip:  # a large particle mostly stays in its class when it meets a tiny one, which stays too
            top = np.where(below == high, np.maximum(up, self.lightness[low]), whole)
        return Odds(below=below, up=up, whole=whole, top=top)

    def of_pairs(self, x: Ints, y: Ints) -> Floats:
        """Returns what multiplies the kernel for these pairs of slots."""
        high = np.maximum(x, y)
        low = np.maximum(np.minimum(x, y), 1)  # slot 0 has no pairs, and no place
        return np.asarray(self.odds(high, low).top * (self.weights[x] * self.weights[y]))

    def of_jumps(self, process: Process, first_targets: Ints) -> Floats:
        """Returns what multiplies a process's rates, by slot and branch. The targets are those of its first branch."""
        slots = np.arange(len(first_targets))[:, None]
        if process.is_source:
            return self.lightness[slots]
        targets = np.clip(first_targets[:, None] + np.arange(BRANCHES), 0, len(self.lightness) - 1)
        return np.asarray(np.maximum(self.lightness[targets] * self.weights[slots], 1))
