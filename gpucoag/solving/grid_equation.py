"""The right-hand side of the equation on a grid: the sum of its terms, and the variables' own equations."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from gpucoag.arrays import Floats, Ints
from gpucoag.formula.node import names_in
from gpucoag.sizes.grid import Classes
from gpucoag.sizes.grid_space import GridSpace
from gpucoag.solving.coagulation_term import CoagulationTerm
from gpucoag.solving.conditions import Conditions
from gpucoag.solving.drift_term import DriftTerm
from gpucoag.solving.feedback import FeedbackEquations
from gpucoag.solving.jacobian import BandChoice, BandedJacobian, Bandwidth
from gpucoag.solving.kernel_factors import slopes_of_log_factor
from gpucoag.solving.layout import NUMBER, GridLayout, StateColumns
from gpucoag.solving.pair_table import PairTable, is_worth_factoring
from gpucoag.solving.process_term import process_term
from gpucoag.solving.recording import Recording
from gpucoag.solving.system import System
from gpucoag.solving.term import Change, Term, lower_bands
from gpucoag.solving.vapours import Vapours
from gpucoag.tape.choice import machine_for
from gpucoag.tape.machine import Sweep
from gpucoag.tape.program import Program
from gpucoag.tape.tape import Piece, Tape, Vector

_RECORDING_WORK = 15_000  # for each step of a tape, in about nanoseconds


def layout_for(system: System, slot_count: int) -> GridLayout:
    model = system.model
    columns = StateColumns(slot_count, process_count=len(model.processes), variable_count=len(model.feedback.variables))
    return GridLayout(row_count=system.row_count, block_count=1 + len(system.components), columns=columns)


def kernel_table(system: System, concentration: float, lists_every_pair: bool = False) -> PairTable:
    model = system.model
    assert isinstance(model.space, GridSpace)
    lists_far_partners = lists_every_pair or not is_worth_factoring(model.space.grid)
    return PairTable(system.side.whole_kernel(model), concentration, bool(system.components), lists_far_partners)


class SteadyParts:
    """What one system's equation keeps as its truncation grows.

    Attributes:
        concentration: The typical one, by which the state's densities are divided.
        noise: The density in those units, up to which the stepper's error may go.
        factor_slopes: For the rows whose parameters only scale the kernel, the derivative of its logarithm.
        kernel_rows: The other rows whose parameters move the kernel's table.
    """

    def __init__(self, system: System, concentration: float, noise: float, kernel: PairTable | None = None) -> None:
        """`kernel` may be the table of another system that has the same values, or one that lists every pair."""
        self.system = system
        self.concentration = concentration
        self.noise = noise
        self.feedback = FeedbackEquations(system)
        self.vapours = Vapours(system, concentration, self.feedback.scales)
        self.kernel = kernel or kernel_table(system, concentration)
        self.factor_slopes = slopes_of_log_factor(system)
        rows = system.rows_of(names_in(system.model.kernel_law.of_size))
        self.kernel_rows = [row for row in rows if row not in self.factor_slopes]

    @cached_property
    def kernel_slopes(self) -> dict[int, PairTable]:
        """For each of `kernel_rows`, the kernel's slope times the row's scale."""
        system = self.system
        tables = {}
        for row in self.kernel_rows:
            slope = system.form_of(row).whole_kernel(system.model)
            scale = self.concentration * system.scales[row]
            tables[row] = PairTable(slope, scale, bool(system.components), self.kernel.lists_far_partners)
        return tables


class GridEquation:
    """One system's equation on one truncation, as a tape. It knows nothing of stepping.

    Attributes:
        program: Gives the rate of change of one row of the state.
        rates_program: Gives the variables and the sums, and leaves the rates' values on the machine.
        recording_work: What making it took, in about nanoseconds.
    """

    def __init__(self, parts: SteadyParts, classes: Classes, has_probes: bool = False) -> None:
        system = parts.system
        self.system = system
        self.feedback = parts.feedback
        self.vapours = parts.vapours
        self.layout = layout_for(system, classes.slots)
        tables = [parts.kernel, *parts.kernel_slopes.values()]
        for table in tables:
            table.extend(classes)

        columns = self.layout.columns
        tape = Tape(self.layout.row_length)
        self.recording = Recording(tape, system, classes, parts.concentration, has_probes)
        conditions = self.feedback.record_conditions(
            self.recording, tape.state[columns.variables], tape.state[columns.classes]
        )
        self.coagulation = CoagulationTerm(self.recording, parts.kernel, parts.kernel_slopes, parts.factor_slopes)
        self._terms = [self.coagulation, *self._process_terms(parts.noise)]
        self.rates_program = Program.of(conditions)

        densities = [tape.state[block * columns.count :][columns.slots] for block in range(self.layout.block_count)]
        self._changes = [term.change(densities) for term in self._terms]
        self.program = Program.of(self._summed(self._changes))
        self.machine = machine_for(tape)
        step_count = len(tape.linear_steps) + len(tape.seeds) + sum(map(len, tape.steps.values()))
        self.recording_work = sum(table.work for table in tables) + _RECORDING_WORK * step_count

        swept = self.program if system.wrt else self.program.without_slopes()
        self.work = swept.work(system.row_count)
        sweep = self.machine.sweep(swept, system.row_count)
        self._forward = sweep.forward
        self._state = sweep.inputs.ravel()
        self._change = sweep.outputs.ravel()

    def _process_terms(self, noise: float) -> list[Term]:
        terms: list[Term] = []
        for place, process in enumerate(self.system.model.processes):
            if place in self.system.drifts:
                terms.append(DriftTerm(process, self.system.drifts[place], self.recording, noise))
            else:
                terms.append(process_term(process, self.recording))
        return terms

    def _summed(self, changes: Sequence[Change]) -> Vector:
        """Records the whole change of one row. The first of the terms is coagulation."""
        columns = self.layout.columns
        pieces = []
        for change in changes:
            for block, by_class in enumerate(change.blocks):
                pieces.append(Piece(block * columns.count + columns.classes.start, by_class))
            if change.lost_mass is not None:
                pieces.append(Piece(columns.lost_mass, change.lost_mass))
        for place, change in enumerate(changes[1:]):
            assert change.account is not None
            pieces.append(Piece(columns.account(place).start, change.account))
        for place, rate in enumerate(self.feedback.record_rates(self.recording)):
            pieces.append(Piece(columns.variables.start + place, rate))
        pieces += self.vapours.uptakes(changes[1:], columns)
        tape = self.recording.tape
        return tape.differentiable(tape.assembled(self.layout.row_length, pieces))

    def change_in_place(self, time: float, state: Floats) -> Floats:
        """Returns the rate of change of the state, in its layout. The next call writes over it."""
        self._state[:] = state
        self._forward(time)
        return self._change

    def change(self, time: float, state: Floats) -> Floats:
        return self.change_in_place(time, state).copy()

    def variable_rates(self, time: float, state: Floats) -> Floats:
        """Returns the variables' part of the change, by row and variable."""
        return self.layout.variables(self.change(time, state))

    @cached_property
    def _conditions_sweep(self) -> Sweep:
        return self.machine.sweep(self.rates_program, self.layout.row_count)

    def conditions(self, time: float, state: Floats) -> Conditions:
        now = Conditions(values={"t": time}, slopes={})
        names = self.system.model.feedback.names
        if not names:
            return now
        sweep = self._conditions_sweep
        sweep.inputs.ravel()[:] = state
        sweep.forward(time)
        for name, rows in zip(names, sweep.outputs.T.copy(), strict=True):
            now.values[name] = rows[0]
            now.slopes[name] = rows[1:]
        return now

    @cached_property
    def _bandwidth_of_classes(self) -> Bandwidth:
        lower = lower_bands(self.recording.classes.grid.resolution)
        return Bandwidth(lower, upper=max(term.upper_bands for term in self._terms))

    @cached_property
    def jacobian(self) -> BandedJacobian:
        """The stiff part of the Jacobian of the number's block. All rows and blocks share it."""
        columns = self.layout.columns
        accounts = self.vapours.account_columns(columns)
        of_classes = self._bandwidth_of_classes
        return BandedJacobian(self.machine, self.program, columns, of_classes, self.feedback.bandwidth, accounts)

    def band_choice(self) -> BandChoice:
        """Drifts and variables that use each other are too often stiff beside the diagonal to try without."""
        return BandChoice(may_be_diagonal=not self.system.drifts and not self.feedback.bandwidth)

    def leaving_rates(self, time: float, state: Floats) -> Floats:
        """Returns how often a particle leaves its class, by rate law and class."""
        row_length = self.layout.row_length
        class_count = len(self.recording.sizes)
        colours = sum(self._bandwidth_of_classes) + 1
        rows = 1 + np.arange(class_count) % colours
        rates = np.zeros((len(self._terms), class_count))
        for of_term, change in zip(rates, self._changes, strict=True):
            if change.blocks[NUMBER].tangent is None:
                continue
            program = Program.of(change.blocks[NUMBER]).stiff_part(self.machine.tape.state)
            sweep = self.machine.sweep(program, 1 + colours)
            sweep.inputs[0] = state[:row_length]
            sweep.inputs[rows, 1 + np.arange(class_count)] = 1
            sweep.forward(time)
            of_term[:] = np.abs(sweep.outputs[rows, np.arange(class_count)])
        return rates

    @cached_property
    def highest_targets(self) -> Ints:
        """By slot, the highest slot that one jump of a process can lead to, from it or from any below."""
        targets = np.zeros(self.layout.columns.slot_count, dtype=np.int64)
        for term in self._terms:
            if term.highest_targets is not None:
                targets = np.maximum(targets, term.highest_targets)
        return np.maximum.accumulate(targets)
