"""Arrays of long numbers in digits, which NumPy adds without rounding and without Python's slow integers."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from gpucoag.arrays import Ints
from gpucoag.results.dyadic_array import DyadicArray

DIGIT_BITS = 20
_DIGIT_MASK = 2**DIGIT_BITS - 1
_DIGITS_IN_A_WORD = 3  # of an int64
_CARRY_PLACES = 3  # above a product of two digits, so that the highest digit of 2**50 of them fits into int32


@dataclass(frozen=True, eq=False)
class DigitArray:
    """Numbers in the base 2**DIGIT_BITS.

    Attributes:
        digits: By place, from the highest, and then by entry. Only the highest digit has a sign.
        highest: For each entry, the power of the base that its highest digit counts.
    """

    digits: NDArray[np.int32]
    highest: Ints

    @classmethod
    def of(cls, by_place: Ints, highest: Ints) -> "DigitArray":
        """Take sums for each place that are too long for digits. The axes are those of the attributes."""
        digits = np.zeros((_CARRY_PLACES + len(by_place), *highest.shape), dtype=np.int64)
        digits[_CARRY_PLACES:] = by_place
        _carry(digits)
        return cls(digits.astype(np.int32), highest + _CARRY_PLACES)

    @classmethod
    def concatenate(cls, arrays: Sequence["DigitArray"], axis: int = 0) -> "DigitArray":
        """Join arrays along an axis of their entries, which is counted from the first."""
        highest = np.concatenate([array.highest for array in arrays], axis=axis)
        digits = np.zeros((max(len(array.digits) for array in arrays), *highest.shape), dtype=np.int32)
        ends = np.cumsum([array.highest.shape[axis] for array in arrays])
        for array, part in zip(arrays, np.split(digits, ends[:-1], axis=1 + axis), strict=True):
            part[: len(array.digits)] = array.digits
        return cls(digits, highest)

    def reshape(self, *shape: int) -> "DigitArray":
        return DigitArray(self.digits.reshape(len(self.digits), *shape), self.highest.reshape(shape))

    def __add__(self, other: "DigitArray") -> "DigitArray":
        # A zero's places are arbitrary, and must not lengthen the sum.
        left_highest = np.where(self.digits.any(axis=0), self.highest, other.highest)
        right_highest = np.where(other.digits.any(axis=0), other.highest, left_highest)
        highest = np.maximum(left_highest, right_highest)
        terms = [(self.digits, highest - left_highest), (other.digits, highest - right_highest)]
        places = max(len(digits) + shifts.max() for digits, shifts in terms)
        total = np.zeros((places, *highest.shape), dtype=np.int32)
        for digits, shifts in terms:
            for shift in np.flatnonzero(np.bincount(shifts.ravel())):
                total[shift : shift + len(digits)] += digits * (shifts == shift)
        _carry(total)
        while places > 1 and not total[places - 1].any():
            places -= 1
        return DigitArray(total[:places], highest)

    def joined(self) -> DyadicArray:
        """Return the same numbers with Python's integers, in which they can be multiplied."""
        mantissas = self.digits[0].astype(object)
        for first in range(1, len(self.digits), _DIGITS_IN_A_WORD):
            digits = self.digits[first : first + _DIGITS_IN_A_WORD]
            word = digits[0].astype(np.int64)
            for digit in digits[1:]:
                word = (word << DIGIT_BITS) | digit
            mantissas = (mantissas << DIGIT_BITS * len(digits)) + word
        return DyadicArray(mantissas, DIGIT_BITS * (self.highest - (len(self.digits) - 1)))


def _carry(digits: NDArray[np.int32] | Ints) -> None:
    """Bring every digit but the highest into the range of the base, in place."""
    for place in range(len(digits) - 1, 0, -1):
        digits[place - 1] += digits[place] >> DIGIT_BITS
        digits[place] &= _DIGIT_MASK
