"""Solves a system with many derivatives in turns, each with the value and a few of them, so that memory is bounded."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from gpucoag.arrays import Floats
from gpucoag.formula.node import names_in
from gpucoag.sizes.grid_space import GridSpace
from gpucoag.solving.stepping import MOST_WORK, SPOILING_LOSS, Integrator, Progress, Snapshot
from gpucoag.solving.system import System

_ALWAYS_ONE_TURN = 4  # derivatives; so few are not worth an estimate of their memory
_MOST_ON_GRID = 64  # derivatives in a turn; the value, which each turn repeats, then costs little beside them
_MOST_ON_WHOLE_SIZES = 16  # there a row may have 65,536 sizes, and its kernel a table of 2,048² pairs
_MOST_NUMBERS = 60_000_000  # in a turn's stepper and tables together, which is about 500 MB
_STEPPER_VECTORS = 16  # of the state's length, beside two for each class of an octave in the banded Jacobian
_TERMS_IN_TIME = 6  # the tables that a kernel typically has if it varies in time


def turns_of(system: System) -> list[System]:
    """Returns systems that have the derivatives between them, in order."""
    if len(system.wrt) <= _ALWAYS_ONE_TURN:
        return [system]
    most = _MOST_ON_GRID if isinstance(system.model.space, GridSpace) else _MOST_ON_WHOLE_SIZES
    groups: list[list[str]] = [[]]
    numbers = 0
    for name, needed in zip(system.wrt, _numbers_by_row(system), strict=True):
        if groups[-1] and (len(groups[-1]) == most or numbers + needed > _MOST_NUMBERS):
            groups.append([])
            numbers = 0
        groups[-1].append(name)
        numbers += needed
    if len(groups) == 1:
        return [system]
    turns = []
    for names in groups:
        directions = {name: system.directions[name] for name in names if name in system.directions}
        turns.append(replace(system, wrt=tuple(names), directions=directions))
    return turns


def _numbers_by_row(system: System) -> list[int]:
    """Estimates how many numbers each derivative adds on a grid, for the largest truncation that is likely."""
    model = system.model
    if not isinstance(model.space, GridSpace):
        return [0] * len(system.wrt)
    classes = len(model.likely_sizes)
    in_stepper = (_STEPPER_VECTORS + 2 * model.space.grid.resolution) * classes * (1 + len(system.components))
    in_tables = classes**2 // 2
    if model.kernel_law.is_varying:
        in_tables *= _TERMS_IN_TIME
    if system.components:
        in_tables *= 2
    in_kernel = names_in(model.kernel_law.of_size)
    return [in_stepper + in_tables if name in in_kernel else in_stepper for name in system.wrt]


class Turns:
    """Integrates all the turns of a system, one after another.

    Attributes:
        snapshots: One for each output time, with all the system's rows.
        work: What all turns took.
        worst: The integrator with the fewest times that can be trusted, which can say why.
    """

    worst: Integrator

    def __init__(
        self, system: System, integrator_of: Callable[[System], Integrator], progress: Progress, most_work: float | None
    ) -> None:
        self._times = system.model.times
        self._progress = progress
        self._systems = turns_of(system)
        self._by_turn: list[list[Snapshot]] = []
        self._reached = len(self._times)  # how many output times all turns so far have reached
        self._trusted = len(self._times)
        self.work = 0.0
        if most_work is None:
            most_work = MOST_WORK * len(self._systems)  # many derivatives are no sign of a hopeless problem
        for turn in self._systems:
            work_left = most_work - self.work
            equal_share = work_left / (len(self._systems) - len(self._by_turn))
            # Turns differ in cost, so one may take more than its share, up to what a single solve may.
            self._take(integrator_of(turn), max(equal_share, min(work_left, MOST_WORK)))
        self.snapshots = [_joined(at_time) for at_time in zip(*self._by_turn, strict=True)]

    def _take(self, integrator: Integrator, most_work: float) -> None:
        def report(clock: float) -> None:
            self._progress((len(self._by_turn) * self._times[-1] + clock) / len(self._systems))
            # A time that an earlier turn has missed is lost, so the work to get there would be wasted.
            if self._reached < len(self._times) and clock >= self._times[self._reached - 1]:
                integrator.work_left = 0

        progress = report if len(self._systems) > 1 else self._progress
        snapshots = integrator.integrate(progress, most_work if self._reached else 0)
        reached = [snapshot for snapshot in snapshots if _is_reached(snapshot)]
        trusted = sum(snapshot.lost_mass <= SPOILING_LOSS for snapshot in reached)
        if not self._by_turn or trusted < self._trusted:
            self.worst = integrator
            self._trusted = trusted
        self._reached = min(self._reached, len(reached))
        self._by_turn.append(snapshots)
        self.work += integrator.work_done


def _is_reached(snapshot: Snapshot) -> bool:
    return bool(np.isfinite(snapshot.densities[0, 0]))


def _joined(snapshots: Sequence[Snapshot]) -> Snapshot:
    """Joins the turns' snapshots of one time. The value is the first turn's, and the truncation is the largest."""
    first = snapshots[0]
    if len(snapshots) == 1:
        return first
    keys = max((snapshot.keys for snapshot in snapshots), key=len)
    nan_if_missed = 0.0 if all(map(_is_reached, snapshots)) else np.nan

    def by_key(parts: list[Floats]) -> Floats:
        return _rows([np.pad(part, ((0, 0), (0, len(keys) - part.shape[1]))) for part in parts])

    return Snapshot(
        keys=keys,
        densities=by_key([snapshot.densities for snapshot in snapshots]) + nan_if_missed,
        accounts=_rows([snapshot.accounts for snapshot in snapshots]) + nan_if_missed,
        lost_mass=max(snapshot.lost_mass for snapshot in snapshots),
        amounts={name: by_key([snapshot.amounts[name] for snapshot in snapshots]) for name in first.amounts},
        feedback={name: _rows([snapshot.feedback[name] for snapshot in snapshots]) for name in first.feedback},
    )


def _rows(parts: Sequence[Floats]) -> Floats:
    """Returns the first part's value, and the derivatives of all."""
    return np.concatenate([parts[0], *(part[1:] for part in parts[1:])])
