"""Where a replica's words lie, and the arrays that the compiled code is given. See kernels/layout.cuh."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from gpucoag import stages
from gpucoag.arrays import Ints
from gpucoag.backends.count_keeper import kept_slots
from gpucoag.backends.declarations import (
    GROUP_SLOTS,
    GUIDE_BITS,
    HEADS_AT,
    SETTINGS,
    TABLES,
    Fact,
    Listed,
    Report,
    WalkWord,
)
from gpucoag.backends.exact_layout import ExactWords, exact_settings, exact_tables
from gpucoag.backends.heap import WARP, HeapShape
from gpucoag.model.processes.process import ACCOUNT_ENTRIES
from gpucoag.planning.cells import SMALL
from gpucoag.planning.plan import Plan
from gpucoag.planning.rounding import ceiling_division
from gpucoag.results.kept_counts import Keep
from gpucoag.results.tally import COLUMNS, Event

WORD_BYTES = 8
LINE_WORDS = 8  # in a line of a processor's cache
LISTED_ROWS = 2**19  # of large sizes, between two visits of the host
_LONG_LINE_WORDS = 16  # in a line of a GPU's cache
_SECTOR_WORDS = 4  # that a GPU fetches together

# In memory. With four components in two systems, a class's row then holds 16 times the mean number of pages.
_RECORDS_OVER_DIRECTORY = 16

# Both fill whole lines of the cache.
_HEAD_NODES = 88  # the 85 of a tree over the small sizes, and the root of the tail
_BARE_HEAD_NODES = 4  # the root alone

# Who runs a replica: a CPU's thread, a GPU's thread, or a GPU's warp.
Team = Literal["host", "thread", "warp"]


def _whole_lines(words: int, line_words: int = LINE_WORDS) -> int:
    return ceiling_division(words, line_words) * line_words


class FixedOffsets(NamedTuple):
    """The hottest words follow the header, at offsets that are compiled in."""

    head_words: int  # of one tree
    accounts_at: int
    exact_at: int
    counts_at: int


@dataclass(frozen=True, kw_only=True)
class Offsets:
    """The other parts of a replica, in words. These are fields of `Settings`, so they change without a new build."""

    borrowed_at: int
    buckets_at: int
    buckets: int
    directory_at: int
    directory_width: int  # in entries, of which a word holds two
    tails_at: int
    tail_words: int  # of one tree
    tail_depth: int
    walk_at: int
    histogram_at: int
    records_at: int
    replica_words: int


@dataclass(frozen=True, eq=False)
class Layout:
    """Says how one team keeps the replicas of one plan."""

    plan: Plan
    team: Team

    @property
    def _has_head(self) -> bool:
        """Whether the small sizes have a shallow tree of their own."""
        return self.team != "warp" and self.plan.slots.has_small_sizes

    @cached_property
    def fixed_offsets(self) -> FixedOffsets:
        plan = self.plan
        head_nodes = _HEAD_NODES if self._has_head else _BARE_HEAD_NODES
        head_words = head_nodes * plan.bases
        accounts_at = HEADS_AT + plan.trees * head_words
        account_words = plan.labels * len(plan.model.processes) * len(ACCOUNT_ENTRIES)
        exact_at = accounts_at + _whole_lines(account_words)
        exact_words = sum(ExactWords.of(plan.exact)) if plan.exact else 0
        counts_at = exact_at + _whole_lines(exact_words)
        return FixedOffsets(head_words=head_words, accounts_at=accounts_at, exact_at=exact_at, counts_at=counts_at)

    @cached_property
    def offsets(self) -> Offsets:
        plan = self.plan
        slots = plan.dense + plan.borrowed
        tail = self._tail_shape(slots)
        tail_words = _whole_lines(tail.nodes * plan.bases)
        least_buckets_per_entry = 2 if plan.pages else 1
        buckets = least_buckets_per_entry << self.borrowed.bit_length()

        borrowed_at = self.fixed_offsets.counts_at + _whole_lines(slots * plan.labels)
        buckets_at = borrowed_at + _whole_lines(2 * self.borrowed)  # each has its key and a link
        directory_at = _whole_lines(buckets_at + buckets)
        directory_row_words = self._directory_row_words
        tails_at = _whole_lines(directory_at + plan.dense * directory_row_words, _LONG_LINE_WORDS)
        walk_at = tails_at + plan.trees * tail_words
        histogram_at = walk_at + self._walk_words
        histogram_words = plan.slots.tallied * len(plan.scheme.sides) if plan.exact else 0
        records_at = _whole_lines(histogram_at + histogram_words, _LONG_LINE_WORDS)
        return Offsets(
            borrowed_at=borrowed_at,
            buckets_at=buckets_at,
            buckets=buckets,
            directory_at=directory_at,
            directory_width=2 * directory_row_words,
            tails_at=tails_at,
            tail_words=tail_words,
            tail_depth=tail.depth,
            walk_at=walk_at,
            histogram_at=histogram_at,
            records_at=records_at,
            replica_words=records_at + plan.record_words,
        )

    def _tail_shape(self, slots: int) -> HeapShape:
        if self.team == "warp" and self.plan.pages:
            return HeapShape.for_warp(ceiling_division(slots, GROUP_SLOTS), least_depth=1)
        if self.team == "warp":
            return HeapShape.for_warp(slots)
        if self._has_head:
            return HeapShape.for_thread(max(slots - SMALL, 1))
        return HeapShape.for_thread(slots)

    @property
    def _directory_row_words(self) -> int:
        """The words in which one class lists its first pages of records."""
        share = ceiling_division(self.plan.record_words, _RECORDS_OVER_DIRECTORY * self.plan.dense)
        return _whole_lines(share, _SECTOR_WORDS)

    @property
    def _walk_words(self) -> int:
        """The words in which a walk over the records keeps where it has paused, and each lane's sums."""
        plan = self.plan
        if plan.exact:
            return int(WalkWord.WALK_SUMS)
        if not plan.mixing:
            return 0
        lanes = WARP if self.team == "warp" else 1
        return int(WalkWord.WALK_SUMS) + lanes * len(plan.scheme.sides) * len(plan.model.observables.mixing.quantities)

    @property
    def borrowed(self) -> int:
        """How many things can be borrowed: slots on whole sizes, and pages of records on a grid."""
        if self.plan.pages:
            return self.plan.pages
        return self.plan.borrowed

    @property
    def replica_words(self) -> int:
        return self.offsets.replica_words

    @property
    def replica_bytes(self) -> int:
        return WORD_BYTES * self.replica_words

    def listed_capacity(self, replicas: int) -> int:
        """Returns how many rows the list of large sizes has. Those of one replica always fit."""
        return min(self.plan.borrowed * replicas, max(self.plan.borrowed, LISTED_ROWS))

    def settings(self, seed: int, replicas: range, keep: Keep) -> NDArray[np.void]:
        """Returns the struct `Settings` for one batch."""
        plan = self.plan
        observables = plan.model.observables
        columns = observables.layout
        fields = {
            "seed": seed,
            "first_replica": replicas.start,
            "replicas": len(replicas),
            "particles": plan.model.particles,
            "most_particles": plan.most_particles,
            "outputs": len(plan.model.times),
            "dense": plan.dense,
            "tallied": plan.slots.tallied,
            "borrowed": self.borrowed,
            "cells": plan.tickets.shape[1],
            "columns": columns.count,
            "accounts_column": columns.accounts.start,
            "mixing_column": columns.mixing.start,
            "modes": plan.mixing.most_modes if plan.mixing else 0,
            "largest_column": columns.largest.start if observables.largest else -1,
            "listed_capacity": self.listed_capacity(len(replicas)),
            "kept_slots": kept_slots(plan, keep),
            "spawn_burst": plan.spawn_burst,
            "constants": plan.constants.of_pairs.shape[-1],
            "settled_from": plan.clock.settled_from,
            "periods": plan.coefficients.periods,
            "periods_per_time": plan.coefficients.periods_per_time,
            "pair_time": plan.pair_time,
        }
        if plan.exact:
            fields |= exact_settings(plan.exact)
        else:
            fields["start_sizes"] = len(plan.start.keys)
        unused = dict.fromkeys(SETTINGS.fields, 0)  # for those of the other size space
        return SETTINGS.pack(unused | fields | plan.slots.settings() | vars(self.offsets))

    def tables(self) -> dict[str, NDArray[Any]]:
        """Returns an array for each pointer of the struct `Tables`."""
        stages.begin(stages.TABULATING)
        plan = self.plan
        tables = _common_tables(plan)
        if plan.exact:
            tables |= exact_tables(plan.exact)
        else:
            tables |= _tables_by_size(plan) | _process_tables(plan) | _mixing_tables(plan)
        arrays = {}
        for name in TABLES.fields:
            if name in tables and np.size(tables[name]):
                arrays[name] = np.ascontiguousarray(tables[name])
            else:
                arrays[name] = TABLES.unused(name)
        return arrays

    def tally_shapes(self, replicas: int, keep: Keep) -> dict[str, tuple[int, ...]]:
        """Returns the shapes of the integer arrays that the compiled code fills."""
        plan = self.plan
        outputs = len(plan.model.times)
        return {
            "sums": (outputs, plan.pairs, plan.slots.tallied, COLUMNS),
            "events": (outputs, len(Event)),
            "kept": (replicas, outputs, kept_slots(plan, keep), plan.labels) if keep else (1,),
            "listed": (max(1, self.listed_capacity(replicas)), Listed.LISTED_COUNTS + plan.labels),
            "report": (len(Report),),
        }


def _common_tables(plan: Plan) -> dict[str, NDArray[Any]]:
    return {
        "times": np.array(plan.model.times),
        "tickets": plan.tickets,
        "scales": plan.scales,
        **plan.slot_tables,
        "constants": plan.constants.of_pairs,
        "rate_scales": plan.rate_scales,
        "segment_ends": plan.clock.ends,
        "knots": plan.coefficients.knots,
        "period_knots": plan.coefficients.period_knots,
        "coefficients": plan.coefficients.values,
        "per_term_bound": 1 / plan.clock.term_bounds,
        "levels": plan.clock.levels,
        "per_time_bound": plan.clock.per_bound,
        "time_constants": plan.constants.of_time,
        "process_facts": _process_facts(plan),
    }


def _tables_by_size(plan: Plan) -> dict[str, NDArray[Any]]:
    return {
        "start": np.column_stack([np.append(plan.start_sizes, 0), plan.start.tail_sums]),
        "observed_starts": plan.observed.starts,
        "observed_columns": plan.observed.columns,
        "observed": plan.observed.values,
    }


def _process_tables(plan: Plan) -> dict[str, NDArray[Any]]:
    if not plan.moves:
        return {}
    sources = plan.moves.sources()
    return {
        "sources": sources,
        "source_guides": np.array([[_guide(sums) for sums in by_majorant] for by_majorant in sources], np.int32),
        "source_ratios": plan.moves.ratios[plan.movers :, ..., 0],  # a source has one branch
        "jump_ratios": plan.moves.ratios[: plan.movers],
        "jump_targets": plan.moves.targets[: plan.movers],
    }


def _guide(running_sums: Ints) -> Ints:
    """Returns the least slot that a draw can find, for each value of its first bits. The greatest of all follows."""
    total = int(running_sums[-1])
    if total == 0:  # the source's rate is 0, and any slot will do
        return np.ones(2**GUIDE_BITS + 1, np.int64)
    least_targets = [(first_bits * total) >> GUIDE_BITS for first_bits in range(2**GUIDE_BITS)]
    return np.searchsorted(running_sums, [*least_targets, total - 1], "right")


def _mixing_tables(plan: Plan) -> dict[str, NDArray[Any]]:
    if not plan.mixing:
        return {}
    return {
        "class_values": plan.mixing.class_values,
        "mixing_constants": plan.mixing.constants,
        "last_modes": np.array([len(mixture.modes) - 1 for mixture in plan.model.mixtures]),
        "mode_ends": plan.mixing.mode_ends,
        "compositions": plan.mixing.compositions,
        "factor_starts": plan.mixing_factors.starts,
        "factor_columns": plan.mixing_factors.columns,
        "factors": plan.mixing_factors.values,
        "quantity_of": plan.model.observables.mixing.quantity_of,
    }


def _process_facts(plan: Plan) -> Ints:
    """Returns the table by process and `Fact`."""
    facts = np.zeros((len(plan.scheme.jumping_processes), len(Fact)), dtype=np.int64)
    for index, process in enumerate(plan.scheme.jumping_processes):
        facts[index, Fact.EVENT_KIND] = Event[process.kind.upper()]
        facts[index, Fact.PIECES] = process.pieces
        facts[index, Fact.COMPONENT] = process.component
    return facts
