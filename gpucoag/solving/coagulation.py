"""One kernel's rates in the fixed-pivot sectional equation, which is the mean field of rounding at random.

The larger particle of a pair hops up, or stays, and the smaller one is gone. Leaving out the pairs that stay avoids a
difference of huge terms, and most of the equation's stiffness.

An octave's rates with all lower octaves are a short sum of *products*, each a function of the larger particle times one
of the smaller. A kernel that varies in time is a sum of steady *parts*, and a steady kernel has one part.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from gpucoag.arrays import Floats, Ints
from gpucoag.model.cross_approximation import cross_approximation
from gpucoag.model.kernel import Kernel
from gpucoag.solving.octaves import Octaves

_CLASSES_AT_ONCE = 128  # for which the kernel is evaluated in one call, which bounds the memory
_LEAST_PLACES_TO_FACTOR = 5  # with fewer, no sum of products is much shorter than one product for each place
_FACTORING_TOLERANCE = 1e-12  # of an entry, once its row and its column are scaled to a greatest entry of 1
_TINY = 1e-300  # keeps a division by an empty row or column finite
_COST_WITHIN_OCTAVE = 20  # of one pair, in about nanoseconds; one entry of a product costs 1
_ONE_GAP = np.array([-1.0, 1.0])  # a hop by one gap, by length


class _OctaveRates(NamedTuple):
    """The rates at which the particles of one octave meet smaller ones."""

    within: Floats  # by part, the larger one's place, and the smaller one's place in the same octave
    of_larger: Floats  # by place and product
    of_smaller: Floats  # by part, product, and slot in the lower octaves

    @property
    def rank(self) -> int:
        return int(self.of_larger.shape[1])

    @property
    def has_rates(self) -> bool:
        return bool(self.rank or self.within.any())


class _Tables(NamedTuple):
    """The tables that may vary in time. The products of all octaves are numbered in one sequence."""

    within: Floats  # by octave, the larger one's place and the smaller one's
    lower: Floats  # each product's function of the smaller particle, by product and slot
    near: Floats  # the same for the near octaves alone, by product and place in those
    far: Floats  # the same below the near octaves, times the chance of a hop by one gap


class CoagulationRates:
    """The rates of one kernel, or of one derivative of it, times a scale.

    Its methods take the density of the partners by row and slot, and are linear in it.

    Attributes:
        cost: The work of using it once, in about nanoseconds; 0 if all its rates are 0.
    """

    def __init__(self, kernel: Kernel, scale: float, most_rows: int) -> None:
        self._kernel = kernel
        self._scale = scale
        self._most_rows = most_rows
        self._by_octave: list[_OctaveRates] = []

    def extend(self, octaves: Octaves) -> None:
        """Moves to a larger truncation. It must be called before any use."""
        self._octaves = octaves
        self._kernel.require_parts(octaves.classes.sizes[1:])
        self._by_octave = self._by_octave[:-1]  # the last octave was not full
        octaves_at_once = max(_CLASSES_AT_ONCE // octaves.resolution, 1)
        for first in range(len(self._by_octave), len(octaves.slots), octaves_at_once):
            self._by_octave += self._tabulate(octaves.slots[first : first + octaves_at_once])

        # Octaves above the last that has any rate are left out, as in the slope of a kernel's branch for small sizes.
        active = list(self._by_octave)
        while len(active) > 1 and not active[-1].has_rates:
            active.pop()
        self._slots = octaves.slots[: len(active), None]
        self._stack_larger(active)
        self._stack_smaller(active)
        self._hops = np.zeros((self._most_rows, len(active), octaves.resolution, octaves.lattice_points + 1))
        self.cost = 0
        if active[-1].has_rates:
            self.cost = self._by_part.lower.size + _COST_WITHIN_OCTAVE * self._now.within.size

    def _tabulate(self, slots: Ints) -> list[_OctaveRates]:
        """Returns the rates of some octaves, whose slots are by octave and place."""
        sizes = self._octaves.classes.sizes
        is_class = slots.ravel() > 0
        larger = slots.ravel()[is_class, None]
        smaller = np.arange(1, larger.max() + 1)
        # Each pair counts once, under its larger particle, and so a pair of one class counts half.
        share = self._scale * np.select([larger > smaller, larger == smaller], [1.0, 0.5])
        parts = self._kernel.parts
        rates = np.zeros((len(parts), slots.size, len(smaller) + 1))
        for index, part in enumerate(parts):
            rates[index, is_class, 1:] = share * part.checked(sizes[larger], sizes[smaller])

        by_octave = []
        for octave_slots, octave_rates in zip(slots, np.split(rates, len(slots), axis=1), strict=True):
            first_slot = octave_slots[octave_slots > 0][0]
            of_larger, of_smaller = _as_products(octave_rates[..., :first_slot])
            by_octave.append(_OctaveRates(octave_rates[..., octave_slots], of_larger, of_smaller))
        return by_octave

    def _stack_larger(self, active: Sequence[_OctaveRates]) -> None:
        """Pads each octave's functions of the larger particle to the highest rank, so that one call serves all."""
        ranks = np.array([octave.rank for octave in active])
        self._of_larger = np.zeros((len(active), self._octaves.resolution, ranks.max()))
        for index, octave in enumerate(active):
            self._of_larger[index, :, : octave.rank] = octave.of_larger
        is_product = np.arange(ranks.max()) < ranks[:, None]
        self._unpadded = np.flatnonzero(is_product)
        self._products = np.zeros(is_product.shape, dtype=np.int64)  # each one's number, by octave
        self._products[is_product] = np.arange(ranks.sum())

    def _stack_smaller(self, active: Sequence[_OctaveRates]) -> None:
        """Joins the octaves' functions of the smaller particle, and splits them into near and far partners."""
        octaves = self._octaves
        sizes = octaves.classes.sizes[: self._slots.max() + 1]
        octave_of_product = np.arange(len(active)).repeat([octave.rank for octave in active])
        lower = np.zeros((len(active[0].within), len(octave_of_product), len(sizes)))
        for index, octave in enumerate(active):
            lower[:, octave_of_product == index, : octave.of_smaller.shape[-1]] = octave.of_smaller

        # Empty octaves stand below the first, so that every octave has equally many near ones.
        padded_slots = np.pad(octaves.slots, ((octaves.near_octaves, 0), (0, 0)))
        near_slots = padded_slots[octave_of_product[:, None] + np.arange(octaves.near_octaves)]
        self._near_slots = near_slots.reshape(len(octave_of_product), len(octaves.length_chances))
        near = np.take_along_axis(lower, self._near_slots[None], axis=2)
        far = lower * (sizes / octaves.gaps[octave_of_product, None])
        np.put_along_axis(far, self._near_slots[None], 0, axis=2)

        within = np.stack([octave.within for octave in active], axis=1)
        self._by_part = _Tables(within=within, lower=lower, near=near, far=far)
        self._now = _Tables(*(table[0] for table in self._by_part))

    def set_time(self, time: float) -> None:
        shares = self._kernel.shares_at(time)
        if shares is not None:
            self._now = _Tables(*(_sum_of_parts(shares, table) for table in self._by_part))

    def hops(self, partners: Floats) -> Floats:
        """Returns the rates at which one particle hops, by row and then as `Octaves` has them.

        They end at the last octave that has any. The next call writes over them, since a new array would cost more
        than filling it.
        """
        tables = self._now
        resolution = self._octaves.resolution
        hops = self._hops[: len(partners)]

        # Partners of lower octaves cause hops of at most `resolution` gaps.
        by_length = (tables.near * partners.take(self._near_slots, axis=1)) @ self._octaves.length_chances
        by_length[..., : len(_ONE_GAP)] += tables.far @ partners[:, : tables.far.shape[1], None] * _ONE_GAP
        np.matmul(self._of_larger, by_length.take(self._products, axis=1), out=hops[..., : resolution + 1])

        # A partner of the same octave causes a hop of `resolution` gaps plus its place, so one length is shared.
        at_shared_length = hops[..., resolution].copy()
        by_place = partners.take(self._slots, axis=1)
        np.multiply(tables.within, by_place, out=hops[..., resolution : 2 * resolution])
        hops[..., resolution] += at_shared_length
        hops[..., :1] -= tables.within @ by_place.swapaxes(-1, -2)
        return hops

    def with_larger(self, partners: Floats) -> Floats:
        """Returns the rate at which one particle meets larger ones, by row and slot."""
        tables = self._now
        by_place = partners.take(self._slots, axis=1)
        by_product = (by_place @ self._of_larger).reshape(len(partners), 1, -1).take(self._unpadded, axis=-1)
        rates = self._octaves.by_slot(by_place @ tables.within)
        rates[:, : tables.lower.shape[1]] += (by_product @ tables.lower)[:, 0]
        return rates

    def with_smaller(self, partners: Floats) -> Floats:
        """Returns the rate at which one particle meets smaller ones, by row and slot."""
        tables = self._now
        by_product = tables.lower @ partners[:, : tables.lower.shape[1], None]
        lower = self._of_larger @ by_product.take(self._products, axis=1)
        within = tables.within @ partners.take(self._slots, axis=1).swapaxes(-1, -2)
        return self._octaves.by_slot(lower + within)


def _sum_of_parts(shares: Floats, by_part: Floats) -> Floats:
    return (shares @ by_part.reshape(len(shares), -1)).reshape(by_part.shape[1:])


def _as_products(rates: Floats) -> tuple[Floats, Floats]:
    """Writes rates by part, place and slot as a sum of products, and returns `of_larger` and `of_smaller`.

    A rough kernel has no short sum, and gets one product for each place.
    """
    part_count, place_count, slot_count = rates.shape
    has_rates = rates.any(axis=(0, 2))
    if has_rates.sum() >= _LEAST_PLACES_TO_FACTOR:
        matrix = rates.transpose(1, 0, 2).reshape(place_count, -1)
        column_scales = np.maximum(np.abs(matrix).max(axis=0), _TINY)
        matrix = matrix / column_scales
        row_scales = np.maximum(np.abs(matrix).max(axis=1, keepdims=True), _TINY)
        crosses = cross_approximation(matrix / row_scales, _FACTORING_TOLERANCE, most_rank=int(has_rates.sum()) // 2)
        if crosses is not None:
            of_larger = np.array([cross.left for cross in crosses]).T * row_scales
            of_smaller = np.array([cross.right for cross in crosses]) * column_scales
            return of_larger, of_smaller.reshape(-1, part_count, slot_count).transpose(1, 0, 2)
    return np.eye(place_count)[:, has_rates], rates[:, has_rates]
