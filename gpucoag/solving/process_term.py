"""What a source, a loss, growth or breakup adds to the equation on a grid."""

import functools
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from gpucoag.arrays import Floats
from gpucoag.formula.slopes import differenced, evaluated_with_slopes
from gpucoag.model.processes.growth import GrowthProcess
from gpucoag.model.processes.process import ACCOUNT_ENTRIES, Jumps, Process
from gpucoag.model.processes.source import SourceProcess
from gpucoag.sizes.grid import Classes
from gpucoag.sizes.modes import Params
from gpucoag.solving.growth_flux import GrowthFlux
from gpucoag.solving.layout import NUMBER
from gpucoag.solving.linear_process import LinearProcess
from gpucoag.solving.recording import Recording, scaled_by
from gpucoag.solving.term import Change, Term, change_by_growth
from gpucoag.tape.maps import Rows
from gpucoag.tape.tape import Piece, Vector


def process_term(process: Process, recording: Recording) -> Term:
    if isinstance(process, SourceProcess):
        return SourceTerm(process, recording)
    return MoverTerm(process, recording)


def _jumps_by_row(process: Process, recording: Recording) -> dict[int, Jumps]:
    """Returns the process's table at row 0, and its slope at each row whose parameter moves it."""
    system = recording.system
    jumps = {0: system.side.jumps(process, recording.classes)}
    for row in system.rows_of(process.names):
        jumps[row] = system.form_of(row).jumps(process, recording.classes)
    for table in jumps.values():
        process.require_usable(recording.classes, table, system.side.params, system.side.note)
    return jumps


class SourceTerm(Term):
    """New particles. The change does not depend on the densities."""

    def __init__(self, source: SourceProcess, recording: Recording) -> None:
        self._recording = recording
        system = recording.system
        jumps = _jumps_by_row(source, recording)
        inflow = {row: table.rates[1:, 0] / recording.concentration for row, table in jumps.items()}
        last_filled = np.flatnonzero(jumps[0].rates[:, 0]).max(initial=0)
        self.highest_targets = np.full(recording.classes.slots, last_filled)

        self._inflows = [recording.table(inflow.pop(0), inflow)]
        if system.components:
            inflow_at = functools.partial(_inflow_of_components, source, recording.classes)
            values = inflow_at(system.side.params) / recording.concentration
            slopes = {row: differenced(inflow_at, system.side.params, system.wrt[row - 1]) for row in inflow}
            for place in range(len(system.components)):
                of_component = {row: slope[1:, place] / recording.concentration for row, slope in slopes.items()}
                self._inflows.append(recording.table(values[1:, place], of_component))
        self._factor = recording.time_factor(source.law)
        self._probe = recording.probe(source.law.owner, len(recording.sizes))

    def change(self, densities: Sequence[Vector]) -> Change:
        tape = self._recording.tape
        sizes = self._recording.sizes
        blocks = [scaled_by(inflow, self._factor, self._probe) for inflow in self._inflows]
        per_particle = {"number": np.ones(len(sizes)), "mass": sizes, "vanished": np.zeros(len(sizes))}
        table = np.array([per_particle[entry] for entry in ACCOUNT_ENTRIES])
        return Change(blocks, account=tape.linear(Rows(*table.shape), tape.vector(table), blocks[NUMBER].weak))


class MoverTerm(Term):
    """A loss, growth or breakup. The density times the rate gives the events, and a matrix says what those do.

    Growth by small steps adds a flux to its matrix, unless the system hops.
    """

    def __init__(self, process: Process, recording: Recording) -> None:
        self._process = process
        self._recording = recording
        system = recording.system
        law = process.law
        if law.is_varying:
            rates = recording.formulas.finite(law.formula, {"x": recording.sizes})
        else:
            rates = self._steady_rates()
        self._rates = scaled_by(rates, recording.time_factor(law), recording.probe(law.owner, rates.length))

        self._jumps = _jumps_by_row(process.at_unit_rate, recording)
        self._matrix = LinearProcess(recording.tape, process, self._jumps[0], recording.classes)
        self._slopes = {}
        for row, jumps in self._jumps.items():
            if row > 0:
                scaled = jumps._replace(rates=system.scales[row] * jumps.rates)
                self._slopes[row] = LinearProcess(recording.tape, process, scaled, recording.classes)
        self.upper_bands = self._matrix.upper_bands
        self.highest_targets = self._matrix.highest_targets  # also where the rate is 0, since its slope may not be

    def _steady_rates(self) -> Vector:
        """Records the rate by class. It refuses a rate that is unusable."""
        recording = self._recording
        system = recording.system
        formula = self._process.law.formula
        at_sizes: dict[str, ArrayLike] = {**system.side.params, "x": recording.sizes}
        rates, slopes = evaluated_with_slopes(formula, system.wrt, at_sizes)
        tables = np.array([rates, *slopes.values()])
        if not (np.isfinite(tables).all() and rates.min() >= 0):
            _jumps_by_row(self._process, recording)  # this names the fault, unless no particle can meet it
            tables[~np.isfinite(tables)] = 0
        return recording.table(tables[0], dict(zip(map(system.row_of, slopes), tables[1:], strict=True)))

    def change(self, densities: Sequence[Vector]) -> Change:
        by_class = [density[1:] for density in densities]
        if self._recording.system.components and self._process.component >= 0:
            return change_by_growth(self._moved, by_class, self._recording.sizes, self._process.component)
        return self._moved(by_class)

    def _moved(self, densities: Sequence[Vector]) -> Change:
        """Records the change if particles take what they carry with them."""
        tape = self._recording.tape
        events = [self._rates * density for density in densities]
        blocks = []
        for of_block in events:
            slopes = {row: slope.by_class(of_block.for_slopes) for row, slope in self._slopes.items()}
            blocks.append(tape.seeded(self._matrix.by_class(of_block), slopes))
        slopes = {row: slope.totals(events[NUMBER].for_slopes) for row, slope in self._slopes.items()}
        totals = tape.seeded(self._matrix.totals(events[NUMBER]), slopes)
        change = Change(blocks, lost_mass=totals[0], account=totals[1:])

        if not isinstance(self._process, GrowthProcess) or self._recording.system.hops:
            return change
        flux = GrowthFlux(self._process, self._recording, self._jumps)
        if not flux.is_active:
            return change
        additions = flux.changes(events)
        added_mass = Piece(ACCOUNT_ENTRIES.index("mass"), additions[NUMBER].weak.dot(self._recording.sizes))
        return change._replace(
            blocks=[block + addition for block, addition in zip(blocks, additions, strict=True)],
            account=tape.assembled(len(ACCOUNT_ENTRIES), [Piece(0, totals[1:]), added_mass]),
        )


def _inflow_of_components(source: SourceProcess, classes: Classes, params: Params) -> Floats:
    """Returns the rate of new particles times their mean share of each component, by slot and component."""
    rates = source.jumps(classes, params).rates[:, 0]
    shares = np.zeros((classes.slots, len(source.mixture.space.components)))
    filled = np.flatnonzero(rates)
    if len(filled):
        span = slice(filled[0], filled[-1] + 1)
        shares[span] = source.mixture.mean_compositions(classes.keys[span], params)
    return rates[:, None] * shares
