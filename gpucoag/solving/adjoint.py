"""One output's derivative by everything, from a pass backwards along the solution on a grid."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from gpucoag.arrays import Floats
from gpucoag.errors import InputError
from gpucoag.formula.node import names_in
from gpucoag.formula.slopes import evaluated_slopes
from gpucoag.model.processes.loss import LossProcess
from gpucoag.solving.adjoint_equation import AdjointEquation
from gpucoag.solving.adjoint_stepping import BackwardStepping
from gpucoag.solving.grid_equation import GridEquation, SteadyParts, kernel_table
from gpucoag.solving.layout import NUMBER
from gpucoag.solving.mean_field import DEFAULT_MAX_SIZE, TOLERANCE, MeanField
from gpucoag.solving.sectional import start_state
from gpucoag.solving.stepping import MOST_WORK, Progress
from gpucoag.solving.system import System
from gpucoag.solving.trajectory import Trajectory
from gpucoag.solving.weights import Weights
from gpucoag.solving.worths import Worths

# The adjoint's errors are not amplified on their way into the gradient, so its tolerance may be this much looser.
_TOLERANCE_RATIO = 10
# These absolute tolerances are shares of the relative one times the output's size.
_STATE_TOLERANCE = 1.0  # of what one entry of the solution adds to the output
_GRADIENT_TOLERANCE = 0.01  # of what one parameter adds, since each of hundreds may add little
# Each parameter of the kernel costs a table of its own. With more than these, one table of each pair's worth is faster.
_MOST_KERNEL_TABLES = 4
_PAIRS_AT_ONCE = 2**14  # for which the kernel's slopes are evaluated, so that their arrays stay in the cache


class Maps(NamedTuple):
    """Each entry of the maps is the output's derivative by the logarithm of that piece.

    Attributes:
        gradient: As `Adjoint.gradient` gives it.
        kernel: By key and key. It is symmetric, and sums to the derivative by a factor on the kernel.
        start: By key.
        processes: By the process's name, interval of time and key.
    """

    gradient: Floats
    kernel: Floats
    start: Floats
    processes: dict[str, Floats]


class Adjoint:
    """Solves a system on a grid for its value, and can then differentiate any number of outputs, one at a time.

    Attributes:
        solved: The value alone. Weights and maps have its keys.
    """

    def __init__(
        self,
        system: System,
        max_size: int = DEFAULT_MAX_SIZE,
        progress: Progress = lambda _: None,
        tolerance: float = TOLERANCE,
    ) -> None:
        self._system = system
        self._tolerance = _TOLERANCE_RATIO * tolerance

        def solve_value(least_slots: int) -> MeanField:
            def new_trajectory(of_value: System) -> Trajectory:
                self._trajectory = Trajectory(of_value, max_size, tolerance, least_slots)
                return self._trajectory

            return MeanField.by(system.without_derivatives(), new_trajectory, progress, MOST_WORK)

        self.solved = solve_value(least_slots=0)
        if dormant := self._dormant_parameters():
            # The value cannot tell how large their particles would grow, so forward mode finds the truncation.
            key_count = len(MeanField.of(replace(system, wrt=dormant), max_size, tolerance=tolerance).keys)
            if key_count > len(self.solved.keys):
                self.solved = solve_value(least_slots=1 + key_count)
        trajectory = self._trajectory
        self._layout = trajectory.layout
        self._classes = trajectory.equation.recording.classes
        self._parts = SteadyParts(system, trajectory.concentration, trajectory.parts.noise, trajectory.parts.kernel)
        self._rows_by_pair = self._choose_rows_by_pair()
        self._parts.kernel_rows = [row for row in self._parts.kernel_rows if row not in self._rows_by_pair]
        self._equations: dict[bool, GridEquation] = {}

    def _dormant_parameters(self) -> tuple[str, ...]:
        """Returns the parameters at 0 that may bring new sizes: those of the start, and of processes that never act."""
        system = self._system
        names = set(system.model.start.names)
        for place, process in enumerate(system.model.processes):
            if not self.solved.accounts[0, :, place].any() and not isinstance(process, LossProcess):
                names |= process.names | names_in(process.law.whole)
        dormant = names & system.names_at_zero
        return tuple(name for name in system.wrt if name in dormant)

    def _choose_rows_by_pair(self) -> list[int]:
        """Returns the rows whose slopes of the kernel are summed over the pairs afterwards, and are not on the tape."""
        is_steady = not self._system.model.kernel_law.is_varying
        has_table = self._trajectory.equation.coagulation.table is not None
        if is_steady and has_table and len(self._parts.kernel_rows) > _MOST_KERNEL_TABLES:
            return self._parts.kernel_rows
        return []

    def gradient(self, weights: Weights) -> Floats:
        """Returns the derivative by each of the system's `wrt`, as far as it acts through the state."""
        return self._sweep(weights, edges=None).gradient

    def maps(self, weights: Weights, edges: Floats) -> Maps:
        """Takes the edges of the intervals of time, from 0 to the last output time that has any weight or beyond."""
        swept = self._sweep(weights, edges)
        assert swept.worths is not None
        key_count = len(self.solved.keys)
        by_larger = swept.worths.kernel()[:key_count, :key_count]
        processes = {}
        for process in self._system.model.processes:
            processes[process.name] = swept.worths.processes[process.law.owner][:, :key_count]
        return Maps(swept.gradient, (by_larger + by_larger.T) / 2, swept.start[:key_count], processes)

    def _sweep(self, weights: Weights, edges: Floats | None) -> "_Swept":
        system = self._system
        has_probes = edges is not None
        if has_probes not in self._equations:
            self._equations[has_probes] = GridEquation(self._parts_for(has_probes), self._classes, has_probes)
        equation = self._equations[has_probes]
        adjoint_equation = AdjointEquation(equation, self._layout)
        worths = None
        if has_probes or self._rows_by_pair:
            worths = Worths(equation, adjoint_equation, np.array([0, np.inf]) if edges is None else edges)

        jumps = self._jumps(weights)
        tolerances = self._absolute_tolerances(weights, jumps, adjoint_equation.length)
        stepping = BackwardStepping(system, adjoint_equation, self._tolerance, tolerances, worths)
        adjoint = stepping.integrate(self._trajectory, jumps)

        row_length = self._layout.row_length
        start = start_state(self._parts, self._classes).reshape(system.row_count, row_length)
        by_row = adjoint[row_length:][: len(system.wrt)] + start[1:] @ adjoint[:row_length]
        gradient = by_row / system.scales[1:]
        if worths is not None and self._rows_by_pair:
            gradient[np.array(self._rows_by_pair) - 1] += self._through_pairs(worths)
        by_entry = self._layout.densities(start[0] * adjoint[:row_length])[0]
        return _Swept(gradient, start=by_entry.sum(axis=0)[1:], worths=worths)

    def _parts_for(self, has_probes: bool) -> SteadyParts:
        """What each pair is worth can be found only from a table that lists them all."""
        parts = self._parts
        needs_every_pair = has_probes or self._rows_by_pair
        if parts.kernel.lists_far_partners or not needs_every_pair:
            return parts
        kernel = kernel_table(self._system, parts.concentration, lists_every_pair=True)
        with_every_pair = SteadyParts(self._system, parts.concentration, parts.noise, kernel)
        with_every_pair.kernel_rows = parts.kernel_rows
        return with_every_pair

    def _jumps(self, weights: Weights) -> dict[float, Floats]:
        """Returns the weights on the state, by the output times that have any."""
        system = self._system
        layout = self._layout
        times = system.model.times
        key_count = len(self.solved.keys)
        concentration = self._parts.concentration
        by_time = np.zeros((len(times), layout.block_count, layout.columns.count))
        by_class = by_time[:, :, layout.columns.classes][:, :, :key_count]
        by_class[:, NUMBER] = concentration * weights.densities
        for block, name in enumerate(system.components, 1):
            if name in weights.amounts:
                by_class[:, block] = concentration * weights.amounts[name] * self._classes.sizes[1:][:key_count]
        by_time[:, NUMBER, layout.columns.accounts] = concentration * weights.accounts.reshape(len(times), -1)

        feedback = self._parts.feedback
        for index, name in enumerate(system.model.feedback.variables):
            if name in weights.variables:
                by_variable = weights.variables[name] * feedback.scales[index]
                if index in feedback.depletion.steep:  # once it has run out, no small change brings it back
                    by_variable = np.where(self.solved.variables[name][0] == 0, 0, by_variable)
                by_time[:, NUMBER, layout.columns.variables.start + index] = by_variable

        has_weight = by_time.any(axis=(1, 2))
        if (has_weight & np.isnan(self.solved.densities[0, :, 0])).any():
            raise InputError(self.solved.complaint or "The solver has not reached that time.")
        return {times[output]: by_time[output].ravel() for output in np.flatnonzero(has_weight)}

    def _absolute_tolerances(self, weights: Weights, jumps: dict[float, Floats], length: int) -> Floats:
        """Holds each entry to a share of the output's size, over the size of what it multiplies in the solution."""
        solved = self.solved
        output_size = np.nansum(np.abs(weights.densities * solved.densities[0]))
        output_size += np.nansum(np.abs(weights.accounts * solved.accounts[0]))
        for by_name, solved_by_name in ((weights.amounts, solved.amounts), (weights.variables, solved.variables)):
            output_size += sum(
                np.nansum(np.abs(of_name * solved_by_name[name][0])) for name, of_name in by_name.items()
            )
        greatest_weight = max((np.abs(jump).max() for jump in jumps.values()), default=1.0)
        of_output = self._tolerance * (output_size or self._tolerance * greatest_weight)

        columns = self._layout.columns
        greatest_number = np.nanmax(solved.densities[0].sum(axis=1), initial=0) / self._parts.concentration
        by_column = np.full(columns.count, of_output / max(greatest_number, 1))
        by_column[columns.variables] = of_output / np.maximum(self._trajectory.peaks, 1)
        tolerances = np.full(length, _GRADIENT_TOLERANCE * of_output)
        tolerances[: self._layout.row_length] = _STATE_TOLERANCE * self._layout.repeated(by_column)
        return tolerances

    def _through_pairs(self, worths: Worths) -> Floats:
        """Returns the derivatives through the kernel's table, for `_rows_by_pair`."""
        system = self._system
        names = [system.wrt[row - 1] for row in self._rows_by_pair]
        sizes = self._classes.sizes[1:]
        by_rate = self._parts.concentration * worths.by_classes(worths.by_pair)
        by_rate[np.diag_indices(len(sizes))] /= 2  # the table has half the rate for a pair of one class
        derivatives = dict.fromkeys(names, 0.0)
        classes_at_once = max(_PAIRS_AT_ONCE // len(sizes), 1)
        for first in range(0, len(sizes), classes_at_once):
            end = first + classes_at_once
            pairs: dict[str, ArrayLike] = {**system.side.params, "x": sizes[first:end, None], "y": sizes[:end]}
            for name, slopes in evaluated_slopes(system.model.kernel_law.of_size, names, pairs):
                derivatives[name] += float(np.einsum("ij,ij", slopes, by_rate[first:end, :end]))
        for name, derivative in derivatives.items():
            if not math.isfinite(derivative):
                raise InputError(f"The kernel's derivative by {name} is not finite for some pair of sizes.")
        return np.array(list(derivatives.values()))


class _Swept(NamedTuple):
    gradient: Floats
    start: Floats  # the derivative by the logarithm of each class's first density
    worths: Worths | None
