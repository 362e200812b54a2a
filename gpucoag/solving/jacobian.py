"""The stiff part of the Jacobian, as bands. One direction moves many classes at once, since their bands are apart."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from gpucoag.arrays import Floats
from gpucoag.solving.layout import StateColumns
from gpucoag.tape.machine import Machine
from gpucoag.tape.program import Program


class Bandwidth(NamedTuple):
    """How many bands lie below the diagonal, and how many above."""

    lower: int
    upper: int


class BandedJacobian:
    """The slopes of the number's classes by each other, and of the variables and some accounts by the variables.

    Attributes:
        bandwidth: That of the whole matrix.
        work: What one evaluation costs, in about nanoseconds.
    """

    def __init__(
        self,
        machine: Machine,
        program: Program,
        columns: StateColumns,
        of_classes: Bandwidth,
        of_variables: int = 0,
        accounts: Sequence[int] = (),
    ) -> None:
        """The program's output begins with these columns.

        Args:
            of_variables: How far apart two variables lie at most if the rate of one uses the other.
            accounts: The columns whose slopes by the variables count.
        """
        reach = max([of_variables, *(columns.count - 1 - account for account in accounts)])
        self.bandwidth = Bandwidth(max(of_classes.lower, reach), max(of_classes.upper, reach))
        colours = min(of_classes.lower + 1 + of_classes.upper, columns.slot_count)
        row_count = 1 + colours + columns.variable_count
        stiff_part = program.stiff_part(machine.tape.state[: columns.count])
        self._sweep = machine.sweep(stiff_part, row_count)
        self.work = stiff_part.work(row_count)

        # Each column is moved by the direction in one row.
        rows = np.zeros(columns.count, dtype=np.int64)
        rows[columns.classes] = 1 + np.arange(1, columns.slot_count) % colours
        rows[columns.variables] = 1 + colours + np.arange(columns.variable_count)
        (moved,) = rows.nonzero()
        self._sweep.inputs[rows[moved], moved] = 1

        offsets = np.arange(-self.bandwidth.upper, self.bandwidth.lower + 1)[:, None]
        by = np.arange(columns.count)
        changed = by + offsets
        are_classes = (np.minimum(by, changed) > 0) & (np.maximum(by, changed) < columns.slot_count)
        is_near = (offsets >= -of_classes.upper) & (offsets <= of_classes.lower)
        is_variable = (changed >= columns.variables.start) & (changed < columns.count)
        is_by_variable = (by >= columns.variables.start) & (is_variable | np.isin(changed, accounts))
        self._is_kept = (are_classes & is_near) | is_by_variable
        self._places = np.where(self._is_kept, rows * program.output.length + changed, 0)

    def __call__(self, time: float, state: Floats) -> Floats:
        """Returns the slopes by band and column, as LSODA takes them. `state` is without its derivatives."""
        self._sweep.inputs[0] = state
        self._sweep.forward(time)
        slopes = self._sweep.outputs.take(self._places)
        return np.where(self._is_kept & np.isfinite(slopes), slopes, 0)
