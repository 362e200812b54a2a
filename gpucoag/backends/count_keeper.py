"""Gathers each replica's counts in one batch, if the run keeps them. See `keep_count` in kernels/tallies.cuh."""

import numpy as np

from gpucoag.arrays import Ints
from gpucoag.planning.plan import Plan
from gpucoag.results.kept_counts import Keep, KeptCounts, Row

_MOST_TABLE_BYTES = 2**26  # of the table of counts by size that the compiled code fills in one batch


def kept_slots(plan: Plan, keep: Keep) -> int:
    """Returns the slots that the compiled code counts apart for each replica. A single one takes all sizes."""
    if keep == Keep.SIZES:
        return plan.slots.tallied
    return 1 if keep else 0


def most_replicas_with_sizes(plan: Plan) -> int:
    """Returns how many replicas can run at once if their sizes are kept."""
    replica_bytes = 8 * len(plan.model.times) * plan.slots.tallied * plan.labels
    return max(1, _MOST_TABLE_BYTES // replica_bytes)


class CountKeeper:
    """Takes counts in any order. They have all the plan's labels: ⊙, and then ⊕ and ⊖ for each pair."""

    def __init__(self, plan: Plan, replicas: int, keep: Keep) -> None:
        self._plan = plan
        self._keep = keep
        self._totals = np.zeros((replicas if keep else 0, len(plan.model.times), plan.labels), dtype=np.int64)
        self._rows = [np.zeros((0, Row.COUNTS + plan.labels), dtype=np.int64)]

    def add_table(self, table: Ints) -> None:
        """Takes what the compiled code has counted, by replica, output, one of `kept_slots` and label."""
        if self._keep == Keep.SIZES:
            replicas, outputs, slots = np.nonzero(table.any(axis=-1))
            self.add_rows(replicas, outputs, self._plan.slots.keys_of(slots), table[replicas, outputs, slots])
        elif self._keep:
            self._totals += table[:, :, 0]

    def add_rows(self, replicas: Ints, outputs: Ints, keys: Ints, counts: Ints) -> None:
        """Takes the counts of some sizes by row and label. `replicas` are places in the batch."""
        if self._keep:
            np.add.at(self._totals, (replicas, outputs), counts)
        if self._keep == Keep.SIZES:
            self._rows.append(np.column_stack([replicas, outputs, keys, counts]))

    def counts_of(self, pair: int) -> KeptCounts | None:
        """Returns the counts of the ⊙ and of one pair of labels, once the batch is finished."""
        if not self._keep:
            return None
        labels = np.array([0, 1 + 2 * pair, 2 + 2 * pair])
        totals = self._totals.take(labels, axis=-1)
        if self._keep != Keep.SIZES:
            return KeptCounts(totals, None)
        columns = [*range(Row.COUNTS), *(Row.COUNTS + labels)]
        rows = np.concatenate([some_rows.take(columns, axis=1) for some_rows in self._rows])
        rows = rows[rows[:, Row.COUNTS :].any(axis=1)]
        order = np.lexsort((rows[:, Row.KEY], rows[:, Row.OUTPUT], rows[:, Row.REPLICA]))
        return KeptCounts(totals, rows[order])
