"""Cells of whole sizes on which a majorant's tickets are constant: each size below 64, then 32 to an octave."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from gpucoag.arrays import Flags, Floats, Ints
from gpucoag.formula.ranges import Range
from gpucoag.model.reach import Reach

CELL_BITS = 5  # an octave has 2**CELL_BITS cells
SMALL = 2 << CELL_BITS  # sizes below this have a cell each


def cell_of(sizes: Ints) -> Ints:
    """Returns the cell of each size, which its leading CELL_BITS + 1 bits decide."""
    bit_length = np.frexp(sizes)[1]
    shift = np.maximum(bit_length - 1 - CELL_BITS, 0).astype(np.int64)
    return np.asarray((shift << CELL_BITS) + (sizes >> shift))


def first_size(cells: Ints) -> Ints:
    """Returns the smallest size in each cell."""
    shift = np.maximum((cells >> CELL_BITS) - 1, 0)
    return np.asarray((cells - (shift << CELL_BITS)) << shift, dtype=np.int64)


@dataclass(frozen=True)
class WholeCells:
    """Finds a majorant's row for a whole size, as `Classes` does on a grid."""

    first: None = None  # a grid has the key of its first class here

    def cell_of(self, sizes: ArrayLike) -> Ints:
        return cell_of(np.asarray(sizes, dtype=np.int64))


@dataclass(frozen=True, kw_only=True)
class Domain:
    """The cells that hold sizes which can occur.

    Attributes:
        low: The least size that can occur in each cell.
        high: The greatest such size.
        stride: Every size is a multiple of this.
        mass: The total mass of a system.
        largest: The largest size. For the tangent method's signed particles it lies above the mass.
        particles: The number of particles at the start.
        fractions: The share of those particles in each cell.
    """

    cells: Ints
    low: Ints
    high: Ints
    stride: int
    mass: int
    largest: int
    particles: int
    fractions: Floats

    @classmethod
    def of(cls, reach: Reach, largest: int) -> "Domain":
        sizes = reach.keys
        stride = int(np.gcd.reduce(sizes))
        cells, low, high = _cells_up_to(largest, stride)
        low = np.maximum(low, sizes[0])
        start_cells = cell_of(sizes)
        fractions = np.bincount(start_cells, reach.counts, len(cells) + 1)[1:] / reach.counts.sum()
        can_hold_a_sum = high >= 2 * sizes[0]
        occurs = (low <= high) & (can_hold_a_sum | np.isin(cells, start_cells))
        return cls(
            cells=cells[occurs],
            low=low[occurs],
            high=high[occurs],
            stride=stride,
            mass=int(reach.mass),
            largest=largest,
            particles=reach.particles,
            fractions=fractions[occurs],
        )

    def coarse(self) -> "Domain":
        """Returns a domain that holds this one and many like it. Its start is of one size, near this one's mean."""
        largest = _power_of_two_above(self.largest)
        cells, low, high = _cells_up_to(largest, self.stride)
        occurs = low <= high
        mean_strides = self.mass // self.particles // self.stride
        typical_size = (self.stride << mean_strides.bit_length()) >> 1
        is_typical = np.arange(occurs.sum()) == np.searchsorted(high[occurs], typical_size)
        return Domain(
            cells=cells[occurs],
            low=low[occurs],
            high=high[occurs],
            stride=self.stride,
            mass=_power_of_two_above(self.mass),
            largest=largest,
            particles=_power_of_two_above(self.particles),
            fractions=is_typical.astype(np.float64),
        )

    @property
    def pair_ranges(self) -> dict[str, Range]:
        """The ranges of x and y for interval arithmetic, which broadcast to every pair of cells."""
        return {"x": (self.low[:, None], self.high[:, None]), "y": (self.low, self.high)}

    def can_meet(self, x: Ints, y: Ints) -> Flags:
        """Says whether a replica can hold both sizes at once."""
        if self.largest > self.mass:  # a signed particle of any size meets a real one
            return np.minimum(x, y) <= self.mass
        return x + y <= self.mass


def _cells_up_to(largest: int, stride: int) -> tuple[Ints, Ints, Ints]:
    """Returns the cells, and the least and greatest multiple of the stride in each. An empty cell has low > high."""
    cells = np.arange(1, cell_of(np.array([largest]))[0] + 1)
    low = (first_size(cells) + stride - 1) // stride * stride
    high = np.minimum(first_size(cells + 1) - 1, largest) // stride * stride
    return cells, low, high


def _power_of_two_above(number: int) -> int:
    """Returns the least power of two that is not below the number."""
    return 1 << (number - 1).bit_length()
