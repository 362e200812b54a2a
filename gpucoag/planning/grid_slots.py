"""The slots and tables of a grid. They grow upwards as particles do, and what they hold so far never changes."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from gpucoag import limits
from gpucoag.arrays import Floats, Ints
from gpucoag.errors import LimitError
from gpucoag.model.reach import Reach
from gpucoag.planning.clock import Clock
from gpucoag.planning.floors import floors_of
from gpucoag.planning.mixing_tables import MixingTables
from gpucoag.planning.pair_tables import PairTables
from gpucoag.planning.process_tables import ProcessTables
from gpucoag.planning.scheme import Scheme
from gpucoag.planning.slots import RecordShape, Slots
from gpucoag.planning.weights import Weights, places_of
from gpucoag.sizes.grid import Classes

# How far the first tables reach
_OCTAVES_ABOVE_LARGEST = 3
_OCTAVES_ABOVE_MEAN = 10

# An enlargement repeats a batch, so each adds more than the last. But the tables grow with the square of the slots.
_FIRST_ADDED_OCTAVES = 4
_MOST_ADDED_OCTAVES = 12


def first_extent(reach: Reach, classes: Classes) -> int:
    """Returns how many slots the tables start with."""
    mean = reach.mass / reach.particles
    wanted_size = max(float(reach.sizes[-1]) * 2**_OCTAVES_ABOVE_LARGEST, mean * 2**_OCTAVES_ABOVE_MEAN)
    slot_below, _ = classes.locate(min(wanted_size, 2 * reach.likely_largest))
    return min(int(slot_below) + 2, classes.slots)


@dataclass(frozen=True, eq=False, kw_only=True)
class GridSlots(Slots):
    """Each class has a slot of its own.

    Attributes:
        classes: All the classes that the grid may grow to.
        in_use: How many of their slots a replica has.
    """

    classes: Classes
    pairs: PairTables
    process_tables: ProcessTables | None
    weights: Weights | None
    mixing_tables: MixingTables | None
    in_use: int
    octaves_to_add: int = _FIRST_ADDED_OCTAVES

    header = "grid_sizes.cuh"
    has_small_sizes = False

    @property
    def dense(self) -> int:
        return self.in_use

    def enlarged(self) -> "GridSlots | None":
        in_use = min(self.in_use + self.octaves_to_add * self.classes.grid.resolution, self.classes.slots)
        if in_use == self.in_use:
            return None
        return replace(self, in_use=in_use, octaves_to_add=min(2 * self.octaves_to_add, _MOST_ADDED_OCTAVES))

    def keys_of(self, slots: Ints) -> Ints:
        return slots + self.classes.first - 1

    def sizes_of(self, keys: Ints) -> Ints:
        return self.classes.slots_of(keys)

    @cached_property
    def _tickets_and_ratios(self) -> tuple[Ints, Floats]:
        return self.pairs.up_to(self.in_use)

    @property
    def tickets(self) -> Ints:
        kernel_tickets, _ = self._tickets_and_ratios
        processes = self.process_tables
        if processes is None:
            return kernel_tickets
        processes.require_usable(replace(self.classes, slots=self.in_use))
        mover_tickets = processes.tickets[: processes.movers].transpose(1, 2, 0)
        return np.concatenate([kernel_tickets, mover_tickets], axis=2)

    @property
    def ratios(self) -> Floats:
        """The kernel over its majorant, by pair of slots, form and entry."""
        _, ratios = self._tickets_and_ratios
        return ratios

    @property
    def moves(self) -> ProcessTables | None:
        return self.process_tables

    @property
    def process_scales(self) -> Floats:
        processes = self.process_tables
        assert processes
        scales = processes.scales.copy()
        scales[processes.movers :] *= processes.tickets[processes.movers :].sum(axis=2)
        return scales

    @property
    def records(self) -> RecordShape:
        if self.mixing_tables is None:
            return RecordShape()
        components = len(self.mixing_tables.scheme.model.space.components)
        return RecordShape(fields=components, words=components)

    @property
    def mixing(self) -> MixingTables | None:
        return self.mixing_tables

    @cached_property
    def places(self) -> Ints:
        return places_of(self.classes)

    @cached_property
    def units(self) -> Floats:
        """Each slot's size in the grid's unit."""
        return self.classes.sizes / self.classes.grid.unit

    def settings(self) -> dict[str, float]:
        grid = self.classes.grid
        return {"resolution": grid.resolution, "first_key": self.classes.first, "unit": grid.unit}

    def tables(self, scheme: Scheme, clock: Clock) -> dict[str, np.ndarray]:
        tables: dict[str, np.ndarray] = {
            "ratios": self.ratios,
            "places": self.places,
            "units": self.units,
            "brackets": floors_of(self.ratios, self.in_use, scheme, clock),
        }
        if self.weights:
            tables["lightness"] = self.weights.lightness
            tables["weights"] = self.weights.weights
        return tables

    def outgrown(self) -> LimitError:
        remedy = "End earlier."
        if self.classes.slots == limits.MAX_CLASSES:
            remedy = "End earlier, or give a smaller --grid, whose classes reach further."
        largest = self.classes.sizes[-1]
        return LimitError(f"A particle outgrew the grid's largest class, of size {largest:.3g}. {remedy}")
