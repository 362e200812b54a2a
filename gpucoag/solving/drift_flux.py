"""How particles flow between classes, if their size changes at a speed that may have either sign.

The speed is split into an upward and a downward part. Each makes particles hop to the next class, and the limited
third-order flux is added to those hops.
"""

from typing import NamedTuple

import numpy as np

from gpucoag.arrays import Floats
from gpucoag.solving.dual import multiply
from gpucoag.solving.layout import NUMBER
from gpucoag.solving.reconstruction import AHEAD, BEHIND, INNER, Reconstruction, Stencil
from gpucoag.solving.term import UPPER_BANDS

UP = 1
DOWN = -1

# The two parts overlap within so many classes of a speed of 0. With a corner there, each class that the critical
# size passes would cost the stepper some tens of steps.
_BLENDED_CLASSES = 4
_TINY = 1e-290  # keeps a ratio defined where nothing moves


class SplitSpeeds(NamedTuple):
    """The speeds at one moment. Each array is by row and class.

    Attributes:
        by_direction: The upward and the downward speed. Neither is negative.
        sharpness: The share of the third-order addition that is used; None if all is. It is 0 around a size that
            particles approach from both sides. They gather there within a class or two, and only plain hops keep the
            mean of so narrow a mode right.
    """

    by_direction: dict[int, Floats]
    sharpness: Floats | None


def split_speeds(speeds: Floats) -> SplitSpeeds:
    """Takes finite speeds by row and class, and rounds the corner that their magnitude has at 0.

    The rounding's width follows the harmonic mean of the differences to the two neighbours. So a step in the speed is
    left as it is.
    """
    magnitudes = np.where(speeds[0] >= 0, speeds, -speeds)
    sharpness = None
    differences = speeds[:, 1:] - speeds[:, :-1]
    rises = np.abs(differences[0])
    harmonic_means = 2 * rises[1:] * (rises[:-1] / (rises[:-1] + rises[1:]))
    (before,) = np.nonzero(magnitudes[0, INNER] < _BLENDED_CLASSES * harmonic_means)
    if len(before):
        blended = before + 1
        below = differences[:, before] * np.sign(differences[0, before])
        above = differences[:, blended] * np.sign(differences[0, blended])
        shares = below[0] / (below[0] + above[0])
        # The mean is homogeneous in the two differences, so its slopes serve for the value too.
        widths = 2 * _BLENDED_CLASSES * ((1 - shares) ** 2 * below + shares**2 * above)
        distances = _divided(magnitudes[:, blended], widths)
        magnitudes[:, blended] = multiply(widths, _rounded(distances))
        converges = differences[0, blended] < 0
        if converges.any():
            sharpness = np.zeros(speeds.shape)
            sharpness[0] = 1
            sharpness[:, blended[converges]] = _ramp(distances[:, converges])
    return SplitSpeeds({UP: (magnitudes + speeds) / 2, DOWN: (magnitudes - speeds) / 2}, sharpness)


def _divided(numerator: Floats, denominator: Floats) -> Floats:
    """Divides two arrays by row."""
    quotient = numerator / denominator[0]
    quotient[1:] -= quotient[0] * denominator[1:] / denominator[0]
    return np.asarray(quotient)


def _rounded(distances: Floats) -> Floats:
    """Returns by row an even polynomial of the distances, which meets them at 1 with four equal derivatives."""
    square = distances[0] ** 2
    rows = distances * (distances[0] * (35 + square * (-35 + square * (21 - 5 * square))) / 16)
    rows[0] = (35 + square * (140 + square * (-70 + square * (28 - 5 * square)))) / 128
    return np.asarray(rows)


def _ramp(distances: Floats) -> Floats:
    """Returns by row a smooth step, which is 0 up to a distance of 1/2 and reaches 1 at a distance of 1."""
    along = np.maximum(2 * distances[0] - 1, 0)
    rows = distances * (60 * (along * (1 - along)) ** 2)
    rows[0] = along**3 * (10 + along * (6 * along - 15))
    return np.asarray(rows)


class DriftFlux:
    """The flow upwards or downwards. Its methods take and return arrays by class, in the order of the sizes."""

    def __init__(self, direction: int, sizes: Floats, gaps: Floats, noise: Floats) -> None:
        """`gaps` lead from each class to the next in this direction. The limiter ignores densities below `noise`."""
        self.direction = direction
        self._gaps = self._in_order(gaps)
        self._noise = self._in_order(noise)[INNER]
        self._reconstruction = Reconstruction(self._in_order(sizes))
        # Where the gap doubles, even the first-order flux differs from the hops.
        self._excess_per_hop = self._reconstruction.flux_per_hop[INNER] - 1

    def _in_order(self, by_class: Floats) -> Floats:
        """Returns a view whose last axis is in the order of the flow, or back in that of the sizes."""
        return by_class[..., :: self.direction]

    def _rates(self, speeds: SplitSpeeds) -> Floats:
        return self._in_order(speeds.by_direction[self.direction]) / self._gaps

    def _stencil(self, rates: Floats, number_density: Floats) -> Stencil:
        stencil = self._reconstruction.stencil(rates * self._in_order(number_density), self._noise * rates[INNER])
        return stencil._replace(centre=stencil.centre + self._excess_per_hop)

    def flows(self, speeds: SplitSpeeds, densities: Floats, is_open: Floats) -> Floats:
        """Returns the flow out of each class, by row, block and class. `is_open` is 0 where nothing may leave, else 1.

        The number density sets the limiter, also for the amounts that its particles carry.
        """
        rates = self._rates(speeds)
        stencil = self._stencil(rates[0], densities[0, NUMBER])
        hops = multiply(rates[:, None], self._in_order(densities))
        added = (
            stencil.behind * hops[..., BEHIND] + stencil.centre * hops[..., INNER] + stencil.ahead * hops[..., AHEAD]
        )
        added[:, NUMBER] += stencil.noise * self._noise * rates[:, INNER]
        if speeds.sharpness is not None:
            added = multiply(self._in_order(speeds.sharpness)[:, None, INNER], added)
        added *= self._in_order(is_open)[INNER]
        hops *= self._in_order(is_open)

        # The hops alone move just the mass that the speeds do, so they give back what the addition moves in all.
        excess = self._excess(added[:, NUMBER], hops[:, NUMBER], rates)
        flows = hops - multiply(excess[:, None, None], hops)
        flows[..., INNER] += added
        return self._in_order(flows)

    def _excess(self, added: Floats, hops: Floats, rates: Floats) -> Floats:
        """Returns by row the mass that the addition moves over that of the hops. It fades where only noise moves."""
        by_addition = added @ self._gaps[INNER]
        by_hops = hops @ self._gaps
        by_noise = rates[:, INNER] @ (self._noise * self._gaps[INNER])
        squares = multiply(by_hops, by_hops) + multiply(by_noise, by_noise)
        squares[0] += _TINY
        return _divided(multiply(by_addition, by_hops), squares)

    def add_bands(self, bands: Floats, speeds: SplitSpeeds, number_density: Floats, is_open: Floats) -> None:
        """Adds to the Jacobian by band and class, which has equally many bands above and below the diagonal."""
        rates = self._rates(speeds)[0]
        stencil = self._stencil(rates, number_density)
        shares = is_open if speeds.sharpness is None else is_open * speeds.sharpness[0]
        shares = self._in_order(shares)[INNER]
        in_order = self._in_order(bands)[:: self.direction]
        for offset, classes, slopes in (
            (0, slice(None), self._in_order(is_open)),
            (-1, BEHIND, stencil.behind * shares),
            (0, INNER, stencil.centre * shares),
            (1, AHEAD, stencil.ahead * shares),
        ):
            by_density = slopes * rates[classes]
            in_order[UPPER_BANDS - offset, classes] -= by_density
            in_order[UPPER_BANDS - offset + 1, classes] += by_density
