"""Exact sums over fixed groups of replicas, from which a jackknife gives a standard deviation its error."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from gpucoag.arrays import Floats, Ints, Objects
from gpucoag.results.exact_sums import SCALE_BITS, column_sums

GROUPS = 16  # a replica's number, modulo this, is its group
MOST_VALUES = 2000  # times × named observables; beyond, the groups would outweigh the rest of a result


def has_groups(times: int, named_observables: int) -> bool:
    return times * named_observables <= MOST_VALUES


@dataclass(frozen=True, eq=False)
class GroupSums:
    """By group, time, (upper, lower) and named observable, in the units of `exact_sums`."""

    replicas: Ints
    sums: Objects
    squares: Objects

    @classmethod
    def of(cls, values: Floats, first_replica: int) -> "GroupSums":
        before = first_replica % GROUPS
        padded = np.zeros((-(-(before + len(values)) // GROUPS) * GROUPS, values[0].size))
        padded[before:][: len(values)] = values.reshape(len(values), -1)
        sums, squares = (
            each.reshape(GROUPS, *values.shape[1:]) for each in column_sums(padded.reshape(-1, GROUPS * values[0].size))
        )
        return cls(np.bincount((before + np.arange(len(values))) % GROUPS, minlength=GROUPS), sums, squares)

    @classmethod
    def combine(cls, parts: Sequence["GroupSums | None"]) -> "GroupSums | None":
        present = [vars(part).values() for part in parts if part]
        return cls(*map(np.add.reduce, zip(*present, strict=True))) if len(present) == len(parts) else None

    def deviations_without_each(self) -> Floats:
        """The standard deviation with each group left out in turn; NaN if fewer than two replicas remain."""
        used = self.replicas > 0
        counts = (self.replicas.sum() - self.replicas[used]).astype(object).reshape(-1, 1, 1, 1)
        sums, squares = (each.sum(axis=0) - each[used] for each in (self.sums, self.squares))
        scatter = ((counts * squares - sums * sums) / (1 << 2 * SCALE_BITS)).astype(np.float64)
        pairs = (counts * (counts - 1)).astype(np.float64)
        return np.asarray(np.sqrt(scatter / np.where(pairs > 0, pairs, np.nan)))
