"""The slots and tables of a run with exact sizes. A slot is a bucket."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from gpucoag.arrays import Floats, Ints
from gpucoag.errors import LimitError
from gpucoag.model.reach import Reach
from gpucoag.model.typed_units import TypedUnits
from gpucoag.planning.clock import Clock
from gpucoag.planning.exact.buckets import BUCKET_GRID, PAIR_MARGIN, Buckets
from gpucoag.planning.exact.entering import Entering
from gpucoag.planning.exact.schedule import Schedule
from gpucoag.planning.majorant import Majorant
from gpucoag.planning.process_tables import as_tickets, largest_mover_sum
from gpucoag.planning.scheme import Scheme
from gpucoag.planning.slots import RecordShape, Slots
from gpucoag.sizes.grid import Classes
from gpucoag.sizes.grid_space import GridSpace

EXACT_PAGE = 32  # records, so that a warp takes a page in one step
# The numbers that a pass keeps beside a record between its rounds: for a lone drift, and for each of several.
_SCRATCH_OF_ONE, _SCRATCH_OF_EACH = 3, 7
NO_PASS = -1.0  # stands for the end of a pass in which a side takes no part
_SPARE_BUCKETS = 16 * BUCKET_GRID.resolution  # above the entering sizes at first, and again at each enlargement


class PassTable(NamedTuple):
    """The passes of all sides, in their order.

    Attributes:
        times: When each interrupts the events.
        ends: By pass and side, the time to which it takes condensation; or `NO_PASS`.
        before_outputs: How many passes come before each output.
    """

    times: Floats
    ends: Floats
    before_outputs: Ints

    @classmethod
    def of(cls, schedules: Sequence[Schedule], outputs: Sequence[float]) -> "PassTable":
        """`schedules` has one for each side."""
        ends: dict[tuple[float, bool], list[float]] = {}  # by the time, and whether it follows an output then
        for side, schedule in enumerate(schedules):
            for at, _, end in schedule.passes(outputs):
                ends.setdefault((at, end > at), [NO_PASS] * len(schedules))[side] = end
        order = sorted(ends)
        times = np.array([at for at, _ in order])
        # A pass that follows an output at its own time counts as a little later.
        ranks = np.where([follows for _, follows in order], np.nextafter(times, np.inf), times)
        return cls(times, np.array([ends[key] for key in order]), np.searchsorted(ranks, outputs, "right"))


def tallied_classes(space: GridSpace, buckets: Buckets, in_use: int) -> Classes:
    """Returns the classes of the problem's grid by which results count the particles of so many buckets."""
    first = max(space.grid.key_below(max(buckets.least_size, space.vanishing_size / 2)), 1)
    last = space.grid.key_below(float(buckets.highs[in_use - 1])) + 1
    return Classes(space.grid, first, last - first + 2)


@dataclass(frozen=True, eq=False, kw_only=True)
class ExactSlots(Slots):
    """A particle's bucket gives its tickets. Its rate is evaluated from its record at each attempt.

    Attributes:
        mover_bounds: By mover and slot, as the pilot has found them.
        schedules: One for each side.
        in_use: How many of the buckets a replica has.
    """

    scheme: Scheme
    reach: Reach
    buckets: Buckets
    majorant: Majorant
    mover_bounds: Sequence[Sequence[float]]
    schedules: Sequence[Schedule]
    entering: Entering
    in_use: int

    header = "exact/buckets.cuh"
    has_small_sizes = False

    @classmethod
    def of(
        cls,
        scheme: Scheme,
        reach: Reach,
        majorant: Majorant,
        mover_bounds: Sequence[Sequence[float]],
        schedules: Sequence[Schedule],
    ) -> "ExactSlots":
        assert isinstance(majorant.cells, Classes)
        has_pairs = scheme.has_sides and scheme.shares_particles
        buckets = Buckets(majorant.cells, PAIR_MARGIN if has_pairs else 1.0)
        if len(schedules) < len(scheme.sides):
            schedules = [*schedules, *schedules]
        return cls(
            scheme=scheme,
            reach=reach,
            buckets=buckets,
            majorant=majorant,
            mover_bounds=mover_bounds,
            schedules=schedules[: len(scheme.sides)],
            entering=Entering.of(scheme, buckets.least_size),
            in_use=min(int(buckets.slots_of(reach.sizes[-1])) + _SPARE_BUCKETS, buckets.classes.slots),
        )

    @property
    def dense(self) -> int:
        return self.in_use

    @cached_property
    def classes(self) -> Classes:
        """The classes by which results count the particles."""
        space = self.scheme.model.space
        assert isinstance(space, GridSpace)
        return tallied_classes(space, self.buckets, self.in_use)

    @property
    def tallied(self) -> int:
        return self.classes.slots

    @property
    def records(self) -> RecordShape:
        dynamics = self.scheme.dynamics
        fields = dynamics.fields.count
        drifts = len(dynamics.drifts)
        scratch = _SCRATCH_OF_ONE if drifts == 1 else _SCRATCH_OF_EACH * drifts
        return RecordShape(fields=fields, words=fields + scratch, page=EXACT_PAGE)

    def enlarged(self) -> "ExactSlots | None":
        in_use = min(self.in_use + _SPARE_BUCKETS, self.buckets.classes.slots)
        if in_use == self.in_use:
            return None
        return replace(self, in_use=in_use)

    def keys_of(self, slots: Ints) -> Ints:
        return slots + self.classes.first - 1

    def sizes_of(self, keys: Ints) -> Ints:
        return self.classes.slots_of(keys)

    @cached_property
    def _mover_tickets(self) -> list[tuple[Ints, float]]:
        """Each mover's tickets by slot, and their scale."""
        start_slots = self.buckets.slots_of(np.maximum(self.reach.sizes, self.buckets.least_size))
        by_mover = []
        for bound in map(np.array, self.mover_bounds):
            by_mover.append(as_tickets(bound, largest_mover_sum(bound, self.reach, start_slots, BUCKET_GRID)))
        return by_mover

    @cached_property
    def tickets(self) -> Ints:
        return np.column_stack([self.majorant.tickets, *(tickets for tickets, _ in self._mover_tickets)])[None]

    @cached_property
    def process_scales(self) -> Floats:
        scales = [scale for _, scale in self._mover_tickets]
        scales += [self.entering.total(mixture) for mixture in range(1, len(self.scheme.model.mixtures))]
        return np.array(scales)[:, None]

    @cached_property
    def passes(self) -> PassTable:
        return PassTable.of(self.schedules, self.scheme.model.times)

    @property
    def start_particles(self) -> int:
        """The most particles that a replica draws for its start."""
        return math.ceil(self.entering.total(0))

    def settings(self) -> dict[str, float]:
        grid = self.classes.grid
        return {
            "resolution": grid.resolution,
            "first_key": self.classes.first,
            "unit": grid.unit,
            "least_size": self.buckets.least_size,
            "volume": self.scheme.model.space.volume,
        }

    def tables(self, scheme: Scheme, clock: Clock) -> dict[str, np.ndarray]:
        entering = self.entering
        return {
            "units": self.classes.sizes / self.classes.grid.unit,
            "bucket_ends": np.column_stack([self.buckets.lows, self.buckets.highs]),
            "process_scales": self.process_scales,
            "entering_firsts": entering.firsts,
            "entering_ends": entering.ends,
            "entering_cells": np.stack([entering.chances, entering.lows, entering.highs], axis=-1),
            "entering_modes": entering.modes,
            "compositions": entering.shares,
            "pass_times": self.passes.times,
            "pass_ends": self.passes.ends,
            "passes_before": self.passes.before_outputs,
        }

    def outgrown(self) -> LimitError:
        largest = TypedUnits(self.scheme.model).size_text(self.buckets.classes.sizes[-1], 3)
        return LimitError(
            f"A particle outgrew the largest size that results can count, which is {largest}. End earlier, or "
            "give a smaller --grid, whose classes reach further."
        )
