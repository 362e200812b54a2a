"""The difference between hops to the next class and a third-order upwind flux.

A limiter takes that addition back at a front, where it would give negative densities. The limiter follows Koren's but
has no corners, so that a stiff stepper converges and the derivatives are those of the solution itself.
"""

from typing import NamedTuple

import numpy as np

from gpucoag.arrays import Floats
from gpucoag.tape.steps import FUNCTIONS
from gpucoag.tape.tape import Vector

UP = 1
DOWN = -1

_GENTLE = 0.1  # differences below this share of the flux are no front, so that a smooth peak is not clipped
_TINY = 1e-290  # keeps the limiter defined where there are no particles

# The classes that have two neighbours, and those neighbours.
BELOW = slice(None, -2)
INNER = slice(1, -1)
ABOVE = slice(2, None)


class Stencil(NamedTuple):
    """The slopes of the flow that is added out of each inner class, by the hops of three classes.

    The addition is homogeneous in the hops and their noise, so these slopes times those give the addition itself. With
    the slopes held fixed, the same sum gives its derivatives.
    """

    below: Vector
    centre: Vector
    above: Vector
    noise: Vector | None

    def added(self, hops: Vector) -> Vector:
        """Records the addition by inner class, apart from the noise's part."""
        return self.below * hops[BELOW] + self.centre * hops[INNER] + self.above * hops[ABOVE]


class Reconstruction:
    """The limited third-order flux across the gaps between classes, for flow in one direction.

    Attributes:
        flux_per_hop: By class, the gap ahead over the class's width. It is 1 except where the gap doubles.
    """

    def __init__(self, sizes: Floats, direction: int) -> None:
        self._direction = direction
        # The weights are found in the order of the flow, and kept in that of the sizes.
        gaps = np.abs(np.diff(sizes[::direction]))
        before = np.append(gaps[0], gaps)
        after = np.append(gaps, gaps[-1])
        self.flux_per_hop = (after / ((before + after) / 2))[::direction]

        # A class holds the sizes under a triangle. These are that triangle's moments about the class's own size.
        first_moments = (after - before) / 3
        second_moments = (after**2 - after * before + before**2) / 6
        # These are the moments of three neighbouring triangles about the middle one's size.
        means = []
        squares = []
        for classes, shift in ((BELOW, -before[INNER]), (INNER, 0.0), (ABOVE, after[INNER])):
            means.append(first_moments[classes] + shift)
            squares.append(second_moments[classes] + 2 * shift * first_moments[classes] + shift**2)

        # Two weights give any parabola's mean over the gap ahead from its differences between the triangles.
        mean_behind, mean_ahead = np.diff(means, axis=0)
        square_behind, square_ahead = np.diff(squares, axis=0)
        wanted_mean = after[INNER] / 2 - first_moments[INNER]
        wanted_square = after[INNER] ** 2 / 3 - second_moments[INNER]
        determinant = mean_behind * square_ahead - mean_ahead * square_behind
        self._weight_behind = ((wanted_mean * square_ahead - wanted_square * mean_ahead) / determinant)[::direction]
        self._weight_ahead = ((wanted_square * mean_behind - wanted_mean * square_behind) / determinant)[::direction]

    def stencil(self, hops: Vector, noise: Vector | None = None) -> Stencil:
        """Takes the flow of hops out of each class. The addition is the third-order one times (1 - roughness⁴)³.

        Differences below `noise`, which is by inner class, are no front.
        """
        tape = hops.tape
        upwind, downwind = (BELOW, ABOVE) if self._direction == UP else (ABOVE, BELOW)
        weight_behind = tape.vector(self._weight_behind)
        weight_ahead = tape.vector(self._weight_ahead)
        flux_per_hop = tape.vector(self.flux_per_hop)
        flux = hops.frozen * flux_per_hop
        centre = flux[INNER]
        behind = centre - flux[upwind]
        ahead = flux[downwind] - centre
        unlimited = weight_behind * behind + weight_ahead * ahead

        curvature = ahead - behind
        gentle_centre = _GENTLE**2 * centre
        norm = behind * behind + ahead * ahead + gentle_centre * centre + _TINY
        if noise is not None:
            norm = norm + noise.frozen * noise.frozen
        roughness = tape.compute(FUNCTIONS["min"], curvature * curvature / norm, 1.0)
        cubed = roughness * roughness * roughness
        smoothness = 1.0 - cubed * roughness
        squared_smoothness = smoothness * smoothness
        limiter = squared_smoothness * smoothness

        # This is the addition's slope by the roughness, times the 2/norm that all slopes of the roughness share.
        by_roughness = -24.0 * (unlimited / norm) * cubed * squared_smoothness
        by_curvature = by_roughness * curvature
        by_norm = by_roughness * roughness
        by_behind = limiter * weight_behind - by_curvature - by_norm * behind
        by_ahead = limiter * weight_ahead + by_curvature - by_norm * ahead
        of_centre = (by_behind - by_ahead - by_norm * gentle_centre) * flux_per_hop[INNER]
        of_upwind = by_behind * -self.flux_per_hop[upwind]
        of_downwind = by_ahead * flux_per_hop[downwind]
        of_noise = None if noise is None else -(by_norm * noise.frozen)
        if self._direction == UP:
            return Stencil(below=of_upwind, centre=of_centre, above=of_downwind, noise=of_noise)
        return Stencil(below=of_downwind, centre=of_centre, above=of_upwind, noise=of_noise)
