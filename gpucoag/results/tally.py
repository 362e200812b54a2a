"""Exact sums over replicas. Tallies add up to the same bits in any grouping."""

from collections.abc import Sequence
from dataclasses import dataclass
from enum import IntEnum
from typing import Any

import numpy as np

from gpucoag.arrays import Floats, Ints, Objects
from gpucoag.results.spread import GroupSums

OUTPUT_BITS = 14
HALF_BITS = 32
LOW_HALF = 2**HALF_BITS - 1


class Column(IntEnum):
    """Sums of counts at one time and size. A square takes two columns: its low 32 bits, and the rest."""

    SUM_SHARED = 0
    SUM_PLUS = 1
    SUM_MINUS = 2
    NONZERO = 3
    DIFFERENCE_SQUARED = 4
    UPPER_SQUARED = 6
    LOWER_SQUARED = 8


COLUMNS = 10
SQUARES = slice(Column.DIFFERENCE_SQUARED, None, 2)
CARRIES = slice(Column.DIFFERENCE_SQUARED + 1, None, 2)


class Event(IntEnum):
    SHARED_BOTH = 0
    SHARED_PLUS = 1
    SHARED_MINUS = 2
    MIXED_BOTH = 3
    MIXED_PLUS = 4
    MIXED_MINUS = 5
    PLUS_PLUS = 6
    MINUS_MINUS = 7
    SPAWN = 8
    REJECTED_SAME = 9
    REJECTED_FIRST = 10
    REJECTED_RATE = 11
    SOURCE = 12
    LOSS = 13
    GROWTH = 14
    BREAKUP = 15


# The names under which results count events. Two were released before the words took their present meaning.
EVENT_NAMES = {event: event.name.lower() for event in Event} | {Event.SPAWN: "source", Event.SOURCE: "inflow"}


REJECTIONS = slice(Event.REJECTED_SAME, Event.REJECTED_RATE + 1)


@dataclass(frozen=True, eq=False)
class SizeSums:
    """A row of COLUMNS sums for each time and size that was seen."""

    keys: Ints  # (a whole size, or a class's key) << OUTPUT_BITS | index of the time
    sums: Ints

    @classmethod
    def combine(cls, parts: Sequence["SizeSums"]) -> "SizeSums":
        """One row for each key, in ascending order, with carries made."""
        keys = np.concatenate([np.zeros(0, np.int64), *(part.keys for part in parts)])
        if not len(keys):
            return cls(keys, np.zeros((0, COLUMNS), np.int64))
        order = np.argsort(keys, kind="stable")
        starts = np.flatnonzero(np.diff(keys[order], prepend=-1))
        sums = np.add.reduceat(np.concatenate([part.sums for part in parts]).take(order, axis=0), starts)
        sums[:, CARRIES] += sums[:, SQUARES] >> HALF_BITS
        sums[:, SQUARES] &= LOW_HALF
        return cls(keys[order[starts]], sums)

    @property
    def size_keys(self) -> Ints:
        return self.keys >> OUTPUT_BITS

    @property
    def outputs(self) -> Ints:
        return self.keys & ((1 << OUTPUT_BITS) - 1)


@dataclass(frozen=True, eq=False)
class Tally:
    """For one parameter, or for a plain run.

    Observables are by time, (difference, upper, lower) and observable, in the units of `exact_sums`.
    """

    replicas: int
    by_size: SizeSums
    events: Ints  # by time and kind, since the time before
    value_sums: Objects
    value_squares: Objects
    value_nonzero: Ints  # by time and observable
    groups: GroupSums | None
    kept: Floats | None  # each replica's observables, on request

    @classmethod
    def combine(cls, parts: Sequence["Tally"]) -> "Tally":
        if len(parts) == 1:
            return parts[0]
        kept = [part.kept for part in parts if part.kept is not None]
        return cls(
            sum(part.replicas for part in parts),
            SizeSums.combine([part.by_size for part in parts]),
            np.add.reduce([part.events for part in parts]),
            np.add.reduce([part.value_sums for part in parts]),
            np.add.reduce([part.value_squares for part in parts]),
            np.add.reduce([part.value_nonzero for part in parts]),
            GroupSums.combine([part.groups for part in parts]),
            np.concatenate(kept) if len(kept) == len(parts) else None,
        )

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Tally) and all(map(np.array_equal, self._contents(), other._contents()))

    def _contents(self) -> list[Any]:
        return [
            *vars(self.by_size).values(),
            *(vars(self.groups).values() if self.groups else [None] * 3),
            *(value for name, value in vars(self).items() if name not in ("by_size", "groups")),
        ]

    @property
    def entries(self) -> int:
        return self.by_size.sums.size + self.value_sums.size + (0 if self.kept is None else self.kept.size)


class RunningTally:
    """Adds up tallies in order. They wait until they outweigh the total, which keeps the work linear."""

    def __init__(self) -> None:
        self._parts: list[Tally] = []
        self._waiting = 0

    def add(self, tally: Tally) -> None:
        self._parts.append(tally)
        self._waiting += tally.entries
        if self._waiting >= 2 * self._parts[0].entries:
            self.total()

    @property
    def replicas(self) -> int:
        return sum(part.replicas for part in self._parts)

    def total(self) -> Tally:
        if len(self._parts) > 1:
            self._parts, self._waiting = [Tally.combine(self._parts)], 0
        return self._parts[0]
