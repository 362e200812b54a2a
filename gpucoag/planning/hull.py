"""One bound for the kernels of many central differences, which costs no more to find than that of one."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from gpucoag.arrays import Floats
from gpucoag.formula.interval import bounds
from gpucoag.formula.ranges import Range
from gpucoag.model.kernel import Kernel
from gpucoag.planning.bounds import SYMMETRY_TOLERANCE, sample
from gpucoag.planning.cells import SMALL, Domain
from gpucoag.planning.rounding import ceiling_division

_LEAST_KERNELS = 6  # the sides of three differences
_MOST_EXCESS = 1.15  # over the bound that one difference would have for itself
_CHECKED_CELLS = 40  # beside the small sizes


class Hull(NamedTuple):
    """The least and the greatest rate of all those kernels, by pair of cells."""

    least: Floats
    most: Floats
    brackets: dict[tuple[float, bytes], np.ndarray]  # by majorant, as `WholeSlots` has made them so far

    @classmethod
    def of(cls, by_scheme: Sequence[Sequence[Kernel]], domain: Domain) -> "Hull | None":
        """Returns None unless the hull proves every rate usable, and is nearly as tight as each scheme's bound."""
        kernels = [kernel for scheme_kernels in by_scheme for kernel in scheme_kernels]
        if len(kernels) < _LEAST_KERNELS:
            return None
        formula = kernels[0].node
        if any(kernel.node is not formula for kernel in kernels):
            return None

        parameter_ranges = _parameter_ranges(kernels)
        least, most = bounds(formula, {}, domain.pair_ranges | parameter_ranges)
        is_symmetric = np.abs(most - most.T) <= SYMMETRY_TOLERANCE * most
        if not ((least >= 0) & np.isfinite(most) & is_symmetric).all():
            return None
        if not _is_tight(by_scheme, domain, parameter_ranges):
            return None
        return cls(least=least, most=np.maximum(most, most.T), brackets={})


def _parameter_ranges(kernels: Sequence[Kernel]) -> dict[str, Range]:
    ranges: dict[str, Range] = {}
    for name in kernels[0].params:
        values = [kernel.params[name] for kernel in kernels]
        ranges[name] = (min(values), max(values))
    return ranges


def _is_tight(by_scheme: Sequence[Sequence[Kernel]], domain: Domain, parameter_ranges: dict[str, Range]) -> bool:
    """Says whether, at a sample of sizes, the bound over all parameters stays near the rates of every scheme."""
    stride = ceiling_division(len(domain.low), _CHECKED_CELLS)
    y = np.union1d(domain.low[domain.low < SMALL], domain.low[::stride])
    x = y[:, None]
    _, most = bounds(by_scheme[0][0].node, {}, {"x": (x, x), "y": (y, y)} | parameter_ranges)
    most = np.where(domain.can_meet(x, y), most, 0)
    for kernels in by_scheme:
        rates = np.max([sample(kernel, domain, y, y) for kernel in kernels], axis=0)
        if (most > _MOST_EXCESS * rates).any():
            return False
    return True
