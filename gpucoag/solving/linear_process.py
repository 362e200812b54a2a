"""A process on a grid as a matrix. A change has one more slot, for the mass that passes the last."""

from functools import cached_property

import numpy as np
from scipy import sparse

from gpucoag.arrays import Floats
from gpucoag.model.processes.breakup import mean_pieces
from gpucoag.model.processes.process import BRANCHES, Jumps, Process
from gpucoag.sizes.grid import Classes


class LinearProcess:
    """A process or its derivative, as a matrix from the density (for a source, from 1) to its change and accounts."""

    def __init__(self, process: Process, jumps: Jumps, classes: Classes) -> None:
        n, sizes = classes.slots, classes.sizes
        rates, slots = jumps.rates[:n], np.arange(n)
        self.is_source, self.leaving = process.is_source, rates.sum(axis=1) * (not process.is_source)
        if process.pieces:
            arrivals = sparse.csr_array(mean_pieces(process.pieces, classes).T * self.leaving)
            lost, self.reach = np.zeros(n), slots
        else:
            targets = np.maximum(jumps.targets[:n, None] + np.arange(BRANCHES), 0)
            inside = np.where(targets < n, rates, 0)
            arrivals = sparse.csr_array(
                (inside.ravel(), (np.minimum(targets, n - 1).ravel(), slots.repeat(BRANCHES))), (n, n)
            )
            lost, self.reach = ((rates - inside) * sizes[:, None]).sum(axis=1), (targets * (rates != 0)).max(axis=1)
        vanished = arrivals[[0]].toarray()[0]
        self.matrix = sparse.csr_array(
            sparse.diags_array((slots > 0) * 1.0) @ arrivals - sparse.diags_array(self.leaving)
        )
        # Summing the matrix would leave rounding errors where a process keeps the number.
        added = self.matrix.sum(axis=0) if self.is_source else self.leaving * bool(process.pieces) - vanished
        totals = np.array([lost, added, sizes @ self.matrix, vanished])  # lost mass, then the accounts' entries
        self.with_accounts = sparse.vstack([self.matrix, sparse.csr_array(totals)], format="csr")
        self.cost, self._resolution = 20_000 + 3 * self.matrix.nnz, classes.grid.resolution

    @cached_property
    def bands(self) -> Floats:
        """The matrix by column, from two above the diagonal to an octave below it."""
        entries, bands = self.matrix.tocoo(), np.zeros((self._resolution + 3, self.matrix.shape[1]))
        band = entries.row - entries.col + 2
        inside = (band >= 0) & (band < len(bands))
        bands[band[inside], entries.col[inside]] = entries.data[inside]
        return bands
