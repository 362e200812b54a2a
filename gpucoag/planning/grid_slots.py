"""The slots and tables of a grid. They grow upwards as particles do, and what they hold so far never changes."""

import threading
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from gpucoag import limits, stages
from gpucoag.arrays import Floats, Ints
from gpucoag.errors import LimitError
from gpucoag.model.reach import Reach
from gpucoag.planning.clock import Clock
from gpucoag.planning.floors import floors_of
from gpucoag.planning.majorant import SUM_LIMIT, Majorant
from gpucoag.planning.mixing_tables import MixingTables
from gpucoag.planning.process_tables import ProcessTables
from gpucoag.planning.rounding import MARGIN, round_up
from gpucoag.planning.scheme import Scheme
from gpucoag.planning.slots import Slots
from gpucoag.planning.weights import Weights, places_of
from gpucoag.sizes.grid import Classes

_BLOCK = 96  # rows of pairs at a time
_FIRST_OCTAVES = 3  # above the start's largest size
_OCTAVES_ABOVE_MEAN = 10


class PairTables:
    """The exact ratios of all pairs up to some class, larger class first.

    The majorants were fitted to a sample. Each class's tickets are raised until they cover its pairs with all
    smaller classes, so they do not depend on how far the tables go, and a rerun takes the same path.
    """

    def __init__(
        self, scheme: Scheme, majorants: tuple[Majorant, ...], classes: Classes, weights: Weights | None
    ) -> None:
        self._weights = weights
        self._scheme, self._scales, self._sizes = scheme, [each.scale for each in majorants], classes.sizes
        self.tickets = np.stack([each.tickets for each in majorants])
        self._blocks, self._done = [np.zeros((1, len(scheme.forms), scheme.kernel_width))], 1
        self._lock = threading.Lock()

    def up_to(self, slots: int) -> tuple[Ints, Floats]:
        with self._lock:
            while self._done < slots:
                stages.begin(stages.TABULATING)
                self._add_rows(self._done, min(self._done + _BLOCK, slots))
            self._blocks = [np.concatenate(self._blocks)]
            return self.tickets.copy(), self._blocks[0][: slots * (slots + 1) // 2]

    def _add_rows(self, first: int, end: int) -> None:
        scheme = self._scheme
        rates = np.zeros((len(scheme.forms), 1 + scheme.kernel_width, end - first, end))  # the bound, then the entries
        for own, kernel in zip(rates, scheme.kernels, strict=True):
            own[0, :, 1:], own[1 : 1 + kernel.width, :, 1:] = kernel.tabulated(
                self._sizes[first:end, None], self._sizes[1:end]
            )
        if self._weights:
            rates *= self._weights.of_pairs(np.arange(first, end)[:, None], np.arange(end))
        in_triangle = np.arange(end) <= np.arange(first, end)[:, None]
        owners = np.array([scheme.majorant_of(form) for form in range(len(scheme.forms))])
        for majorant, scale in enumerate(self._scales):
            tickets = self.tickets[majorant]
            _raise_to_cover(tickets, first, rates[owners == majorant, 0].max(axis=0) * in_triangle / scale)
            rates[owners == majorant] /= scale * _pair_bounds(tickets[first:end], tickets[:end])
        self._blocks.append(np.ascontiguousarray(np.moveaxis(rates[:, 1:, in_triangle], -1, 0)))
        self._done = end


def _pair_bounds(rows: Ints, columns: Ints) -> Floats:
    total = np.zeros((len(rows), len(columns)))
    for basis in range(rows.shape[1]):
        total += rows[:, basis, None].astype(np.float64) * columns[:, basis ^ 1]
    return total


def _raise_to_cover(tickets: Ints, first: int, needed: Floats) -> None:
    end = first + len(needed)
    falls_short = (needed * MARGIN > _pair_bounds(tickets[first:end], tickets[:end])).any(axis=1)
    for slot in first + np.flatnonzero(falls_short):
        shortfall = needed[slot - first, : slot + 1] / _pair_bounds(tickets[slot : slot + 1], tickets[: slot + 1])[0]
        raised = max(shortfall[:-1].max(), np.sqrt(shortfall[-1]))
        if raised * MARGIN > 1:  # tickets at the limit stop any replica that reaches its class
            tickets[slot] = np.minimum(np.ceil(round_up(tickets[slot] * raised * MARGIN)), SUM_LIMIT)


def first_extent(reach: Reach, classes: Classes) -> int:
    """How many slots the tables start with."""
    mean = reach.mass / reach.particles
    top = max(float(reach.sizes[-1]) * 2**_FIRST_OCTAVES, mean * 2**_OCTAVES_ABOVE_MEAN)
    return min(int(classes.locate(min(top, 2 * reach.likely_largest))[0]) + 2, classes.slots)


@dataclass(frozen=True, eq=False)
class GridSlots(Slots):
    """Each class has a slot of its own."""

    classes: Classes  # all that it may grow to
    pairs: PairTables
    process_tables: ProcessTables | None
    weights: Weights | None
    mixing_tables: MixingTables | None
    in_use: int
    octaves_to_add: int = 4

    header = "grid_sizes.cuh"
    has_small_sizes = False

    @property
    def dense(self) -> int:
        return self.in_use

    def enlarged(self) -> "GridSlots | None":
        in_use = min(self.in_use + self.octaves_to_add * self.classes.grid.resolution, self.classes.slots)
        if in_use == self.in_use:
            return None
        return replace(self, in_use=in_use, octaves_to_add=min(2 * self.octaves_to_add, 12))

    def keys_of(self, slots: Ints) -> Ints:
        return slots + self.classes.first - 1

    def sizes_of(self, keys: Ints) -> Ints:
        return self.classes.slots_of(keys)

    @cached_property
    def _tables(self) -> tuple[Ints, Floats]:
        return self.pairs.up_to(self.in_use)

    @property
    def tickets(self) -> Ints:
        if self.moves is None:
            return self._tables[0]
        self.moves.require_usable(replace(self.classes, slots=self.in_use))
        return np.concatenate([self._tables[0], self.moves.tickets[: self.moves.movers].transpose(1, 2, 0)], axis=2)

    @property
    def moves(self) -> ProcessTables | None:
        return self.process_tables

    @property
    def mixing(self) -> MixingTables | None:
        return self.mixing_tables

    @property
    def ratios(self) -> Floats:
        """The kernel over its majorant, by pair of slots, form and entry."""
        return self._tables[1]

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
        own: dict[str, np.ndarray] = {"ratios": self.ratios, "places": self.places, "units": self.units}
        own["brackets"] = floors_of(self.ratios, self.in_use, scheme, clock)
        return own | ({"lightness": self.weights.lightness, "weights": self.weights.weights} if self.weights else {})

    def outgrown(self) -> LimitError:
        is_full = self.classes.slots == limits.MAX_CLASSES
        return LimitError(
            f"A particle outgrew the grid's largest class, of size {self.classes.sizes[-1]:.3g}. End earlier"
            + (", or give a smaller --grid, whose classes reach further." if is_full else ".")
        )
