"""Tables of unordered pairs, which are stored as the rows of a lower triangle, one after another."""

from typing import TypeVar

from gpucoag.arrays import Ints

Index = TypeVar("Index", int, Ints)


def row_start(row: Index) -> Index:
    """Returns how many pairs come before this row. The pair (high, low) lies at `row_start(high) + low`."""
    return row * (row + 1) >> 1
