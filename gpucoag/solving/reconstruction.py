"""The difference between hops to the next class and a third-order upwind flux.

A limiter takes that addition back at a front, where it would give negative densities. The limiter follows Koren's but
has no corners, so that a stiff stepper converges and the derivatives are those of the solution itself.
"""

from typing import NamedTuple

import numpy as np

from gpucoag.arrays import Floats

_GENTLE = 0.1  # differences below this share of the flux are no front, so that a smooth peak is not clipped
_TINY = 1e-290  # keeps the limiter defined where there are no particles

# The classes that have two neighbours, and those neighbours, in the order of the flow.
BEHIND = slice(None, -2)
INNER = slice(1, -1)
AHEAD = slice(2, None)


class Stencil(NamedTuple):
    """The slopes of the flow that is added out of each inner class, by the hops of three classes.

    The addition is homogeneous in the hops and their noise, so these slopes times those give the addition itself.
    """

    behind: Floats
    centre: Floats
    ahead: Floats
    noise: Floats


class Reconstruction:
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
        for classes, shift in ((BEHIND, -before[INNER]), (INNER, 0.0), (AHEAD, after[INNER])):
            means.append(first_moments[classes] + shift)
            squares.append(second_moments[classes] + 2 * shift * first_moments[classes] + shift**2)

        # Two weights give any parabola's mean over the gap ahead from its differences between the triangles.
        mean_behind, mean_ahead = np.diff(means, axis=0)
        square_behind, square_ahead = np.diff(squares, axis=0)
        wanted_mean = after[INNER] / 2 - first_moments[INNER]
        wanted_square = after[INNER] ** 2 / 3 - second_moments[INNER]
        determinant = mean_behind * square_ahead - mean_ahead * square_behind
        self._weight_behind = (wanted_mean * square_ahead - wanted_square * mean_ahead) / determinant
        self._weight_ahead = (wanted_square * mean_behind - wanted_mean * square_behind) / determinant

    def stencil(self, hops: Floats, noise: Floats | float = 0.0) -> Stencil:
        """Takes the flow of hops out of each class. The addition is the third-order one times (1 - roughness⁴)³.

        Differences below `noise`, which is by inner class, are no front.
        """
        flux = hops * self.flux_per_hop
        centre = flux[INNER]
        differences = np.diff(flux)
        behind = differences[:-1]
        ahead = differences[1:]
        unlimited = self._weight_behind * behind + self._weight_ahead * ahead

        curvature = ahead - behind
        norm = behind**2 + ahead**2 + (_GENTLE * centre) ** 2 + noise**2 + _TINY
        roughness = np.minimum(curvature**2 / norm, 1)
        cubed = roughness * roughness * roughness
        smoothness = 1 - cubed * roughness
        limiter = smoothness * smoothness * smoothness

        # This is the addition's slope by the roughness, times the 2/norm that all slopes of the roughness share.
        by_roughness = -24 * unlimited / norm * cubed * smoothness * smoothness
        by_behind = limiter * self._weight_behind - by_roughness * (curvature + roughness * behind)
        by_ahead = limiter * self._weight_ahead + by_roughness * (curvature - roughness * ahead)
        by_centre = by_behind - by_ahead - by_roughness * roughness * _GENTLE**2 * centre
        return Stencil(
            behind=-by_behind * self.flux_per_hop[BEHIND],
            centre=by_centre * self.flux_per_hop[INNER],
            ahead=by_ahead * self.flux_per_hop[AHEAD],
            noise=-by_roughness * roughness * noise,
        )
