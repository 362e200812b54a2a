"""An answer's numbers side by side in one array, as its errors are measured."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gpucoag.arrays import Flags, Floats
from gpucoag.fields.answer import Answer
from gpucoag.fields.field import ALL_OUTPUTS, DENSITY, NUMBER_SPECTRUM, OBSERVED, Aspect, Field, Key
from gpucoag.sizes.grid import Grid

_CELLS = Grid(2)  # what whole sizes and every grid can be gathered on
_HEADROOM = 4.0  # the cells reach this far beyond the largest size, since a coarse solution spreads further
_POWER_OF_VALUES = 1
_POWER_OF_VARIANCES = 2  # a variance scales with the square of a factor

Reader = Callable[[Key, slice], Floats]  # gives a field's numbers at some output times


@dataclass(frozen=True, eq=False)
class Lineup:
    """Its arrays are by row, time and column. Row 0 is the value, and each parameter has a row for its derivative.

    The columns are the observables, and then the number of particles in each cell of the distribution. A cell is a
    channel of a physical problem, and otherwise about half a doubling of the size.
    """

    answer: Answer

    @cached_property
    def names(self) -> list[str]:
        """The observables, in the order of their columns."""
        return self.answer.model.observables.names

    @cached_property
    def values(self) -> Floats:
        return self._gather(self._read_values, _POWER_OF_VALUES)

    @cached_property
    def noise(self) -> Floats:
        """The half-width of the 95% interval. Within a cell, the sizes count as independent."""
        return np.sqrt(self._gather(self._read_squared_noise, _POWER_OF_VARIANCES))

    @cached_property
    def is_trusted(self) -> Flags:
        """Whether the interval rests on enough replicas. The cells count as trusted."""
        trusted = np.ones(self.values.shape, dtype=bool)
        for row, (aspect, parameter) in enumerate(self._rows):
            for column, name in enumerate(self.names):
                estimate = self._field(Key(OBSERVED, aspect, parameter, name)).estimate
                if estimate:
                    trusted[row, :, column] = estimate.trusted
        return trusted

    @property
    def channel_widths(self) -> Floats:
        """The width of each of the problem's channels, in decades."""
        return np.diff(np.log10(self.answer.model.observables.channels))

    def summed(self, errors: Floats) -> Floats:
        """Return the magnitudes of the errors, with one last column for their sum over the cells."""
        of_observables, of_cells = np.split(np.abs(errors), [len(self.names)], axis=-1)
        return np.concatenate([of_observables, of_cells.sum(axis=-1, keepdims=True)], axis=-1)

    def cells_of_sizes(self, sizes: np.ndarray, amounts: Floats, power: int = _POWER_OF_VALUES) -> Floats:
        """Gather the last axis, which is by ascending size, into cells. With a power of 2 it gathers variances.

        Each size is shared between the cell below it and the cell above, as a grid shares it between classes.
        """
        cell_count = _CELLS.key_below(_HEADROOM * self.answer.sizes.max(initial=1)) + 2
        cell_below, share_above = _CELLS.locate(sizes)
        cells = np.zeros((*amounts.shape[:-1], cell_count), order="F")
        for cell_of_size, share in ((cell_below, 1 - share_above), (cell_below + 1, share_above)):
            reached, starts = np.unique(np.minimum(cell_of_size, cell_count - 1), return_index=True)
            if len(reached):
                cells.T[reached] += np.add.reduceat((amounts * share**power).T, starts)
        return cells

    @property
    def _rows(self) -> list[tuple[Aspect, str]]:
        """The aspect and the parameter of each row."""
        derivatives = [(Aspect.DERIVATIVE, parameter) for parameter in self.answer.parameters]
        return [(Aspect.VALUE, ""), *derivatives]

    def _field(self, key: Key) -> Field:
        """Return a field. A difference has no density at λ, so its upper system stands in for the noise of that."""
        if key in self.answer:
            return self.answer[key]
        return self.answer.systems(key.family, key.member)[0]

    def _read_values(self, key: Key, outputs: slice) -> Floats:
        if key.aspect == Aspect.VALUE:
            return self.answer.central(key.family, key.member, outputs)
        return self.answer[key].at(outputs).values

    def _read_squared_noise(self, key: Key, outputs: slice) -> Floats:
        field = self._field(key).at(outputs)
        if field.estimate is None:
            return np.zeros(field.values.shape)
        return field.estimate.half_width**2

    def _gather(self, read: Reader, power: int) -> Floats:
        rows = []
        for aspect, parameter in self._rows:
            observables = [read(Key(OBSERVED, aspect, parameter, name), ALL_OUTPUTS) for name in self.names]
            if len(self.answer.edges):
                cells = self._cells_of_spectrum(read, Key(NUMBER_SPECTRUM, aspect, parameter), power)
            else:
                cells = self._cells_of_density(read, Key(DENSITY, aspect, parameter), power)
            rows.append(np.column_stack([*observables, cells]))
        return np.array(rows)

    def _cells_of_spectrum(self, read: Reader, key: Key, power: int) -> Floats:
        """Return the number in every channel of the problem, with zeros in those that the answer leaves out."""
        widths = self.channel_widths
        spectrum = read(key, ALL_OUTPUTS)
        before = int(np.searchsorted(self.answer.model.observables.channels, self.answer.edges[0]))
        after = len(widths) - before - spectrum.shape[1]
        return np.pad(spectrum, ((0, 0), (before, after))) * widths**power

    def _cells_of_density(self, read: Reader, key: Key, power: int) -> Floats:
        answer = self.answer
        chunks = [self.cells_of_sizes(answer.sizes, read(key, outputs), power) for outputs in answer.store.time_chunks]
        return np.concatenate(chunks)
