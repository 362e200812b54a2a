"""One bound for the kernels of many central differences, which costs no more to find than that of one."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from gpucoag.arrays import Floats
from gpucoag.formula.interval import bounds
from gpucoag.formula.ranges import Range
from gpucoag.model.kernel import Kernel
from gpucoag.planning.bounds import sample
from gpucoag.planning.cells import SMALL, Domain

_LEAST_KERNELS = 6
_MOST_EXCESS = 1.15  # over the bound that one difference would have for itself
_CHECKED_CELLS = 40  # beside the small sizes


class Hull(NamedTuple):
    """The least and the greatest rate of them all, by pair of cells."""

    least: Floats
    most: Floats
    brackets: dict[tuple[float, bytes], np.ndarray]  # by majorant, as `WholeSlots` has made them so far

    @classmethod
    def of(cls, by_scheme: Sequence[Sequence[Kernel]], domain: Domain) -> "Hull | None":
        """None unless it proves that every rate is usable, and is nearly as tight as each scheme's own bound."""
        kernels = [each for own in by_scheme for each in own]
        if len(kernels) < _LEAST_KERNELS or any(each.node is not kernels[0].node for each in kernels):
            return None
        values = {name: [each.params[name] for each in kernels] for name in kernels[0].params}
        ranges: dict[str, Range] = {"x": (domain.low[:, None], domain.high[:, None]), "y": (domain.low, domain.high)}
        spans = {name: (min(own), max(own)) for name, own in values.items()}
        least, most = bounds(kernels[0].node, {}, ranges | spans)
        if not ((least >= 0) & np.isfinite(most) & (np.abs(most - most.T) <= 1e-9 * most)).all():
            return None
        sizes = np.union1d(domain.low[domain.low < SMALL], domain.low[:: -(-len(domain.low) // _CHECKED_CELLS)])
        highest = bounds(kernels[0].node, {}, {"x": (sizes[:, None],) * 2, "y": (sizes,) * 2} | spans)[1]
        highest = highest * domain.can_meet(sizes[:, None], sizes)
        for own in by_scheme:
            if (highest > _MOST_EXCESS * np.max([sample(each, domain, sizes, sizes) for each in own], axis=0)).any():
                return None
        return cls(least, np.maximum(most, most.T), {})
