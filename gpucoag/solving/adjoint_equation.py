"""The adjoint equation, which is the transpose of the linearised equation on a grid.

Its state has what each entry of the solution is worth to one output. After that come the output's derivatives by the
rows' parameters, as far as they have accrued. They are integrated with the rest, so that the stepper controls their
error too.
"""

import math

import numpy as np

from gpucoag.arrays import Floats
from gpucoag.solving.grid_equation import GridEquation
from gpucoag.solving.jacobian import Bandwidth
from gpucoag.solving.layout import GridLayout
from gpucoag.solving.trajectory import Stretch


class AdjointEquation:
    """Its change is per time backwards.

    Attributes:
        stretch: The steps of the solution that it is linearised around.
        sweep: Holds the adjoint of everything on the tape, after each change.
        work: What one change costs at most, in about nanoseconds.
    """

    stretch: Stretch

    def __init__(self, equation: GridEquation, trajectory_layout: GridLayout) -> None:
        self._equation = equation
        self._layout = trajectory_layout
        self._row_length = equation.layout.row_length
        row_count = equation.layout.row_count + len(equation.recording.probes)
        self._forward = equation.machine.sweep(equation.program, row_count=1)
        self._solution = self._forward.inputs[0]
        self._time = math.nan
        self.sweep = equation.machine.reverse_sweep(equation.program, row_count)
        self.work = equation.program.work(row_count=2)

        lower, upper = equation.jacobian.bandwidth
        self._bandwidth = Bandwidth(lower=upper, upper=lower)
        self.bands = equation.band_choice()
        # The transpose has the entry (i, j) at (j, i), which lies in the opposite band of column i.
        column_count = equation.layout.columns.count
        offsets = np.arange(-lower, upper + 1)[:, None]
        rows = np.arange(column_count) + offsets
        self._is_inside = (rows >= 0) & (rows < column_count)
        self._transposed = np.where(self._is_inside, (upper - offsets) * column_count + rows, 0)

    @property
    def length(self) -> int:
        return len(self.sweep.slopes)

    def _linearise(self, time: float) -> None:
        if time != self._time:
            self._time = time
            self._solution[:] = self.stretch.state_at(time, self._layout)
            self._forward.forward(time)

    def change(self, time: float, adjoint: Floats) -> Floats:
        """Returns the rate of change of the state. The next call writes over it."""
        self._linearise(time)
        self.sweep.weights[:] = adjoint[: self._row_length]
        self.sweep.backward()
        return self.sweep.slopes

    def bandwidth_for_new_stepper(self) -> Bandwidth:
        return self.bands.for_new_stepper(self._bandwidth)

    def jacobian(self, time: float, step: float) -> Floats:
        """Returns the stiff part of the Jacobian for a step of this length, by band and entry of the state."""
        self._linearise(time)
        of_block = self._equation.jacobian(time, self._solution).take(self._transposed) * self._is_inside
        of_block = self.bands.kept(of_block, self._bandwidth, step)
        bands = np.zeros((len(of_block), self.length))
        bands[:, : self._row_length] = np.tile(of_block, self._layout.block_count)
        return bands
