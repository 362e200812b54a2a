"""Turns what an engine recorded in one batch into tallies."""

import itertools
from typing import Generic, TypeVar

import numpy as np

from gpucoag.arrays import Floats, Ints
from gpucoag.backends.count_keeper import CountKeeper
from gpucoag.backends.declarations import Listed
from gpucoag.backends.derived import add_derived
from gpucoag.backends.joint import JointBatch
from gpucoag.backends.products import add_products
from gpucoag.backends.values import BatchValues, CompressedValues, ValueSums
from gpucoag.planning.observed import ObservedTable
from gpucoag.planning.plan import Plan
from gpucoag.planning.scheme import Part
from gpucoag.results.integer_array import IntegerArray, time_blocks
from gpucoag.results.joint_sums import has_all_series
from gpucoag.results.kept_counts import Keep
from gpucoag.results.powers import PowerSums
from gpucoag.results.spread import GroupSums, has_groups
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

ROWS_AT_ONCE = 2**16
_VALUES_AT_ONCE = 2**21
Values = TypeVar("Values", bound=BatchValues, covariant=True)


class Collector(Generic[Values]):
    """Observables are summed in slot order, dense and large sizes apart, so all engines round alike.

    A row is a replica, an output and a size, and then a count for each label. The rows of one replica at one output
    come together, and a replica's dense sizes have been added to its values before its large ones are listed.
    """

    def __init__(self, plan: Plan, replicas: range, values: Values, keep: Keep) -> None:
        self._plan = plan
        self._replicas = replicas
        self._keep = keep
        self.values = values
        self.kept_counts = CountKeeper(plan, len(replicas), keep)
        self.events = np.zeros((len(plan.model.times), len(Event)), dtype=np.int64)
        self._by_size: list[list[SizeSums]] = [[] for _ in range(plan.pairs)]
        self._dense_sums: Ints | None = None
        self._large_rows: list[Ints] = []
        self.waiting_rows = 0
        self.joint = JointBatch()  # which `tallies` fills

    def add_dense_sums(self, sums: Ints) -> None:
        """Takes the sums over the whole batch by output, pair, slot and column, as the compiled code keeps them."""
        self._dense_sums = sums

    def add_class_counts(self, replicas: Ints, output: int, keys: Ints, labels: Ints) -> None:
        """Takes counts by size, for a run whose observables do not come from those. `labels` is by row and label."""
        counts = np.stack(self._plan.scheme.parts(*labels.T), axis=1)
        self._add_counts(0, keys << OUTPUT_BITS | output, labels, counts)
        self.kept_counts.add_rows(replicas, np.full_like(replicas, output), keys, labels)

    def add_dense_rows(self, rows: Ints) -> None:
        if len(rows):
            slots = rows[:, Listed.LISTED_SIZE]
            self._add_rows(rows, self._plan.slots.keys_of(slots), self._plan.observed, slots)

    def list_large_rows(self, rows: Ints) -> None:
        """Keeps rows for `add_listed_rows`, which costs much less for each row if it has many."""
        rows = rows[rows[:, Listed.LISTED_SIZE] > 0]
        if len(rows):
            self._large_rows.append(rows)
            self.waiting_rows += len(rows)

    def add_listed_rows(self) -> None:
        if not self._large_rows:
            return
        rows = np.concatenate(self._large_rows)
        self._large_rows = []
        self.waiting_rows = 0
        # The cuts fall between places, since a place's sum would round otherwise if it came in two parts.
        place_starts = np.flatnonzero(np.diff(self._places(rows), prepend=-1))
        rows_at_once = min(ROWS_AT_ONCE, max(_VALUES_AT_ONCE // int(np.prod(self._plan.value_shape[1:])), 1))
        cuts = place_starts[np.flatnonzero(np.diff(place_starts // rows_at_once, prepend=-1))]
        for first, end in itertools.pairwise([*cuts, len(rows)]):
            sizes, table_rows = np.unique(rows[first:end, Listed.LISTED_SIZE], return_inverse=True)
            self._add_rows(rows[first:end], sizes[table_rows], ObservedTable.of(self._plan.scheme, sizes), table_rows)

    def _places(self, rows: Ints) -> Ints:
        return rows[:, Listed.LISTED_REPLICA] * len(self._plan.model.times) + rows[:, Listed.LISTED_OUTPUT]

    def _require_usable(self, table: ObservedTable, entries: Ints, owner: Ints, keys: Ints) -> None:
        is_unusable = table.is_unusable[entries]
        self._plan.model.observables.require_usable(keys[owner[is_unusable]], table.columns[entries[is_unusable]])

    def _add_rows(self, rows: Ints, keys: Ints, table: ObservedTable, table_rows: Ints) -> None:
        entries, owner = table.entries(table_rows)
        self._require_usable(table, entries, owner, keys)
        places = self._places(rows)
        is_new_place = np.diff(places, prepend=-1) != 0
        place_of_row = np.cumsum(is_new_place) - 1
        additions = np.zeros((place_of_row[-1] + 1, *self._plan.value_shape[1:]))
        shared = rows[:, Listed.LISTED_COUNTS]
        for pair in range(self._plan.pairs):
            plus = rows[:, Listed.LISTED_COUNTS + 1 + 2 * pair]
            minus = rows[:, Listed.LISTED_COUNTS + 2 + 2 * pair]
            counts = np.stack(self._plan.scheme.parts(shared, plus, minus), axis=1)
            shift, upper, lower = table.values[entries, pair].T
            terms = {
                Part.DIFFERENCE: (upper * plus[owner] - lower * minus[owner]) + shift * shared[owner],
                Part.UPPER: upper * counts[owner, Part.UPPER],
                Part.LOWER: lower * counts[owner, Part.LOWER],
            }
            first = np.ravel_multi_index((place_of_row, pair, 0, 0), additions.shape)[owner] + table.columns[entries]
            for part, term in terms.items():
                np.add.at(additions.reshape(-1), first + part * additions.shape[-1], term)
            labels = np.stack([shared, plus, minus], axis=1)
            if self._plan.scheme.tallies_covariance:
                counts = np.stack(self._plan.scheme.squared_parts(shared, plus, minus), axis=1)
            self._add_counts(pair, keys << OUTPUT_BITS | rows[:, Listed.LISTED_OUTPUT], labels, counts)
        self.values.add(places[is_new_place], additions)
        self.kept_counts.add_rows(
            rows[:, Listed.LISTED_REPLICA], rows[:, Listed.LISTED_OUTPUT], keys, rows[:, Listed.LISTED_COUNTS :]
        )

    def _add_counts(self, pair: int, keys: Ints, labels: Ints, counts: Ints) -> None:
        """`labels` is by row and ⊙, ⊕ and ⊖, and `counts` by row and part."""
        sums = np.empty((len(keys), COLUMNS), dtype=np.int64)
        sums[:, : Column.NONZERO] = labels
        sums[:, Column.NONZERO] = counts[:, self._plan.scheme.main_part] != 0
        sums[:, SQUARES] = counts**2 & LOW_HALF
        sums[:, CARRIES] = counts**2 >> HALF_BITS
        is_seen = labels.any(axis=1)
        parts = self._by_size[pair]
        parts.append(SizeSums(keys[is_seen], sums[is_seen]))
        if sum(len(part.keys) for part in parts[1:]) > len(parts[0].keys) + ROWS_AT_ONCE:
            parts[:] = [SizeSums.combine(parts)]

    def _size_sums(self, pair: int) -> SizeSums:
        parts = list(self._by_size[pair])
        if self._dense_sums is not None:
            plan, sums = self._plan, self._dense_sums[:, pair]
            outputs, slots = np.nonzero(sums[:, :, : Column.NONZERO].any(axis=2))
            if not plan.exact:
                seen = np.unique(slots)
                self._require_usable(plan.observed, *plan.observed.entries(seen), plan.slots.keys_of(seen))
            parts.append(SizeSums(plan.slots.keys_of(slots) << OUTPUT_BITS | outputs, sums[outputs, slots]))
        return SizeSums.combine(parts)

    def tallies(self) -> list[Tally]:
        """Returns the scheme's tallies, once the batch is finished. It can be called only once."""
        self.add_listed_rows()
        pairs = range(self._plan.scheme.tally_count)
        by_size = [self._size_sums(pair) for pair in pairs]
        self._dense_sums = None
        by_replica = _ReplicaPass(self._plan, self._replicas.start, bool(self._keep))
        values = CompressedValues(self._plan, self.values) if self._plan.model.gas else self.values
        for chunk in values.chunks(by_replica.columns):
            by_replica.add(chunk)
        self.joint = by_replica.joint()

        times, _, parts, columns = self._plan.value_shape
        shape = (times, parts, columns)
        sums = [IntegerArray(shape) for _ in pairs]
        squares = [IntegerArray(shape) for _ in pairs]
        nonzero = np.zeros((len(pairs), times, columns), dtype=np.int64)
        for outputs in time_blocks(shape):
            totals = values.sums(outputs)
            by_replica.fill_derived(totals, outputs)
            for pair in pairs:
                sums[pair].append(totals.sums[:, pair])
                squares[pair].append(totals.squares[:, pair])
                nonzero[pair, outputs] = totals.nonzero[:, pair, self._plan.scheme.main_part]
        return [
            Tally(
                len(self._replicas),
                by_size[pair],
                self.events,
                sums[pair],
                squares[pair],
                nonzero[pair],
                by_replica.groups[pair],
                by_replica.powers[pair],
                by_replica.kept(pair),
                kept_counts=self.kept_counts.counts_of(pair),
            )
            for pair in pairs
        ]


class _ReplicaPass:
    """Does all that needs the values of single replicas: derived observables, further sums, and kept values.

    It takes the replicas in chunks, and only the columns that it needs.
    """

    def __init__(self, plan: Plan, first_replica: int, keep: bool) -> None:
        self._plan = plan
        self._next_replica = first_replica
        self._kept: list[Floats] | None = [] if keep else None
        observables = plan.model.observables
        is_needed = np.full(observables.layout.count, keep)
        is_needed[list(observables.all_named.values())] = True
        is_needed[observables.layout.percentile_cells] = True
        for ratio in observables.channel_ratios.values():
            is_needed[ratio.numerator] = True
            is_needed[ratio.denominator] = True
        is_needed[observables.layout.products] = True
        is_needed[observables.layout.variables] = True
        self.columns = np.flatnonzero(is_needed)
        self._places = np.cumsum(is_needed) - 1  # of each needed column among those
        self._derived = [observables.named[name] for name in observables.derived]
        self._derived += range(observables.layout.count)[observables.layout.products]
        self._derived_sums: list[ValueSums] = []
        self._joint_pieces: list[JointBatch] = []
        self.groups: list[GroupSums | None] = [None] * plan.pairs
        self.powers: list[PowerSums | None] = [None] * plan.pairs

    def add(self, values: Floats) -> None:
        """`values` is by replica, time, pair, part and one of `columns`."""
        model = self._plan.model
        model.observables.require_finite_mixing(values, self._places)
        if self._derived:
            add_derived(self._plan.scheme, values, self._places)
            add_products(model.observables.channel_ratios.values(), values, self._places)
            self._derived_sums.append(ValueSums.of(values[..., self._places[self._derived]]))
        named = values.take(self._places[list(model.observables.named.values())], axis=-1)
        self._joint_pieces.append(JointBatch.of(self._plan.scheme, named))
        if has_all_series(self._plan.scheme):  # sums take less room once they are added up
            self._joint_pieces = [self.joint()]
        for pair in range(self._plan.scheme.tally_count):
            self._add_powers(pair, named[:, :, pair])
            if has_groups(len(model.times), named.shape[-1]):
                self._add_groups(pair, named[:, :, pair])
        if self._kept is not None:
            self._kept.append(values)
        self._next_replica += len(values)

    def _add_powers(self, pair: int, named: Floats) -> None:
        """`named` is by replica, time, part and named observable."""
        powers = PowerSums.of(self._plan.scheme, named)
        earlier = self.powers[pair]
        self.powers[pair] = PowerSums.combine([earlier, powers]) if earlier else powers

    def _add_groups(self, pair: int, named: Floats) -> None:
        if self._plan.scheme.has_sides:
            groups = GroupSums.of(named[:, :, Part.UPPER :], self._next_replica)
        else:
            groups = GroupSums.of(named[:, :, Part.UPPER, None], self._next_replica).on_both_sides()
        earlier = self.groups[pair]
        self.groups[pair] = GroupSums.combine([earlier, groups]) if earlier else groups

    def joint(self) -> JointBatch:
        return JointBatch.of_pieces(self._joint_pieces)

    def fill_derived(self, totals: ValueSums, outputs: slice) -> None:
        """Adds the derived observables' sums at these times to the totals, in which the engines leave them at 0."""
        for chunk_sums in self._derived_sums:
            for total, part in zip(totals, chunk_sums, strict=True):
                total[..., self._derived] += part[outputs]

    def kept(self, pair: int) -> Floats | None:
        if self._kept is None:
            return None
        return np.concatenate([chunk[:, :, pair] for chunk in self._kept])
