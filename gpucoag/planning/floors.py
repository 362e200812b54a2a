"""For blocks of pairs of classes, a ratio that the kernel over its majorant never falls below.

Most attempts lie under it. They are accepted from this small table, and spared a miss of the cache in the exact one.
"""

import numpy as np
from numpy.typing import NDArray

from gpucoag.arrays import Floats
from gpucoag.planning.clock import Clock
from gpucoag.planning.scheme import Scheme

FLOOR_BITS = 2  # a block is 2^this classes wide
_BELOW_ROUNDING = 1e-6


def floors_of(ratios: Floats, slots: int, scheme: Scheme, clock: Clock) -> NDArray[np.float32]:
    """By pair of blocks, the larger first, for all sides. `ratios` are as `GridSlots` has them."""
    width, sides = 1 << FLOOR_BITS, ratios[:, : len(scheme.sides)]
    least = _by_block(np.minimum, sides, slots, width)
    found = least[..., 0].min(axis=1)  # a mixed kernel's first entry is its least
    if terms := scheme.terms(0):
        most, found = _by_block(np.maximum, sides, slots, width), np.full(len(least), np.inf)
        for side, own in enumerate(terms[: len(scheme.sides)]):
            begins = own.knots[own.firsts]
            times = np.union1d(begins, clock.ends[:-1])
            bounds = clock.term_bounds[np.searchsorted(clock.ends, times, "right"), 0, side]
            highest = np.maximum.reduceat(bounds, np.searchsorted(times, begins))
            found = np.minimum(
                found,
                (own.least_sums(*(each[:, side, : len(own.moments)] for each in (least, most))) / highest).min(axis=1),
            )
    return np.asarray(np.nan_to_num(np.clip(found - _BELOW_ROUNDING, 0, 1)), dtype=np.float32)


def _by_block(extreme: np.ufunc, ratios: Floats, slots: int, width: int) -> Floats:
    blocks = []
    for first in range(0, slots, width):
        highs = range(first, min(first + width, slots))
        rows = [ratios[high * (high + 1) // 2 :][: high + 1] for high in highs]
        blocks.append(extreme.reduce([extreme.reduceat(row, np.arange(0, first + 1, width)) for row in rows]))
    return np.concatenate(blocks)
