"""What one process adds to the equation on a grid."""

import functools

import numpy as np
from scipy import sparse

from gpucoag.arrays import Flags, Floats
from gpucoag.model.processes.growth import GrowthProcess
from gpucoag.model.processes.process import Jumps, Process
from gpucoag.model.processes.source import SourceProcess
from gpucoag.sizes.grid import Classes
from gpucoag.sizes.modes import Params
from gpucoag.solving.conditions import Conditions, DualFormula
from gpucoag.solving.dual import Dual, product_rule
from gpucoag.solving.growth_flux import GrowthFlux
from gpucoag.solving.layout import COMPONENTS, NUMBER, StateColumns
from gpucoag.solving.linear_process import LinearProcess
from gpucoag.solving.system import System
from gpucoag.solving.term import UPPER_BANDS, Term, VaryingRateTerm, change_by_growth


def process_term(process: Process, classes: Classes, system: System, concentration: float) -> Term:
    """Returns the term of a process, without its time factor."""
    if isinstance(process, SourceProcess):
        return SourceTerm(process, classes, system, concentration)
    if process.law.is_varying:
        rate = DualFormula(process.law.formula, system, classes.sizes)
        return VaryingRateTerm(MoverTerm(process.at_unit_rate, classes, system), rate)
    return MoverTerm(process, classes, system)


class _MatrixTerm(Term):
    """A process whose jumps are a steady table, and so a matrix. Its derivatives by parameters are matrices too."""

    def __init__(self, process: Process, classes: Classes, system: System) -> None:
        moved_rows = system.rows_of(process.names)
        self._jumps: dict[int, Jumps] = {row: system.forms[row].jumps(process, classes) for row in (0, *moved_rows)}
        for jumps in self._jumps.values():
            process.require_usable(classes, jumps, system.side.params, system.side.note)

        self._linear = LinearProcess(process, self._jumps[0], classes)
        slopes = {row: LinearProcess(process, self._jumps[row], classes) for row in moved_rows}
        self._matrix = Dual(self._linear.matrix, [])
        if slopes:
            # The slopes are stacked, so that one product serves all rows.
            scaled = [system.scales[row] * slope.matrix for row, slope in slopes.items()]
            self._matrix = Dual(self._linear.matrix, [(np.array(moved_rows), sparse.vstack(scaled, format="csr"))])

        self.columns = StateColumns(classes.slots, process_count=1)
        self.cost = self._linear.cost + sum(slope.cost for slope in slopes.values())

    def _mapped(self, density: Floats) -> Floats:
        """Returns the change by row and column, for a density by row and slot."""
        return product_rule(self._apply, self._matrix, density)

    def _apply(self, matrix: sparse.csr_array, density: Floats) -> Floats:
        by_column: Floats = matrix @ density.T
        return by_column.T.reshape(-1, self.columns.count)


class SourceTerm(_MatrixTerm):
    """New particles. The change does not depend on the state, and is computed once."""

    def __init__(self, source: SourceProcess, classes: Classes, system: System, concentration: float) -> None:
        super().__init__(source, classes, system)
        unit_density = np.zeros((system.row_count, classes.slots))
        unit_density[0] = 1 / concentration
        self._inflow = np.zeros((system.row_count, 1 + len(system.components), self.columns.count))
        self._inflow[:, NUMBER] = self._mapped(unit_density)
        if system.components:
            inflow_at = functools.partial(_inflow_of_components, source, classes)
            inflow = system.with_slopes(inflow_at, source.names) / concentration * system.scales[:, None, None]
            self._inflow[:, COMPONENTS, self.columns.slots] = inflow.swapaxes(1, 2)

    def change(self, densities: Floats, now: Conditions) -> Floats:
        return self._inflow

    def bands(self, density: Floats, now: Conditions) -> Floats:
        return np.zeros((0, len(density)))

    def highest_target(self, occupied: Flags) -> int:
        return int(self._linear.highest_targets.max(initial=0))


class MoverTerm(_MatrixTerm):
    """A loss, growth or breakup. Growth by small steps adds a flux to its matrix, unless the system hops."""

    def __init__(self, process: Process, classes: Classes, system: System) -> None:
        super().__init__(process, classes, system)
        self.upper_bands = self._linear.upper_bands
        self._sizes = classes.sizes
        self._grown_component: int | None = None
        if system.components and process.component >= 0:
            self._grown_component = process.component
        self._flux: GrowthFlux | None = None
        if isinstance(process, GrowthProcess) and not system.hops:
            flux = GrowthFlux(process, classes, system, self._jumps)
            if flux.is_active:
                self._flux = flux

    def change(self, densities: Floats, now: Conditions) -> Floats:
        if self._grown_component is None:
            return self._moved(densities)
        return change_by_growth(self._moved, densities, self._sizes, self._grown_component)

    def _moved(self, densities: Floats) -> Floats:
        """Returns the change of each block, if particles take what they carry with them."""
        row_count, block_count, _ = densities.shape
        change = np.empty((row_count, block_count, self.columns.count))
        for block in range(block_count):
            change[:, block] = self._mapped(densities[:, block])
            if self._flux:
                change[:, block] += self._flux.change(densities[:, block], number_density=densities[0, NUMBER])
        return change

    def bands(self, density: Floats, now: Conditions) -> Floats:
        bands = self._linear.bands.copy()
        if self._flux:
            near_diagonal = bands[self.upper_bands - UPPER_BANDS :]
            flux_bands = self._flux.bands(density)[: len(near_diagonal)]
            near_diagonal[: len(flux_bands)] += flux_bands
        return bands

    def highest_target(self, occupied: Flags) -> int:
        return int(self._linear.highest_targets[occupied].max(initial=0))


def _inflow_of_components(source: SourceProcess, classes: Classes, params: Params) -> Floats:
    """Returns the rate of new particles times their mean share of each component, by slot and component."""
    rates = source.jumps(classes, params).rates[:, 0]
    shares = np.zeros((classes.slots, len(source.mixture.space.components)))
    filled = np.flatnonzero(rates)
    if len(filled):
        span = slice(filled[0], filled[-1] + 1)
        shares[span] = source.mixture.mean_compositions(classes.keys[span], params)
    return rates[:, None] * shares
