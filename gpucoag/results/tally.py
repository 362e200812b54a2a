"""Exact sums over replicas. Tallies add up to the same bits in any grouping."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from enum import IntEnum

import numpy as np

from gpucoag.arrays import Floats, Ints
from gpucoag.results.integer_array import IntegerArray
from gpucoag.results.kept_counts import Keep, KeptCounts
from gpucoag.results.powers import PowerSums
from gpucoag.results.spread import GroupSums

OUTPUT_BITS = 14  # the low bits of a row's key, which hold the index of the output time
HALF_BITS = 32
LOW_HALF = 2**HALF_BITS - 1
LARGE_TALLY = 2**21  # entries, from which a tally takes tens of MB, and so should not lie waiting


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
SQUARES = slice(Column.DIFFERENCE_SQUARED, None, 2)  # the low 32 bits of each square
CARRIES = slice(Column.DIFFERENCE_SQUARED + 1, None, 2)  # the rest of each square


class Event(IntEnum):
    """How an attempt can end. Coagulation comes first, and the processes from SOURCE on."""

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
    """A row of sums for each time and size that was seen.

    Attributes:
        keys: For each row, the key of its size << OUTPUT_BITS | the index of its output time.
        sums: The sums, by row and `Column`.
    """

    keys: Ints
    sums: Ints

    @classmethod
    def combine(cls, parts: Sequence["SizeSums"]) -> "SizeSums":
        """Add up the parts into one row for each key, in ascending order, and make the squares' carries."""
        if not any(len(part.keys) for part in parts):
            return cls(keys=np.zeros(0, np.int64), sums=np.zeros((0, COLUMNS), np.int64))
        keys = np.concatenate([part.keys for part in parts], dtype=np.int64)
        order = np.argsort(keys, kind="stable")
        starts = np.flatnonzero(np.diff(keys[order], prepend=-1))
        sorted_sums = np.concatenate([part.sums for part in parts]).take(order, axis=0)
        sums = np.add.reduceat(sorted_sums, starts)
        sums[:, CARRIES] += sums[:, SQUARES] >> HALF_BITS
        sums[:, SQUARES] &= LOW_HALF
        return cls(keys=keys[order[starts]], sums=sums)

    @property
    def size_keys(self) -> Ints:
        """The key of each row's size."""
        return self.keys >> OUTPUT_BITS

    @property
    def outputs(self) -> Ints:
        """The index of each row's output time."""
        return self.keys & ((1 << OUTPUT_BITS) - 1)

    def __eq__(self, other: object) -> bool:
        return (
            isinstance(other, SizeSums)
            and np.array_equal(self.keys, other.keys)
            and np.array_equal(self.sums, other.sums)
        )


@dataclass(frozen=True, eq=False)
class Tally:
    """The sums over some replicas, for one parameter or for a plain run.

    Attributes:
        events: The count of each `Event` since the output time before, by time and event.
        value_sums: Σv of the replicas' values by time, `Part` and column, in the unit of `exact_sums`.
        value_squares: Σv², with the same axes.
        value_nonzero: How many replicas had a value other than 0 in the main part, by time and column.
        groups: The sums for a jackknife; None if the run has too many values for them.
        powers: The sums for the errors of variances; None if an older version made any of the replicas.
        kept: Each replica's values by replica, time, `Part` and column; None unless they were asked for.
        kept_counts: Each replica's counts of particles; None if there are no kept values, or an older file had those.
    """

    replicas: int
    by_size: SizeSums
    events: Ints
    value_sums: IntegerArray
    value_squares: IntegerArray
    value_nonzero: Ints
    groups: GroupSums | None
    powers: PowerSums | None
    kept: Floats | None
    kept_counts: KeptCounts | None = field(default=None, kw_only=True)

    @classmethod
    def combine(cls, parts: Sequence["Tally"]) -> "Tally":
        """Add up tallies of different replicas. Kept values stay in the order of the parts."""
        if len(parts) == 1:
            return parts[0]
        kept = [part.kept for part in parts if part.kept is not None]
        return cls(
            replicas=sum(part.replicas for part in parts),
            by_size=SizeSums.combine([part.by_size for part in parts]),
            events=np.add.reduce([part.events for part in parts]),
            value_sums=IntegerArray.total([part.value_sums for part in parts]),
            value_squares=IntegerArray.total([part.value_squares for part in parts]),
            value_nonzero=sum((part.value_nonzero for part in parts[1:]), start=parts[0].value_nonzero),
            groups=GroupSums.combine([part.groups for part in parts]),
            powers=PowerSums.combine([part.powers for part in parts]),
            kept=np.concatenate(kept) if len(kept) == len(parts) else None,
            kept_counts=KeptCounts.combine([part.kept_counts for part in parts]),
        )

    def __eq__(self, other: object) -> bool:
        return (
            isinstance(other, Tally)
            and self.replicas == other.replicas
            and self.by_size == other.by_size
            and np.array_equal(self.events, other.events)
            and self.value_sums == other.value_sums
            and self.value_squares == other.value_squares
            and np.array_equal(self.value_nonzero, other.value_nonzero)
            and self.groups == other.groups
            and self.powers == other.powers
            and np.array_equal(np.asarray(self.kept), np.asarray(other.kept))
            and self.kept_counts == other.kept_counts
        )

    @property
    def keep(self) -> Keep:
        """What it has of each replica."""
        has_sizes = self.kept_counts is not None and self.kept_counts.rows is not None
        return Keep.of(replicas=self.kept is not None, sizes=has_sizes)

    def reordered(self, order: Ints) -> "Tally":
        """Return it with its kept replicas in another order, which lists their present places."""
        return replace(
            self,
            kept=None if self.kept is None else self.kept[order],
            kept_counts=None if self.kept_counts is None else self.kept_counts.reordered(order),
        )

    @property
    def entries(self) -> int:
        """About how many numbers it holds, which measures the work of adding it to another."""
        entries = self.by_size.sums.size + self.value_sums.size
        if self.kept is not None:
            entries += self.kept.size
        if self.kept_counts is not None:
            entries += self.kept_counts.entries
        return entries


class RunningTally:
    """Adds up tallies in order. They wait until they outweigh the total, which keeps the work linear.

    A large one is added at once.
    """

    def __init__(self) -> None:
        self._parts: list[Tally] = []  # the total so far, and then those that wait
        self._new_entries = 0  # since the last addition

    def add(self, tally: Tally) -> None:
        self._parts.append(tally)
        self._new_entries += tally.entries
        if self._new_entries >= 2 * self._parts[0].entries or tally.entries > LARGE_TALLY:
            self._add_waiting()

    @property
    def replicas(self) -> int:
        return sum(part.replicas for part in self._parts)

    def total(self) -> Tally:
        self._add_waiting()
        return self._parts[0]

    def _add_waiting(self) -> None:
        if len(self._parts) > 1:
            self._parts = [Tally.combine(self._parts)]
            self._new_entries = 0
