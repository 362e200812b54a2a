"""A process on a grid as a matrix, which takes the rate of its events by class to the change that they make."""

from typing import NamedTuple

import numpy as np

from gpucoag.arrays import Floats, Ints
from gpucoag.model.processes.breakup import mean_pieces
from gpucoag.model.processes.process import ACCOUNT_ENTRIES, BRANCHES, Jumps, Process
from gpucoag.sizes.grid import Classes
from gpucoag.solving.term import UPPER_BANDS, lower_bands
from gpucoag.tape.maps import LinearMap, Rows
from gpucoag.tape.tape import Piece, Tape, Vector

_MOST_UPPER_OCTAVES = 4  # of the Jacobian's bands; few jumps shrink a particle more, and leave anything of it
_DENSE_SHARE = 1 / 6  # a matrix with more of its entries filled is faster in full


class _Entries(NamedTuple):
    """Entries of a sparse matrix. Those of one place add up."""

    rows: Ints
    columns: Ints
    values: Floats

    def where(self, is_kept: np.ndarray) -> "_Entries":
        return _Entries(self.rows[is_kept], self.columns[is_kept], self.values[is_kept])


class LinearProcess:
    """The jumps of a loss, growth or breakup at a rate of 1, or one derivative of them.

    Attributes:
        highest_targets: For each slot, the highest slot that a jump from it leads to.
        upper_bands: How many bands of the Jacobian lie above the diagonal.
    """

    def __init__(self, tape: Tape, process: Process, jumps: Jumps, classes: Classes) -> None:
        self._tape = tape
        slot_count = classes.slots
        self._class_count = slot_count - 1
        sizes = classes.sizes
        slots = np.arange(slot_count)
        rates = jumps.rates[:slot_count]
        leaving = rates.sum(axis=1)

        if process.pieces:
            by_piece = mean_pieces(process.pieces, classes) * leaving[:, None]
            origins, targets = by_piece.nonzero()
            arrivals = _Entries(targets, origins, by_piece[origins, targets])
            lost_mass = np.zeros(slot_count)
            self.highest_targets = slots
        else:
            targets = np.maximum(jumps.targets[:slot_count, None] + np.arange(BRANCHES), 0)
            kept_rates = np.where(targets < slot_count, rates, 0)
            arrivals = _Entries(targets.ravel(), slots.repeat(BRANCHES), kept_rates.ravel())
            arrivals = arrivals.where(arrivals.values != 0)
            lost_mass = (rates - kept_rates).sum(axis=1) * sizes
            self.highest_targets = np.where(rates != 0, targets, 0).max(axis=1)

        # What arrives at slot 0 has vanished. Summing the matrix would leave rounding errors where the number stays.
        vanished = np.bincount(arrivals.columns, arrivals.values * (arrivals.rows == 0), slot_count)
        added_number = leaving - vanished if process.pieces else -vanished
        added_mass = np.bincount(arrivals.columns, arrivals.values * sizes[arrivals.rows], slot_count) - leaving * sizes
        account = {"number": added_number, "mass": added_mass, "vanished": vanished}
        totals = np.array([lost_mass, *(account[entry] for entry in ACCOUNT_ENTRIES)])[:, 1:]
        self._totals = (Rows(*totals.shape), tape.vector(totals))

        arrivals = arrivals.where(arrivals.rows > 0)
        self.upper_bands = UPPER_BANDS
        if not process.pieces:
            # Near its end, an evaporating particle skips many classes in each jump, and those jumps may be the fastest.
            deepest_jump = int((arrivals.columns - arrivals.rows).max(initial=UPPER_BANDS))
            self.upper_bands = min(deepest_jump, _MOST_UPPER_OCTAVES * classes.grid.resolution)

        self._leaving: Floats = leaving[1:]
        rises = arrivals.rows - arrivals.columns
        is_in_bands = (rises >= -self.upper_bands) & (rises <= lower_bands(classes.grid.resolution))
        self._in_bands = self._map_of(arrivals.where(is_in_bands))
        self._beyond_bands = self._map_of(arrivals.where(~is_in_bands))

    def _map_of(self, by_slot: _Entries) -> tuple[LinearMap, Vector] | None:
        count = self._class_count
        rows = by_slot.rows - 1
        columns = by_slot.columns - 1
        if not len(rows):
            return None
        if len(rows) > _DENSE_SHARE * count**2:
            dense = np.bincount(rows * count + columns, by_slot.values, count**2).astype(np.float64)
            return Rows(count, count), self._tape.vector(dense)
        return self._tape.sparse(count, count, rows, columns), self._tape.vector(by_slot.values)

    def by_class(self, events: Vector) -> Vector:
        """Records the change of the density."""
        tape = self._tape
        departures = events * -self._leaving
        pieces = [Piece(0, departures)]
        if self._in_bands:
            pieces.append(Piece(0, tape.linear(*self._in_bands, events)))
        if self._beyond_bands:
            pieces.append(Piece(0, tape.linear(*self._beyond_bands, events.weak)))
        if len(pieces) == 1:
            return departures
        return tape.assembled(self._class_count, pieces)

    def totals(self, events: Vector) -> Vector:
        """Records the change of the lost mass, and then of each entry of the account."""
        return self._tape.linear(*self._totals, events.weak)
