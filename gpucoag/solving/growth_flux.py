"""Growth by steps far below a class's width, to third order.

A hop to the next class is the first-order upwind scheme, which smears a narrow mode. This adds the difference to a
third-order upwind flux, and a limiter takes the addition back at a front, where it would give negative densities. The
limiter follows Koren's but has no corners, so that a stiff stepper converges and the derivatives are those of the
solution itself. A step that is a share θ of the gap really does spread the sizes, by θ times as much as the hops, so
the addition is scaled by 1 - θ.
"""

from typing import NamedTuple

import numpy as np

from gpucoag.arrays import Floats, Ints
from gpucoag.formula.evaluation import evaluate
from gpucoag.formula.slopes import symbolic_slope
from gpucoag.model.processes.growth import GrowthProcess
from gpucoag.model.processes.process import ACCOUNT_ENTRIES, BRANCHES, Jumps
from gpucoag.sizes.grid import Classes
from gpucoag.solving.system import System

_GENTLE = 0.1  # differences below this share of the flux are no front, so that a smooth peak is not clipped


class _Faces:
    """The gaps between neighbouring classes, for flow from the first class towards the last."""

    def __init__(self, sizes: Floats) -> None:
        gaps = np.abs(np.diff(sizes))
        before, after = np.append(gaps[0], gaps), np.append(gaps, gaps[-1])
        self.flux_per_hop = after / ((before + after) / 2)
        # A class holds the sizes under a triangle. These are that triangle's moments about the class's own size.
        first, second = (after - before) / 3, (after**2 - after * before + before**2) / 6
        own, behind, ahead = slice(1, -1), slice(-2), slice(2, None)
        shifts = [-before[own], 0 * after[own], after[own]]
        means = [first[each] + shift for each, shift in zip((behind, own, ahead), shifts, strict=True)]
        squares = [
            second[each] + 2 * shift * first[each] + shift**2
            for each, shift in zip((behind, own, ahead), shifts, strict=True)
        ]
        # The coefficients that give a parabola's mean over the gap ahead, from its differences between triangles.
        (a, b), (c, d) = np.diff(means, axis=0), np.diff(squares, axis=0)
        wanted = after[own] / 2 - means[1], after[own] ** 2 / 3 - squares[1]
        self._of_behind = (wanted[0] * d - wanted[1] * b) / (a * d - b * c)
        self._of_ahead = (wanted[1] * a - wanted[0] * c) / (a * d - b * c)

    def stencil(self, hops: Floats) -> Floats:
        """The slopes of what is added to the flow from each class, by the hops of the one behind, its own, and ahead.

        The addition is homogeneous in the hops, so these slopes times the hops give the addition itself.
        """
        flux = hops * self.flux_per_hop
        steps, own = np.diff(flux), flux[1:-1]
        behind, ahead = steps[:-1], steps[1:]
        smooth, corner = self._of_behind * behind + self._of_ahead * ahead, ahead - behind
        size = behind**2 + ahead**2 + (_GENTLE * own) ** 2 + 1e-290
        roughness = np.minimum(corner**2 / size, 1)
        cubed = roughness * roughness * roughness
        rest = 1 - cubed * roughness
        kept, pull = rest * rest * rest, -24 * smooth / size * cubed * rest * rest
        by_behind = kept * self._of_behind - pull * (corner + roughness * behind)
        by_ahead = kept * self._of_ahead + pull * (corner - roughness * ahead)
        slopes = np.zeros((3, len(hops)))
        slopes[0, 1:-1] = -by_behind * self.flux_per_hop[:-2]
        slopes[1, 1:-1] = (by_behind - by_ahead - pull * roughness * _GENTLE**2 * own) * self.flux_per_hop[1:-1]
        slopes[2, 1:-1] = by_ahead * self.flux_per_hop[2:]
        return slopes


class _Way(NamedTuple):
    """Growth or shrinking. The arrays are by row, and then by class in the order of the flow."""

    direction: int
    faces: _Faces
    rates: Floats  # of hops to the next class
    shares: Floats  # 1 - θ


class GrowthFlux:
    """The addition for one process."""

    def __init__(self, process: GrowthProcess, classes: Classes, system: System, tables: list[Jumps | None]) -> None:
        """`tables` has the process's jumps, and then their slope by each parameter that moves them."""
        sizes, slots, params = classes.sizes, np.arange(classes.slots), system.side.params
        step = np.nan_to_num(evaluate(process.step, {**params, "x": sizes}))
        slopes = [evaluate(symbolic_slope(process.step, name), {**params, "x": sizes}) for name in system.wrt]
        self._sizes, self._ways = sizes, []
        for way in (1, -1):
            gaps = classes.gaps(np.maximum(slots - (way < 0), 0))
            is_small = (np.abs(step) < gaps) & (gaps > classes.grid.unit) & (slots > 0)
            rates = np.array([_rates_towards(each, slots + way) if each else 0 * sizes for each in tables]) * is_small
            if rates.any():
                shares = np.array([1 - way * step / gaps, *(-way * np.nan_to_num(each) / gaps for each in slopes)])
                in_order = (each[:, 1:][:, ::way] for each in (rates, shares * is_small))
                self._ways.append(_Way(way, _Faces(sizes[1:][::way]), *in_order))

    @property
    def is_active(self) -> bool:
        return bool(self._ways)

    def change(self, rows: Floats, units: Floats, density: Floats) -> Floats:
        """By row: the change of each slot, the lost mass, and the accounts. A derivative is carried times its unit.

        The density sets the limiter, also for the amounts that its particles carry.
        """
        n = len(self._sizes)
        change = np.zeros((len(rows), n + 1 + len(ACCOUNT_ENTRIES)))
        for way, faces, rates, shares in self._ways:
            densities = rows[:, 1:][:, ::way]
            hops = rates[0] * densities
            hops[1:] += units[1:, None] * rates[1:] * densities[0]
            behind, own, ahead = faces.stencil(rates[0] * density[1:][::way])[:, 1:-1]
            added = behind * hops[:, :-2] + own * hops[:, 1:-1] + ahead * hops[:, 2:]
            flows = shares[0, 1:-1] * added
            flows[1:] += units[1:, None] * shares[1:, 1:-1] * added[0]
            flows += (faces.flux_per_hop[1:-1] - 1) * (shares[0, 1:-1] > 0) * hops[:, 1:-1]  # where the gap doubles
            in_order = change[:, 1:n][:, ::way]
            in_order[:, 1:-1] -= flows
            in_order[:, 2:] += flows
        change[:, n + 1 + ACCOUNT_ENTRIES.index("mass")] = change[:, :n] @ self._sizes
        return change

    def bands(self, density: Floats) -> Floats:
        """The Jacobian of the change by slot, as its five bands from two above the diagonal."""
        bands = np.zeros((5, len(density)))
        for way, faces, rates, shares in self._ways:
            stencil = faces.stencil(rates[0] * density[1:][::way]) * shares[0]
            stencil[1, 1:-1] += (faces.flux_per_hop[1:-1] - 1) * (shares[0, 1:-1] > 0)
            in_order = bands[:, 1:][::way, ::way]
            for offset, slopes in enumerate(stencil, -1):
                by_column = np.roll(slopes, offset) * rates[0]
                in_order[2 - offset] -= by_column
                in_order[3 - offset] += by_column
        return bands


def _rates_towards(jumps: Jumps, targets: Ints) -> Floats:
    n = len(targets)
    leads_there = jumps.targets[:n, None] + np.arange(BRANCHES) == targets[:, None]
    return np.asarray(np.where(leads_there, jumps.rates[:n], 0).sum(axis=1))
