"""What one process adds to the equation on a grid, and to its sensitivities."""

import numpy as np
from scipy import sparse

from gpucoag.arrays import Flags, Floats, Ints
from gpucoag.model.processes.growth import GrowthProcess
from gpucoag.model.processes.process import Process
from gpucoag.sizes.grid import Classes
from gpucoag.solving.growth_flux import GrowthFlux
from gpucoag.solving.sectional_operators import LinearProcess
from gpucoag.solving.stepping import System


class ProcessTerm:
    """Densities are by row and slot, over the typical `concentration`. A derivative is carried times its unit."""

    def __init__(self, process: Process, classes: Classes, system: System, concentration: float) -> None:
        tables = [
            form.jumps(process, classes) if name is None or name in process.names else None
            for name, form in zip((None, *system.wrt), system.forms, strict=True)
        ]
        for jumps in filter(None, tables):
            process.require_usable(classes, jumps, system.side.params, system.side.note)
        own, *slopes = (LinearProcess(process, jumps, classes) if jumps else None for jumps in tables)
        assert own
        self._own, self._units, self._flux, self._inflow = own, system.scales, None, None
        self._moved_rows = [row for row, slope in enumerate(slopes, 1) if slope]
        parts = [unit * each.with_accounts for unit, each in zip(self._units[1:], slopes, strict=True) if each]
        self._slopes = sparse.vstack(parts, format="csr") if parts else None
        self.cost = sum(each.cost for each in (own, *slopes) if each)
        if process.is_source:
            feed = np.zeros((len(tables), classes.slots))
            feed[0] = 1 / concentration
            self._inflow = self._linear_change(feed)
        if isinstance(process, GrowthProcess) and not system.hops:
            flux = GrowthFlux(process, classes, system, tables)
            self._flux = flux if flux.is_active else None

    def change(self, rows: Floats) -> Floats:
        """By row: the change of each slot, the lost mass, and the accounts."""
        if self._inflow is not None:
            return self._inflow.copy()
        change = self._linear_change(rows)
        return change + self._flux.change(rows, self._units) if self._flux else change

    def _linear_change(self, rows: Floats) -> Floats:
        change: Floats = (self._own.with_accounts @ rows.T).T
        if self._slopes is not None:
            change[self._moved_rows] += (self._slopes @ rows[0]).reshape(len(self._moved_rows), -1)
        return change

    def bands(self, density: Floats) -> Floats:
        """The stiff part of the Jacobian, as `LinearProcess.bands` has it."""
        bands = self._own.bands * (not self._own.is_source)
        if self._flux:
            own = self._flux.bands(density)[: len(bands)]
            bands[: len(own)] += own
        return bands

    def reach(self, matters: Flags) -> Ints:
        """The slots that one jump can lead to, from those that matter."""
        return self._own.reach if self._own.is_source else self._own.reach[matters]
