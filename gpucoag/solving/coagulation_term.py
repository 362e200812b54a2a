"""What coagulation adds to the equation on a grid, and to its sensitivities."""

from collections.abc import Callable, Sequence

import numpy as np

from gpucoag.arrays import Floats
from gpucoag.model.kernel import Kernel
from gpucoag.sizes.grid import Classes
from gpucoag.solving.coagulation import Coagulation
from gpucoag.solving.octaves import Octaves


def _product(rates: Floats, densities: Floats) -> Floats:
    """By the product rule, along the first axis: the value, and then its derivatives."""
    flows: Floats = rates * densities[0]
    flows[1:] += rates[0] * densities[1:]
    return flows


class CoagulationTerm:
    """Densities are by row and slot, over a typical concentration. A change has one more slot, for the lost mass."""

    def __init__(self, kernels: Sequence[Kernel | None], scales: Floats) -> None:
        """`kernels` has the kernel and then its slope for each row, if it has one."""
        self._by_row = {
            row: Coagulation(kernel, scales[row], 1 if row else len(kernels))
            for row, kernel in enumerate(kernels)
            if kernel
        }

    def extend(self, classes: Classes) -> None:
        self._octaves = Octaves(classes)
        for each in self._by_row.values():
            each.extend(self._octaves)
        self.cost = sum(each.cost for each in self._by_row.values())

    def set_time(self, time: float) -> None:
        for each in self._by_row.values():
            each.set_time(time)

    def _rates(self, rates_of: Callable[[Coagulation, Floats], Floats], partners: Floats) -> Floats:
        rates = rates_of(self._by_row[0], partners)
        for row, slope in self._by_row.items():
            if row and slope.cost:
                rates[row] += rates_of(slope, partners[:1])[0]
        return rates

    def _hopped(self, blocks: Floats, partners: Floats) -> Floats:
        """The change of what each block's particles carry, as these partners make them hop."""
        octaves, hops = self._octaves, self._by_row[0].hops(partners)
        carried = octaves.by_place(blocks)
        change = np.zeros((*carried.shape[:-1], 3 * octaves.resolution))
        octaves.add_on_lattice(change, hops[0], carried)
        if len(hops) > 1:
            octaves.add_on_lattice(change[:, 1:], hops[1:], carried[:, :1])
        for row, slope in self._by_row.items():
            if row and slope.cost:
                octaves.add_on_lattice(change[:, row], slope.hops(partners[:1])[0], carried[:, 0])
        return octaves.rounded(change)

    def changes(self, blocks: Floats) -> Floats:
        """For the density, and after it any amounts that its particles carry along, all by block."""
        if not self.cost:
            return np.zeros((*blocks.shape[:2], blocks.shape[2] + 1))
        found, losses = self._hopped(blocks, blocks[0]), self._rates(Coagulation.losses, blocks[0])
        for change, own in zip(found, blocks, strict=True):
            change[:, :-1] -= _product(losses, own)
        return found

    def exchanges(self, blocks: Floats) -> Floats:
        """What each amount gains where the smaller particle of a pair has more of it than the larger.

        The kernel must have been multiplied by the smaller one's share of the sum.
        """
        if not self.cost:
            return np.zeros((len(blocks) - 1, blocks.shape[1], blocks.shape[2] + 1))
        found, met = -self._hopped(blocks[1:], blocks[0]), self._rates(Coagulation.meetings, blocks[0])
        for change, amount in zip(found, blocks[1:], strict=True):
            change += self._hopped(blocks[:1], amount)[0]
            change[:, :-1] += _product(self._rates(Coagulation.meetings, amount), blocks[0]) - _product(met, amount)
        return found

    def bands(self, density: Floats) -> Floats:
        """The stiff part of the Jacobian, from two above the diagonal: each particle's own hops and death."""
        kernel = self._by_row[0]
        bands = np.pad(self._octaves.bands(kernel.hops(density[None])[0]), ((2, 0), (0, 0)))
        bands[2] -= kernel.losses(density[None])[0]
        return bands
