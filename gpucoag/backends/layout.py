"""The mirror of kernels/layout.cuh, and the arrays that the compiled code is given."""

from enum import IntEnum
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpucoag.arrays import Ints
from gpucoag.backends.collector import LISTED_COUNTS
from gpucoag.backends.engine import (
    COUNT_LIMIT,
    IDLE_LIMIT,
    SUM_LIMIT,
    OutOfSlotsError,
    bad_pair,
    out_of_range,
)
from gpucoag.planning.cells import CELL_BITS, SMALL
from gpucoag.planning.plan import Plan
from gpucoag.results.tally import COLUMNS, Column, Event

HEADS_AT = 32
PADDED_HEAD_NODES = 88
PROGRESS_UNIT = 2**20
LISTED_ROWS = 2**19  # of large sizes, between two visits of the host


class Status(IntEnum):
    BAD_RATE = 3
    BAD_SLOPE = 4
    OUT_OF_SLOTS = 5


class Field(IntEnum):
    STATUS = 0
    FAULT_X = 11
    FAULT_Y = 12
    FAULT_PAIR = 13


class Report(IntEnum):
    LISTED_ROWS = 0
    FINISHED_REPLICAS = 1
    FAULTY_REPLICA = 2
    TOTAL_ATTEMPTS = 3
    TOTAL_REJECTIONS = 4
    PROGRESS = 5


_INTEGER_SETTINGS = """first_replica replicas dense borrowed buckets tail_depth cells largest_size
    sizes_at links_at buckets_at tails_at tail_words replica_words
    start_sizes particles outputs observables listed_capacity source_burst"""
SETTINGS = np.dtype([("seed", "u8"), *((name, "i8") for name in _INTEGER_SETTINGS.split()), ("pair_time", "f8")])


def mirror_checks() -> str:
    """C++ that fails to compile if the two sides disagree."""
    numbers = {member.name: int(member) for kind in (Status, Field, Report, Column, Event) for member in kind}
    numbers |= {
        "HEADS_AT": HEADS_AT,
        "HEAD_WORDS / BASES": PADDED_HEAD_NODES,
        "PROGRESS_UNIT": PROGRESS_UNIT,
        "COLUMNS": COLUMNS,
        "EVENT_KINDS": len(Event),
        "REPORT_WORDS": len(Report),
        "LISTED_COUNTS": LISTED_COUNTS,
        "CELL_BITS": CELL_BITS,
        "SUM_LIMIT": SUM_LIMIT,
        "COUNT_LIMIT": COUNT_LIMIT,
        "IDLE_LIMIT": IDLE_LIMIT,
        "sizeof(Settings)": SETTINGS.itemsize,
    }
    offsets = {f"__builtin_offsetof(Settings, {name})": 8 * i for i, name in enumerate(SETTINGS.names or ())}

    def assertions(values: dict[str, int]) -> str:
        return "".join(f"static_assert({name} == {value});\n" for name, value in values.items())

    return f"{assertions(numbers)}#ifndef __CUDACC_RTC__\n{assertions(offsets)}#endif\n"


def make_settings(plan: Plan, borrowed: int, seed: int = 0, replicas: range = range(0)) -> NDArray[np.void]:
    slots = plan.dense + borrowed
    tail_slots = max(slots - SMALL, 1)
    tail_depth = max(1, ((tail_slots - 1).bit_length() + 1) // 2)
    tail_nodes = (4**tail_depth - 1) // 3 + tail_slots + 3  # a search reads whole groups of four
    settings = np.zeros(1, dtype=SETTINGS)
    fields = {
        "seed": seed,
        "first_replica": replicas.start,
        "replicas": len(replicas),
        "dense": plan.dense,
        "borrowed": borrowed,
        "buckets": 1 << borrowed.bit_length(),
        "tail_depth": tail_depth,
        "cells": plan.weights.shape[1],
        "largest_size": plan.domain.largest,
        "tail_words": _whole_lines(tail_nodes * plan.bases),
        "start_sizes": len(plan.problem._start.sizes),
        "particles": plan.problem.particles,
        "outputs": len(plan.problem.times),
        "observables": plan.observed.shape[1],
        "listed_capacity": min(borrowed * len(replicas), max(borrowed, LISTED_ROWS)),
        "source_burst": plan.source_burst,
        "pair_time": plan.pair_time,
    }
    trees = plan.labels + len(plan.slopes)
    offset = HEADS_AT + trees * PADDED_HEAD_NODES * plan.bases + _whole_lines(slots * plan.labels)
    sections = {"sizes": borrowed, "links": borrowed, "buckets": fields["buckets"]}
    for name, words in {**sections, "tails": trees * fields["tail_words"]}.items():
        fields[f"{name}_at"] = offset
        offset += _whole_lines(int(words))
    for name, value in {**fields, "replica_words": offset}.items():
        settings[name] = value
    return settings


def replica_bytes(plan: Plan, borrowed: int) -> int:
    return 8 * int(make_settings(plan, borrowed)["replica_words"].item())


def _whole_lines(words: int) -> int:
    return -(-words // 8) * 8


def input_tables(plan: Plan) -> dict[str, NDArray[Any]]:
    start = plan.problem._start
    tables = {
        "weights": plan.weights,
        "scales": plan.scales,
        "ratios": plan.ratios,
        "constants": plan.constants,
        "times": np.array(plan.problem.times),
        "observed": plan.observed,
        "start": np.stack([start.sizes, start.counts], axis=1),
    }
    return {name: np.ascontiguousarray(table) for name, table in tables.items()}


def tally_shapes(plan: Plan, settings: NDArray[np.void]) -> dict[str, tuple[int, ...]]:
    """The integer arrays that the compiled code fills."""
    outputs = len(plan.problem.times)
    return {
        "sums": (outputs, plan.pairs, plan.dense, COLUMNS),
        "events": (outputs, len(Event)),
        "listed": (max(1, settings["listed_capacity"].item()), LISTED_COUNTS + plan.labels),
        "report": (len(Report),),
    }


def fault(plan: Plan, header: Ints) -> Exception:
    """What stopped the replica that these words begin."""
    status, x, y, which = (int(header[field]) for field in Field)
    if status == Status.BAD_RATE:
        return bad_pair(plan, 0, which, x, y)
    if status == Status.BAD_SLOPE:
        return bad_pair(plan, 1 + which, 0, x, y)
    return OutOfSlotsError() if status == Status.OUT_OF_SLOTS else out_of_range()
