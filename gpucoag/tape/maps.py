"""Linear maps, whose coefficients may be results of earlier steps. kernels/solver/maps.h has them in C++.

The methods here are the plain versions. Their sources and results are by entry and row.
"""

from abc import ABC, abstractmethod
from functools import cached_property
from typing import TYPE_CHECKING, ClassVar, NamedTuple

import numpy as np

from gpucoag.arrays import Floats, Ints

if TYPE_CHECKING:
    from scipy import sparse

# The work of the compiled code for one row, in about nanoseconds.
_DENSE_ENTRY_WORK = 0.2
_SPARSE_ENTRY_WORK = 1.2


class LinearMap(ABC):
    """A matrix whose entries are linear in a vector of coefficients.

    Attributes:
        code: Its name in C++.
        pattern: Where the integers that describe it begin, among the tape's.
    """

    code: ClassVar[str]

    def __init__(self, target_length: int, source_length: int, pattern: int = 0) -> None:
        self.target_length = target_length
        self.source_length = source_length
        self.pattern = pattern

    @property
    @abstractmethod
    def coefficient_count(self) -> int: ...

    @property
    def work(self) -> float:
        """What one row costs, in about nanoseconds."""
        return _DENSE_ENTRY_WORK * max(self.coefficient_count, self.target_length)

    @abstractmethod
    def apply(self, coefficients: Floats, source: Floats) -> Floats: ...

    @abstractmethod
    def apply_transposed(self, coefficients: Floats, target: Floats) -> Floats: ...


class Diagonal(LinearMap):
    """Multiplies each entry by its own coefficient."""

    code = "DIAGONAL"

    @property
    def coefficient_count(self) -> int:
        return self.target_length

    def apply(self, coefficients: Floats, source: Floats) -> Floats:
        return coefficients[:, None] * source

    def apply_transposed(self, coefficients: Floats, target: Floats) -> Floats:
        return self.apply(coefficients, target)


class Multiple(Diagonal):
    """Multiplies all entries by one coefficient."""

    code = "MULTIPLE"

    @property
    def coefficient_count(self) -> int:
        return 1


class Rows(LinearMap):
    """A dense matrix whose coefficients are stored row by row."""

    code = "ROWS"

    @property
    def coefficient_count(self) -> int:
        return self.target_length * self.source_length

    def _matrix(self, coefficients: Floats) -> Floats:
        return coefficients.reshape(self.target_length, self.source_length)

    def apply(self, coefficients: Floats, source: Floats) -> Floats:
        return self._matrix(coefficients) @ source

    def apply_transposed(self, coefficients: Floats, target: Floats) -> Floats:
        return self._matrix(coefficients).T @ target


class Columns(Rows):
    """A dense matrix whose coefficients are stored column by column."""

    code = "COLUMNS"

    def _matrix(self, coefficients: Floats) -> Floats:
        return coefficients.reshape(self.source_length, self.target_length).T


class Entries(NamedTuple):
    """The entries of a sparse matrix. Each is a weight times one of the coefficients, and those of one place add up."""

    rows: Ints
    columns: Ints
    coefficients: Ints
    weights: Floats


class PatternedMap(LinearMap):
    """A map that the plain version treats as a sparse matrix."""

    _matrix_of: Floats | None = None  # the coefficients that the matrix was last filled from

    @abstractmethod
    def _list_entries(self) -> Entries: ...

    @cached_property
    def _entries(self) -> Entries:
        """The entries in the order of their rows."""
        entries = self._list_entries()
        order = np.argsort(entries.rows, kind="stable")
        return Entries(entries.rows[order], entries.columns[order], entries.coefficients[order], entries.weights[order])

    @cached_property
    def _matrix(self) -> "sparse.csr_array":
        from scipy import sparse

        entries = self._entries
        row_starts = np.searchsorted(entries.rows, np.arange(self.target_length + 1))
        shape = (self.target_length, self.source_length)
        return sparse.csr_array((np.zeros(len(entries.rows)), entries.columns, row_starts), shape=shape)

    def _filled(self, coefficients: Floats) -> "sparse.csr_array":
        if self._matrix_of is None or not np.array_equal(coefficients, self._matrix_of):
            self._matrix_of = coefficients.copy()
            self._matrix.data = self._entries.weights * coefficients.take(self._entries.coefficients)
        return self._matrix

    def apply(self, coefficients: Floats, source: Floats) -> Floats:
        return np.asarray(self._filled(coefficients) @ source)

    def apply_transposed(self, coefficients: Floats, target: Floats) -> Floats:
        return np.asarray(self._filled(coefficients).T @ target)

    def slopes_by_coefficient(self, source: Floats, target: Floats) -> Floats:
        """Returns the derivative of target · (matrix source) by each coefficient. These two are by entry alone."""
        entries = self._entries
        products = entries.weights * target[entries.rows] * source[entries.columns]
        return np.bincount(entries.coefficients, products, self.coefficient_count).astype(np.float64)


class Sparse(PatternedMap):
    """A matrix with one coefficient at each of some places."""

    code = "SPARSE"

    def __init__(self, target_length: int, source_length: int, pattern: int, rows: Ints, columns: Ints) -> None:
        super().__init__(target_length, source_length, pattern)
        self._rows = rows
        self._columns = columns

    @property
    def coefficient_count(self) -> int:
        return len(self._rows)

    @property
    def work(self) -> float:
        return _SPARSE_ENTRY_WORK * self.coefficient_count

    def _list_entries(self) -> Entries:
        return Entries(self._rows, self._columns, np.arange(len(self._rows)), np.ones(len(self._rows)))


class RaggedRows(PatternedMap):
    """A matrix in which each row has coefficients in one stretch of columns. They are stored row by row."""

    code = "RAGGED_ROWS"

    def __init__(self, target_length: int, source_length: int, pattern: int, firsts: Ints, lengths: Ints) -> None:
        super().__init__(target_length, source_length, pattern)
        self._firsts = firsts
        self._lengths = lengths

    @property
    def coefficient_count(self) -> int:
        return int(self._lengths.sum())

    def _list_entries(self) -> Entries:
        coefficients = np.arange(self.coefficient_count)
        rows = np.arange(len(self._lengths)).repeat(self._lengths)
        row_starts = self._lengths.cumsum() - self._lengths
        columns = coefficients + (self._firsts - row_starts)[rows]
        return Entries(rows, columns, coefficients, np.ones(len(rows)))

    def transposed(self) -> "RaggedColumns":
        return RaggedColumns(self.source_length, self.target_length, self.pattern, self._firsts, self._lengths)


class RaggedColumns(RaggedRows):
    """The transpose of such a matrix."""

    code = "RAGGED_COLUMNS"

    def _list_entries(self) -> Entries:
        entries = super()._list_entries()
        return entries._replace(rows=entries.columns, columns=entries.rows)
