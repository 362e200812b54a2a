"""The penalty on the roughness of curves, as further residuals of the least squares."""

import math
from dataclasses import dataclass

import numpy as np

from gpucoag.arrays import Floats
from gpucoag.fitting.curve_unknowns import CurveUnknowns


@dataclass(frozen=True, eq=False, kw_only=True)
class Penalty:
    """Adds noise_variance × smoothness² × the sum of the squared bends to the cost, for each curve.

    That is a Gaussian prior, under which the middle of a curve's logarithm departs from the line between its ends by
    1/smoothness.

    Attributes:
        likeliest: The smoothness that the data would choose, for each of `curves`.
        noise_variance: That of a weighted residual, which is what one unit of χ² adds to the cost.
        obeys_user: Whether a smoothness that the user gave takes the place of the likeliest.
    """

    curves: tuple[CurveUnknowns, ...]
    likeliest: tuple[float, ...]
    noise_variance: float
    obeys_user: bool

    @property
    def smoothness(self) -> list[float]:
        """The one that applies, for each curve."""
        smoothness = list(self.likeliest)
        for index, curve in enumerate(self.curves):
            if self.obeys_user and curve.curve.smoothness is not None:
                smoothness[index] = curve.curve.smoothness
        return smoothness

    @property
    def weights(self) -> Floats:
        """The factor on each curve's bends."""
        return np.asarray(math.sqrt(self.noise_variance) * np.array(self.smoothness))

    def residuals(self, point: Floats) -> Floats:
        pairs = zip(self.weights, self.curves, strict=True)
        return np.concatenate([weight * curve.bends(point) for weight, curve in pairs])

    def jacobian(self, point: Floats) -> Floats:
        """Return the derivatives by residual and unknown."""
        pairs = zip(self.weights, self.curves, strict=True)
        return np.vstack([weight * curve.slopes_of_bends(point) for weight, curve in pairs])
