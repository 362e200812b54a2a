"""Checks a rate over the sizes that can occur, and bounds it on every pair of cells."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from gpucoag.arrays import Floats, Ints
from gpucoag.errors import InputError
from gpucoag.formula.interval import bounds
from gpucoag.formula.tree import Node, evaluate
from gpucoag.planning.cells import Domain

_SAMPLED_MARGIN = 1.5


@dataclass(frozen=True)
class Rate:
    """A formula in x and y at given parameters: a kernel, or its derivative, which may be negative."""

    node: Node
    params: Mapping[str, float]
    title: str
    signed: bool = False

    def __call__(self, x: Ints, y: Ints) -> Floats:
        return evaluate(self.node, {**self.params, "x": x, "y": y})

    def fault(self, x: int, y: int, majorant: float = np.inf) -> InputError:
        """The error for a pair whose rate is unusable or above the majorant."""
        value = float(self(np.array(x), np.array(y)))
        where = f"{self.title} is {value:.6g} for the pair of sizes ({x}, {y})"
        if not np.isfinite(value):
            return InputError(f"{where}. Rates must be finite.")
        if value < 0 and not self.signed:
            return InputError(f"{where}. Rates must not be negative.")
        return InputError(f"{where}, above the majorant's {majorant:.6g}. Give a larger --majorant.")


def sample(rate: Rate, domain: Domain, x: Ints, y: Ints) -> Floats:
    """|rate| on a grid, zero where the sizes cannot meet. Refuses what is no symmetric rate."""
    meets = domain.can_meet(x[:, None], y)
    values = np.where(meets, rate(x[:, None], y), 0.0)
    usable = np.isfinite(values) if rate.signed else np.isfinite(values) & (values >= 0)
    if not usable.all():
        row, column = np.argwhere(~usable)[0]
        raise rate.fault(int(x[row]), int(y[column]))
    mirrored = values.T if x is y else np.where(meets, rate(y, x[:, None]), 0.0)
    size = np.abs(values)
    # The second allowance is for cancellation, which leaves an error on the scale of nearby rates.
    nearby = np.maximum(np.roll(size, 1, axis=0), np.roll(size, 1, axis=1))
    symmetric = np.abs(values - mirrored) <= 1e-9 * size + 1e-13 * nearby
    if not symmetric.all():
        row, column = np.argwhere(~symmetric)[0]
        raise InputError(
            f"{rate.title} is not symmetric: it is {values[row, column]:.10g} at (x, y) = "
            f"({x[row]}, {y[column]}) but {mirrored[row, column]:.10g} at ({y[column]}, {x[row]})."
        )
    return size


def upper_bound(rate: Rate, domain: Domain) -> Floats:
    """A bound on |rate| by pair of cells: proved by interval arithmetic wherever that gives one."""
    low, high = domain.low, domain.high
    sampled = np.maximum(sample(rate, domain, low, low), sample(rate, domain, high, high))
    ranges = {name: (value, value) for name, value in rate.params.items()}
    least, most = bounds(rate.node, {**ranges, "x": (low[:, None], high[:, None]), "y": (low, high)})
    meets = domain.can_meet(low[:, None], low)
    proved = np.where(meets, np.maximum(most, -least) if rate.signed else most, 0.0)
    unproved = ~np.isfinite(proved)
    if unproved.any():
        proved = np.where(unproved, _SAMPLED_MARGIN * np.maximum(sampled, sample(rate, domain, low, high)), proved)
    lopsided = np.abs(proved - proved.T) / (proved + proved.T + 1e-300)
    if lopsided.max() > 1e-9:  # an asymmetry may hide between the samples
        row, column = np.unravel_index(lopsided.argmax(), lopsided.shape)
        sample(rate, domain, _inside(domain, int(row)), _inside(domain, int(column)))
    return np.asarray(np.maximum(np.maximum(proved, proved.T), sampled))


def _inside(domain: Domain, index: int) -> Ints:
    count = (domain.high[index] - domain.low[index]) // domain.stride + 1
    steps = np.linspace(0, count - 1, min(count, 1024)).astype(np.int64)
    return np.asarray(domain.low[index] + domain.stride * steps)
