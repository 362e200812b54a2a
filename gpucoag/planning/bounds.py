"""Checks a rate over the sizes that can occur, and bounds it on every pair of cells."""

import numpy as np

from gpucoag.arrays import Floats, Ints
from gpucoag.formula.interval import bounds
from gpucoag.model.kernel import Kernel
from gpucoag.planning.cells import Domain

_SAMPLED_MARGIN = 1.5


def sample(kernel: Kernel, domain: Domain, x: Ints, y: Ints) -> Floats:
    """|rate| on a grid, and zero where the sizes cannot meet."""
    return np.abs(kernel.checked(x[:, None], y, domain.can_meet(x[:, None], y)))


def upper_bound(kernel: Kernel, domain: Domain) -> Floats:
    """A bound on |rate| by pair of cells: proved by interval arithmetic wherever that gives one."""
    low, high = domain.low, domain.high
    sampled = np.maximum(sample(kernel, domain, low, low), sample(kernel, domain, high, high))
    least, most = bounds(kernel.node, kernel.params, {"x": (low[:, None], high[:, None]), "y": (low, high)})
    meets = domain.can_meet(low[:, None], low)
    proved = np.where(meets, np.maximum(most, -least) if kernel.signed else most, 0.0)
    unproved = ~np.isfinite(proved)
    if unproved.any():
        beside = np.maximum(high - domain.stride, low)  # a pole at x = y is steepest next to the diagonal
        guess = np.max([sampled, sample(kernel, domain, low, high), sample(kernel, domain, high, beside)], axis=0)
        proved = np.where(unproved, _SAMPLED_MARGIN * guess, proved)
    lopsided = np.abs(proved - proved.T) / (proved + proved.T + 1e-300)
    if lopsided.max() > 1e-9:  # an asymmetry may hide between the samples
        row, column = np.unravel_index(lopsided.argmax(), lopsided.shape)
        sample(kernel, domain, _inside(domain, int(row)), _inside(domain, int(column)))
    return np.asarray(np.maximum(np.maximum(proved, proved.T), sampled))


def _inside(domain: Domain, index: int) -> Ints:
    count = (domain.high[index] - domain.low[index]) // domain.stride + 1
    steps = np.linspace(0, count - 1, min(count, 1024)).astype(np.int64)
    return np.asarray(domain.low[index] + domain.stride * steps)
