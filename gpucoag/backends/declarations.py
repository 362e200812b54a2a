"""What Python and the compiled code must agree on. It is stated here, and written out as C++ for each build."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from enum import IntEnum
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpucoag import limits
from gpucoag.model.processes.process import ACCOUNT_ENTRIES, BRANCHES, Pieces
from gpucoag.planning.cells import CELL_BITS, SMALL
from gpucoag.planning.majorant import SUM_LIMIT
from gpucoag.planning.mixing_tables import PAGE
from gpucoag.planning.process_tables import PROCESS_SUM_LIMIT
from gpucoag.planning.scheme import Part
from gpucoag.planning.start import START_BITS
from gpucoag.planning.weights import PLACE_BITS
from gpucoag.results.tally import COLUMNS, Column, Event

COUNT_LIMIT = 2**31  # so that a count's square fits
IDLE_LIMIT = 256  # rejections in a row before asking whether anything can still happen
LEAST_WAIT = 2.0**-900  # for the next spawn; a wait of zero marks a burst under way
PROGRESS_UNIT = 2**20
HEADS_AT = 32  # the words of a replica's header
RECORDS_PER_ATTEMPT = 4  # reading or moving so many takes about as long as one attempt
ALL_PLACES = 2**62  # beyond the last record of any class
BLOCK = 64  # threads; few, so that a small batch still spreads over all multiprocessors


def _enumeration(name: str, members: str) -> Any:
    return IntEnum(name, members, start=0)


Method = _enumeration("Method", "INDEPENDENT SINGLE DOUBLE TANGENT PLAIN")
Status = _enumeration(
    "Status",
    "RUNNING DUE RESCALING FINISHED BAD_RATE BAD_FACTOR BAD_MIXED_RATE OUT_OF_SLOTS OUT_OF_PAGES OUT_OF_RANGE",
)
# The first words of a replica. A count for each kind of event follows from EVENTS.
Header = _enumeration(
    "Header",
    """STATUS CLOCK SEGMENT ATTEMPTS OUTPUT IDLE REJECTIONS POPULATION BORROWED_END BORROWED_LIVE FIRST_FREE
    SPAWN_WAIT SPAWN_COUNT FAULT_X FAULT_Y FAULT_FORM EVENTS""",
)
assert Header.EVENTS + len(Event) <= HEADS_AT
# A row of the list of large sizes. A count for each label follows from LISTED_COUNTS.
Listed = _enumeration("Listed", "LISTED_REPLICA LISTED_OUTPUT LISTED_SIZE LISTED_COUNTS")
# What the host reads between launches.
Report = _enumeration(
    "Report", "LISTED_ROWS FINISHED_REPLICAS FAULTY_REPLICA TOTAL_ATTEMPTS TOTAL_REJECTIONS PROGRESS WALKED_RECORDS"
)
# Where a walk over a replica's records has paused. Its sums follow from WALK_SUMS.
WalkWord = _enumeration("WalkWord", "WALK_SLOT WALK_SIDE WALK_STEP WALK_SUMS")
# Of each process. The slots are those that a source can fill.
Fact = _enumeration("Fact", "EVENT_KIND PIECES FIRST_SLOT SLOT_COUNT COMPONENT")

_TYPES = {"u64": np.uint64, "i64": np.int64, "double": np.float64, "float": np.float32}


@dataclass(frozen=True)
class Struct:
    name: str
    fields: Mapping[str, str]  # to their C types

    def declaration(self) -> str:
        members = "".join(f"  {kind} {name};\n" for name, kind in self.fields.items())
        return f"struct {self.name} {{\n{members}}};\n"

    def element_type(self, name: str) -> Any:
        return _TYPES[self.fields[name].removeprefix("const ").removesuffix("*")]

    def unused(self, name: str) -> NDArray[Any]:
        """Something for a pointer that this build never follows."""
        return np.zeros(1, self.element_type(name))

    def pack(self, values: Mapping[str, Any], address_of: Callable[[Any], int] | None = None) -> NDArray[np.void]:
        """An array of one struct. Neither ctypes nor CuPy checks what a pointer leads to, so this does."""
        for name in self.fields if address_of else ():
            assert values[name].dtype == self.element_type(name), name
            assert values[name].flags.c_contiguous, name
        members = tuple(address_of(values[name]) if address_of else values[name] for name in self.fields)
        return np.array([members], dtype=self._dtype)

    @cached_property
    def _dtype(self) -> np.dtype[np.void]:
        return np.dtype(
            [(name, np.uintp if kind.endswith("*") else _TYPES[kind]) for name, kind in self.fields.items()]
        )


SETTINGS = Struct(
    "Settings",
    {
        "seed": "u64",
        **dict.fromkeys(("first_replica", "replicas", "particles", "most_particles", "outputs", "start_sizes"), "i64"),
        "dense": "i64",  # slots that belong to one size for good
        "borrowed": "i64",  # slots that larger whole sizes borrow, or pages of records
        "buckets": "i64",  # of the index from size to borrowed slot; a power of two
        "cells": "i64",  # rows of a majorant's tickets
        **dict.fromkeys(("largest_size", "resolution", "first_key"), "i64"),
        "tail_depth": "i64",  # of the prefix sums
        **dict.fromkeys(("borrowed_at", "buckets_at", "tails_at", "tail_words", "records_at", "replica_words"), "i64"),
        "walk_at": "i64",
        **dict.fromkeys(("columns", "accounts_column", "mixing_column", "largest_column", "listed_capacity"), "i64"),
        "spawn_burst": "i64",  # a power of two
        "modes": "i64",  # the most that a start or a source has
        "constants": "i64",  # in a row of the tables of that name
        "settled_from": "i64",  # the first segment after the last doubling or halving
        "periods": "double",  # equal parts of the run's time, by which its knots are found
        "periods_per_time": "double",
        "pair_time": "double",  # how long one pair with one ticket each waits
        "unit": "double",  # of a grid's sizes
    },
)

# Read-only, and shared by all replicas. A "form" is a side or a slope. A "law" is a rate law.
TABLES = Struct(
    "Tables",
    {
        "times": "const double*",
        "start": "const i64*",  # [size][the size, then by form]
        "tickets": "const i64*",  # [majorant][cell][basis]
        "scales": "const double*",  # [majorant]
        "ratios": "const double*",  # [pair of small sizes, or of classes][form][entry]: over the majorant
        "brackets": "const float*",  # [pair of cells][form][least, greatest ratio]; on a grid, [pair of blocks]
        "constants": "const double*",  # [form][constant]
        "places": "const i64*",  # [slot]: a class's mantissa and power of two
        "units": "const double*",  # [slot]: a class's size in the grid's unit
        "lightness": "const double*",  # [slot]: one over a particle's weight
        "weights": "const double*",  # [slot]
        "levels": "const i64*",  # [segment]: how often the volume has been doubled
        "rate_scales": "const double*",  # [segment][law, then spawner]
        "segment_ends": "const double*",
        "time_bounds": "const double*",  # [segment][law][form]
        "time_constants": "const double*",  # [law][form][constant]
        "knots": "const double*",  # in time, of the coefficients
        "period_knots": "const i64*",  # [period]: the last knot before it
        "coefficients": "const double*",  # [knot][form][COEFFICIENTS]
        "per_term_bound": "const double*",  # [segment][law][form]
        "process_facts": "const i64*",  # [process][fact]
        "jump_ratios": "const double*",  # [process][slot][form][term][branch]
        "jump_targets": "const i64*",  # [process][slot][form]
        "sources": "const i64*",  # [source][majorant][slot]: running sums
        "observed_starts": "const i64*",  # [slot]
        "observed_columns": "const i64*",  # [entry]
        "observed": "const double*",  # [entry][pair][part]
        "class_values": "const double*",  # [slot][side][CLASS_VALUES], for formulas of amounts
        "mixing_constants": "const double*",  # [side][MIXING_CONSTANTS]
        "mode_ends": "const double*",  # [the start, then each source][side][slot][mode]
        "compositions": "const double*",  # [the start, then each source][side][mode][component]
        "factor_starts": "const i64*",  # [slot]
        "factor_columns": "const i64*",  # [entry]
        "factors": "const double*",  # [entry][part]
        "quantity_of": "const i64*",  # [column of mixing]
    },
)

TALLIES = Struct(
    "Tallies",
    {
        "sums": "i64*",  # [output][pair][slot][column], for dense slots
        "events": "i64*",  # [output][kind], since the output before
        "values": "double*",  # [replica][output][pair][part][column]
        "listed": "i64*",
        "report": "i64*",
    },
)

_CONSTANTS = {
    "ACCOUNT_ENTRIES": len(ACCOUNT_ENTRIES),
    "ALL_PLACES": ALL_PLACES,
    "BLOCK": BLOCK,
    "BRANCHES": BRANCHES,
    "CELL_BITS": CELL_BITS,
    "COLUMNS": COLUMNS,
    "COUNT_LIMIT": COUNT_LIMIT,
    "EVENT_KINDS": len(Event),
    "FACTS": len(Fact),
    "HEADS_AT": HEADS_AT,
    "IDLE_LIMIT": IDLE_LIMIT,
    "LEAST_WAIT": LEAST_WAIT,
    "PROCESS_SUM_LIMIT": PROCESS_SUM_LIMIT,
    "PLACE_BITS": PLACE_BITS,
    "PROGRESS_UNIT": PROGRESS_UNIT,
    "MAX_CLASSES": limits.MAX_CLASSES,
    "PAGE": PAGE,
    "PARTS": len(Part),
    "RECORDS_PER_ATTEMPT": RECORDS_PER_ATTEMPT,
    "SMALL": SMALL,
    "START_BITS": START_BITS,
    "SUM_LIMIT": SUM_LIMIT,
}


def constants(values: Mapping[str, float]) -> str:
    def kind(value: float) -> str:
        if isinstance(value, bool | float):
            return "bool" if isinstance(value, bool) else "double"
        return "int" if value < 2**31 else "i64"

    return "".join(f"constexpr {kind(value)} {name} = {repr(value).lower()};\n" for name, value in values.items())


def declarations() -> str:
    enumerations = "".join(
        f"enum {kind.__name__} {{ {', '.join(f'{member.name} = {member.value}' for member in kind)} }};\n"
        for kind in (Method, Status, Header, Listed, Report, WalkWord, Fact, Pieces, Part, Column, Event)
    )
    return enumerations + constants(_CONSTANTS) + "".join(each.declaration() for each in (SETTINGS, TABLES, TALLIES))
