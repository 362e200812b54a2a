"""Arrays of numbers of the form integer × 2**exponent, in which floats add and multiply without rounding."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from gpucoag.arrays import Floats, Ints, Objects


@dataclass(frozen=True, eq=False)
class DyadicArray:
    """Each entry is mantissa × 2**exponent. The two arrays have the same shape, and a mantissa is a Python integer."""

    mantissas: Objects
    exponents: Ints

    def reshape(self, *shape: int) -> "DyadicArray":
        return DyadicArray(self.mantissas.reshape(shape), self.exponents.reshape(shape))

    def __getitem__(self, index: Any) -> "DyadicArray":
        return DyadicArray(self.mantissas[index], self.exponents[index])

    def __add__(self, other: "DyadicArray") -> "DyadicArray":
        exponents = np.minimum(self.exponents, other.exponents)
        return DyadicArray(self.in_units_of(exponents) + other.in_units_of(exponents), exponents)

    def __sub__(self, other: "DyadicArray") -> "DyadicArray":
        return self + other * -1

    def __mul__(self, other: "DyadicArray | int") -> "DyadicArray":
        if isinstance(other, DyadicArray):
            return DyadicArray(self.mantissas * other.mantissas, self.exponents + other.exponents)
        return DyadicArray(self.mantissas * other, self.exponents)

    def __eq__(self, other: object) -> bool:
        return (
            isinstance(other, DyadicArray)
            and self.mantissas.shape == other.mantissas.shape
            and not (self - other).mantissas.any()
        )

    def rounded(self, divisor: int = 1) -> Floats:
        """Return the entries over a positive whole number, each rounded once."""
        exponents = np.minimum(self.exponents, 0)
        divisors = divisor << (-exponents).astype(object)
        return np.asarray(self.in_units_of(exponents) / divisors, dtype=np.float64)

    def over(self, other: "DyadicArray") -> Floats:
        """Return the quotients, each rounded once, and 0 where the divisor is 0."""
        exponents = np.minimum(self.exponents, other.exponents)
        divisors = other.in_units_of(exponents)
        is_defined = divisors != 0
        quotients = np.zeros(divisors.shape)
        quotients[is_defined] = self.in_units_of(exponents)[is_defined] / divisors[is_defined]
        return quotients

    def in_units_of(self, exponents: Ints) -> Objects:
        """Return the mantissas for exponents that are no larger than the present ones."""
        shifts = self.exponents - exponents
        if not shifts.any():
            return self.mantissas
        return np.asarray(self.mantissas << shifts)
