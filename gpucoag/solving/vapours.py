"""Vapours, which lose exactly what the particles gain by condensation."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from gpucoag.arrays import Floats
from gpucoag.model.processes.process import ACCOUNT_ENTRIES
from gpucoag.solving.depletion import UNDERSHOOT
from gpucoag.solving.dual import DualFormula
from gpucoag.solving.layout import NUMBER, GridLayout, StateColumns
from gpucoag.solving.system import System
from gpucoag.solving.term import Change
from gpucoag.tape.tape import Piece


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
        names = list(system.model.feedback.variables)
        self._exchanges = []
        for process, drift in system.drifts.items():
            if drift.vapour:
                vapour = names.index(drift.vapour)
                mass_per_size = DualFormula(drift.mass_per_size, system)(0.0)
                self._exchanges.append(_Exchange(process, vapour, mass_per_size * concentration / scales[vapour]))

    def uptakes(self, changes: Sequence[Change], columns: StateColumns) -> list[Piece]:
        """Takes each process's change, and records what the vapours lose to those accounts, each in its column."""
        pieces = []
        for exchange in self._exchanges:
            account = changes[exchange.process].account
            assert account is not None
            tape = account.tape
            value, *slopes = exchange.loss_per_gain.tolist()
            seeds = {row: slope for row, slope in enumerate(slopes, 1) if slope}
            uptake = account[ACCOUNT_ENTRIES.index("mass")] * tape.seeded(tape.vector(value), seeds)
            pieces.append(Piece(exchange.vapour_column(columns), uptake, -1))
        return pieces

    def account_columns(self, columns: StateColumns) -> list[int]:
        """Returns the columns that mirror a vapour.

        The Jacobian has their slopes too, so that each of the stepper's corrections keeps the sum of the two.
        """
        return [exchange.account_column(columns) for exchange in self._exchanges]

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
