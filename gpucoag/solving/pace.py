"""Finds feedback that keeps the solver's steps tiny for good: a switch that chatters, or a variable that rings."""

from typing import NamedTuple

import numpy as np

from gpucoag.arrays import Floats
from gpucoag.formula.evaluation import prepared, switches_in
from gpucoag.formula.node import Node, names_in
from gpucoag.model.typed_units import TypedUnits
from gpucoag.solving.grid_equation import GridEquation
from gpucoag.solving.system import System

_WINDOW = 200  # steps, over which the pace is measured
_TOO_MANY_STEPS = 5000  # a switch may chatter if fewer than these are left at that pace

# A flip is located to 2^-30 of its step. From there the state is moved for far longer, and yet too briefly to bend.
_BISECTIONS = 30
_PUSH = 2.0**-12  # as a share of the step

# A variable rings if it turns so often within so many steps, and the pace would need a multiple of the work left.
_RINGING_WINDOW = 10 * _WINDOW
_RINGING_TURNS = 20
_HOPELESS_WORK = 3
_LEAST_MOVE = 0.1  # as a share of the tolerance; smaller moves are rounding


class _Point(NamedTuple):
    time: float
    state: Floats

    def halfway_to(self, other: "_Point") -> "_Point":
        return _Point((self.time + other.time) / 2, (self.state + other.state) / 2)


class PaceWatch:
    """Is shown each accepted step. It counts steps and work, so its verdict is the same on every machine."""

    def __init__(self, system: System, tolerance: float) -> None:
        self._system = system
        self._tolerance = tolerance
        model = system.model
        self._switches: list[Node] = []
        for formula in system.varying_formulas:
            self._switches += [node for node in switches_in(formula) if names_in(node) & set(model.feedback.names)]

    def extend(self, equation: GridEquation) -> None:
        """Prepares for the equation on a new truncation, and forgets the steps so far."""
        self._equation = equation
        self._variable_columns = equation.layout.columns.variables
        self._evaluate_switches = prepared(self._switches, {**self._system.side.params, "x": equation.recording.sizes})
        self._times: list[float] = []
        self._variables: list[Floats] = []
        self._first_work_left = 0.0
        self._last: tuple[_Point, list[Floats]] | None = None
        self._flips: dict[int, tuple[_Point, _Point]] = {}  # by switch, the last step of this window that flipped it

    def obstacle(self, time: float, state: Floats, end: float, work_left: float) -> str | None:
        """Notes a step. Says what keeps the stepper from reaching the time `end`, or None if it may go on."""
        if not self._times:
            self._first_work_left = work_left
        self._times.append(time)
        self._variables.append(state[self._variable_columns].copy())
        if self._switches:
            self._note_flips(_Point(time, state.copy()))
        if len(self._times) % _WINDOW:
            return None

        obstacle = None
        if (end - time) * _WINDOW > _TOO_MANY_STEPS * (time - self._times[-_WINDOW]):
            obstacle = self._chatter()
        self._flips.clear()
        if len(self._times) == _RINGING_WINDOW:
            work = self._first_work_left - work_left
            if (end - time) * work > _HOPELESS_WORK * work_left * (time - self._times[0]):
                obstacle = obstacle or self._ringing()
            self._times.clear()
            self._variables.clear()
        return obstacle

    def _positions(self, point: _Point) -> list[Floats]:
        """Returns each switch's value, which is by class if it depends on the size."""
        return self._evaluate_switches(self._equation.conditions(*point).values)

    def _note_flips(self, point: _Point) -> None:
        positions = self._positions(point)
        if self._last is not None:
            last_point, last_positions = self._last
            for index, position in enumerate(positions):
                if (position != last_positions[index]).any():
                    self._flips[index] = (last_point, point)
        self._last = (point, positions)

    def _chatter(self) -> str | None:
        for index, (before, after) in self._flips.items():
            if not self._is_sliding(index, before, after):
                continue
            feedback = self._system.model.feedback
            names = [name for name in feedback.names if name in names_in(self._switches[index])]
            when = self._equation.conditions(*after).quote(names, TypedUnits(self._system.model), after_time=" on")
            return (
                f"A switch on {' and '.join(names)} chatters from about {when}: on "
                "either side of it, the rates lead back to the other. Make it smooth, as with "
                f"max(0, tanh(({names[0]} - c)/w)) for {names[0]} > c, with a small width w."
            )
        return None

    def _is_sliding(self, index: int, before: _Point, after: _Point) -> bool:
        """Says whether the state is driven into this switch from both sides, which is Filippov's sliding mode."""

        def is_alike(first: _Point, second: _Point) -> bool:
            return bool(np.all(self._positions(first)[index] == self._positions(second)[index]))

        duration = _PUSH * (after.time - before.time)
        for _ in range(_BISECTIONS):
            middle = before.halfway_to(after)
            if is_alike(middle, before):
                before = middle
            else:
                after = middle
        for side in (before, after):
            pushed = _Point(side.time + duration, side.state + duration * self._equation.change(*side))
            if is_alike(pushed, side):
                return False
        return True

    def _ringing(self) -> str | None:
        courses = np.array(self._variables).T
        for name, course in zip(self._system.model.feedback.variables, courses, strict=True):
            moves = np.diff(course)
            is_real = np.abs(moves) > _LEAST_MOVE * self._tolerance * (1 + np.abs(course[1:]))
            turns = np.count_nonzero(np.diff(np.sign(moves[is_real])))
            if turns >= _RINGING_TURNS:
                period = 2 * (self._times[-1] - self._times[0]) / turns
                unit = TypedUnits(self._system.model).time
                return (
                    f"The variable {name} oscillates near t = {unit.text(self._times[-1], 4)} with a period of about "
                    f"{unit.text(period, 2)}, which is too short to follow for so long. "
                    "Check its rate, or end earlier."
                )
        return None
