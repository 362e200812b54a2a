"""Each replica's counts of particles, for a run that keeps its replicas."""

from collections.abc import Sequence
from dataclasses import dataclass
from enum import IntEnum

import numpy as np

from gpucoag.arrays import Ints

LABEL_ORDER = ("shared", "plus", "minus")  # ⊙, ⊕ and ⊖, as they lie along the axis of labels


class Keep(IntEnum):
    """What a run keeps of each replica. Each level includes the one before."""

    NOTHING = 0
    OBSERVABLES = 1  # and the count of each label
    SIZES = 2

    @classmethod
    def of(cls, replicas: bool, sizes: bool = False) -> "Keep":
        """Return the level that the arguments `keep_replicas` and `keep_densities` ask for."""
        if sizes:
            return cls.SIZES
        return cls.OBSERVABLES if replicas else cls.NOTHING


class Row(IntEnum):
    """The columns of a row of counts at one size."""

    REPLICA = 0  # its place among the tally's replicas, and not its number
    OUTPUT = 1
    KEY = 2  # of the size
    COUNTS = 3  # one for each label follows from here


ROW_WIDTH = Row.COUNTS + len(LABEL_ORDER)


@dataclass(frozen=True, eq=False)
class KeptCounts:
    """The counts of simulated particles in the replicas of one tally.

    Attributes:
        labels: The counts over all sizes, by replica, time and label.
        rows: A `Row` for each size that a replica has at a time, in ascending order; None unless sizes were kept.
    """

    labels: Ints
    rows: Ints | None

    @classmethod
    def combine(cls, parts: Sequence["KeptCounts | None"]) -> "KeptCounts | None":
        """Join the parts in their order. There are no counts if a part lacks them, as one from an older file does."""
        complete = [part for part in parts if part is not None]
        if len(complete) < len(parts):
            return None
        labels = np.concatenate([part.labels for part in complete])
        rows_by_part = [part.rows for part in complete if part.rows is not None]
        if len(rows_by_part) < len(parts):
            return cls(labels, None)
        rows = np.concatenate(rows_by_part)
        first_places = np.cumsum([0, *(len(part.labels) for part in complete[:-1])])
        rows[:, Row.REPLICA] += np.repeat(first_places, [len(part_rows) for part_rows in rows_by_part])
        return cls(labels, rows)

    def reordered(self, order: Ints) -> "KeptCounts":
        """Return the counts of the replicas in another order, which lists their present places."""
        if self.rows is None:
            return KeptCounts(self.labels[order], None)
        new_places = np.argsort(order)[self.rows[:, Row.REPLICA]]
        row_order = np.argsort(new_places, kind="stable")
        rows = self.rows[row_order]
        rows[:, Row.REPLICA] = new_places[row_order]
        return KeptCounts(self.labels[order], rows)

    @property
    def entries(self) -> int:
        """How many numbers it holds."""
        return self.labels.size + (0 if self.rows is None else self.rows.size)

    def __eq__(self, other: object) -> bool:
        return (
            isinstance(other, KeptCounts)
            and np.array_equal(self.labels, other.labels)
            and np.array_equal(np.asarray(self.rows), np.asarray(other.rows))
        )
