"""How many real particles a simulated one stands for."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from gpucoag.arrays import Floats

_LEAST_EXPONENT = 1e-6  # below it the reference hardly matters, and the power 1/exponent loses its digits


@dataclass(frozen=True)
class Weighting:
    """A particle of size x has the weight (x/reference)^(-exponent), relative to one of a run without weights."""

    exponent: float = 0.0
    reference: float = 1.0

    @classmethod
    def keeping_number(cls, exponent: float, sizes: np.ndarray, shares: Floats) -> "Weighting":
        """Returns the weighting that gives these shares by size as many simulated particles as they have without."""
        largest = float(sizes.max())
        if exponent <= _LEAST_EXPONENT:
            return cls(exponent, largest)
        mean_lightness = float(shares @ (sizes / largest) ** exponent / shares.sum())
        return cls(exponent, largest * mean_lightness ** (1 / exponent))

    def lightness(self, sizes: ArrayLike) -> Floats:
        """Returns one over the weight of each size. Size 0 is nothing, and gets 0."""
        ratios = np.asarray(sizes, dtype=np.float64) / self.reference
        return np.where(ratios > 0, ratios**self.exponent, 0)

    def weights(self, sizes: ArrayLike) -> Floats:
        """Returns the weight of each size, and 0 for size 0."""
        lightness = self.lightness(sizes)
        return np.asarray(np.divide(1, lightness, out=np.zeros_like(lightness), where=lightness > 0))
