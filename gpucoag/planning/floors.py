"""For blocks of pairs of classes, a ratio that the kernel over its majorant never falls below.

Most attempts lie under it. They are accepted from this small table, and spared a miss of the cache in the exact one.
"""

import numpy as np
from numpy.typing import NDArray

from gpucoag.arrays import Floats
from gpucoag.model.terms import Terms
from gpucoag.planning.clock import Clock
from gpucoag.planning.scheme import KERNEL, Scheme
from gpucoag.planning.triangle import row_start

FLOOR_BITS = 2
_BLOCK_WIDTH = 1 << FLOOR_BITS  # in classes
_ROUNDING_MARGIN = 1e-6  # the floors are kept in single precision


def floors_of(ratios: Floats, slots: int, scheme: Scheme, clock: Clock) -> NDArray[np.float32]:
    """Returns the floors by pair of blocks, the larger first. They hold for all sides and at all times.

    `ratios` are by pair of slots, form and entry, as `GridSlots` has them.
    """
    sides = len(scheme.sides)
    least = _by_block(np.minimum, ratios[:, :sides], slots)
    if scheme.terms(KERNEL):
        most = _by_block(np.maximum, ratios[:, :sides], slots)
        floors = np.full(len(least), np.inf)
        for side, terms in enumerate(scheme.terms(KERNEL)[:sides]):
            count = len(terms.moments)
            least_sums = terms.least_sums(least[:, side, :count], most[:, side, :count])
            floors = np.minimum(floors, (least_sums / _highest_term_bounds(terms, clock, side)).min(axis=1))
    else:
        floors = least[..., 0].min(axis=1)  # a mixed kernel's first entry is its least
    return np.asarray(np.nan_to_num(np.clip(floors - _ROUNDING_MARGIN, 0, 1)), dtype=np.float32)


def _highest_term_bounds(terms: Terms, clock: Clock, side: int) -> Floats:
    """Returns the clock's highest bound on the kernel's sum of terms, for each of the terms' stretches of time."""
    stretch_starts = terms.knots[terms.firsts]
    times = np.union1d(stretch_starts, clock.ends[:-1])
    bounds = clock.term_bounds[np.searchsorted(clock.ends, times, "right"), KERNEL, side]
    return np.asarray(np.maximum.reduceat(bounds, np.searchsorted(times, stretch_starts)))


def _by_block(extreme: np.ufunc, ratios: Floats, slots: int) -> Floats:
    """Reduces a table by pair of slots to one by pair of blocks, with np.minimum or np.maximum."""
    block_rows = []
    for first in range(0, slots, _BLOCK_WIDTH):
        column_starts = np.arange(0, first + 1, _BLOCK_WIDTH)
        rows = []
        for high in range(first, min(first + _BLOCK_WIDTH, slots)):
            row = ratios[row_start(high) : row_start(high + 1)]
            rows.append(extreme.reduceat(row, column_starts))
        block_rows.append(extreme.reduce(rows))
    return np.concatenate(block_rows)
