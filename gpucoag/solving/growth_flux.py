"""Growth by steps far below a class's width, to third order.

A hop to the next class is the first-order upwind scheme, which smears a narrow mode. This adds the difference to a
third-order upwind flux, and a limiter takes the addition back at a front, where it would give negative densities. The
limiter follows Koren's but has no corners, so that a stiff stepper converges and the derivatives are those of the
solution itself. A step that is a share θ of the gap really does spread the sizes, by θ times as much as the hops, so
the addition is scaled by 1 - θ.
"""

from collections.abc import Mapping
from typing import NamedTuple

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
from gpucoag.solving.system import System
from gpucoag.solving.term import UPPER_BANDS

_GENTLE = 0.1  # differences below this share of the flux are no front, so that a smooth peak is not clipped
_TINY = 1e-290  # keeps the limiter defined where there are no particles

# The classes that have two neighbours, and those neighbours, in the order of the flow.
_BEHIND = slice(None, -2)
_INNER = slice(1, -1)
_AHEAD = slice(2, None)


class _Stencil(NamedTuple):
    """The slopes of the flow that is added out of each inner class, by the hops of three classes.

    The addition is homogeneous in the hops, so these slopes times the hops give the addition itself.
    """

    behind: Floats
    centre: Floats
    ahead: Floats


class _Reconstruction:
    """The limited third-order flux across the gaps between classes, for flow from the first towards the last.

    Attributes:
        flux_per_hop: By class, the gap ahead over the class's width. It is 1 except where the gap doubles.
    """

    def __init__(self, sizes: Floats) -> None:
        gaps = np.abs(np.diff(sizes))
        before = np.append(gaps[0], gaps)
        after = np.append(gaps, gaps[-1])
        self.flux_per_hop = after / ((before + after) / 2)

        # A class holds the sizes under a triangle. These are that triangle's moments about the class's own size.
        first_moments = (after - before) / 3
        second_moments = (after**2 - after * before + before**2) / 6
        # These are the moments of three neighbouring triangles about the middle one's size.
        means = []
        squares = []
        for classes, shift in ((_BEHIND, -before[_INNER]), (_INNER, 0.0), (_AHEAD, after[_INNER])):
            means.append(first_moments[classes] + shift)
            squares.append(second_moments[classes] + 2 * shift * first_moments[classes] + shift**2)

        # Two weights give any parabola's mean over the gap ahead from its differences between the triangles.
        mean_behind, mean_ahead = np.diff(means, axis=0)
        square_behind, square_ahead = np.diff(squares, axis=0)
        wanted_mean = after[_INNER] / 2 - first_moments[_INNER]
        wanted_square = after[_INNER] ** 2 / 3 - second_moments[_INNER]
        determinant = mean_behind * square_ahead - mean_ahead * square_behind
        self._weight_behind = (wanted_mean * square_ahead - wanted_square * mean_ahead) / determinant
        self._weight_ahead = (wanted_square * mean_behind - wanted_mean * square_behind) / determinant

    def stencil(self, hops: Floats) -> _Stencil:
        """Takes the flow of hops out of each class. The addition is the third-order one times (1 - roughness⁴)³."""
        flux = hops * self.flux_per_hop
        centre = flux[_INNER]
        differences = np.diff(flux)
        behind = differences[:-1]
        ahead = differences[1:]
        unlimited = self._weight_behind * behind + self._weight_ahead * ahead

        curvature = ahead - behind
        norm = behind**2 + ahead**2 + (_GENTLE * centre) ** 2 + _TINY
        roughness = np.minimum(curvature**2 / norm, 1)
        cubed = roughness * roughness * roughness
        smoothness = 1 - cubed * roughness
        limiter = smoothness * smoothness * smoothness

        # This is the addition's slope by the roughness, times the 2/norm that all slopes of the roughness share.
        by_roughness = -24 * unlimited / norm * cubed * smoothness * smoothness
        by_behind = limiter * self._weight_behind - by_roughness * (curvature + roughness * behind)
        by_ahead = limiter * self._weight_ahead + by_roughness * (curvature - roughness * ahead)
        by_centre = by_behind - by_ahead - by_roughness * roughness * _GENTLE**2 * centre
        return _Stencil(
            behind=-by_behind * self.flux_per_hop[_BEHIND],
            centre=by_centre * self.flux_per_hop[_INNER],
            ahead=by_ahead * self.flux_per_hop[_AHEAD],
        )


class _Flow:
    """The addition in one direction: 1 for growth, and -1 for shrinking. Its arrays are in the order of the flow."""

    def __init__(self, direction: int, sizes: Floats, rates: Floats, shares: Floats) -> None:
        """`rates` are those of hops to the next class, and `shares` are 1 - θ. Both are by row and slot."""
        self._direction = direction
        self._reconstruction = _Reconstruction(self._in_order(sizes))
        self._rates = self._in_order(rates)
        self._shares = self._in_order(shares)[:, _INNER]
        # Where the gap doubles, even the first-order flux differs from the hops.
        excess = self._reconstruction.flux_per_hop[_INNER] - 1
        self._excess_per_hop = np.where(self._shares[0] > 0, excess, 0)

    def _in_order(self, by_slot: Floats) -> Floats:
        """Returns a view without slot 0, whose last axis is in the order of the flow."""
        return by_slot[..., 1:][..., :: self._direction]

    def _stencil(self, number_density: Floats) -> _Stencil:
        return self._reconstruction.stencil(self._rates[0] * self._in_order(number_density))

    def add_change(self, change: Floats, density: Floats, number_density: Floats) -> None:
        """Adds to a change by row and slot."""
        hops = multiply(self._rates, self._in_order(density))
        stencil = self._stencil(number_density)
        added = stencil.behind * hops[:, _BEHIND] + stencil.centre * hops[:, _INNER] + stencil.ahead * hops[:, _AHEAD]
        flows = multiply(self._shares, added)
        flows += self._excess_per_hop * hops[:, _INNER]
        in_order = self._in_order(change)
        in_order[:, _INNER] -= flows
        in_order[:, _AHEAD] += flows

    def add_bands(self, bands: Floats, number_density: Floats) -> None:
        """Adds to the Jacobian by band and slot, which has equally many bands above and below the diagonal."""
        stencil = self._stencil(number_density)
        shares = self._shares[0]
        in_order = self._in_order(bands)[:: self._direction]
        for offset, classes, slopes in (
            (-1, _BEHIND, stencil.behind * shares),
            (0, _INNER, stencil.centre * shares + self._excess_per_hop),
            (1, _AHEAD, stencil.ahead * shares),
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
