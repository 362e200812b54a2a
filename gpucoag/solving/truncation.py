"""Chooses how many classes the equation on a grid has, so that hardly any mass passes the last."""

from dataclasses import replace

import numpy as np

from gpucoag import limits
from gpucoag.arrays import Floats, Ints
from gpucoag.sizes.grid import Classes
from gpucoag.solving.grid_equation import GridEquation
from gpucoag.solving.layout import NUMBER
from gpucoag.solving.stepping import Limit, runs_away
from gpucoag.solving.system import System

TAIL_MASS = 1e-10  # the truncation grows once this share of the mass is in its top octave
_FIRST_SPARE_OCTAVES = 2  # above the start
_OCTAVES_TO_ADD = 3  # at least, since each growth restarts the stepper
# The sizes run away if the truncation has grown after so many intervals, each below this share of the one before.
_RUNAWAY_INTERVALS = 5
_RUNAWAY_RATIO = 0.75


class Truncation:
    """Watches the top of the distribution, and says when the equation needs more classes, and which.

    Attributes:
        start_classes: Those that just hold the start.
        first_classes: Those of the first equation.
        limit: What keeps the truncation from growing, or will in the end.
    """

    def __init__(self, system: System, max_size: int) -> None:
        self._all_classes = system.reach.classes(np.inf)
        self._resolution = self._all_classes.grid.resolution
        start_slots = int(self._all_classes.slots_of(system.reach.keys[-1])) + 1
        self._most_slots = min(self._all_classes.slots, max(max_size, start_slots + 1))
        self.limit = Limit.CLASSES if self._most_slots == self._all_classes.slots else Limit.MAX_SIZE
        self.start_classes = self.classes(start_slots)
        self.first_classes = self.classes(start_slots + _FIRST_SPARE_OCTAVES * self._resolution)
        self._grown_at: list[float] = []
        self._rows_at_zero = system.rows_of(system.names_at_zero)

    def classes(self, slot_count: int) -> Classes:
        """Returns the classes with so many slots, or with as many as are allowed."""
        return replace(self._all_classes, slots=min(slot_count, self._most_slots))

    def watch(self, equation: GridEquation, sizes: Floats) -> None:
        """Takes the equation whose states it is shown from now on, and that equation's sizes by slot."""
        self._layout = equation.layout
        self._sizes = sizes
        self._slots_needed_by_occupied = _slots_needed_by_occupied(equation.highest_targets, self._resolution)
        self._tail_weights = self._weights_of_tail()

    def freeze(self) -> None:
        """Keeps the present classes for good."""
        self._most_slots = len(self._sizes)

    def larger_classes(self, time: float, state: Floats, until: float) -> Classes | None:
        """Returns the classes to go on with; None if the present ones stay. `until` is the next time to reach."""
        slot_count = len(self._sizes)
        if slot_count == self._most_slots:
            return None
        occupation = self._occupation(state)
        if self._tail_weights is not None and occupation.dot(self._tail_weights) <= 0:
            return None
        needed = self._needed_slots(occupation)
        if needed <= slot_count:
            return None
        if time > 0:
            self._grown_at.append(time)
        is_runaway = runs_away(self._grown_at, time, until, intervals=_RUNAWAY_INTERVALS, ratio=_RUNAWAY_RATIO)
        if is_runaway or self._sizes[-1] > limits.MAX_GRID_SIZE:
            self.freeze()
            self.limit = Limit.RUNAWAY
            return None
        return self.classes(max(needed, slot_count + _OCTAVES_TO_ADD * self._resolution))

    def _occupation(self, state: Floats) -> Floats:
        """Returns the density by slot, plus what it would gain if the parameters that are 0 were not."""
        occupation = np.abs(self._layout.number_density(state))
        if self._rows_at_zero:
            occupation += np.abs(self._layout.densities(state)[self._rows_at_zero, NUMBER]).sum(axis=0)
        return occupation

    def _needed_slots(self, occupation: Floats) -> int:
        masses = occupation * self._sizes
        mass_from_here_up = np.cumsum(masses[::-1])[::-1]
        occupied = np.count_nonzero(mass_from_here_up > TAIL_MASS * masses.sum())
        return int(self._slots_needed_by_occupied[occupied])

    def _weights_of_tail(self) -> Floats | None:
        """Returns weights on the density, whose sum is positive if more slots are needed; None if they always are."""
        slot_count = len(self._sizes)
        (harmless,) = np.nonzero(self._slots_needed_by_occupied <= slot_count)
        if not len(harmless):
            return None
        is_tail = np.arange(slot_count) >= harmless[-1]
        return np.asarray(self._sizes * (is_tail - TAIL_MASS))


def _slots_needed_by_occupied(highest_targets: Ints, resolution: int) -> Ints:
    """By the number of occupied slots, counts those up to an octave above them and above where a jump leads."""
    occupied = np.arange(len(highest_targets) + 1)
    return np.maximum(occupied, np.append(highest_targets[0], highest_targets)) + resolution
