"""A kernel whose dependence on the sizes changes in time."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from gpucoag.arrays import Floats
from gpucoag.formula.node import Node, names_in
from gpucoag.model.kernel import Kernel
from gpucoag.model.terms import Skeleton, Terms
from gpucoag.recent import Recent
from gpucoag.units.typed_unit import TypedUnit

_FITTED_SIZES = 44  # the terms are fitted on all pairs of these, which is about a thousand
_NEIGHBOUR_STRIDE = 4  # every fourth of those brings its next size
_CHECKED_SIZES = 24  # the terms' sum is checked on all pairs of at least this many

_recent_skeletons: Recent[Skeleton] = Recent(capacity=8)


@dataclass(frozen=True, kw_only=True)
class VaryingKernel(Kernel):
    """Called with two sizes, it gives its envelope over all times.

    Attributes:
        skeleton: The moments and the pairs, from which a short sum of tables stands for it.
        time_unit: The unit in which messages give a time.
    """

    skeleton: Skeleton
    time_unit: TypedUnit

    @classmethod
    def of(cls, kernel: Kernel, rate: Node, sizes: Floats, end: float, time_unit: TypedUnit) -> "VaryingKernel":
        """Fits terms to a kernel whose formula has t in it, on these ascending sizes, from time 0 to the end.

        The kernel is one form of `rate`, such as its derivative.
        """
        sample = _sample(sizes)
        rows, columns = np.tril_indices(len(sample))
        pairs = {"x": sample[rows], "y": sample[columns]}
        names = names_in(kernel.node) | names_in(rate)
        params = {name: kernel.params[name] for name in sorted(names) if name in kernel.params}
        skeleton = _recent_skeletons.get(
            (kernel.title, kernel.node, rate, tuple(params.items()), sample.tobytes(), end),
            lambda: Skeleton.of(kernel.title, [kernel.node], rate, kernel.params, pairs, end, time_unit),
        )
        return cls(
            node=kernel.node,
            params=kernel.params,
            title=kernel.title,
            signed=kernel.signed,
            units=kernel.units,
            dimension=kernel.dimension,
            skeleton=skeleton,
            time_unit=time_unit,
        )

    @cached_property
    def terms(self) -> Terms:
        """That sum as a run takes it, with coefficients that are tabulated in time."""
        return Terms.on(self.skeleton)

    def at(self, time: float) -> Kernel:
        """Returns the steady kernel that it equals at this time."""
        title = f"{self.title} at t = {self.time_unit.text(time)}"
        return Kernel(self.node, {**self.params, "t": time}, title, self.signed, self.units, self.dimension)

    def __call__(self, x: ArrayLike, y: ArrayLike) -> Floats:
        tables = self.terms.tables(lambda time: self.at(time)(x, y), is_checked=False)
        return self.terms.envelope(tables)

    @property
    def width(self) -> int:
        return len(self.skeleton.moments)

    @property
    def parts(self) -> list[Kernel]:
        return [self.at(moment) for moment in self.skeleton.moments]

    def require_parts(self, sizes: Floats) -> None:
        stride = max(len(sizes) // _CHECKED_SIZES, 1)
        first = (len(sizes) - 1) % stride  # so that the largest size is among them
        sample = sizes[first::stride]
        self.skeleton.require_close(lambda time: self.at(time)(sample[:, None], sample))

    def tabulated(self, x: np.ndarray, y: np.ndarray) -> tuple[Floats, Floats]:
        tables = self.terms.tables(lambda time: self.at(time).checked(x, y))
        return self.terms.envelope(tables), np.moveaxis(tables, -1, 0)


def _sample(sizes: Floats) -> Floats:
    """Returns sizes spread evenly over these, and some neighbours, between which a rate may nearly cancel."""
    last = len(sizes) - 1
    spread = np.unique(np.linspace(0, last, _FITTED_SIZES).astype(np.int64))
    neighbours = np.minimum(spread[::_NEIGHBOUR_STRIDE] + 1, last)
    return np.union1d(sizes[spread], sizes[neighbours])
