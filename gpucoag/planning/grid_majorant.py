"""Majorants on a grid, fitted to a sample of all the classes that it may grow to."""

import math
from collections.abc import Sequence

import numpy as np

from gpucoag.arrays import Floats
from gpucoag.formula.node import Node
from gpucoag.model.kernel import Kernel
from gpucoag.model.reach import Reach
from gpucoag.planning.fit import fit
from gpucoag.planning.forecast import Typical
from gpucoag.planning.grid_slots import first_extent
from gpucoag.planning.majorant import LARGEST_SUM, Majorant, formula_columns, to_integers
from gpucoag.planning.weights import Weights
from gpucoag.sizes.grid import Classes

_SAMPLES_PER_OCTAVE, _MOST_SAMPLES = 4, 200
_NEGLIGIBLE = 2.0**-300  # the scale for a rate that is zero throughout
_ROUNDING_HEADROOM = 16  # random rounding keeps the mass only on average
_LEAST_MEAN_TICKETS = 2**7
_OPEN_HEADROOM_SHARE = 0.55  # of the bits that a typical sum leaves free; the rest resolve small tickets


def automatic(
    kernels: Sequence[Kernel],
    reach: Reach,
    classes: Classes,
    headroom: int,
    weights: Weights | None,
    typical: Typical | None,
) -> Majorant:
    own = classes.slots_of(reach.keys)
    stride = max(classes.grid.resolution // _SAMPLES_PER_OCTAVE, classes.slots // _MOST_SAMPLES, 1)
    common = own[reach.counts > 0.02 * reach.counts.sum()]
    slots = np.union1d(
        np.arange(1, classes.slots, stride), [*common, *range(1, min(9, classes.slots)), classes.slots - 1]
    )
    sizes = classes.sizes[slots]
    bound = np.max([np.abs(kernel(sizes[:, None], sizes)) for kernel in kernels], axis=0)
    bound = np.nan_to_num(np.maximum(bound, bound.T), posinf=0)  # a bad rate is refused if its class is reached
    if weights:
        bound *= weights.of_pairs(slots[:, None], slots)
    active = bound.any(axis=1)
    if not active.any():
        return Majorant(np.ones((classes.slots, 2), dtype=np.int64), _NEGLIGIBLE, classes)
    sizes, bound = sizes[active], bound[active][:, active]

    def gathered(own: np.ndarray, counts: Floats) -> Floats:
        nearest = np.minimum(np.searchsorted(sizes, own), len(sizes) - 1)
        return np.asarray(np.bincount(nearest, counts, len(sizes)) / counts.sum())

    fractions, mass = gathered(reach.sizes, reach.counts), max(reach.likely_largest / sizes[0], 2)
    later = [gathered(typical.sizes, each) for each in typical.shares] if typical else []
    with np.errstate(all="ignore"):
        fitted = fit(bound / bound.max(), sizes / sizes[0], fractions, mass, later)
    logs = [np.interp(np.log(classes.sizes[1:]), np.log(sizes), np.log(column)) for column in fitted.T]
    return _as_majorant(np.exp(np.stack(logs, axis=1)) * math.sqrt(bound.max()), reach, classes, headroom)


def from_formula(root: Node, kernels: Sequence[Kernel], reach: Reach, classes: Classes, headroom: int) -> Majorant:
    sizes = classes.sizes[1:]
    majorant = _as_majorant(formula_columns(root, kernels, sizes, sizes), reach, classes, headroom)
    sizes = sizes[: first_extent(reach, classes) - 1]
    limit = majorant(sizes[:, None], sizes)
    for kernel in kernels:
        for row, column in np.argwhere(kernel.checked(sizes[:, None], sizes) > limit):
            raise kernel.fault(sizes[row], sizes[column], limit[row, column])
    return majorant


def _as_majorant(tickets: Floats, reach: Reach, classes: Classes, headroom: int) -> Majorant:
    """`tickets` start at slot 1."""
    own = tickets[classes.slots_of(reach.keys) - 1]
    at_start = reach.counts @ own
    mean = at_start / reach.counts.sum()
    if reach.is_open:
        largest_sum = mean * reach.particles * (LARGEST_SUM / reach.particles) ** _OPEN_HEADROOM_SHARE
    else:
        sizes = classes.sizes[1:]
        real = sizes <= 2 * reach.mass
        by_mass = reach.mass * (tickets[real] / sizes[real, None]).max(axis=0)
        largest_sum = headroom * _ROUNDING_HEADROOM * np.minimum(reach.particles * tickets[real].max(axis=0), by_mass)
        largest_sum = np.minimum(largest_sum, mean * LARGEST_SUM / _LEAST_MEAN_TICKETS)
    table, scale = to_integers(tickets, np.maximum(largest_sum, min(headroom, 64) * 4 * (at_start + own.max(axis=0))))
    return Majorant(np.vstack([np.ones_like(table[:1]), table]), scale, classes)
