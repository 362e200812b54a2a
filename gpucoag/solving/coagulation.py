"""One kernel's rates in the fixed-pivot sectional equation, which is the mean field of rounding at random.

The larger particle of a pair hops up, or stays, and the smaller one is gone. Leaving out the pairs that stay avoids a
difference of huge terms, and most of the equation's stiffness.
"""

from typing import NamedTuple

import numpy as np

from gpucoag.arrays import Floats
from gpucoag.model.kernel import Kernel
from gpucoag.solving.octaves import Octaves

_ROWS_AT_ONCE, _LEAST_TO_FACTOR = 128, 5
_ONE_GAP = np.array([-1.0, 1.0])  # that hop, by length
_RESIDUAL = 1e-12  # of an entry, once its row and its column are scaled


class _Octave(NamedTuple):
    """Its particles' rates with smaller ones. Those with lower octaves are a sum of products, mostly a short one."""

    own: Floats  # by the kernel's steady part, the larger place and the smaller
    of_larger: Floats  # by place and product
    of_smaller: Floats  # by part, product and slot

    @property
    def has_rates(self) -> bool:
        return bool(self.of_larger.size or self.own.any())


class Coagulation:
    """Partners are densities by row of the state and slot."""

    def __init__(self, kernel: Kernel, scale: float, rows: int) -> None:
        self._kernel, self._scale, self._rows, self._done = kernel, scale, rows, list[_Octave]()

    def extend(self, octaves: Octaves) -> None:
        self._octaves, sizes, count = octaves, octaves.classes.sizes, len(octaves.slots)
        self._kernel.require_parts(sizes[1:])
        self._done, step = self._done[:-1], max(_ROWS_AT_ONCE // octaves.resolution, 1)  # the last was not full
        for first in range(len(self._done), count, step):
            self._done += self._tabulated(octaves.slots[first : first + step])
        # Octaves above the last that has any rate are left out, as in the slope of a kernel's branch for small sizes.
        count = 1 + max((octave for octave, each in enumerate(self._done) if each.has_rates), default=0)
        self._slots, active = octaves.slots[:count, None], self._done[:count]
        sizes, ranks = sizes[: self._slots.max() + 1], np.array([each.of_larger.shape[1] for each in active])
        owners, is_used = np.arange(count).repeat(ranks), np.arange(ranks.max()) < ranks[:, None]
        self._products = np.where(is_used, is_used.cumsum().reshape(is_used.shape) - 1, 0)
        self._used = np.flatnonzero(is_used)
        self._of_larger = np.zeros((count, octaves.resolution, ranks.max()))
        whole = np.zeros((len(self._done[0].own), len(owners), len(sizes)))
        for octave, (each, end) in enumerate(zip(active, ranks.cumsum(), strict=True)):
            self._of_larger[octave, :, : ranks[octave]] = each.of_larger
            whole[:, end - ranks[octave] : end, : each.of_smaller.shape[-1]] = each.of_smaller
        below = np.pad(octaves.slots, ((octaves.near, 0), (0, 0)))[owners[:, None] + np.arange(octaves.near)]
        self._near_slots = below.reshape(len(owners), len(octaves.lengths))
        near, far = np.take_along_axis(whole, self._near_slots[None], 2), whole * (sizes / octaves.gaps[owners, None])
        np.put_along_axis(far, self._near_slots[None], 0, 2)
        self._by_part = [np.stack([each.own for each in active], axis=1), near, far, whole]
        self._own, self._near, self._far, self._whole = (each[0] for each in self._by_part)
        self._hops = np.zeros((self._rows, count, octaves.resolution, 3 * octaves.resolution + 1))
        self.cost = (whole.size + 20 * self._own.size) * active[-1].has_rates

    def _tabulated(self, slots: np.ndarray) -> list[_Octave]:
        high, sizes = slots[slots > 0], self._octaves.classes.sizes
        low, parts = np.arange(1, high[-1] + 1), self._kernel.parts
        rates = np.zeros((len(parts), slots.size, len(low) + 1))
        share = self._scale * ((high[:, None] > low) + (high[:, None] == low) / 2)
        rates[:, slots.ravel() > 0, 1:] = [share * each.checked(sizes[high, None], sizes[low]) for each in parts]
        return [
            _Octave(rows[..., own], *_factored(rows[..., : own[own > 0][0]]))
            for own, rows in zip(slots, np.split(rates, len(slots), axis=1), strict=True)
        ]

    def set_time(self, time: float) -> None:
        if (shares := self._kernel.shares_at(time)) is not None:
            self._own, self._near, self._far, self._whole = (
                (shares @ each.reshape(len(shares), -1)).reshape(each.shape[1:]) for each in self._by_part
            )

    def hops(self, partners: Floats) -> Floats:
        """The rates at which one particle hops, as `Octaves` has them, up to the last octave that has any.

        The next call writes over them, since a new array would cost more than filling it.
        """
        resolution, found = self._octaves.resolution, self._hops[: len(partners)]
        by_place = partners.take(self._slots, axis=1)
        by_length = (self._near * partners.take(self._near_slots, axis=1)) @ self._octaves.lengths
        by_length[..., :2] += self._far @ partners[:, : self._far.shape[1], None] * _ONE_GAP
        np.matmul(self._of_larger, by_length.take(self._products, axis=1), out=found[..., : resolution + 1])
        longest_lower = found[..., resolution].copy()
        np.multiply(self._own, by_place, out=found[..., resolution : 2 * resolution])
        found[..., resolution] += longest_lower
        found[..., :1] -= self._own @ by_place.swapaxes(-1, -2)
        return found

    def losses(self, partners: Floats) -> Floats:
        """The rate at which one particle meets larger ones, by row and slot."""
        larger = partners.take(self._slots, axis=1)
        by_product = (larger @ self._of_larger).reshape(len(partners), 1, -1).take(self._used, axis=-1)
        found = self._octaves.by_slot(larger @ self._own)
        found[:, : self._whole.shape[1]] += (by_product @ self._whole)[:, 0]
        return found

    def meetings(self, partners: Floats) -> Floats:
        """Likewise smaller ones."""
        by_product = self._whole @ partners[:, : self._whole.shape[1], None]
        lower = self._of_larger @ by_product.take(self._products, axis=1)
        return self._octaves.by_slot(lower + self._own @ partners.take(self._slots, axis=1).swapaxes(-1, -2))


def _factored(rates: Floats) -> tuple[Floats, Floats]:
    """By cross approximation, from rates by part, place and slot. A rough kernel gets a product for each place."""
    parts, places, slots = rates.shape
    is_active = rates.any(axis=(0, 2))
    if is_active.sum() >= _LEAST_TO_FACTOR:
        matrix = rates.transpose(1, 0, 2).reshape(places, -1)
        by_column = np.maximum(np.abs(matrix).max(axis=0), 1e-300)
        by_row = np.maximum(np.abs(matrix := matrix / by_column).max(axis=1, keepdims=True), 1e-300)
        residual, lefts, rights = matrix / by_row, list[Floats](), list[Floats]()
        while 2 * len(lefts) <= is_active.sum():
            row, column = divmod(int(np.abs(residual).argmax()), len(by_column))
            if abs(residual[row, column]) <= _RESIDUAL:
                of_smaller = (np.array(rights) * by_column).reshape(-1, parts, slots)
                return np.array(lefts).T * by_row, of_smaller.transpose(1, 0, 2)
            lefts.append(residual[:, column] / residual[row, column])
            rights.append(residual[row].copy())
            residual -= np.outer(lefts[-1], rights[-1])
    return np.eye(places)[:, is_active], rates[:, is_active]
