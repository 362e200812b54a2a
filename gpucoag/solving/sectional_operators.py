"""The terms of the fixed-pivot sectional equation, which is the mean field of rounding at random.

Densities are by slot and then row. A change has one more slot, for the mass that passes the last.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.linalg import blas

from gpucoag.arrays import Floats, Ints
from gpucoag.model.kernel import Kernel
from gpucoag.model.processes.breakup import mean_pieces
from gpucoag.model.processes.process import BRANCHES, Jumps, Process
from gpucoag.model.varying_kernel import VaryingKernel
from gpucoag.sizes.grid import Classes

_BLOCK = 128
_MOST_FOR_FULL_PRODUCTS = 300  # slots, beyond which a product is bound by memory and should skip the empty triangle


class Coagulation:
    """The larger particle of a pair hops up, or stays, and the smaller one is gone.

    Leaving out the pairs that stay avoids a difference of huge terms, and most of the equation's stiffness.
    """

    rates: Floats
    _single_hops: Floats
    _long_hops: list[tuple[Floats, Ints, Ints, Ints]]

    def __init__(self, kernel: Kernel, classes: Classes, scale: float, smaller: "Coagulation | None" = None) -> None:
        """`smaller` has the same for fewer slots."""
        n, sizes, self.width = classes.slots, classes.sizes, classes.grid.resolution + 1
        done = len(smaller.rates) if smaller else 1
        self.rates, self._single_hops = np.zeros((2, n, n))
        self._long_hops = [*smaller._long_hops] if smaller else []  # noqa: SLF001
        if smaller:
            self.rates[:done, :done], self._single_hops[:done, :done] = smaller.rates, smaller._single_hops  # noqa: SLF001
        for first in range(done, n, _BLOCK):
            end = min(first + _BLOCK, n)
            high, low = np.arange(first, end)[:, None], np.arange(1, end)
            rates = scale * kernel.checked(sizes[high], sizes[low]) * ((high > low) + (high == low) / 2)
            slot, chance = classes.merged(high, np.minimum(low, high))
            hop = slot - high
            self.rates[first:end, 1:end] = rates
            self._single_hops[first:end, 1:end] = rates * np.where(hop == 0, chance, (hop == 1) * (1 - chance))
            for length, flows in ((hop, rates * (1 - chance)), (hop + 1, rates * chance)):
                row, column = np.nonzero((length > 1) & (flows != 0))
                self._long_hops.append((flows[row, column], length[row, column] - 1, row + first, column + 1))
        values, lengths, highs, lows = map(np.concatenate, zip(*self._long_hops, strict=True))
        self._long = sparse.csr_array((values, (lengths * n + highs, lows)), shape=((self.width + 1) * n, n))
        self.is_active = bool(self.rates.any())
        self.cost = (n * n + 10 * n * self.width) * self.is_active

    def fates(self, partners: Floats) -> Floats:
        """The rates at which one particle hops by 1, 2, ... classes, and last is gone; by fate, slot and row."""
        rates = (self._long @ partners).reshape(self.width + 1, *partners.shape)
        if len(partners) <= _MOST_FOR_FULL_PRODUCTS:
            rates[0], rates[-1] = self._single_hops @ partners, self.rates.T @ partners
        else:
            for row, each in enumerate(partners.T):
                rates[0, :, row] = blas.dtrmv(self._single_hops.T, each, trans=1)
                rates[-1, :, row] = blas.dtrmv(self.rates.T, each)
        return np.asarray(rates)

    def meetings(self, partners: Floats) -> Floats:
        """The rate at which one particle meets smaller ones, by slot and row."""
        return self.rates @ partners


class VaryingCoagulation:
    """The same for a kernel that is a sum of terms in time."""

    def __init__(
        self, kernel: VaryingKernel, classes: Classes, scale: float, smaller: "VaryingCoagulation | None"
    ) -> None:
        self._terms, self._shares = kernel.terms, np.zeros(0)
        sampled = classes.sizes[1 :: max(classes.slots // 40, 1)]
        kernel.tabulated(sampled[:, None], sampled)  # it refuses a sum that fails at these sizes
        before = smaller.parts if smaller else [None] * kernel.width
        self.parts: Sequence[Coagulation] = [
            Coagulation(kernel.at(moment), classes, scale, earlier)
            for moment, earlier in zip(kernel.terms.moments, before, strict=True)
        ]
        self.cost, self.width = sum(each.cost for each in self.parts), self.parts[0].width

    def set_time(self, time: float) -> None:
        self._shares = self._terms.combination @ self._terms.at(time)

    def fates(self, partners: Floats) -> Floats:
        return np.asarray(
            sum(share * each.fates(partners) for share, each in zip(self._shares, self.parts, strict=True))
        )

    def meetings(self, partners: Floats) -> Floats:
        return np.asarray(
            sum(share * each.meetings(partners) for share, each in zip(self._shares, self.parts, strict=True))
        )


def outcomes(classes: Classes) -> sparse.csr_array:
    """The matrix from the flows by fate and slot to the change."""
    n, width = classes.slots, classes.grid.resolution + 1
    slots = np.tile(np.arange(n), width + 1)
    targets = (np.arange(1, width + 1)[:, None] + np.arange(n)).ravel()
    arrivals = np.where(targets < n, 1, replace(classes, slots=n + width).sizes[targets])
    places = np.append(slots, np.minimum(targets, n)), np.append(np.arange(len(slots)), np.arange(len(targets)))
    return sparse.csr_array((np.append(-np.ones(len(slots)), arrivals), places), (n + 1, len(slots)))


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
