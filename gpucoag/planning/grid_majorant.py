"""Majorants on a grid, fitted to a sample of all the classes that it may grow to."""

import math
from collections.abc import Sequence

import numpy as np

from gpucoag.arrays import Floats, Ints
from gpucoag.formula.curves import curves_in
from gpucoag.formula.node import Node
from gpucoag.formula.python_function import calls_function
from gpucoag.model.kernel import Kernel
from gpucoag.model.reach import Reach
from gpucoag.planning.fit import fit, interpolated, with_peaks
from gpucoag.planning.forecast import Typical
from gpucoag.planning.grid_slots import first_extent
from gpucoag.planning.majorant import LARGEST_SUM, Majorant, to_integers
from gpucoag.planning.stated_majorant import tabulate_bases
from gpucoag.planning.weights import Weights
from gpucoag.sizes.grid import Classes

# The sample
_SAMPLES_PER_OCTAVE = 4
_MOST_SAMPLES = 200  # of those that are evenly spaced
_FIRST_SAMPLES = 8  # the smallest classes, which are all sampled
_COMMON_FRACTION = 0.02  # of the start, from which a class is sampled
_PARTNERS = 8  # with which every class is tried for a peak

# The room for sums of tickets
_ROUNDING_HEADROOM = 16  # random rounding keeps the mass only on average
_LEAST_MEAN_TICKETS = 2**7  # so that rounding up to integers wastes under 1% of the attempts
_OPEN_HEADROOM_SHARE = 0.55  # of the bits that a typical sum leaves free; the others resolve small tickets
_START_HEADROOM = 4  # the least room above the start's own sum
_MOST_SIGNED_START_HEADROOM = 64  # the most by which signed particles multiply that

_NEGLIGIBLE = 2.0**-300  # the scale for a rate that is zero throughout


def automatic(
    kernels: Sequence[Kernel],
    reach: Reach,
    classes: Classes,
    headroom: int,
    weights: Weights | None,
    typical: Typical | None,
) -> Majorant:
    """Fits a majorant to these kernels at a sample of the classes. `PairTables` raises it where it falls short."""
    slots = _sampled_slots(reach, classes)
    bound = _largest_rates(kernels, classes.sizes[slots], classes.sizes[slots])
    # The slope by one node of a curve is a narrow peak, which may lie between the samples. Nothing is known
    # of a Python function.
    may_have_peaks = not bound.any() or any(curves_in(kernel.node) or calls_function(kernel.node) for kernel in kernels)
    if may_have_peaks:
        slots = _with_slots_of_peaks(slots, kernels, classes)
        bound = _largest_rates(kernels, classes.sizes[slots], classes.sizes[slots])
    sizes = classes.sizes[slots]
    bound = np.maximum(bound, bound.T)
    if weights:
        bound *= weights.of_pairs(slots[:, None], slots)
    can_merge = bound.any(axis=1)
    if not can_merge.any():
        return Majorant(np.ones((classes.slots, 2), dtype=np.int64), _NEGLIGIBLE, classes)
    sizes = sizes[can_merge]
    bound = bound[can_merge][:, can_merge]

    start_fractions = _fractions_by_sample(sizes, reach.sizes, reach.counts)
    later = []
    if typical:
        later = [_fractions_by_sample(sizes, typical.sizes, shares) for shares in typical.shares]
    relative_mass = max(reach.likely_largest / sizes[0], 2)
    with np.errstate(all="ignore"):
        fitted = fit(
            bound / bound.max(), sizes / sizes[0], start_fractions, relative_mass, later, may_have_peaks=may_have_peaks
        )
    tickets = interpolated(fitted, sizes, classes.sizes[1:]) * math.sqrt(bound.max())
    return _as_majorant(tickets, reach, classes, headroom)


def from_formula(formula: Node, kernels: Sequence[Kernel], reach: Reach, classes: Classes, headroom: int) -> Majorant:
    """Tabulates the user's majorant, and checks it against the kernels at the classes that the tables start with."""
    sizes = classes.sizes[1:]
    majorant = _as_majorant(tabulate_bases(formula, kernels, sizes, sizes), reach, classes, headroom)
    checked_sizes = classes.sizes[1 : first_extent(reach, classes)]
    limit = majorant(checked_sizes[:, None], checked_sizes)
    for kernel in kernels:
        is_exceeded = kernel.checked(checked_sizes[:, None], checked_sizes) > limit
        if is_exceeded.any():
            row, column = np.argwhere(is_exceeded)[0]
            raise kernel.fault(checked_sizes[row], checked_sizes[column], limit[row, column])
    return majorant


def is_negligible(majorant: Majorant) -> bool:
    """Says whether the majorant stands for a rate that was zero at every sample."""
    return majorant.scale == _NEGLIGIBLE


def regridded(majorant: Majorant, reach: Reach, classes: Classes, headroom: int) -> Majorant:
    """Interpolates a majorant of another grid at these classes. `PairTables` raises it where it falls short."""
    assert isinstance(majorant.cells, Classes)
    tickets = majorant.tickets[1:].astype(np.float64) * math.sqrt(majorant.scale)
    return _as_majorant(interpolated(tickets, majorant.cells.sizes[1:], classes.sizes[1:]), reach, classes, headroom)


def _sampled_slots(reach: Reach, classes: Classes) -> Ints:
    """Returns evenly spaced slots, the start's commonest, the first few and the last."""
    stride = max(classes.grid.resolution // _SAMPLES_PER_OCTAVE, classes.slots // _MOST_SAMPLES, 1)
    spaced = np.arange(1, classes.slots, stride)
    common = classes.slots_of(reach.keys)[reach.counts > _COMMON_FRACTION * reach.counts.sum()]
    first = range(1, min(1 + _FIRST_SAMPLES, classes.slots))
    return np.union1d(spaced, [*common, *first, classes.slots - 1])


def _largest_rates(kernels: Sequence[Kernel], sizes: Floats, partners: Floats) -> Floats:
    """Returns the largest magnitude of the kernels, by size and partner. A bad rate is refused once it is reached."""
    rates = np.max([np.abs(kernel(sizes[:, None], partners)) for kernel in kernels], axis=0)
    return np.asarray(np.nan_to_num(rates, posinf=0))


def _with_slots_of_peaks(sampled: Ints, kernels: Sequence[Kernel], classes: Classes) -> Ints:
    """Adds to the sample the slots at which a rate has a peak that the sample would miss."""
    partners = classes.sizes[sampled[:: math.ceil(len(sampled) / _PARTNERS)]]
    sizes = classes.sizes[1:]
    return 1 + with_peaks(sampled - 1, sizes, _largest_rates(kernels, sizes, partners))


def _fractions_by_sample(samples: Floats, sizes: np.ndarray, counts: Floats) -> Floats:
    """Moves each count to the first sampled size that is not below its own, and normalises the sums."""
    sample_of_size = np.minimum(np.searchsorted(samples, sizes), len(samples) - 1)
    return np.asarray(np.bincount(sample_of_size, counts, len(samples)) / counts.sum())


def _as_majorant(tickets: Floats, reach: Reach, classes: Classes, headroom: int) -> Majorant:
    """Makes a majorant of real tickets, which are by slot from 1 on and then by basis."""
    integers, scale = to_integers(tickets, _largest_sum(tickets, reach, classes, headroom))
    slot_zero = np.ones_like(integers[:1])
    return Majorant(np.vstack([slot_zero, integers]), scale, classes)


def _largest_sum(tickets: Floats, reach: Reach, classes: Classes, headroom: int) -> Floats:
    """Returns for each basis the largest sum over a replica's particles that the integers must have room for."""
    start_tickets = tickets[classes.slots_of(reach.keys) - 1]
    start_sum = reach.counts @ start_tickets
    mean = start_sum / reach.counts.sum()
    if reach.is_open:  # neither the number nor the mass is limited
        largest_sum = mean * reach.particles * (LARGEST_SUM / reach.particles) ** _OPEN_HEADROOM_SHARE
    else:
        sizes = classes.sizes[1:]
        is_reachable = sizes <= 2 * reach.mass
        limit_by_number = reach.particles * tickets[is_reachable].max(axis=0)
        limit_by_mass = reach.mass * (tickets[is_reachable] / sizes[is_reachable, None]).max(axis=0)
        largest_sum = headroom * _ROUNDING_HEADROOM * np.minimum(limit_by_number, limit_by_mass)
        largest_sum = np.minimum(largest_sum, mean * LARGEST_SUM / _LEAST_MEAN_TICKETS)
    start_headroom = min(headroom, _MOST_SIGNED_START_HEADROOM) * _START_HEADROOM
    return np.asarray(np.maximum(largest_sum, start_headroom * (start_sum + start_tickets.max(axis=0))))
