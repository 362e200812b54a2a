"""Vapours, which lose exactly what the particles gain by condensation."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from gpucoag.arrays import Floats
from gpucoag.solving.conditions import Conditions, DualFormula
from gpucoag.solving.depletion import UNDERSHOOT
from gpucoag.solving.drift_term import DriftTerm
from gpucoag.solving.dual import multiply
from gpucoag.solving.layout import NUMBER, GridLayout, StateColumns
from gpucoag.solving.system import System


class _Exchange(NamedTuple):
    """One process that draws on a vapour.

    Attributes:
        process: Its place in the model.
        vapour: The place of that variable.
        loss_per_gain: By row, what the vapour loses for each unit that the process's account gains, in the state.
    """

    process: int
    vapour: int
    loss_per_gain: Floats

    def account_column(self, columns: StateColumns) -> int:
        return columns.account_entry(self.process, "mass")

    def vapour_column(self, columns: StateColumns) -> int:
        return int(columns.variables.start) + self.vapour


class Vapours:
    """Ties each vapour to the accounts of the processes that draw on it, in the units of `GridLayout`."""

    def __init__(self, system: System, concentration: float, scales: Floats) -> None:
        """`scales` are the units in which the state holds each variable."""
        self._names = list(system.model.feedback.variables)
        self._scales = scales
        self._exchanges = []
        for process, drift in system.drifts.items():
            if drift.vapour:
                vapour = self._names.index(drift.vapour)
                mass_per_size = DualFormula(drift.mass_per_size, system)(Conditions.at(0.0))
                self._exchanges.append(_Exchange(process, vapour, mass_per_size * concentration / scales[vapour]))

    def subtract_uptake(self, change: Floats, columns: StateColumns) -> None:
        """Takes the state's change by row and column, and subtracts from each vapour what its accounts gain."""
        for exchange in self._exchanges:
            gain = change[:, exchange.account_column(columns)]
            change[:, exchange.vapour_column(columns)] -= multiply(exchange.loss_per_gain, gain)

    def bandwidth(self, columns: StateColumns) -> int:
        """Returns how far from the diagonal the entries of `jacobian` lie at most."""
        return max((columns.count - 1 - exchange.account_column(columns) for exchange in self._exchanges), default=0)

    def jacobian(
        self, drifts: Mapping[int, DriftTerm], density: Floats, now: Conditions, columns: StateColumns
    ) -> dict[tuple[int, int], float]:
        """Returns the slopes of the uptake, by the column that changes and the column of the variable that it uses.

        An account's slope mirrors its vapour's, so that each of the stepper's corrections keeps their sum.
        """
        entries: dict[tuple[int, int], float] = {}
        for exchange in self._exchanges:
            for name, slope in drifts[exchange.process].uptake_slopes(density, now).items():
                place = self._names.index(name)
                by = columns.variables.start + place
                of_account = slope * self._scales[place]
                entries[exchange.account_column(columns), by] = of_account
                of_vapour = exchange.vapour_column(columns), by
                entries[of_vapour] = entries.get(of_vapour, 0.0) - exchange.loss_per_gain[0] * of_account
        return entries

    def balanced(self, state: Floats, layout: GridLayout, sizes: Floats, first_mass: Floats) -> Floats:
        """Returns the state with its mass balance closed to rounding. `first_mass` is the particles' at time 0, by row.

        The equation conserves mass, but the stepper's banded Jacobian does not, and so leaves an imbalance within its
        tolerance. So does the trace that passes the truncation. The particles take that, or else a vapour that holds
        more than they do.
        """
        if not self._exchanges:
            return state
        state = state.copy()
        columns = layout.columns
        number = layout.table(state)[:, NUMBER]

        def take_from_vapour(exchange: _Exchange, gain: Floats) -> None:
            number[:, exchange.account_column(columns)] += gain
            number[:, exchange.vapour_column(columns)] -= exchange.loss_per_gain[0] * gain

        def as_size(exchange: _Exchange) -> float:
            return float(number[0, exchange.vapour_column(columns)] / exchange.loss_per_gain[0])

        for exchange in self._exchanges:
            vapour = number[:, exchange.vapour_column(columns)]
            if -UNDERSHOOT < vapour[0] < 0:  # it has run out, and results give it as 0
                take_from_vapour(exchange, vapour / exchange.loss_per_gain[0])

        mass = number[:, columns.slots] @ sizes
        accounts = [columns.account_entry(process, "mass") for process in range(columns.process_count)]
        missing = first_mass + number[:, accounts].sum(axis=1) - mass
        fullest = max(self._exchanges, key=as_size)
        if as_size(fullest) >= mass[0]:
            take_from_vapour(fullest, -missing)
        elif mass[0] > 0:
            _add_mass(layout.densities(state), sizes, missing)
        return state


def _add_mass(densities: Floats, sizes: Floats, added: Floats) -> None:
    """Lets all particles grow by one share of their size. The densities are by row, block and slot."""
    flows = densities[0, :, :-1] * sizes[:-1] / np.diff(sizes)
    change = -np.diff(flows, prepend=0, append=0)
    densities += added[:, None, None] * change / (change[NUMBER] @ sizes)
