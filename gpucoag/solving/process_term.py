"""What one process adds to the equation on a grid, and to its sensitivities."""

import functools

import numpy as np
from scipy import sparse

from gpucoag.arrays import Flags, Floats, Ints
from gpucoag.model.processes.growth import GrowthProcess
from gpucoag.model.processes.process import Process
from gpucoag.model.processes.source import SourceProcess
from gpucoag.sizes.grid import Classes
from gpucoag.sizes.modes import Params
from gpucoag.solving.conditions import Conditions, DualFormula
from gpucoag.solving.growth_flux import GrowthFlux
from gpucoag.solving.linear_process import LinearProcess
from gpucoag.solving.system import System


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
        self._own, self._units, self._flux = own, system.scales, None
        self._inflow, self._sizes, self._component = np.zeros(0), classes.sizes, process.component
        self._moved_rows = [row for row, slope in enumerate(slopes, 1) if slope]
        parts = [unit * each.with_accounts for unit, each in zip(self._units[1:], slopes, strict=True) if each]
        self._slopes = sparse.vstack(parts, format="csr") if parts else None
        self.cost = sum(each.cost for each in (own, *slopes) if each)
        if process.is_source:
            feed = np.zeros((len(tables), classes.slots))
            feed[0] = 1 / concentration
            self._inflow = self._linear_change(feed)[None]
        if (
            isinstance(process, SourceProcess)
            and system.follows_components
            and (components := system.model.space.components)
        ):
            shares = system.with_slopes(functools.partial(_shares_fed, process, classes), process.names) / concentration
            fed = np.zeros((len(components), *self._inflow.shape[1:]))
            fed[:, :, : classes.slots] = (shares * self._units[:, None, None]).transpose(2, 0, 1)
            self._inflow = np.concatenate([self._inflow, fed])
        if isinstance(process, GrowthProcess) and not system.hops:
            flux = GrowthFlux(process, classes, system, tables)
            self._flux = flux if flux.is_active else None

    def set_conditions(self, now: Conditions) -> None:
        """Before `changes` or `bands`. A steady rate ignores them."""

    def changes(self, blocks: Floats) -> Floats:
        """By block and row: the change of each slot, the lost mass, and the accounts. See `SectionalIntegrator`."""
        if self._own.is_source:
            return self._inflow.copy()
        if self._component < 0 or len(blocks) == 1:
            return np.array([self._change(each, blocks[0, 0]) for each in blocks])
        # Growth moves each amount as it is, and its own component makes up for the larger size.
        sizes, slots = self._sizes[1:], slice(1, len(self._sizes))
        found = np.array([self._change(each, blocks[0, 0]) for each in (blocks[0], *blocks[1:] * self._sizes)])
        found[1:, :, slots] /= sizes
        found[1 + self._component, :, slots] += found[0, :, slots] - found[1:, :, slots].sum(axis=0)
        return found

    def _change(self, rows: Floats, density: Floats) -> Floats:
        change = self._linear_change(rows)
        return change + self._flux.change(rows, self._units, density) if self._flux else change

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


class VaryingProcessTerm(ProcessTerm):
    """Its rate is evaluated afresh at each moment. The density times that rate makes jumps at a rate of 1."""

    def __init__(self, process: Process, classes: Classes, system: System, concentration: float) -> None:
        super().__init__(process.at_unit_rate, classes, system, concentration)
        self._formula, self._rates = DualFormula(process.law.formula, system, classes.sizes), np.zeros(0)

    def set_conditions(self, now: Conditions) -> None:
        self._rates = self._formula.finite(now)

    def changes(self, blocks: Floats) -> Floats:
        moving = blocks * self._rates[0]
        moving[:, 1:] += blocks[:, :1] * self._rates[1:]
        return super().changes(moving)

    def bands(self, density: Floats) -> Floats:
        return np.asarray(super().bands(density * self._rates[0]) * self._rates[0])


def _shares_fed(source: SourceProcess, classes: Classes, params: Params) -> Floats:
    """By slot and component: the rate of new particles, times their mean share of it."""
    rates, shares = (
        source.jumps(classes, params).rates[:, :1],
        np.zeros((classes.slots, len(source.mixture.space.components))),
    )
    slots = np.flatnonzero(rates)
    slots = np.arange(slots.min(initial=classes.slots), slots.max(initial=0) + 1)
    if len(slots):
        shares[slots] = source.mixture.mean_compositions(classes.keys[slots], params)
    return rates * shares
