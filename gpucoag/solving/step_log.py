"""The rates and the variables at a stepper's accepted steps. Checks read many steps at once, which is much cheaper."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from gpucoag.arrays import Floats
from gpucoag.formula.node import Node
from gpucoag.solving.conditions import Conditions
from gpucoag.solving.grid_equation import GridEquation

_STEPS_AT_ONCE = 32


class Steps(NamedTuple):
    """Some consecutive steps. The first axis of each array is the step.

    Attributes:
        conditions: Each variable and sum in SI units.
        variables: By variable, as the state has them.
        density: The number density by class, as the state has it.
        rates: For each formula that is watched, its values by class, or one value.
    """

    times: Floats
    conditions: Mapping[str, Floats]
    variables: Floats
    density: Floats
    rates: Mapping[Node, Floats]

    def at(self, step: int) -> Conditions:
        values = {name: by_step[step] for name, by_step in self.conditions.items()}
        return Conditions({"t": self.times[step], **values}, slopes={})


class StepLog:
    """Collects `Steps`. Each note evaluates the rates on the tape, and copies what the checks need from there."""

    def __init__(self, equation: GridEquation, watched: Sequence[Node]) -> None:
        self._names = equation.system.model.feedback.names
        self._watched = watched
        self._values = equation.machine.values
        self._sweep = equation.machine.sweep(equation.rates_program.without_slopes(), row_count=1)
        self._state = self._sweep.inputs[0]

        tape = equation.machine.tape
        columns = equation.layout.columns
        vectors = [tape.time, equation.rates_program.output, tape.state[columns.variables], tape.state[columns.classes]]
        vectors += [equation.recording.formulas.raw[node] for node in watched]
        self._addresses = np.concatenate([vector.address + np.arange(vector.length) for vector in vectors])
        ends = np.cumsum([vector.length for vector in vectors]).tolist()
        self._parts = [slice(end - vector.length, end) for vector, end in zip(vectors, ends, strict=True)]
        self._rows = np.empty((_STEPS_AT_ONCE, len(self._addresses)))
        self.count = 0

    @property
    def is_full(self) -> bool:
        return self.count == _STEPS_AT_ONCE

    def note(self, time: float, state: Floats) -> None:
        self._state[:] = state[: len(self._state)]
        self._sweep.forward(time)
        self._rows[self.count] = self._values.take(self._addresses)
        self.count += 1

    def take(self) -> Steps:
        """Returns the steps so far and forgets them. The next note writes over the arrays."""
        times, conditions, variables, density, *rates = (self._rows[: self.count, part] for part in self._parts)
        self.count = 0
        return Steps(
            times=times[:, 0],
            conditions=dict(zip(self._names, conditions.T, strict=True)),
            variables=variables,
            density=density,
            rates=dict(zip(self._watched, rates, strict=True)),
        )
