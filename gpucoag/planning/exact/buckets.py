"""The intervals of size by which particles with exact sizes are drawn."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from gpucoag import limits
from gpucoag.arrays import Floats, Ints
from gpucoag.model.reach import Reach
from gpucoag.sizes.grid import PHYSICAL_UNIT, Classes, Grid
from gpucoag.sizes.grid_space import GridSpace

# The edges are 1 and 1.5 times each power of two, so the leading bits of a size give its bucket.
BUCKET_GRID = Grid(2, PHYSICAL_UNIT)
PAIR_MARGIN = 2**0.25  # by which a size may lie outside its bucket, so that the two records of a ⊙ stay in one

_ROOM_ABOVE = 1024  # times the likely largest particle
# Times the size at which the classes end. A diameter that falls at a steady speed has 0.1 nm to go from there, and
# dropping such particles would lose 2% of the survivors of 12 nm.
_ROOM_BELOW = 2.0**-20


def bucket_classes(reach: Reach) -> Classes:
    """Returns the buckets that a replica has room for. Each reaches from its class's size to the next."""
    assert isinstance(reach.space, GridSpace)
    least = float(reach.sizes[0]) / 2
    if reach.octaves_below or reach.can_grow:
        least = min(least, reach.space.vanishing_size)
    # Results count the particles by the classes of the problem's own grid, of which there is a limit.
    most_doublings = limits.MAX_CLASSES // reach.space.grid.resolution - 2
    largest = min(reach.likely_largest * _ROOM_ABOVE, limits.MAX_GRID_SIZE)
    if math.log2(largest / least) > most_doublings:
        largest = max(least * 2.0**most_doublings, float(reach.sizes[-1]) * _ROOM_ABOVE**2)
    if reach.octaves_below and reach.can_grow:
        least = min(least, reach.space.vanishing_size * _ROOM_BELOW)
    first = BUCKET_GRID.key_below(least)
    return Classes(BUCKET_GRID, first, BUCKET_GRID.key_below(largest) - first + 2)


@dataclass(frozen=True, eq=False)
class Buckets:
    """A particle stays in its bucket while its size is at least `lows` and below `highs`. Slot 0 is nothing.

    Attributes:
        margin: `PAIR_MARGIN` if the scheme has pairs of records, and otherwise 1.
    """

    classes: Classes
    margin: float

    @cached_property
    def least_size(self) -> float:
        """The size below which a particle is gone."""
        return float(self.classes.sizes[1])

    @cached_property
    def lows(self) -> Floats:
        lows = np.maximum(self.classes.sizes / self.margin, self.least_size)
        lows[0] = 0
        return lows

    @cached_property
    def highs(self) -> Floats:
        highs = BUCKET_GRID.sizes(self.classes.keys + 1) * self.margin
        highs[0] = 0
        return highs

    def slots_of(self, sizes: ArrayLike) -> Ints:
        """Returns the bucket that each size lies in. It is 0 for a particle that is gone."""
        return self.classes.cell_of(sizes)
