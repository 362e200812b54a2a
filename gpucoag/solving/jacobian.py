"""The stiff part of the Jacobian, as bands. One direction moves many classes at once, since their bands are apart."""

import functools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from gpucoag.arrays import Flags, Floats, Ints
from gpucoag.solving.layout import StateColumns
from gpucoag.tape.machine import Machine
from gpucoag.tape.program import Program

_CACHED_PATTERNS = 4  # a solve has one for each truncation; on the finest grids each takes some megabytes
_MILD_HOPS = 1.0  # in one step; up to so many, the stepper's iteration converges without knowing where they lead


class Bandwidth(NamedTuple):
    """How many bands lie below the diagonal, and how many above."""

    lower: int
    upper: int


class _Pattern(NamedTuple):
    """How one sweep gives the bands. Solves share it, so its arrays must not be written to.

    Attributes:
        row_count: Of the sweep, with the value's row.
        rows: By column, the row whose direction moves it; 0 if none does.
        is_kept: By band and column, whether that slope counts.
        places: By band and column, where that slope lies among the sweep's outputs.
    """

    bandwidth: Bandwidth
    row_count: int
    rows: Ints
    is_kept: Flags
    places: Ints


@functools.lru_cache(maxsize=_CACHED_PATTERNS)
def _pattern(
    columns: StateColumns, of_classes: Bandwidth, of_variables: int, accounts: tuple[int, ...], output_length: int
) -> _Pattern:
    reach = max([of_variables, *(columns.count - 1 - account for account in accounts)])
    bandwidth = Bandwidth(max(of_classes.lower, reach), max(of_classes.upper, reach))
    colours = min(of_classes.lower + 1 + of_classes.upper, columns.slot_count)
    rows = np.zeros(columns.count, dtype=np.int64)
    rows[columns.classes] = 1 + np.arange(1, columns.slot_count) % colours
    rows[columns.variables] = 1 + colours + np.arange(columns.variable_count)

    offsets = np.arange(-bandwidth.upper, bandwidth.lower + 1)[:, None]
    by = np.arange(columns.count)
    changed = by + offsets
    are_classes = (np.minimum(by, changed) > 0) & (np.maximum(by, changed) < columns.slot_count)
    is_near = (offsets >= -of_classes.upper) & (offsets <= of_classes.lower)
    is_variable = (changed >= columns.variables.start) & (changed < columns.count)
    is_by_variable = (by >= columns.variables.start) & (is_variable | np.isin(changed, accounts))
    is_kept = (are_classes & is_near) | is_by_variable
    return _Pattern(
        bandwidth=bandwidth,
        row_count=1 + colours + columns.variable_count,
        rows=rows,
        is_kept=is_kept,
        places=np.where(is_kept, rows * output_length + changed, 0),
    )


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
        self._pattern = _pattern(columns, of_classes, of_variables, tuple(accounts), program.output.length)
        self.bandwidth = self._pattern.bandwidth
        row_count = self._pattern.row_count
        stiff_part = program.stiff_part(machine.tape.state[: columns.count])
        self._sweep = machine.sweep(stiff_part, row_count)
        self.work = stiff_part.work(row_count)
        (moved,) = self._pattern.rows.nonzero()
        self._sweep.inputs[self._pattern.rows[moved], moved] = 1

    def __call__(self, time: float, state: Floats) -> Floats:
        """Returns the slopes by band and column, as LSODA takes them. `state` is without its derivatives."""
        self._sweep.inputs[0] = state
        self._sweep.forward(time)
        slopes = self._sweep.outputs.take(self._pattern.places)
        return np.where(self._pattern.is_kept & np.isfinite(slopes), slopes, 0)


class BandChoice:
    """Gives a stepper only the diagonal, for as long as that is all that is stiff. Its algebra is then far cheaper.

    Attributes:
        is_outgrown: Whether the present stepper has only the diagonal, and should give way to one with all bands.
    """

    def __init__(self, may_be_diagonal: bool) -> None:
        self._is_diagonal = may_be_diagonal
        self.is_outgrown = False

    def for_new_stepper(self, bandwidth: Bandwidth) -> Bandwidth:
        if self.is_outgrown:
            self._is_diagonal = False
            self.is_outgrown = False
        return Bandwidth(0, 0) if self._is_diagonal else bandwidth

    def kept(self, bands: Floats, bandwidth: Bandwidth, step: float) -> Floats:
        """Returns those of the bands that the present stepper takes, for a step of this length."""
        if not self._is_diagonal:
            return bands
        diagonal = bands[bandwidth.upper : bandwidth.upper + 1]
        beside_diagonal = np.abs(bands).sum(axis=0) - np.abs(diagonal[0])
        if step * beside_diagonal.max() > _MILD_HOPS:
            self.is_outgrown = True
        return diagonal
