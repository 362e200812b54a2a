"""Size classes spaced as floating-point numbers are."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from gpucoag.arrays import Floats, Ints

DEFAULT_RESOLUTION = 32
# In m³, and so far below an atom that a physical grid is geometric throughout. Physical problems of one resolution
# thus have the same classes, unless their grid is placed on a start of one size.
PHYSICAL_UNIT = 2.0**-140
_BELOW_THE_FIRST_CLASS = 0.25  # stands for size 0, which would give the monomer an infinite width


@dataclass(frozen=True)
class Grid:
    """A grid has a class at every whole number of units below 2r, and above that r classes to each doubling.

    r is the resolution. A class's key counts the classes from 0, which is size 0.
    """

    resolution: int
    unit: float = 1.0

    def split_keys(self, keys: ArrayLike) -> tuple[Ints, Ints]:
        """Returns each class's size in units, as a mantissa below 2r and a power of two."""
        keys = np.asarray(keys, dtype=np.int64)
        shift = np.maximum(keys // self.resolution - 1, 0)
        return keys - shift * self.resolution, shift

    def sizes(self, keys: ArrayLike) -> Floats:
        mantissa, shift = self.split_keys(keys)
        return np.asarray(np.ldexp(mantissa * self.unit, shift))

    def locate(self, sizes: ArrayLike) -> tuple[Ints, Floats]:
        """Returns the key at or below each size, and the chance of the next key that keeps the size on average."""
        units = np.asarray(sizes, dtype=np.float64) / self.unit
        shift = np.maximum(np.frexp(units / self.resolution)[1] - 1, 0).astype(np.int64)
        mantissa = np.ldexp(units, -shift)
        whole_part = np.floor(mantissa)
        return shift * self.resolution + whole_part.astype(np.int64), mantissa - whole_part

    def key_below(self, size: float) -> int:
        key, _ = self.locate(size)
        return int(key)

    def doublings(self, sizes: ArrayLike) -> Floats:
        """Returns the width of the classes with these sizes, in doublings of the size."""
        keys, _ = self.locate(sizes)
        below = np.where(keys == 1, _BELOW_THE_FIRST_CLASS, self.sizes(keys - 1))
        return np.asarray(np.log2(self.sizes(keys + 1) / below) / 2)


@dataclass(frozen=True)
class Classes:
    """Consecutive classes of a grid, numbered by slot. Slot 0 is nothing, and slot 1 is the class with key `first`."""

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
        """Returns the row of a majorant's table that each size has."""
        slots, _ = self.locate(sizes)
        return slots

    def locate(self, sizes: ArrayLike) -> tuple[Ints, Floats]:
        """Locates sizes as a grid does, but by slot. Below the first class a size becomes that class or nothing."""
        sizes = np.maximum(sizes, 0)
        smallest = self.grid.sizes(self.first)
        keys, chance = self.grid.locate(sizes)
        is_below = sizes < smallest
        return np.where(is_below, 0, self.slots_of(keys)), np.where(is_below, sizes / smallest, chance)

    def gaps(self, slots: Ints) -> Floats:
        """Returns the difference in size from each of these slots to the next."""
        next_keys = slots + self.first
        sizes = np.where(slots > 0, self.grid.sizes(np.maximum(next_keys - 1, 0)), 0)
        return np.asarray(self.grid.sizes(next_keys) - sizes)

    def merged(self, high: Ints, low: Ints) -> tuple[Ints, Floats]:
        """Locates the sum of the larger class in slot `high` and the smaller in slot `low`."""
        sizes = self.sizes
        slot, chance = self.locate(sizes[high] + sizes[low])
        # A tiny partner would be lost in the sum, so its chance comes from the gap.
        share_of_gap = sizes[low] / self.gaps(high)
        is_within_gap = share_of_gap < 1
        return np.where(is_within_gap, high, slot), np.where(is_within_gap, share_of_gap, chance)
