"""Where a replica's words lie, and the arrays that the compiled code is given."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from gpucoag import stages
from gpucoag.arrays import Ints
from gpucoag.backends import faults
from gpucoag.backends.declarations import HEADS_AT, SETTINGS, TABLES, Header, Listed, Report, Status, WalkWord
from gpucoag.model.processes.process import ACCOUNT_ENTRIES
from gpucoag.planning.cells import SMALL
from gpucoag.planning.mixing_tables import PAGE
from gpucoag.planning.plan import Plan
from gpucoag.results.tally import COLUMNS, Event

WARP = 32
WORD_BYTES = 8
LISTED_ROWS = 2**19  # of large sizes, between two visits of the host
_HEAD_NODES, _BARE_HEAD_NODES = 88, 4  # whole lines of the cache

# Who runs a replica: a CPU's thread, a GPU's thread, or a GPU's warp.
Team = Literal["host", "thread", "warp"]


def _whole_lines(words: int) -> int:
    return -(-words // 8) * 8


@dataclass(frozen=True, eq=False)
class Layout:
    plan: Plan
    team: Team

    @property
    def _has_head(self) -> bool:
        return self.team != "warp" and self.plan.slots.has_small_sizes

    @cached_property
    def fixed_offsets(self) -> dict[str, int]:
        """The hottest words follow the header, at offsets that the compiler knows."""
        plan = self.plan
        head_words = (_HEAD_NODES if self._has_head else _BARE_HEAD_NODES) * plan.bases
        accounts_at = HEADS_AT + plan.trees * head_words
        counts_at = accounts_at + _whole_lines(plan.labels * len(plan.model.processes) * len(ACCOUNT_ENTRIES))
        return {"HEAD_WORDS": head_words, "ACCOUNTS_AT": accounts_at, "COUNTS_AT": counts_at}

    @cached_property
    def offsets(self) -> dict[str, int]:
        plan = self.plan
        slots = plan.dense + plan.borrowed
        leaves = max(slots - SMALL * self._has_head, 1)
        if self.team == "warp":
            depth = max(2, -(-(leaves - 1).bit_length() // 5))
            first_leaf = (WARP**depth - 1) // (WARP - 1)
            entries = ((first_leaf + leaves - 2) // WARP + 1) * WARP
        else:
            depth = max(1, ((leaves - 1).bit_length() + 1) // 2)
            first_leaf = (4**depth - 1) // 3
            entries = first_leaf + leaves + 3  # a search reads whole groups of four
        found = {"tail_depth": depth, "tail_words": _whole_lines(entries * plan.bases)}
        found["buckets"] = 2 ** bool(plan.pages) << self.borrowed.bit_length()
        offset = self.fixed_offsets["COUNTS_AT"] + _whole_lines(slots * plan.labels)
        for name, words in (("borrowed", 2 * self.borrowed), ("buckets", found["buckets"])):
            found[f"{name}_at"] = offset
            offset += _whole_lines(words)
        found["tails_at"] = -(-offset // 16) * 16
        found["walk_at"] = found["tails_at"] + plan.trees * found["tail_words"]
        found["records_at"] = -(-(found["walk_at"] + self._walk_words) // 16) * 16
        record_words = plan.pages * PAGE * len(plan.scheme.sides) * len(plan.model.space.components)
        return found | {"replica_words": found["records_at"] + record_words}

    @property
    def _walk_words(self) -> int:
        """For a walk over the records: where it has paused, and each lane's sums."""
        plan = self.plan
        if not plan.mixing:
            return 0
        lanes = WARP if self.team == "warp" else 1
        return int(WalkWord.WALK_SUMS) + lanes * len(plan.scheme.sides) * len(plan.model.observables.mixing.quantities)

    @property
    def borrowed(self) -> int:
        """A grid borrows pages as whole sizes borrow slots."""
        return self.plan.borrowed or self.plan.pages

    @property
    def replica_words(self) -> int:
        return self.offsets["replica_words"]

    def listed_capacity(self, replicas: int) -> int:
        return min(self.plan.borrowed * replicas, max(self.plan.borrowed, LISTED_ROWS))

    def settings(self, seed: int, replicas: range) -> NDArray[np.void]:
        plan, observables = self.plan, self.plan.model.observables
        fields = {
            "seed": seed,
            "first_replica": replicas.start,
            "replicas": len(replicas),
            "particles": plan.model.particles,
            "most_particles": plan.most_particles,
            "outputs": len(plan.model.times),
            "start_sizes": len(plan.start.keys),
            "dense": plan.dense,
            "borrowed": self.borrowed,
            "cells": plan.tickets.shape[1],
            "columns": observables.columns,
            "accounts_column": observables.accounts_column,
            "mixing_column": observables.mixing_column,
            "modes": plan.mixing.mode_ends.shape[-1] if plan.mixing else 0,
            "largest_column": observables.sums if observables.largest else -1,
            "listed_capacity": self.listed_capacity(len(replicas)),
            "spawn_burst": plan.spawn_burst,
            "constants": plan.constants.of_pairs.shape[-1],
            "settled_from": plan.clock.settled_from,
            "periods": len(plan.coefficients.period_knots) - 2,
            "periods_per_time": plan.coefficients.periods_per_time,
            "pair_time": plan.pair_time,
        }
        return SETTINGS.pack(dict.fromkeys(SETTINGS.fields, 0) | fields | plan.slots.settings() | self.offsets)

    def tables(self) -> dict[str, NDArray[Any]]:
        stages.begin(stages.TABULATING)
        plan = self.plan
        tables: dict[str, NDArray[Any]] = {
            "times": np.array(plan.model.times),
            "start": np.column_stack([np.append(plan.start_sizes, 0), plan.start.tail_sums]),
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
            "time_bounds": plan.clock.bounds,
            "time_constants": plan.constants.of_time,
            "observed_starts": plan.observed.starts,
            "observed_columns": plan.observed.columns,
            "observed": plan.observed.values,
        }
        if plan.moves:
            tables |= {"process_facts": process_facts(plan), "sources": plan.moves.sources()}
            tables |= {"jump_ratios": plan.moves.ratios, "jump_targets": plan.moves.targets}
        if mixing := plan.mixing:
            tables |= {"class_values": mixing.class_values, "mixing_constants": mixing.constants}
            tables |= {"mode_ends": mixing.mode_ends, "compositions": mixing.compositions}
            tables |= {"factor_starts": plan.mixing_factors.starts, "factor_columns": plan.mixing_factors.columns}
            tables |= {"factors": plan.mixing_factors.values, "quantity_of": plan.model.observables.mixing.quantity_of}
        return {
            name: np.ascontiguousarray(tables[name]) if np.size(tables.get(name, ())) else TABLES.unused(name)
            for name in TABLES.fields
        }

    def tally_shapes(self, replicas: int) -> dict[str, tuple[int, ...]]:
        """The integer arrays that the compiled code fills."""
        plan, outputs = self.plan, len(self.plan.model.times)
        return {
            "sums": (outputs, plan.pairs, plan.dense, COLUMNS),
            "events": (outputs, len(Event)),
            "listed": (max(1, self.listed_capacity(replicas)), Listed.LISTED_COUNTS + plan.labels),
            "report": (len(Report),),
        }


def process_facts(plan: Plan) -> Ints:
    """In the order of `Fact`."""
    assert plan.moves
    rows = []
    for process, tickets in zip(plan.model.processes, plan.moves.tickets, strict=True):
        slots = np.flatnonzero(tickets.any(axis=0)) if tickets.any() else np.ones(1, dtype=np.int64)
        pieces = process.pieces
        rows.append([Event[process.kind.upper()], pieces, slots[0], slots[-1] + 1 - slots[0], process.component])
    return np.array(rows, dtype=np.int64)


def fault(plan: Plan, header: Ints) -> Exception:
    """What stopped the replica that these words begin."""
    status, x, y, form = (
        int(header[field]) for field in (Header.STATUS, Header.FAULT_X, Header.FAULT_Y, Header.FAULT_FORM)
    )
    if status == Status.BAD_RATE:
        return faults.bad_pair(plan, form, x, y)
    if status == Status.BAD_FACTOR:
        return faults.bad_factor(plan, y, form, float(np.int64(x).view(np.float64)))
    if status == Status.BAD_MIXED_RATE:
        return faults.bad_mixed_rate(plan, y, x)
    if status == Status.OUT_OF_PAGES:
        return faults.OutOfPagesError()
    return faults.OutOfSlotsError() if status == Status.OUT_OF_SLOTS else faults.out_of_range(plan)
