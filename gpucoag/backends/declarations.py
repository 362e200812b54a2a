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
from gpucoag.planning.exact.states import Culprit
from gpucoag.planning.majorant import SUM_LIMIT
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
GROUP_SLOTS = 16  # that are one leaf in the prefix sums of a warp whose particles have records
GUIDE_BITS = 8  # of a draw, which say where the search for a source's class begins
BLOCK = 64  # threads; few, so that a small batch still spreads over all multiprocessors


class Method(IntEnum):
    INDEPENDENT = 0
    SINGLE = 1
    DOUBLE = 2
    TANGENT = 3
    PLAIN = 4


class Status(IntEnum):
    """What a replica is doing, or the fault that has stopped it."""

    RUNNING = 0
    DUE = 1  # to be recorded at an output time
    RESCALING = 2
    PASSING = 3  # in a pass over all its records
    FINISHED = 4
    BAD_RATE = 5
    BAD_FACTOR = 6
    BAD_MIXED_RATE = 7
    OUT_OF_SLOTS = 8
    OUT_OF_PAGES = 9
    OUT_OF_RANGE = 10
    BAD_STATE = 11


class Header(IntEnum):
    """The first words of a replica."""

    STATUS = 0
    CLOCK = 1
    SEGMENT = 2
    ATTEMPTS = 3
    OUTPUT = 4
    IDLE = 5
    REJECTIONS = 6
    POPULATION = 7
    BORROWED_END = 8
    BORROWED_LIVE = 9
    FIRST_FREE = 10
    SPAWN_WAIT = 11
    SPAWN_COUNT = 12
    FAULT_X = 13
    FAULT_Y = 14
    FAULT_FORM = 15
    EVENTS = 16  # a count for each kind of event follows from here


assert Header.EVENTS + len(Event) <= HEADS_AT


class Listed(IntEnum):
    """The columns of the list of large sizes."""

    LISTED_REPLICA = 0
    LISTED_OUTPUT = 1
    LISTED_SIZE = 2
    LISTED_COUNTS = 3  # a count for each label follows from here


class Report(IntEnum):
    """The words that the host reads between launches."""

    LISTED_ROWS = 0
    FINISHED_REPLICAS = 1
    FAULTY_REPLICA = 2  # its index in the batch plus 1, or 0 if there is none
    TOTAL_ATTEMPTS = 3
    TOTAL_REJECTIONS = 4
    PROGRESS = 5  # of which a whole replica has PROGRESS_UNIT
    WALKED_RECORDS = 6


class WalkWord(IntEnum):
    """The words that say where a walk over a replica's records has paused."""

    WALK_SLOT = 0
    WALK_SIDE = 1
    WALK_STEP = 2
    WALK_SUMS = 3  # its sums follow from here


class Fact(IntEnum):
    """The columns of the table of processes."""

    EVENT_KIND = 0
    PIECES = 1
    COMPONENT = 2


_TYPES = {"u64": np.uint64, "i64": np.int64, "int": np.int32, "double": np.float64, "float": np.float32}


@dataclass(frozen=True)
class Struct:
    """A C struct of numbers or of pointers."""

    name: str
    fields: Mapping[str, str]  # to their C types

    def declaration(self) -> str:
        members = "".join(f"  {kind} {name};\n" for name, kind in self.fields.items())
        return f"struct {self.name} {{\n{members}}};\n"

    def element_type(self, name: str) -> Any:
        """Returns the NumPy type of a field, or of what it points to."""
        return _TYPES[self.fields[name].removeprefix("const ").removesuffix("*")]

    def unused(self, name: str) -> NDArray[Any]:
        """Returns an array for a pointer that this build never follows."""
        return np.zeros(1, self.element_type(name))

    def pack(self, numbers: Mapping[str, Any]) -> NDArray[np.void]:
        """Returns an array of one struct with these values."""
        return np.array([tuple(numbers[name] for name in self.fields)], dtype=self._dtype)

    def pack_pointers(self, arrays: Mapping[str, Any], address_of: Callable[[Any], int]) -> NDArray[np.void]:
        """Packs the addresses of these arrays. Neither ctypes nor CuPy checks what a pointer leads to, so this does."""
        for name in self.fields:
            assert arrays[name].dtype == self.element_type(name), name
            assert arrays[name].flags.c_contiguous, name
        return self.pack({name: address_of(arrays[name]) for name in self.fields})

    @cached_property
    def _dtype(self) -> np.dtype[np.void]:
        members = []
        for name, kind in self.fields.items():
            members.append((name, np.uintp if kind.endswith("*") else _TYPES[kind]))
        return np.dtype(members)


SETTINGS = Struct(
    "Settings",
    {
        "seed": "u64",
        "first_replica": "i64",
        "replicas": "i64",  # in the batch
        "particles": "i64",  # N
        "most_particles": "i64",  # beyond which a replica stops
        "outputs": "i64",
        "start_sizes": "i64",  # rows of the start
        "dense": "i64",  # slots that belong to one size for good
        "borrowed": "i64",  # slots that larger whole sizes borrow, or pages of records
        "buckets": "i64",  # of the index from size to borrowed slot; a power of two
        "directory_width": "i64",  # how many of a class's pages are found without that index
        "cells": "i64",  # rows of a majorant's tickets
        "largest_size": "i64",  # of whole sizes
        "resolution": "i64",  # of a grid
        "first_key": "i64",  # of a grid's classes
        "tail_depth": "i64",  # of the prefix sums
        "borrowed_at": "i64",  # this and the next seven count a replica's words; see `layout.Offsets`
        "buckets_at": "i64",
        "directory_at": "i64",
        "tails_at": "i64",
        "tail_words": "i64",
        "records_at": "i64",
        "replica_words": "i64",
        "walk_at": "i64",
        "columns": "i64",  # of the observables
        "accounts_column": "i64",
        "mixing_column": "i64",
        "largest_column": "i64",  # -1 if the largest particles are not observed
        "tallied": "i64",  # rows of the tally of counts by size
        "histogram_at": "i64",  # this and the next seven serve exact sizes
        "exact_constants": "i64",  # in a side's row
        "bins": "i64",
        "channels": "i64",
        "bands": "i64",
        "percentile_cells": "i64",  # of one kind
        "variables_column": "i64",
        "excess_column": "i64",
        "listed_capacity": "i64",  # rows of the list of large sizes
        "kept_slots": "i64",  # for which each replica's own counts are kept; 0 if the run keeps none
        "spawn_burst": "i64",  # a power of two
        "modes": "i64",  # the most that a start or a source has
        "constants": "i64",  # in a row of the tables of that name
        "settled_from": "i64",  # the first segment after the last doubling or halving
        "periods": "double",  # equal parts of the run's time, by which its knots are found
        "periods_per_time": "double",
        "pair_time": "double",  # how long one pair with one ticket each waits
        "unit": "double",  # of a grid's sizes
        "least_size": "double",  # of exact sizes, below which a particle is gone
        "volume": "double",  # of a replica, before any doubling or halving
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
        "per_time_bound": "const double*",  # [segment][law][form]
        "time_constants": "const double*",  # [law][form][constant]
        "knots": "const double*",  # in time, of the coefficients
        "period_knots": "const i64*",  # [period]: the last knot before it
        "coefficients": "const double*",  # [knot][form][COEFFICIENTS]
        "per_term_bound": "const double*",  # [segment][law][form]
        "process_facts": "const i64*",  # [process][fact]
        "jump_ratios": "const double*",  # [mover][slot][form][term][branch]
        "jump_targets": "const i64*",  # [mover][slot][form]
        "sources": "const i64*",  # [source][majorant][slot]: running sums
        "source_guides": "const int*",  # [source][majorant][a draw's first bits, then the end]: its least slot
        "source_ratios": "const double*",  # [source][slot][form][term]
        "observed_starts": "const i64*",  # [slot]
        "observed_columns": "const i64*",  # [entry]
        "observed": "const double*",  # [entry][pair][part]
        "class_values": "const double*",  # [slot][side][CLASS_VALUES], for formulas of amounts
        "mixing_constants": "const double*",  # [side][MIXING_CONSTANTS]
        "last_modes": "const i64*",  # [the start, then each source]
        "mode_ends": "const double*",  # [the start, then each source][side][slot][mode]
        "compositions": "const double*",  # [the start, then each source][side][mode][component]
        "factor_starts": "const i64*",  # [slot]
        "factor_columns": "const i64*",  # [entry]
        "factors": "const double*",  # [entry][part]
        "quantity_of": "const i64*",  # [column of mixing]
        # The rest serve exact sizes. They also use "compositions", as [mode][side][amount].
        "bucket_ends": "const double*",  # [slot][least size, greatest size]
        "process_scales": "const double*",  # [process]
        "entering_firsts": "const i64*",  # [the start, then each source, then the end]: rows
        "entering_ends": "const double*",  # [row]
        "entering_cells": "const double*",  # [row][side][chance, least size, greatest size]
        "entering_modes": "const i64*",  # [row]
        "pass_times": "const double*",  # [pass]
        "pass_ends": "const double*",  # [pass][side]
        "passes_before": "const i64*",  # [output]
        "exact_constants": "const double*",  # [side][constant]
        "edges": "const double*",  # those of the bins, the channels and the bands in turn
        "edge_factors": "const double*",  # likewise, what multiplies an amount from each edge to the next
        "variable_scales": "const double*",  # [output][side][variable]: what turns one into its column
    },
)

TALLIES = Struct(
    "Tallies",
    {
        "sums": "i64*",  # [output][pair][slot][column], for dense slots
        "events": "i64*",  # [output][kind], since the output before
        "values": "double*",  # [replica][output][pair][part][column]
        "kept": "i64*",  # [replica][output][kept slot][label]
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
    "GROUP_SLOTS": GROUP_SLOTS,
    "GUIDE_BITS": GUIDE_BITS,
    "HEADS_AT": HEADS_AT,
    "IDLE_LIMIT": IDLE_LIMIT,
    "LEAST_WAIT": LEAST_WAIT,
    "PROCESS_SUM_LIMIT": PROCESS_SUM_LIMIT,
    "PLACE_BITS": PLACE_BITS,
    "PROGRESS_UNIT": PROGRESS_UNIT,
    "MAX_CLASSES": limits.MAX_CLASSES,
    "PARTS": len(Part),
    "RECORDS_PER_ATTEMPT": RECORDS_PER_ATTEMPT,
    "SMALL": SMALL,
    "START_BITS": START_BITS,
    "SUM_LIMIT": SUM_LIMIT,
}


def constants(values: Mapping[str, float]) -> str:
    """Writes these values as C++ constants."""
    return "".join(f"constexpr {_c_type(value)} {name} = {repr(value).lower()};\n" for name, value in values.items())


def declarations() -> str:
    """Writes declarations.cuh."""
    enumerations = (Method, Status, Culprit, Header, Listed, Report, WalkWord, Fact, Pieces, Part, Column, Event)
    structs = "".join(struct.declaration() for struct in (SETTINGS, TABLES, TALLIES))
    return "".join(map(_c_enumeration, enumerations)) + constants(_CONSTANTS) + structs


def _c_type(value: float) -> str:
    if isinstance(value, bool):
        return "bool"
    if isinstance(value, float):
        return "double"
    return "int" if value < 2**31 else "i64"


def _c_enumeration(enumeration: type[IntEnum]) -> str:
    members = ", ".join(f"{member.name} = {member.value}" for member in enumeration)
    return f"enum {enumeration.__name__} {{ {members} }};\n"
