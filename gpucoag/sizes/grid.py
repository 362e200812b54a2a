"""Size classes spaced as floating-point numbers are."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from gpucoag.arrays import Floats, Ints

DEFAULT_RESOLUTION = 32
# In m³, and so far below an atom that a physical grid is geometric throughout. Physical problems of one resolution
# thus have the same classes, unless their grid is placed on a start of one size.
PHYSICAL_UNIT = 2.0**-140


@dataclass(frozen=True)
class Grid:
    """Every whole number of units below 2r, then r classes to each doubling. A class's key counts them from 0."""

    resolution: int
    unit: float = 1.0

    def split_keys(self, keys: ArrayLike) -> tuple[Ints, Ints]:
        """Each class's size in units, as a mantissa below 2r and a power of two."""
        keys = np.asarray(keys, dtype=np.int64)
        shift = np.maximum(keys // self.resolution - 1, 0)
        return keys - shift * self.resolution, shift

    def sizes(self, keys: ArrayLike) -> Floats:
        mantissa, shift = self.split_keys(keys)
        return np.asarray(np.ldexp(mantissa * self.unit, shift))

    def locate(self, sizes: ArrayLike) -> tuple[Ints, Floats]:
        """The class at or below each size, and the chance of the next class that keeps the size on average."""
        units = np.asarray(sizes, dtype=np.float64) / self.unit
        shift = np.maximum(np.frexp(units / self.resolution)[1] - 1, 0).astype(np.int64)
        mantissa = np.ldexp(units, -shift)
        return shift * self.resolution + np.floor(mantissa).astype(np.int64), mantissa - np.floor(mantissa)

    def key_below(self, size: float) -> int:
        return int(self.locate(size)[0])

    def doublings(self, sizes: ArrayLike) -> Floats:
        """The width of the classes with these sizes, in doublings of the size."""
        keys = self.locate(sizes)[0]
        return np.asarray(np.log2(self.sizes(keys + 1) / (self.sizes(keys - 1) + (keys == 1) / 4)) / 2)


@dataclass(frozen=True)
class Classes:
    """A stretch of a grid. Slot 0 is nothing, and slot 1 is the class `first`."""

    grid: Grid
    first: int
    slots: int

    @property
    def keys(self) -> Ints:
        return np.arange(self.slots) + self.first - 1

    @property
    def sizes(self) -> Floats:
        return np.concatenate([[0], self.grid.sizes(self.keys[1:])])

    def slots_of(self, keys: ArrayLike) -> Ints:
        return np.asarray(np.asarray(keys) - self.first + 1)

    def cell_of(self, sizes: ArrayLike) -> Ints:
        """The row of a majorant's table that each size has."""
        return self.locate(sizes)[0]

    def locate(self, sizes: ArrayLike) -> tuple[Ints, Floats]:
        """As a grid does, but by slot. Below the first class a size becomes that class or nothing."""
        sizes, smallest = np.maximum(sizes, 0), self.grid.sizes(self.first)
        keys, chance = self.grid.locate(sizes)
        return np.where(sizes < smallest, 0, self.slots_of(keys)), np.where(sizes < smallest, sizes / smallest, chance)

    def gaps(self, slots: Ints) -> Floats:
        """From each of these slots to the next."""
        above = self.grid.sizes(slots + self.first)
        return np.asarray(above - np.where(slots > 0, self.grid.sizes(np.maximum(slots + self.first - 1, 0)), 0))

    def merged(self, high: Ints, low: Ints) -> tuple[Ints, Floats]:
        """Where the sum of a larger and a smaller class lies. A tiny partner keeps its tiny chance."""
        sizes = self.sizes
        slot, chance = self.locate(sizes[high] + sizes[low])
        share = sizes[low] / self.gaps(high)
        return np.where(share < 1, high, slot), np.where(share < 1, share, chance)
