"""A process on a grid as a sparse matrix."""

from functools import cached_property

import numpy as np
from scipy import sparse

from gpucoag.arrays import Floats
from gpucoag.model.processes.breakup import mean_pieces
from gpucoag.model.processes.process import ACCOUNT_ENTRIES, BRANCHES, Jumps, Process
from gpucoag.sizes.grid import Classes
from gpucoag.solving.term import UPPER_BANDS

# The work of one product with the matrix, in about nanoseconds.
_CALL_COST = 20_000
_ENTRY_COST = 3
_MOST_UPPER_OCTAVES = 4  # of the Jacobian's bands; few jumps shrink a particle more, and leave anything of it


class LinearProcess:
    """A process or one derivative of it, as a linear map from the density by slot. A source maps a density of 1.

    Attributes:
        matrix: The map to the change of each slot, the lost mass and the account, in the order of `StateColumns`.
        highest_targets: For each slot, the highest slot that a jump from it leads to.
        upper_bands: How many bands of the Jacobian lie above the diagonal.
    """

    def __init__(self, process: Process, jumps: Jumps, classes: Classes) -> None:
        slot_count = classes.slots
        slots = np.arange(slot_count)
        rates = jumps.rates[:slot_count]
        leaving = np.zeros(slot_count) if process.is_source else rates.sum(axis=1)

        if process.pieces:
            arriving = sparse.csr_array(mean_pieces(process.pieces, classes).T * leaving)
            lost_mass = np.zeros(slot_count)
            self.highest_targets = slots
        else:
            targets = np.maximum(jumps.targets[:slot_count, None] + np.arange(BRANCHES), 0)
            kept_rates = np.where(targets < slot_count, rates, 0)
            places = np.minimum(targets, slot_count - 1).ravel(), slots.repeat(BRANCHES)
            arriving = sparse.csr_array((kept_rates.ravel(), places), shape=(slot_count, slot_count))
            lost_mass = ((rates - kept_rates) * classes.sizes[:, None]).sum(axis=1)
            self.highest_targets = np.where(rates != 0, targets, 0).max(axis=1)

        # What arrives at slot 0 has vanished.
        vanished = arriving[[0]].toarray()[0]
        to_classes = sparse.diags_array(np.where(slots > 0, 1.0, 0.0))
        self._by_slot = sparse.csr_array(to_classes @ arriving - sparse.diags_array(leaving))

        # Summing the matrix would leave rounding errors where a process keeps the number.
        if process.is_source:
            added_number = self._by_slot.sum(axis=0)
        elif process.pieces:
            added_number = leaving - vanished
        else:
            added_number = -vanished
        account = {"number": added_number, "mass": classes.sizes @ self._by_slot, "vanished": vanished}
        totals = np.array([lost_mass, *(account[entry] for entry in ACCOUNT_ENTRIES)])

        self.matrix = sparse.vstack([self._by_slot, sparse.csr_array(totals)], format="csr")
        self.cost: int = _CALL_COST + _ENTRY_COST * self._by_slot.nnz
        self._resolution = classes.grid.resolution

        # Near its end, an evaporating particle skips many classes in each jump, and those jumps may be the fastest.
        self.upper_bands = UPPER_BANDS
        if not process.pieces and not process.is_source:
            arrivals, departures = self._by_slot.nonzero()
            deepest_jump = int((departures - arrivals).max(initial=UPPER_BANDS))
            self.upper_bands = min(deepest_jump, _MOST_UPPER_OCTAVES * self._resolution)

    @cached_property
    def bands(self) -> Floats:
        """The Jacobian by band and slot, down to an octave below the diagonal."""
        entries = self._by_slot.tocoo()
        bands = np.zeros((self.upper_bands + 1 + self._resolution, self._by_slot.shape[1]))
        band = entries.row - entries.col + self.upper_bands
        inside = (band >= 0) & (band < len(bands))
        bands[band[inside], entries.col[inside]] = entries.data[inside]
        return bands
