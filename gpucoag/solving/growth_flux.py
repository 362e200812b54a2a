"""Growth by steps far below a class's width, to third order.

A hop to the next class is the first-order upwind scheme, which smears a narrow mode. This adds the difference to a
third-order upwind flux. A step that is a share θ of the gap really does spread the sizes, by θ times as much as the
hops, so the addition is scaled by 1 - θ.
"""

from collections.abc import Mapping

import numpy as np
from numpy.typing import ArrayLike

from gpucoag.arrays import Floats, Ints
from gpucoag.formula.evaluation import evaluate
from gpucoag.formula.slopes import symbolic_slope
from gpucoag.model.processes.growth import GrowthProcess
from gpucoag.model.processes.process import BRANCHES, Jumps
from gpucoag.sizes.grid import Classes
from gpucoag.solving.dual import multiply
from gpucoag.solving.layout import StateColumns
from gpucoag.solving.reconstruction import AHEAD, BEHIND, INNER, Reconstruction, Stencil
from gpucoag.solving.system import System
from gpucoag.solving.term import UPPER_BANDS


class _Flow:
    """The addition in one direction: 1 for growth, and -1 for shrinking. Its arrays are in the order of the flow."""

    def __init__(self, direction: int, sizes: Floats, rates: Floats, shares: Floats) -> None:
        """`rates` are those of hops to the next class, and `shares` are 1 - θ. Both are by row and slot."""
        self._direction = direction
        self._reconstruction = Reconstruction(self._in_order(sizes))
        self._rates = self._in_order(rates)
        self._shares = self._in_order(shares)[:, INNER]
        # Where the gap doubles, even the first-order flux differs from the hops.
        excess = self._reconstruction.flux_per_hop[INNER] - 1
        self._excess_per_hop = np.where(self._shares[0] > 0, excess, 0)

    def _in_order(self, by_slot: Floats) -> Floats:
        """Returns a view without slot 0, whose last axis is in the order of the flow."""
        return by_slot[..., 1:][..., :: self._direction]

    def _stencil(self, number_density: Floats) -> Stencil:
        return self._reconstruction.stencil(self._rates[0] * self._in_order(number_density))

    def add_change(self, change: Floats, density: Floats, number_density: Floats) -> None:
        """Adds to a change by row and slot."""
        hops = multiply(self._rates, self._in_order(density))
        stencil = self._stencil(number_density)
        added = stencil.behind * hops[:, BEHIND] + stencil.centre * hops[:, INNER] + stencil.ahead * hops[:, AHEAD]
        flows = multiply(self._shares, added)
        flows += self._excess_per_hop * hops[:, INNER]
        in_order = self._in_order(change)
        in_order[:, INNER] -= flows
        in_order[:, AHEAD] += flows

    def add_bands(self, bands: Floats, number_density: Floats) -> None:
        """Adds to the Jacobian by band and slot, which has equally many bands above and below the diagonal."""
        stencil = self._stencil(number_density)
        shares = self._shares[0]
        in_order = self._in_order(bands)[:: self._direction]
        for offset, classes, slopes in (
            (-1, BEHIND, stencil.behind * shares),
            (0, INNER, stencil.centre * shares + self._excess_per_hop),
            (1, AHEAD, stencil.ahead * shares),
        ):
            by_density = slopes * self._rates[0, classes]
            in_order[UPPER_BANDS - offset, classes] -= by_density
            in_order[UPPER_BANDS - offset + 1, classes] += by_density


class GrowthFlux:
    """The addition for one process, in the units of `GridLayout`."""

    def __init__(self, process: GrowthProcess, classes: Classes, system: System, jumps: Mapping[int, Jumps]) -> None:
        """`jumps` has the process's table at row 0, and a slope at each row whose parameter moves it."""
        self._sizes = classes.sizes
        self._columns = StateColumns(classes.slots, process_count=1)
        slots = np.arange(classes.slots)
        at_sizes: dict[str, ArrayLike] = {**system.side.params, "x": self._sizes}
        nodes = [process.step, *(symbolic_slope(process.step, name) for name in system.wrt)]
        steps = np.nan_to_num([evaluate(node, at_sizes) for node in nodes])
        scales = system.scales[:, None]

        self._flows: list[_Flow] = []
        for direction in (1, -1):
            lower_slots = slots if direction > 0 else np.maximum(slots - 1, 0)
            gaps = classes.gaps(lower_slots)
            is_small = (np.abs(steps[0]) < gaps) & (gaps > classes.grid.unit) & (slots > 0)
            rates = np.zeros(steps.shape)
            for row, table in jumps.items():
                rates[row] = np.where(is_small, _rates_towards(table, slots + direction), 0)
            if rates.any():
                shares = -direction * steps / gaps
                shares[0] += 1
                shares = np.where(is_small, shares, 0)
                self._flows.append(_Flow(direction, self._sizes, scales * rates, scales * shares))

    @property
    def is_active(self) -> bool:
        return bool(self._flows)

    def change(self, density: Floats, number_density: Floats) -> Floats:
        """Returns the change by row and column of one block, whose density is by row and slot.

        The number density sets the limiter, also for the amounts that its particles carry.
        """
        change = np.zeros((len(density), self._columns.count))
        by_slot = change[:, self._columns.slots]
        for flow in self._flows:
            flow.add_change(by_slot, density, number_density)
        change[:, self._columns.account_entry(0, "mass")] = by_slot @ self._sizes
        return change

    def bands(self, number_density: Floats) -> Floats:
        """Returns the Jacobian by band and slot."""
        bands = np.zeros((2 * UPPER_BANDS + 1, len(number_density)))
        for flow in self._flows:
            flow.add_bands(bands, number_density)
        return bands


def _rates_towards(jumps: Jumps, targets: Ints) -> Floats:
    """Returns the rate at which a particle of each slot jumps to that slot's entry in `targets`."""
    slot_count = len(targets)
    leads_there = jumps.targets[:slot_count, None] + np.arange(BRANCHES) == targets[:, None]
    return np.asarray(np.where(leads_there, jumps.rates[:slot_count], 0).sum(axis=1))
