"""Text and tables for a person, before a terminal or a notebook lays them out."""

import math
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np

from gpucoag.arrays import Ints


class PrintedTable(NamedTuple):
    title: str
    header: Sequence[str]
    rows: Iterable[Sequence[Any]]
    left: int = 0  # how many of the first columns are text
    digits: int = 5


Block = str | PrintedTable


def figure(value: Any, digits: int = 5) -> str:
    if isinstance(value, str):
        return value
    if isinstance(value, int | np.integer):
        return f"{value:,}"
    return f"{value:.{digits}g}" if value is not None and math.isfinite(value) else "n/a"


def chosen_rows(candidates: Ints, limit: int, evenly: bool = False) -> Ints:
    """At most `limit` of them: evenly, or the first half in a row and the rest spread evenly in the logarithm."""
    if len(candidates) <= limit:
        return candidates
    if evenly:
        return np.asarray(candidates[np.linspace(0, len(candidates) - 1, limit).round().astype(np.int64)])
    head = (limit + 1) // 2
    spread = np.geomspace(head, len(candidates), limit - head + 1)[1:].round().astype(np.int64) - 1
    return np.asarray(candidates[np.union1d(np.arange(head), spread)])
