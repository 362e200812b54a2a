"""Runs a tape in NumPy. It is slow, and says plainly what the compiled code does."""

from collections.abc import Sequence

import numpy as np

from gpucoag.arrays import Floats
from gpucoag.tape.machine import Machine, ReverseSweep, Sweep
from gpucoag.tape.maps import PatternedMap
from gpucoag.tape.program import Program
from gpucoag.tape.steps import NEGLIGIBLE, MapStep, Stage, Step
from gpucoag.tape.tape import Tape, Vector


class PlainMachine(Machine):
    def __init__(self, tape: Tape) -> None:
        super().__init__(tape)
        self.evaluate(tape.steps[Stage.CONSTANT])

    def evaluate(self, steps: Sequence[Step]) -> None:
        values = self.values
        with np.errstate(all="ignore"):
            for step in steps:
                if isinstance(step, MapStep):
                    self.apply(step, values[:, None])
                else:
                    arguments = [values[address : address + step.length] for address in step.arguments]
                    values[step.target : step.target + step.length] = step.function.value(*arguments)

    def coefficients_of(self, step: MapStep) -> Floats:
        return self.values[step.coefficients : step.coefficients + step.map.coefficient_count]

    def apply(self, step: MapStep, memory: Floats) -> None:
        """`memory` has the values or the tangents, by address and row."""
        memory[_target_of(step)] += step.map.apply(self.coefficients_of(step), memory[_source_of(step)])

    def sweep(self, program: Program, row_count: int) -> Sweep:
        return _PlainSweep(self, program, row_count)

    def reverse_sweep(self, program: Program, row_count: int) -> ReverseSweep:
        return _PlainReverseSweep(self, program, row_count)


class _PlainSweep(Sweep):
    def __init__(self, machine: PlainMachine, program: Program, row_count: int) -> None:
        super().__init__(program, row_count)
        self._machine = machine

    def forward(self, time: float) -> None:
        machine = self._machine
        tape = machine.tape
        inputs = np.where(np.abs(self.inputs) < NEGLIGIBLE, 0, self.inputs)
        if time != machine.read(tape.time):
            machine.read(tape.time)[:] = time
            machine.evaluate(tape.steps[Stage.TIME])
        machine.read(tape.state)[:] = inputs[0]
        machine.evaluate(self.program.in_state)
        machine.evaluate(self.program.for_slopes)
        self.outputs[0] = machine.read(self.program.output)
        if len(inputs) > 1:
            self._differentiate(inputs[1:])

    def _differentiate(self, directions: Floats) -> None:
        machine = self._machine
        tangents = np.zeros((machine.tape.tangent_count, len(directions)))
        tangents[_tangents_of(machine.tape.state)] = directions.T
        for row, target, coefficients, length in self.program.seeds:
            if row <= len(directions):
                tangents[target : target + length, row - 1] += machine.values[coefficients : coefficients + length]
        with np.errstate(all="ignore"):
            for step in self.program.linear:
                machine.apply(step, tangents)
        self.outputs[1:] = tangents[_tangents_of(self.program.output)].T


class _PlainReverseSweep(ReverseSweep):
    def __init__(self, machine: PlainMachine, program: Program, row_count: int) -> None:
        super().__init__(program, row_count)
        self._machine = machine
        self._cotangents = np.zeros((machine.tape.tangent_count, 1))

    def backward(self) -> None:
        machine = self._machine
        cotangents = self._cotangents
        cotangents[:] = 0
        self.slopes_by(self.program.output)[:] = self.weights
        with np.errstate(all="ignore"):
            for step in reversed(self.program.linear):
                weights = cotangents[_target_of(step)]
                cotangents[_source_of(step)] += step.map.apply_transposed(machine.coefficients_of(step), weights)

            state = machine.tape.state
            self.slopes[: state.length] = self.slopes_by(state)
            self.slopes[state.length :] = 0
            for row, target, coefficients, length in self.program.seeds:
                slopes = machine.values[coefficients : coefficients + length]
                self.slopes[state.length + row - 1] += slopes @ cotangents[target : target + length, 0]

    def slopes_by(self, vector: Vector) -> Floats:
        return self._cotangents[_tangents_of(vector), 0]

    def add_slopes_by_table(self, table: Vector, slopes: Floats) -> None:
        for step in self.program.linear:
            if step.coefficients == table.address and isinstance(step.map, PatternedMap):
                source = self._machine.values[step.source_value : step.source_value + step.map.source_length]
                slopes += step.map.slopes_by_coefficient(source, self._cotangents[_target_of(step), 0])


def _source_of(step: MapStep) -> slice:
    return slice(step.source, step.source + step.map.source_length)


def _target_of(step: MapStep) -> slice:
    return slice(step.target, step.target + step.map.target_length)


def _tangents_of(vector: Vector) -> slice:
    assert vector.tangent is not None
    return slice(vector.tangent, vector.tangent + vector.length)
