"""What coagulation adds to the equation on a grid, and to its sensitivities."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from gpucoag.arrays import Floats
from gpucoag.model.kernel import Kernel
from gpucoag.model.varying_kernel import VaryingKernel
from gpucoag.sizes.grid import Classes
from gpucoag.solving.sectional_operators import Coagulation, VaryingCoagulation, outcomes


def _product(rates: Floats, columns: Floats) -> Floats:
    """By the product rule, along the last axis: the value, and then its derivatives."""
    flows = rates * columns[:, :1]
    flows[..., 1:] += rates[..., :1] * columns[:, 1:]
    return flows


def _fates(kernel: Coagulation | VaryingCoagulation, partners: Floats) -> Floats:
    return kernel.fates(partners)


def _meetings(kernel: Coagulation | VaryingCoagulation, partners: Floats) -> Floats:
    return kernel.meetings(partners)


class CoagulationTerm:
    """Densities are by row and slot, over a typical concentration. A change has one more slot, for the lost mass."""

    def __init__(
        self, kernels: Sequence[Kernel | None], classes: Classes, scales: Floats, smaller: "CoagulationTerm | None"
    ) -> None:
        """`kernels` has the kernel and then its slope for each row, if it has one. `smaller` is for fewer slots."""
        before: Sequence[Any] = smaller.parts if smaller else [None] * len(kernels)
        self.parts: list[Coagulation | VaryingCoagulation | None] = [
            VaryingCoagulation(kernel, classes, scale, earlier)
            if isinstance(kernel, VaryingKernel)
            else (Coagulation(kernel, classes, scale, earlier) if kernel else None)
            for kernel, scale, earlier in zip(kernels, scales, before, strict=True)
        ]
        self._outcomes = outcomes(classes)
        self.cost = sum(each.cost for each in self.parts if each)

    def set_time(self, time: float) -> None:
        for each in self.parts:
            if isinstance(each, VaryingCoagulation):
                each.set_time(time)

    def _rates(self, rates_of: Callable[[Any, Floats], Floats], partners: Floats) -> Floats:
        own, *slopes = self.parts
        assert own
        rates = rates_of(own, partners)
        for row, slope in enumerate(slopes, 1):
            if slope:
                rates[..., row] += rates_of(slope, partners[:, :1])[..., 0]
        return rates

    def changes(self, blocks: Floats) -> Floats:
        """For the density, and after it any amounts that its particles carry along, all by block."""
        if not self.cost:
            return np.zeros((*blocks.shape[:2], blocks.shape[2] + 1))
        columns = np.ascontiguousarray(blocks.transpose(0, 2, 1))
        fates = self._rates(_fates, columns[0])
        return np.array([(self._outcomes @ _product(fates, each).reshape(-1, blocks.shape[1])).T for each in columns])

    def exchanges(self, blocks: Floats) -> Floats:
        """What each amount gains where the smaller particle of a pair has more of it than the larger.

        The kernel must have been multiplied by the smaller one's share of the sum.
        """
        found = np.zeros((len(blocks) - 1, blocks.shape[1], blocks.shape[2] + 1))
        if not self.cost:
            return found
        density, *amounts = np.ascontiguousarray(blocks.transpose(0, 2, 1))
        of_density = [self._rates(each, density) for each in (_fates, _meetings)]
        for change, amount in zip(found, amounts, strict=True):
            hops, met = (
                _product(self._rates(rates_of, amount), density) - _product(rates, amount)
                for rates_of, rates in zip((_fates, _meetings), of_density, strict=True)
            )
            hops[-1] = -met  # as if so much less were gone
            change[:] = (self._outcomes @ hops.reshape(-1, blocks.shape[1])).T
        return found

    def bands(self, density: Floats) -> Floats:
        """The stiff part of the Jacobian, from two above the diagonal: each particle's own hops and death."""
        kernel, n = self.parts[0], len(density)
        assert kernel
        fates, bands = kernel.fates(density[:, None])[:, :, 0], np.zeros((kernel.width + 3, n))
        bands[2] = -fates.sum(axis=0)
        bands[3:] = fates[:-1] * (np.arange(1, kernel.width + 1)[:, None] + np.arange(n) < n)
        return bands
