"""Cells of sizes on which a majorant's weights are constant: each size below 64, then 32 to an octave."""

from dataclasses import dataclass

import numpy as np

from gpucoag.arrays import Flags, Ints
from gpucoag.model.start import Start

CELL_BITS = 5
SMALL = 2 << CELL_BITS  # sizes below this have a cell each


def cell_of(sizes: Ints) -> Ints:
    shift = np.maximum(np.frexp(sizes)[1] - 1 - CELL_BITS, 0).astype(np.int64)
    return np.asarray((shift << CELL_BITS) + (sizes >> shift))


def first_size(cells: Ints) -> Ints:
    shift = np.maximum((cells >> CELL_BITS) - 1, 0)
    return np.asarray((cells - (shift << CELL_BITS)) << shift, dtype=np.int64)


@dataclass(frozen=True)
class Domain:
    """The cells that hold sizes which can occur, with the least and greatest such size in each."""

    cells: Ints
    low: Ints
    high: Ints
    stride: int  # every size is a multiple of this
    mass: int
    largest: int  # above the mass for the tangent method's signed particles

    @classmethod
    def of(cls, start: Start, largest: int) -> "Domain":
        stride = int(np.gcd.reduce(start.sizes))
        cells = np.arange(1, cell_of(np.array([largest]))[0] + 1)
        low = np.maximum(-(-first_size(cells) // stride) * stride, start.sizes[0])
        high = np.minimum(first_size(cells + 1) - 1, largest) // stride * stride
        occurs = (low <= high) & ((high >= 2 * start.sizes[0]) | np.isin(cells, cell_of(start.sizes)))
        return cls(cells[occurs], low[occurs], high[occurs], stride, start.mass, largest)

    def can_meet(self, x: Ints, y: Ints) -> Flags:
        return np.minimum(x, y) <= self.mass if self.largest > self.mass else x + y <= self.mass
