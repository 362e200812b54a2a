"""An array over all the numbers of an answer, addressed by parameter and by observable."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from gpucoag.arrays import Flags, Floats


@dataclass(frozen=True, eq=False)
class Labelled:
    """One number for each value and derivative of an answer. Selections are views, and can be written to.

    Attributes:
        array: Its axes are row, output time and column. The first row is for the values, and each parameter has a row
            for its derivatives. The columns are the observables, followed by the cells of the distribution.
    """

    array: Floats
    parameters: Sequence[str]
    observables: Sequence[str]

    def with_array(self, array: Floats) -> "Labelled":
        return replace(self, array=array)

    def filled(self, number: float) -> "Labelled":
        """Returns a new array with the same labels, which has this number everywhere."""
        return self.with_array(np.full(self.array.shape, number, dtype=np.float64))

    @property
    def value(self) -> Floats:
        """The row of the values, by time and column."""
        return self.array[0]  # type: ignore[no-any-return]

    def derivative(self, parameter: str) -> Floats:
        """Returns the row of the derivatives by a parameter, by time and column."""
        return self.array[1 + self.parameters.index(parameter)]  # type: ignore[no-any-return]

    @property
    def derivatives(self) -> Floats:
        """The rows of all derivatives, by parameter, time and column."""
        return self.array[1:]

    def observable(self, name: str) -> Floats:
        """Returns the column of an observable, by row and time."""
        return self.array[..., self.observables.index(name)]

    @property
    def observed(self) -> Floats:
        """The columns of all observables, by row, time and observable."""
        return self.array[..., : len(self.observables)]

    @property
    def distribution(self) -> Floats:
        """The columns of the distribution, by row, time and cell."""
        return self.array[..., len(self.observables) :]

    def select(self, observables: Sequence[str]) -> "Labelled":
        """Returns a copy that has only these observables, and no distribution."""
        columns = [self.observables.index(name) for name in observables]
        return Labelled(self.array[..., columns], self.parameters, observables)

    def summed(self) -> "Labelled":
        """Returns the magnitudes, with those of the distribution added up into one cell."""
        magnitudes = abs(self)
        total = magnitudes.distribution.sum(axis=-1, keepdims=True)
        return self.with_array(np.concatenate([magnitudes.observed, total], axis=-1))

    def where(self, is_kept: Flags, other: "Operand") -> "Labelled":
        """Returns these numbers where the flags say so, and the other ones elsewhere."""
        return self.with_array(np.where(is_kept, self.array, _array_of(other)))

    def nan_as_zero(self) -> "Labelled":
        return self.with_array(np.nan_to_num(self.array))

    def max(self) -> float:
        return float(self.array.max())

    def place_of_max(self) -> "Place":
        row, output, column = map(int, np.unravel_index(self.array.argmax(), self.array.shape))
        return Place(
            parameter=self.parameters[row - 1] if row > 0 else None,
            output=output,
            observable=self.observables[column] if column < len(self.observables) else None,
        )

    def at(self, place: "Place") -> float:
        """Returns one number. The distribution must have been summed."""
        row = self.value if place.parameter is None else self.derivative(place.parameter)
        column = -1 if place.observable is None else self.observables.index(place.observable)
        return float(row[place.output, column])

    def __abs__(self) -> "Labelled":
        return self.with_array(np.abs(self.array))

    def __add__(self, other: "Operand") -> "Labelled":
        return self.with_array(self.array + _array_of(other))

    def __sub__(self, other: "Operand") -> "Labelled":
        return self.with_array(self.array - _array_of(other))

    def __mul__(self, other: "Operand") -> "Labelled":
        return self.with_array(self.array * _array_of(other))

    def __truediv__(self, other: "Operand") -> "Labelled":
        return self.with_array(self.array / _array_of(other))


Operand = Labelled | Floats | float


def _array_of(operand: Operand) -> Floats | float:
    return operand.array if isinstance(operand, Labelled) else operand


@dataclass(frozen=True)
class Place:
    """One number of an answer.

    Attributes:
        parameter: The one that it is a derivative by, or None for a value.
        output: The index of its output time.
        observable: Its name, or None for the distribution.
    """

    parameter: str | None
    output: int
    observable: str | None
