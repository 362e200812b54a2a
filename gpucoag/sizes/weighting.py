"""How many real particles a simulated one stands for."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from gpucoag.arrays import Floats


@dataclass(frozen=True)
class Weighting:
    """A particle of size x has the weight (x/reference)^(-exponent), relative to one of a run without weights."""

    exponent: float = 0.0
    reference: float = 1.0

    @classmethod
    def keeping_number(cls, exponent: float, sizes: np.ndarray, shares: Floats) -> "Weighting":
        """The one under which particles with these shares by size take as many simulated ones as without weights."""
        largest = float(sizes.max())
        mean = float(shares @ (sizes / largest) ** exponent / shares.sum())
        return cls(exponent, largest * mean ** (1 / exponent) if exponent > 1e-6 else largest)

    def lightness(self, sizes: ArrayLike) -> Floats:
        """One over the weight. Size 0 is nothing, and has none."""
        ratios = np.asarray(sizes, dtype=np.float64) / self.reference
        return np.where(ratios > 0, ratios**self.exponent, 0)

    def weights(self, sizes: ArrayLike) -> Floats:
        lightness = self.lightness(sizes)
        return np.asarray(np.divide(1, lightness, out=np.zeros_like(lightness), where=lightness > 0))
