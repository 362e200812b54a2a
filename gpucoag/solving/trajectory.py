"""A solution on a grid at any time, for a pass backwards. Checkpoints bound its memory."""

import bisect
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from gpucoag.arrays import Floats
from gpucoag.errors import InputError
from gpucoag.model.typed_units import TypedUnits
from gpucoag.solving.layout import GridLayout
from gpucoag.solving.sectional import SectionalIntegrator
from gpucoag.solving.stepping import MOST_WORK, Stepper
from gpucoag.solving.system import System

_MOST_NUMBERS = 2**24  # in the interpolants that are kept, which is 128 MB
_VECTORS_PER_STEP = 13  # at most, for LSODA's highest order
_OVERHEAD_PER_STEP = 128  # of an interpolant, in numbers
_ROUNDING = 1e-14  # relative; the steps end so much before a table's step, on which an output time may lie


class _Checkpoint(NamedTuple):
    time: float
    state: Floats
    layout: GridLayout


class Stretch:
    """Consecutive steps of the stepper, from the time `begin` to `end`."""

    def __init__(self, begin: float) -> None:
        self.begin = begin
        self._ends: list[float] = []
        self._steps: list[tuple[Callable[[float], Floats], GridLayout]] = []
        self.numbers = 0

    @property
    def end(self) -> float:
        return self._ends[-1] if self._ends else self.begin

    def append(self, stepper: Stepper, layout: GridLayout) -> None:
        self._ends.append(stepper.t)
        self._steps.append((stepper.dense_output(), layout))
        self.numbers += _VECTORS_PER_STEP * layout.row_length + _OVERHEAD_PER_STEP

    def state_at(self, time: float, layout: GridLayout) -> Floats:
        """Returns the state in this layout, which has no fewer slots than any of the steps."""
        step = min(bisect.bisect_left(self._ends, time), len(self._ends) - 1)
        interpolant, own_layout = self._steps[step]
        state = interpolant(time)
        if own_layout is layout:
            return state
        return layout.widened(state, own_layout)


class Trajectory(SectionalIntegrator):
    """Keeps its steps. Whenever they fill their memory it keeps only a checkpoint, and takes them again when asked."""

    def __init__(self, system: System, max_size: int, tolerance: float, least_slots: int = 0) -> None:
        super().__init__(system, max_size, tolerance)
        if least_slots > self.layout.columns.slot_count:
            self._resize(self._truncation.classes(least_slots))
        self._checkpoints = [_Checkpoint(0.0, self.state, self.layout)]
        self._stretch = Stretch(0.0)
        self._is_replaying = False

    def _after_step(self, stepper: Stepper) -> None:
        if self._is_replaying:  # these steps have passed their checks before
            self._stretch.append(stepper, self.layout)
            return
        super()._after_step(stepper)
        self._stretch.append(stepper, self.layout)
        if self._stretch.numbers > _MOST_NUMBERS:
            self._checkpoints.append(_Checkpoint(self.clock, self.state, self.layout))
            self._stretch = Stretch(self.clock)

    def stretches_backwards(self, end: float) -> Iterator[Stretch]:
        """Yields stretches that cover the time from `end` back to 0. Each may be used until the next is asked for."""
        for checkpoint in reversed(self._checkpoints):
            if checkpoint.time >= end:
                continue
            if self._stretch.begin != checkpoint.time or self._stretch.end < end * (1 - _ROUNDING):
                self._replay(checkpoint, end)
            yield self._stretch
            end = checkpoint.time

    def _replay(self, checkpoint: _Checkpoint, end: float) -> None:
        self._is_replaying = True
        self._stretch = Stretch(checkpoint.time)
        self.restart(checkpoint.time, self.layout.widened(checkpoint.state, checkpoint.layout), end)
        (reached,) = self.integrate(lambda _: None, self.work_done + MOST_WORK)
        if np.isnan(reached.densities).any():
            when = TypedUnits(self.system.model).time.text(checkpoint.time, 4)
            raise InputError(f"The solver could not take its steps from t = {when} a second time.")
