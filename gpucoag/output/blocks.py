"""Text and tables for a person, before a terminal or a notebook lays them out."""

import math
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np

from gpucoag.arrays import Ints

_LONGEST_FORMULA = 300  # characters
_END_OF_FORMULA = 50


class PrintedTable(NamedTuple):
    title: str
    header: Sequence[str]
    rows: Iterable[Sequence[Any]]
    left: int = 0  # how many of the first columns are text, and so aligned to the left
    digits: int = 5  # significant ones, for the cells that are still numbers


Block = str | PrintedTable


def cell_text(value: Any, digits: int = 5) -> str:
    """Returns a text, a whole number or a float as a table shows it."""
    if isinstance(value, str):
        return value
    if isinstance(value, int | np.integer):
        return f"{value:,}"
    if value is None or not math.isfinite(value):
        return "n/a"
    return f"{value:.{digits}g}"


def abridged(formula: str) -> str:
    """Returns a formula for a title, with the middle of a very long one left out."""
    if len(formula) <= _LONGEST_FORMULA:
        return formula
    return f"{formula[:_END_OF_FORMULA]} … {formula[-_END_OF_FORMULA:]}"


def chosen_rows(candidates: Ints, limit: int, evenly: bool = False) -> Ints:
    """Returns at most `limit` of the candidates.

    Unless they are chosen `evenly`, half are the first ones in a row, and the others are even in the logarithm.
    """
    if len(candidates) <= limit:
        return candidates
    if evenly:
        indices = np.linspace(0, len(candidates) - 1, limit).round().astype(np.int64)
        return np.asarray(candidates[indices])
    head_count = (limit + 1) // 2
    tail_ranks = np.geomspace(head_count, len(candidates), limit - head_count + 1)[1:]
    tail = tail_ranks.round().astype(np.int64) - 1
    return np.asarray(candidates[np.union1d(np.arange(head_count), tail)])
