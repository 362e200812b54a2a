"""Cells of sizes on which a majorant's tickets are constant: each size below 64, then 32 to an octave."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from gpucoag.arrays import Flags, Floats, Ints
from gpucoag.model.reach import Reach

CELL_BITS = 5
SMALL = 2 << CELL_BITS  # sizes below this have a cell each


def cell_of(sizes: Ints) -> Ints:
    shift = np.maximum(np.frexp(sizes)[1] - 1 - CELL_BITS, 0).astype(np.int64)
    return np.asarray((shift << CELL_BITS) + (sizes >> shift))


def first_size(cells: Ints) -> Ints:
    shift = np.maximum((cells >> CELL_BITS) - 1, 0)
    return np.asarray((cells - (shift << CELL_BITS)) << shift, dtype=np.int64)


@dataclass(frozen=True)
class WholeCells:
    """What `Classes` is to a majorant on a grid."""

    first: None = None

    def cell_of(self, sizes: ArrayLike) -> Ints:
        return cell_of(np.asarray(sizes, dtype=np.int64))


@dataclass(frozen=True)
class Domain:
    """The cells that hold sizes which can occur, with the least and greatest such size in each."""

    cells: Ints
    low: Ints
    high: Ints
    stride: int  # every size is a multiple of this
    mass: int
    largest: int  # above the mass for the tangent method's signed particles
    particles: int
    fractions: Floats  # of the start, by cell

    @classmethod
    def of(cls, reach: Reach, largest: int) -> "Domain":
        sizes = reach.keys
        stride = int(np.gcd.reduce(sizes))
        cells = np.arange(1, cell_of(np.array([largest]))[0] + 1)
        low = np.maximum(-(-first_size(cells) // stride) * stride, sizes[0])
        high = np.minimum(first_size(cells + 1) - 1, largest) // stride * stride
        fractions = np.bincount(cell_of(sizes), reach.counts, len(cells) + 1)[1:] / reach.counts.sum()
        occurs = (low <= high) & ((high >= 2 * sizes[0]) | np.isin(cells, cell_of(sizes)))
        return cls(
            cells[occurs],
            low[occurs],
            high[occurs],
            stride,
            int(reach.mass),
            largest,
            reach.particles,
            fractions[occurs],
        )

    def coarse(self) -> "Domain":
        """A domain that holds this one and many like it. Its start is all of one size, near this one's mean."""
        mass, particles, largest = (1 << (each - 1).bit_length() for each in (self.mass, self.particles, self.largest))
        cells = np.arange(1, cell_of(np.array([largest]))[0] + 1)
        low = -(-first_size(cells) // self.stride) * self.stride
        high = np.minimum(first_size(cells + 1) - 1, largest) // self.stride * self.stride
        cells, low, high = cells[low <= high], low[low <= high], high[low <= high]
        typical = self.stride << (self.mass // self.particles // self.stride).bit_length() >> 1
        fractions = 1.0 * (np.arange(len(cells)) == np.searchsorted(high, typical))
        return Domain(cells, low, high, self.stride, mass, largest, particles, fractions)

    def can_meet(self, x: Ints, y: Ints) -> Flags:
        return np.minimum(x, y) <= self.mass if self.largest > self.mass else x + y <= self.mass
