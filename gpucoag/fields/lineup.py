"""An answer's numbers side by side in one array, as its errors are measured."""

import itertools
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gpucoag.arrays import Flags, Floats
from gpucoag.fields.answer import Answer
from gpucoag.fields.field import ALL_OUTPUTS, DENSITY, NUMBER_SPECTRUM, OBSERVED, Aspect, Family, Field, Key
from gpucoag.sizes.grid import Grid

_CELLS = Grid(2)  # what whole sizes and every grid can be gathered on


@dataclass(frozen=True, eq=False)
class Lineup:
    """Its arrays are by row, time and column. Row 0 is the value, and each parameter has a row for its derivative.

    The columns are the observables, and then the number of particles in each cell of the distribution. A cell is a
    channel of a physical problem, and otherwise about half a doubling of the size.
    """

    answer: "Answer"

    @cached_property
    def names(self) -> list[str]:
        return self.answer.model.observables.names

    @cached_property
    def values(self) -> Floats:
        def of_field(family: Family, member: str, parameter: str, outputs: slice) -> Floats:
            if not parameter:
                return self.answer.central(family, member, outputs)
            return self.answer[Key(family, Aspect.DERIVATIVE, parameter, member)].at(outputs).values

        return self._gathered(of_field, 1)

    @cached_property
    def noise(self) -> Floats:
        """The half-width of the 95% interval."""

        def squared(family: Family, member: str, parameter: str, outputs: slice) -> Floats:
            field = self._field(family, member, parameter).at(outputs)
            return field.estimate.half_width**2 if field.estimate else np.zeros(field.values.shape)

        return np.sqrt(self._gathered(squared, 2))

    @cached_property
    def is_trusted(self) -> Flags:
        """Whether the interval rests on enough replicas."""
        trusted = np.ones(self.values.shape, dtype=bool)
        for (row, parameter), (column, name) in itertools.product(*map(enumerate, (self._rows, self.names))):
            if estimate := self._field(OBSERVED, name, parameter).estimate:
                trusted[row, :, column] = estimate.trusted
        return trusted

    def summed(self, errors: Floats) -> Floats:
        """With one last column in place of the cells, which is the sum of their magnitudes."""
        named, cells = np.split(np.abs(errors), [len(self.names)], axis=-1)
        return np.concatenate([named, cells.sum(axis=-1, keepdims=True)], axis=-1)

    def cells_of_sizes(self, sizes: np.ndarray, amounts: Floats, power: int = 1) -> Floats:
        """Gathers the last axis. With a power of 2 it gathers variances."""
        count = _CELLS.key_below(4.0 * self.answer.sizes.max(initial=1)) + 2
        below, chance = _CELLS.locate(sizes)
        cells = np.zeros((count, *amounts.shape[-2::-1]))
        for shift, share in enumerate((1 - chance, chance)):
            places, firsts = np.unique(np.minimum(below + shift, count - 1), return_index=True)
            if len(places):
                cells[places] += np.add.reduceat((amounts * share**power).T, firsts)
        return cells.T

    @property
    def channel_widths(self) -> Floats:
        """In decades, of all the problem's channels."""
        return np.diff(np.log10(self.answer.model.observables.channels))

    @property
    def _rows(self) -> list[str]:
        return ["", *self.answer.parameters]

    def _field(self, family: Family, member: str, parameter: str) -> Field:
        key = Key(family, Aspect.DERIVATIVE if parameter else Aspect.VALUE, parameter, member)
        return self.answer[key] if key in self.answer else self.answer.systems(family, member)[0]

    def _gathered(self, pick: Callable[[Family, str, str, slice], Floats], power: int) -> Floats:
        answer, rows = self.answer, []
        for parameter in self._rows:
            if len(answer.edges):
                widths, first = self.channel_widths, np.searchsorted(answer.model.observables.channels, answer.edges[0])
                padding = (0, 0), (first, len(widths) - first - len(answer.edges) + 1)
                cells = np.pad(pick(NUMBER_SPECTRUM, "", parameter, ALL_OUTPUTS), padding) * widths**power
            else:
                by_size = (pick(DENSITY, "", parameter, outputs) for outputs in answer.stretches)
                cells = np.concatenate([self.cells_of_sizes(answer.sizes, each, power) for each in by_size])
            rows.append(
                np.column_stack([*(pick(OBSERVED, name, parameter, ALL_OUTPUTS) for name in self.names), cells])
            )
        return np.array(rows)
