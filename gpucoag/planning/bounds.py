"""Checks a rate over the sizes that can occur, and bounds it on every pair of cells."""

import numpy as np

from gpucoag.arrays import Floats, Ints
from gpucoag.formula.interval import bounds
from gpucoag.model.kernel import Kernel
from gpucoag.planning.cells import Domain

SYMMETRY_TOLERANCE = 1e-9  # relative; the bounds of a symmetric kernel differ by rounding alone
_SAMPLED_MARGIN = 1.5  # over sampled values, where no bound is proved; the check at each attempt guards it
_MOST_SIZES_IN_A_CELL = 1024  # that are checked for an asymmetry


def sample(kernel: Kernel, domain: Domain, x: Ints, y: Ints) -> Floats:
    """Returns |rate| by x and y, and zero where the sizes cannot meet. It refuses a bad rate."""
    return np.abs(kernel.checked(x[:, None], y, domain.can_meet(x[:, None], y)))


def upper_bound(kernel: Kernel, domain: Domain) -> Floats:
    """Returns a bound on |rate| by pair of cells. It is proved wherever interval arithmetic gives a finite one."""
    low, high = domain.low, domain.high
    sampled = np.maximum(sample(kernel, domain, low, low), sample(kernel, domain, high, high))
    least, most = bounds(kernel.node, kernel.params, domain.pair_ranges)
    magnitude = np.maximum(most, -least) if kernel.signed else most
    bound = np.where(domain.can_meet(low[:, None], low), magnitude, 0.0)

    is_unproved = ~np.isfinite(bound)
    if is_unproved.any():
        below_high = np.maximum(high - domain.stride, low)  # a pole at x = y is steepest next to the diagonal
        samples = [sampled, sample(kernel, domain, low, high), sample(kernel, domain, high, below_high)]
        bound = np.where(is_unproved, _SAMPLED_MARGIN * np.max(samples, axis=0), bound)

    _check_symmetry(kernel, domain, bound)
    return np.asarray(np.maximum(np.maximum(bound, bound.T), sampled))


def _check_symmetry(kernel: Kernel, domain: Domain, bound: Floats) -> None:
    """Samples densely where the bound is least symmetric, since an asymmetry may hide between the cells' ends."""
    asymmetry = np.abs(bound - bound.T) / (bound + bound.T + 1e-300)
    if asymmetry.max() > SYMMETRY_TOLERANCE:
        row, column = np.unravel_index(asymmetry.argmax(), asymmetry.shape)
        sample(kernel, domain, _sizes_in_cell(domain, int(row)), _sizes_in_cell(domain, int(column)))


def _sizes_in_cell(domain: Domain, index: int) -> Ints:
    count = (domain.high[index] - domain.low[index]) // domain.stride + 1
    steps = np.linspace(0, count - 1, min(count, _MOST_SIZES_IN_A_CELL)).astype(np.int64)
    return np.asarray(domain.low[index] + domain.stride * steps)
