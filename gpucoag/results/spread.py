"""Exact sums over fixed groups of replicas, from which a jackknife gives a standard deviation its error."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from gpucoag.arrays import Floats, Ints, Objects
from gpucoag.results.exact_sums import column_sums, scatter_of

GROUPS = 16  # a replica's number, modulo this, is its group
MOST_VALUES = 2000  # times × named observables; beyond, the groups would outweigh a result, and `powers` serves


def has_groups(times: int, named_observables: int) -> bool:
    """Say whether a run with so many output times and observables keeps sums by group."""
    return times * named_observables <= MOST_VALUES


@dataclass(frozen=True, eq=False)
class GroupSums:
    """The sums of the named observables over each group of replicas.

    Attributes:
        replicas: How many replicas each group has.
        sums: Σv by group, time, (upper, lower) and observable, in the unit of `exact_sums`.
        squares: Σv², with the same axes.
    """

    replicas: Ints
    sums: Objects
    squares: Objects

    @classmethod
    def of(cls, values: Floats, first_replica: int) -> "GroupSums":
        """Sum the values of consecutive replicas, which are by replica, time, (upper, lower) and observable."""
        count = len(values)
        width = values[0].size
        # Zeros before and after fill whole rounds of the groups, so that one row holds one replica of each group.
        first_group = first_replica % GROUPS
        rounds = math.ceil((first_group + count) / GROUPS)
        padded = np.zeros((rounds * GROUPS, width))
        padded[first_group : first_group + count] = values.reshape(count, width)
        sums, squares = column_sums(padded.reshape(rounds, GROUPS * width))
        shape = (GROUPS, *values.shape[1:])
        return cls(
            replicas=np.bincount((first_group + np.arange(count)) % GROUPS, minlength=GROUPS),
            sums=sums.reshape(shape),
            squares=squares.reshape(shape),
        )

    @classmethod
    def combine(cls, parts: Sequence["GroupSums | None"]) -> "GroupSums | None":
        """Add up the parts. If one has no groups, neither has the total."""
        present = [part for part in parts if part is not None]
        if len(present) < len(parts):
            return None
        return cls(
            replicas=np.add.reduce([part.replicas for part in present]),
            sums=np.add.reduce([part.sums for part in present]),
            squares=np.add.reduce([part.squares for part in present]),
        )

    def on_both_sides(self) -> "GroupSums":
        """Repeat the sums of one side as those of the other, for a run that has only one system."""
        return GroupSums(self.replicas, self.sums.repeat(2, axis=2), self.squares.repeat(2, axis=2))

    def __eq__(self, other: object) -> bool:
        return (
            isinstance(other, GroupSums)
            and np.array_equal(self.replicas, other.replicas)
            and np.array_equal(self.sums, other.sums)
            and np.array_equal(self.squares, other.squares)
        )

    def leave_one_out_deviations(self) -> Floats:
        """Return the standard deviation with each group that has replicas left out in turn.

        The axes are those of `sums`. A value is NaN if fewer than two replicas remain.
        """
        is_used = self.replicas > 0
        remaining = self.replicas.sum() - self.replicas[is_used]
        counts = remaining.astype(object).reshape(-1, 1, 1, 1)
        sums = self.sums.sum(axis=0) - self.sums[is_used]
        squares = self.squares.sum(axis=0) - self.squares[is_used]
        pairs = (counts * (counts - 1)).astype(np.float64)
        return np.asarray(np.sqrt(scatter_of(counts, sums, squares) / np.where(pairs > 0, pairs, np.nan)))
