"""What weights make of each jump's rate (DeVille, Riemer and West, 2011).

A jump runs as often as its lightest particle needs, and heavier ones take part with a chance. See `merger` in
kernels/grid_sizes.cuh, and `with_weights` in kernels/processes.cuh.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from gpucoag.arrays import Flags, Floats, Ints
from gpucoag.model.processes.process import BRANCHES, Process
from gpucoag.sizes.grid import Classes
from gpucoag.sizes.weighting import Weighting

PLACE_BITS = 48  # of the fraction in a class's mantissa


def places_of(classes: Classes) -> Ints:
    """Each class's mantissa in fixed point, with its power of two in the lowest bits."""
    mantissa, shift = classes.grid.split_keys(classes.keys)
    return np.asarray(mantissa << PLACE_BITS | shift)


def classes_above(own: Ints, other: Ints, resolution: int) -> Ints:
    """How far the sum lies above the larger of two classes, in fixed point. They are given by their places."""
    apart = np.minimum((own - other) & 0xFFFFFFFF, 63)
    own_mantissa = own >> PLACE_BITS << PLACE_BITS
    mantissa = own_mantissa + (other >> PLACE_BITS << PLACE_BITS >> apart)
    return np.asarray(np.minimum(mantissa, (mantissa >> 1) + (resolution << PLACE_BITS)) - own_mantissa)


class Odds(NamedTuple):
    """Of a weighted merge, in units of lightness. A point is drawn below `top`."""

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
        """With the slots that a sum can reach beyond the last."""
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
        above = classes_above(self._places[high], self._places[low], self.classes.grid.resolution)
        below, chance = high + (above >> PLACE_BITS), (above & (2**PLACE_BITS - 1)) * 2.0**-PLACE_BITS
        up = chance * self.lightness[below + 1]
        whole = up + (1 - chance) * self.lightness[below]
        return Odds(below, up, whole, np.where(self._may_skip(below, high), np.maximum(up, self.lightness[low]), whole))

    def _may_skip(self, below: Ints, high: Ints) -> Flags:
        """A large particle mostly stays in its class when it meets a tiny one, which mostly stays too."""
        return np.asarray((below == high) & self.may_skip)

    def of_pairs(self, x: Ints, y: Ints) -> Floats:
        """What multiplies the kernel. Slot 0 has no pairs."""
        top = self.odds(np.maximum(x, y), np.maximum(np.minimum(x, y), 1)).top
        return np.asarray(top * (self.weights[x] * self.weights[y]))

    def of_jumps(self, process: Process, firsts: Ints) -> Floats:
        """What multiplies a process's rates, by slot and branch. `firsts` are the targets of its jumps."""
        slots = np.arange(len(firsts))[:, None]
        if process.is_source:
            return self.lightness[slots]
        targets = np.clip(firsts[:, None] + np.arange(BRANCHES), 0, len(self.lightness) - 1)
        return np.asarray(np.maximum(self.lightness[targets] * self.weights[slots], 1))
