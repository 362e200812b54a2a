"""What runs a tape: compiled code, or plain NumPy where there is no compiler."""

from abc import ABC, abstractmethod

import numpy as np

from gpucoag.arrays import Floats
from gpucoag.tape.program import Program
from gpucoag.tape.tape import Tape, Vector


class Sweep(ABC):
    """One program with its own inputs and outputs. The next call writes over what a call returns.

    Attributes:
        inputs: By row and entry: the state, and then its derivative by each row's parameter.
        outputs: By row and entry: the program's result, and then its derivatives.
    """

    def __init__(self, program: Program, row_count: int) -> None:
        self.program = program
        self.inputs = np.zeros((row_count, program.output.tape.state.length))
        self.outputs = np.zeros((row_count, program.output.length))

    @abstractmethod
    def forward(self, time: float) -> None:
        """Fills `outputs` from `inputs`."""


class ReverseSweep(ABC):
    """The transpose of a program's derivatives, at the state that a forward sweep with slopes has evaluated last.

    Attributes:
        weights: On the entries of the program's result.
        slopes: The derivative of the weighted sum: by each entry of the state, and then by the seeds' rows from 1 on.
    """

    def __init__(self, program: Program, row_count: int) -> None:
        self.program = program
        self.weights = np.zeros(program.output.length)
        self.slopes = np.zeros(program.output.tape.state.length + row_count - 1)

    @abstractmethod
    def backward(self) -> None:
        """Fills `slopes` from `weights`."""

    @abstractmethod
    def slopes_by(self, vector: Vector) -> Floats:
        """Returns the weighted sum's derivative by each entry of any vector with a tangent. It follows `backward`."""

    @abstractmethod
    def add_slopes_by_table(self, table: Vector, slopes: Floats) -> None:
        """Adds the weighted sum's derivative by each entry of a table of pairs. It follows `backward`."""


class Machine(ABC):
    """Holds the values of one tape, which must be complete. Its sweeps share those values."""

    def __init__(self, tape: Tape) -> None:
        self.tape = tape
        self.values = tape.new_values()

    def read(self, vector: Vector) -> Floats:
        """Returns a view of what the last sweep has left in a vector."""
        return self.values[vector.address : vector.address + vector.length]

    @abstractmethod
    def sweep(self, program: Program, row_count: int) -> Sweep: ...

    @abstractmethod
    def reverse_sweep(self, program: Program, row_count: int) -> ReverseSweep: ...
