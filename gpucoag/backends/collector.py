"""Turns what an engine recorded in one batch into tallies."""

import numpy as np

from gpucoag.arrays import Floats, Ints
from gpucoag.backends.declarations import Listed
from gpucoag.backends.derived import add_derived
from gpucoag.planning.observed import ObservedTable
from gpucoag.planning.plan import Plan
from gpucoag.planning.scheme import Part
from gpucoag.results.exact_sums import column_sums
from gpucoag.results.spread import GroupSums
from gpucoag.results.tally import (
    CARRIES,
    COLUMNS,
    HALF_BITS,
    LOW_HALF,
    OUTPUT_BITS,
    SQUARES,
    Column,
    Event,
    SizeSums,
    Tally,
)

_ROWS_AT_ONCE = 2**16


class Collector:
    """Observables are summed in slot order, dense and large sizes apart, so all engines round alike.

    A row is a replica, an output and a size, and then a count for each label.
    """

    def __init__(self, plan: Plan, replicas: range) -> None:
        self._plan, self._first = plan, replicas.start
        self.events = np.zeros((len(plan.model.times), len(Event)), dtype=np.int64)
        self.dense_values = np.zeros((len(replicas), *plan.value_shape))
        self._large_values: Floats | None = None
        self._by_size: list[list[SizeSums]] = [[] for _ in range(plan.pairs)]

    def add_dense_sums(self, sums: Ints) -> None:
        """Sums by output, pair, slot and column, as the compiled code keeps them."""
        for pair, parts in enumerate(self._by_size):
            outputs, slots = np.nonzero(sums[:, pair, :, : Column.NONZERO].any(axis=2))
            seen = np.unique(slots)
            self._require_usable(
                self._plan.observed, *self._plan.observed.entries(seen), self._plan.slots.keys_of(seen)
            )
            parts.append(SizeSums(self._plan.slots.keys_of(slots) << OUTPUT_BITS | outputs, sums[outputs, pair, slots]))

    def add_dense_rows(self, rows: Ints) -> None:
        slots = rows[:, Listed.LISTED_SIZE]
        self._add_rows(rows, self._plan.slots.keys_of(slots), self._plan.observed, slots, self.dense_values)

    def add_large_rows(self, rows: Ints) -> None:
        rows = rows[rows[:, Listed.LISTED_SIZE] > 0]
        for first in range(0, len(rows), _ROWS_AT_ONCE):
            if self._large_values is None:
                self._large_values = np.zeros_like(self.dense_values)
            some = rows[first : first + _ROWS_AT_ONCE]
            sizes, place = np.unique(some[:, Listed.LISTED_SIZE], return_inverse=True)
            self._add_rows(some, sizes[place], ObservedTable.of(self._plan.scheme, sizes), place, self._large_values)

    def _require_usable(self, table: ObservedTable, entries: Ints, owner: Ints, keys: Ints) -> None:
        is_unusable = table.is_unusable[entries]
        self._plan.model.observables.require_usable(keys[owner[is_unusable]], table.columns[entries[is_unusable]])

    def _add_rows(self, rows: Ints, keys: Ints, table: ObservedTable, place: Ints, values: Floats) -> None:
        replica, output, _, shared = rows[:, : Listed.LISTED_COUNTS + 1].T
        entries, owner = table.entries(place)
        self._require_usable(table, entries, owner, keys)
        for pair, parts in enumerate(self._by_size):
            plus, minus = rows[:, Listed.LISTED_COUNTS + 1 + 2 * pair :][:, :2].T
            counts = np.stack(self._plan.scheme.parts(shared, plus, minus), axis=1)
            shift, upper, lower = table.values[entries, pair].T
            terms = (
                (upper * plus[owner] - lower * minus[owner]) + shift * shared[owner],
                upper * counts[owner, Part.UPPER],
                lower * counts[owner, Part.LOWER],
            )
            first = np.ravel_multi_index((replica, output, pair, 0, 0), values.shape)[owner] + table.columns[entries]
            for part, term in enumerate(terms):
                np.add.at(values.reshape(-1), first + part * values.shape[-1], term)

            sums = np.empty((len(rows), COLUMNS), dtype=np.int64)
            sums[:, : Column.NONZERO] = np.stack([shared, plus, minus], axis=1)
            sums[:, Column.NONZERO] = counts[:, self._plan.scheme.main_part] != 0
            sums[:, SQUARES], sums[:, CARRIES] = counts**2 & LOW_HALF, counts**2 >> HALF_BITS
            seen = (shared | plus | minus) != 0
            parts.append(SizeSums((keys << OUTPUT_BITS | output)[seen], sums[seen]))
            if sum(len(part.keys) for part in parts[1:]) > len(parts[0].keys) + 2**16:
                parts[:] = [SizeSums.combine(parts)]

    def tallies(self, keep: bool) -> list[Tally]:
        values, named = self.dense_values, list(self._plan.model.observables.named.values())
        if self._large_values is not None:
            values += self._large_values
        self._plan.model.observables.require_finite_mixing(values)
        if self._plan.model.is_weighted:  # as if every replica still had its first volume
            values *= 2.0 ** -self._plan.clock.levels_at(self._plan.model.times)[:, None, None, None]
        add_derived(self._plan.scheme, values)
        sums, squares = (part.reshape(values.shape[1:]) for part in column_sums(values.reshape(len(values), -1)))
        nonzero = np.count_nonzero(values[:, :, :, self._plan.scheme.main_part], axis=0)
        return [
            Tally(
                len(values),
                SizeSums.combine(parts),
                self.events,
                sums[:, pair],
                squares[:, pair],
                nonzero[:, pair],
                GroupSums.of(values[:, :, pair, Part.UPPER :][..., named], self._first),
                values[:, :, pair].copy() if keep else None,
            )
            for pair, parts in enumerate(self._by_size)
        ]
