"""Sums of products and of powers of floats with no rounding, so that the order of replicas cannot matter.

A *series* is one quantity's values over some replicas. They are cut into digits so short that a product of matrices
in floats adds up the digits' products exactly. This is the error-free splitting of Ozaki and others.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from gpucoag.arrays import Floats, Ints
from gpucoag.results.digit_array import DIGIT_BITS, DigitArray

POWERS = 4  # the sums of v, v², v³ and v⁴
NEGLIGIBLE = 2.0**-450  # a smaller value counts as 0, since the last bits of its square would underflow

_REPLICAS_AT_ONCE = 2**12  # whose products of two digits, each at most 2**40, add up to less than 2**53
_VALUES_AT_ONCE = 2**14  # so that their digits stay in the cache
_LEAST_EXPONENT = -1023  # of a power of two whose reciprocal is finite
_SPLITTER = 2.0**27 + 1  # Veltkamp's, which cuts a float into two halves whose products are exact


def product_sums(values: Floats) -> DigitArray:
    """Return Σ a b over the replicas, by time and pair of series. `values` is by time, series and replica.

    The pairs are the lower triangle with its diagonal, row by row.
    """
    times, series, _ = values.shape
    rows, columns = np.tril_indices(series)
    total = None
    for replicas in _pieces_of_replicas(values):
        by_block = []
        for block in _blocks(times, series * max(replicas.shape[-1], series)):
            digits = _Digits.of(_without_negligible(replicas[block]))
            by_place = np.zeros((2 * len(digits.planes) - 1, len(digits.highest), len(rows)), dtype=np.int64)
            for first, first_plane in enumerate(digits.planes):
                for second, second_plane in enumerate(digits.planes[: first + 1]):
                    products = (first_plane @ second_plane.swapaxes(1, 2)).astype(np.int64)
                    by_place[first + second] += products[:, rows, columns]
                    if second < first:
                        by_place[first + second] += products[:, columns, rows]
            by_block.append(DigitArray.of(by_place, digits.highest[:, rows] + digits.highest[:, columns]))
        sums = DigitArray.concatenate(by_block)
        total = sums if total is None else total + sums
    assert total is not None
    return total


def power_sums(values: Floats) -> DigitArray:
    """Return Σv to Σv⁴ over the replicas, which are the last axis of `values`. The power takes its place."""
    by_series = values.reshape(-1, values.shape[-1])
    total = None
    for replicas in _pieces_of_replicas(by_series):
        by_block = []
        for block in _blocks(len(by_series), replicas.shape[-1]):
            block_values = _without_negligible(replicas[block])
            digits = _Digits.of(block_values)
            squares = _digits_of_squares(block_values, digits)
            by_power = [digits.sums(), squares.sums(), squares.dot(digits), squares.dot(squares)]
            by_block.append(DigitArray.concatenate([sums.reshape(-1, 1) for sums in by_power], axis=1))
        sums = DigitArray.concatenate(by_block)
        total = sums if total is None else total + sums
    assert total is not None
    return total.reshape(*values.shape[:-1], POWERS)


@dataclass(frozen=True, eq=False)
class _Digits:
    """Some series in signed digits, whose places are the same in all replicas of one series.

    Attributes:
        planes: The digits as floats, for each place from the highest. The axes are those of the values.
        highest: For each series, the power of the base that its highest digit counts.
    """

    planes: list[Floats]
    highest: Ints

    @classmethod
    def of(cls, values: Floats, corrections: Floats | None = None) -> "_Digits":
        """Cut up values whose last axis is the replica. `corrections` are added, and lie below their last bits."""
        _, largest_exponents = np.frexp(np.abs(values).max(axis=-1))
        highest = largest_exponents.astype(np.int64) // DIGIT_BITS  # so that the highest digit is at most half the base
        planes = _planes(values, highest)
        if corrections is not None:
            for place, plane in enumerate(_planes(corrections, highest)):
                if place < len(planes):
                    planes[place] += plane
                else:
                    planes.append(plane)
        return cls(planes, highest)

    def sums(self) -> DigitArray:
        return DigitArray.of(np.array([plane.sum(axis=-1) for plane in self.planes], dtype=np.int64), self.highest)

    def dot(self, other: "_Digits") -> DigitArray:
        """Return the sum of each series times the same series of the other."""
        by_place = np.zeros((len(self.planes) + len(other.planes) - 1, len(self.highest)), dtype=np.int64)
        products = np.stack(self.planes, axis=1) @ np.stack(other.planes, axis=1).swapaxes(1, 2)
        for place, row in enumerate(products.astype(np.int64).transpose(1, 2, 0)):
            by_place[place : place + len(row)] += row
        return DigitArray.of(by_place, self.highest + other.highest)


def _planes(values: Floats, highest: Ints) -> list[Floats]:
    """Take digits off the values, beginning at these powers of the base, until nothing is left."""
    planes: list[Floats] = []
    remainders = values
    while True:
        units = np.ldexp(1.0, np.maximum(DIGIT_BITS * (highest - len(planes)), _LEAST_EXPONENT))[..., None]
        plane = remainders * (1 / units)
        planes.append(np.rint(plane, out=plane))
        taken = plane * units
        if np.array_equal(taken, remainders):
            return planes
        remainders = np.subtract(remainders, taken, out=taken)


def _digits_of_squares(values: Floats, digits: _Digits) -> _Digits:
    squares = values * values
    if len(digits.planes) == 1:  # as for counts, whose squares are short enough to be exact
        return _Digits.of(squares)
    # Dekker's product gives what rounding has taken from each square.
    scaled = values * _SPLITTER
    high = scaled - (scaled - values)
    low = values - high
    return _Digits.of(squares, corrections=((high * high - squares) + 2 * high * low) + low * low)


def _pieces_of_replicas(values: Floats) -> Iterator[Floats]:
    for first in range(0, values.shape[-1], _REPLICAS_AT_ONCE):
        yield values[..., first : first + _REPLICAS_AT_ONCE]


def _blocks(length: int, values_per_entry: int) -> list[slice]:
    """Cut an axis into blocks of about `_VALUES_AT_ONCE` values."""
    at_once = max(_VALUES_AT_ONCE // values_per_entry, 1)
    return [slice(first, first + at_once) for first in range(0, length, at_once)]


def _without_negligible(values: Floats) -> Floats:
    """Return a copy in which each series is contiguous."""
    values = np.array(values, order="C")
    magnitudes = np.abs(values)
    assert np.isfinite(magnitudes.max())
    values[magnitudes < NEGLIGIBLE] = 0
    return values
