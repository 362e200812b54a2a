"""A kernel whose dependence on the sizes changes in time."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from gpucoag.arrays import Floats
from gpucoag.formula.node import Node
from gpucoag.model.kernel import Kernel
from gpucoag.model.terms import Terms

_SAMPLES = 44  # sizes, all pairs of which make the sample


@dataclass(frozen=True, kw_only=True)
class VaryingKernel(Kernel):
    """Called with two sizes, it gives its envelope over all times."""

    terms: Terms

    @classmethod
    def of(cls, kernel: Kernel, rate: Node, sizes: Floats, end: float) -> "VaryingKernel":
        """For a form of a rate that has t in it, on these ascending sizes."""
        sampled = sizes[np.unique(np.linspace(0, len(sizes) - 1, _SAMPLES).astype(np.int64))]
        sampled = np.union1d(sampled, sizes[np.minimum(np.searchsorted(sizes, sampled[::4]) + 1, len(sizes) - 1)])
        x, y = sampled[np.array(np.tril_indices(len(sampled)))]
        return cls(
            **vars(kernel), terms=Terms.of(kernel.title, [kernel.node], rate, kernel.params, {"x": x, "y": y}, end)
        )

    def at(self, time: float) -> Kernel:
        return Kernel(self.node, {**self.params, "t": time}, f"{self.title} at t = {time:g}", self.signed)

    def __call__(self, x: ArrayLike, y: ArrayLike) -> Floats:
        return self.terms.envelope(self.terms.tables(lambda time: self.at(time)(x, y), is_checked=False))

    @property
    def width(self) -> int:
        return len(self.terms.moments)

    @property
    def parts(self) -> list[Kernel]:
        return [self.at(moment) for moment in self.terms.moments]

    def shares_at(self, time: float) -> Floats:
        return np.asarray(self.terms.combination @ self.terms.at(time))

    def require_parts(self, sizes: Floats) -> None:
        sampled = sizes[:: -max(len(sizes) // 24, 1)][::-1]
        self.terms.tables(lambda time: self.at(time)(sampled[:, None], sampled))

    def tabulated(self, x: np.ndarray, y: np.ndarray) -> tuple[Floats, Floats]:
        tables = self.terms.tables(lambda time: self.at(time).checked(x, y))
        return self.terms.envelope(tables), np.moveaxis(tables, -1, 0)
