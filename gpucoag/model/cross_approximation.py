"""Cross approximation with full pivoting, which writes a matrix as a short sum of outer products."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from gpucoag.arrays import Floats


class Cross(NamedTuple):
    """One outer product, of `left` by row and `right` by column, with the entry that it was chosen for."""

    row: int
    column: int
    left: Floats
    right: Floats


# A rule takes the residual, and the row and column of its largest entry. It returns the next cross.
PivotRule = Callable[[Floats, int, int], Cross]


def cross_at(residual: Floats, row: int, column: int) -> Cross:
    """Returns the cross that equals the residual on this row and this column, as in Gaussian elimination."""
    return Cross(row, column, left=residual[:, column] / residual[row, column], right=residual[row].copy())


def cross_approximation(
    matrix: Floats, tolerance: float, most_rank: int, pivot_rule: PivotRule = cross_at
) -> list[Cross] | None:
    """Returns crosses whose sum is within the tolerance of every entry; None if that takes more than `most_rank`."""
    residual = matrix.copy()
    crosses: list[Cross] = []
    while True:
        row, column = divmod(int(np.abs(residual).argmax()), residual.shape[1])
        if abs(residual[row, column]) <= tolerance:
            return crosses
        if len(crosses) == most_rank:
            return None
        cross = pivot_rule(residual, row, column)
        crosses.append(cross)
        residual -= np.outer(cross.left, cross.right)
