"""Coagulation in the fixed-pivot sectional equation, which is the mean field of rounding at random.

The larger particle of a pair hops up, or stays, and the smaller one is gone. Leaving out the pairs that stay avoids a
difference of huge terms, and most of the equation's stiffness. What remains of it is each particle's own hops and its
loss to larger ones, so the stepper's Jacobian takes the partners as fixed.
"""

from collections.abc import Mapping, Sequence
from functools import cached_property

import numpy as np

from gpucoag.arrays import Floats
from gpucoag.solving.layout import COMPONENTS, NUMBER, StateColumns
from gpucoag.solving.pair_table import PairTable, Tables
from gpucoag.solving.recording import Recording, scaled_by
from gpucoag.solving.term import Change, Term
from gpucoag.tape.machine import ReverseSweep
from gpucoag.tape.panels import Collisions, Table
from gpucoag.tape.tape import Piece, Vector


class CoagulationTerm(Term):
    """Each block first moves as if the sum of a pair had the composition of the larger particle.

    An exchange then corrects the components for the smaller one's share of the sum.
    """

    def __init__(
        self,
        recording: Recording,
        kernel: PairTable,
        slopes: Mapping[int, PairTable],
        factor_slopes: Mapping[int, float],
    ) -> None:
        """Takes the kernel's derivatives by the parameters of some rows, each times its row's scale.

        Args:
            slopes: As tables.
            factor_slopes: As derivatives of its logarithm, for parameters that only scale it.
        """
        self._recording = recording
        self._kernel = kernel
        self._slopes = slopes
        self._columns = StateColumns(recording.classes.slots)
        self.panels, self._rounding = kernel.octaves
        law = recording.system.model.kernel_law
        self._factor = recording.time_factor(law)
        if factor_slopes:
            self._factor = scaled_by(recording.tape.seeded(recording.tape.vector(1.0), factor_slopes), self._factor)
        self._probe = recording.probe(law.owner, length=1)
        self._tables: Tables | None = None

    def change(self, densities: Sequence[Vector]) -> Change:
        tape = self._recording.tape
        columns = self._columns
        self._collisions = Collisions(tape, self.panels)
        rows, points, entries = self._rounding
        self._rounding_map = tape.sparse(columns.count, self.panels.lattice_length, rows, points)
        self._rounding_entries = tape.vector(entries)

        self._tables = self._kernel.record(self._recording.formulas)
        if self._tables is None:
            blocks = [tape.vector(0.0, columns.count)] * len(densities)
        else:
            blocks = self._collided(self._tables, densities)
        fixed = [density.for_slopes for density in densities]
        by_row = {}
        for row, slope in self._slopes.items():
            tables = slope.record(self._recording.formulas)
            if tables is not None:
                by_row[row] = self._collided(tables, fixed)

        for place, block in enumerate(blocks):
            seeds = {row: of_row[place] for row, of_row in by_row.items()}
            blocks[place] = scaled_by(tape.seeded(block, seeds), self._factor, self._probe)
        return Change([block[columns.classes] for block in blocks], lost_mass=blocks[NUMBER][columns.lost_mass])

    def _collided(self, tables: Tables, densities: Sequence[Vector]) -> list[Vector]:
        """Records the change of each block, by slot and then for the lost mass."""
        tape = self._recording.tape
        meetings = self._collisions.meetings(tables.collisions, densities[NUMBER].weak)
        loss_rates = meetings[self._columns.slots]
        pieces = [[self._hopped(meetings, density), Piece(0, loss_rates * density, -1)] for density in densities]
        if tables.exchanges is not None:
            exchanged = self._exchanged(tables.exchanges, densities[NUMBER], densities[COMPONENTS])
            for of_component, of_exchange in zip(pieces[COMPONENTS], exchanged, strict=True):
                of_component += of_exchange
        return [tape.assembled(self._columns.count, of_block) for of_block in pieces]

    def _hopped(self, meetings: Vector, density: Vector, factor: float = 1.0) -> Piece:
        on_lattices = self._collisions.arrivals(meetings, density)
        return Piece(0, self._recording.tape.linear(self._rounding_map, self._rounding_entries, on_lattices), factor)

    def _exchanged(self, table: Table, number: Vector, components: Sequence[Vector]) -> list[list[Piece]]:
        """Records what each component gains where the smaller particle of a pair has more of it than the larger."""
        collisions = self._collisions
        number = number.weak
        meetings = collisions.meetings(table, number)
        with_smaller = collisions.with_smaller(table, number)
        gains = []
        for component in components:
            # Hops take particles from where they were, which the rates with smaller ones put back.
            gains.append(
                [
                    self._hopped(collisions.meetings(table, component), number),
                    Piece(0, collisions.with_smaller(table, component) * number),
                    self._hopped(meetings, component, factor=-1),
                    Piece(0, with_smaller * component, -1),
                ]
            )
        return gains

    @property
    def table(self) -> Vector | None:
        """The rates of the listed pairs at the tape's time, without the time factor; None if all are 0."""
        return self._tables.collisions.listed if self._tables else None

    def add_slopes_by_pair(self, sweep: ReverseSweep, slopes: Floats) -> None:
        """Adds the derivative by each entry of `table`, after this sweep has gone backwards."""
        if self._tables is None:
            return
        sweep.add_slopes_by_table(self._tables.collisions.listed, slopes)
        if self._tables.exchanges is not None:
            by_exchange = np.zeros(len(slopes))
            sweep.add_slopes_by_table(self._tables.exchanges.listed, by_exchange)
            slopes += by_exchange * self._smaller_shares

    @cached_property
    def _smaller_shares(self) -> Floats:
        larger, smaller = (self.panels.sizes[slots] for slots in self.panels.pairs)
        return np.asarray(smaller / np.maximum(larger + smaller, 1))
