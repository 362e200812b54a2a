"""What a file keeps of a Python function: its values on a grid's classes, at a few values of its parameters."""

import base64
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from gpucoag.arrays import Flags, Floats, Ints
from gpucoag.formula.function_code import FunctionCode, larger_first

VALUE = -1  # in place of a parameter's place, for a row that is no derivative
_SAME_POINT = 1e-14  # relative; a parameter that is a formula of others may round differently on another machine
_ASYMMETRY = 1e-6  # relative; a kernel's own check is far stricter, and refuses such a pair once it is reached
_CANCELLATION = 1e-13  # the error of a rate that nearly cancels, as a share of the rates near it
_ENTRIES_AT_ONCE = 2**15  # in one call of the function, so that its arrays stay in the cache
_ARRAYS = ("sizes", "points", "places", "values")


class NotTabulatedError(Exception):
    """A table lacks what is asked for. The message says what that is."""


class Row(NamedTuple):
    """The function at one point of its parameters, or its derivative by the one at this place."""

    point: tuple[float, ...]
    place: int = VALUE


@dataclass(frozen=True, eq=False)
class FunctionTable:
    """It has the methods of `FunctionCode`. It gives exactly what it holds, and never interpolates.

    Attributes:
        sizes: The classes in ascending order, and any other sizes at which posing the problem asks for it.
        points: The parameters' values, by row and parameter.
        places: By row, the place of the parameter that it is the derivative by, or `VALUE`.
        entries: By row and class. A kernel's are by pair of classes, as the lower triangle of a matrix, row by row.
    """

    sizes: Floats
    points: Floats
    places: Ints
    entries: Floats

    @classmethod
    def of(cls, code: FunctionCode, size_count: int, sizes: Floats, rows: Sequence[Row]) -> "FunctionTable":
        """Tabulates a function of one size or two."""
        arguments = sizes[None] if size_count == 1 else sizes[np.array(np.tril_indices(len(sizes)))]
        entries = np.empty((len(rows), arguments.shape[1]))
        for first in range(0, arguments.shape[1], _ENTRIES_AT_ONCE):
            columns = slice(first, first + _ENTRIES_AT_ONCE)
            for index, row in enumerate(rows):
                entries[index, columns] = _tabulated(code, arguments[:, columns], row)
        points = np.array([row.point for row in rows], dtype=np.float64)
        return cls(sizes, points, np.array([row.place for row in rows]), entries)

    def values(self, sizes: Floats, point: Floats) -> Floats:
        return self.slopes(sizes, point, VALUE)

    def slopes(self, sizes: Floats, point: Floats, place: int) -> Floats:
        row = self._row(point, place)
        ordered = larger_first(sizes)
        classes = np.minimum(np.searchsorted(self.sizes, ordered), len(self.sizes) - 1)
        missing = ordered[self.sizes[classes] != ordered]
        if len(missing):
            raise NotTabulatedError(self._lack_of_size(missing[0]))
        columns = classes[0] if len(sizes) == 1 else classes[0] * (classes[0] + 1) // 2 + classes[1]
        return np.asarray(self.entries[row, columns])

    def _row(self, point: Floats, place: int) -> int:
        is_at_point: Flags = np.zeros(len(self.places), dtype=bool)
        if self.points.shape[1] == len(point):
            is_at_point = np.asarray(np.isclose(self.points, point, rtol=_SAME_POINT, atol=0).all(axis=1))
        if not is_at_point.any():
            raise NotTabulatedError("is for other values of its parameters")
        rows = np.flatnonzero(is_at_point & (self.places == place))
        if not len(rows):
            raise NotTabulatedError("lacks a derivative that is needed")
        return int(rows[0])

    def _lack_of_size(self, size: float) -> str:
        if self.sizes[0] < size < self.sizes[-1]:
            return f"has only the classes of its own grid, and the size {size:.6g} is none of them"
        return f"has the sizes from {self.sizes[0]:.3g} to {self.sizes[-1]:.3g}, and not {size:.3g}"

    def arrays(self) -> dict[str, np.ndarray]:
        return dict(zip(_ARRAYS, (self.sizes, self.points, self.places, self.entries), strict=True))

    @classmethod
    def of_arrays(cls, arrays: Mapping[str, np.ndarray], prefix: str = "") -> "FunctionTable":
        """Undoes `arrays`, whose names may have been given a prefix."""
        return cls(*(arrays[prefix + name] for name in _ARRAYS))

    def describe(self) -> dict[str, Any]:
        """Returns the table as a problem file can hold it. A kernel has a million entries, so those are in Base64."""
        return {
            "points": self.points.tolist(),
            "places": self.places.tolist(),
            "sizes": _as_text(self.sizes),
            "values": _as_text(self.entries),
        }

    @classmethod
    def rebuild(cls, description: Mapping[str, Any], size_count: int) -> "FunctionTable":
        """Undoes `describe`. It raises KeyError, TypeError or ValueError for what that cannot have written."""
        places = np.array(description["places"], dtype=np.int64).ravel()
        sizes = _from_text(description["sizes"])
        if not len(sizes) or not (np.diff(sizes) > 0).all():
            raise ValueError
        points = np.array(description["points"], dtype=np.float64)
        if points.ndim != 2 or len(points) != len(places):
            raise ValueError
        columns = len(sizes) if size_count == 1 else len(sizes) * (len(sizes) + 1) // 2
        return cls(sizes, points, places, _from_text(description["values"]).reshape(len(places), columns))


Tables = Mapping[str, FunctionTable]  # by the function's key


def _tabulated(code: FunctionCode, sizes: Floats, row: Row) -> Floats:
    """A table has each pair once, so a pair that is not symmetric gets NaN."""
    point = np.array(row.point, dtype=np.float64)
    if row.place != VALUE:
        return code.slopes(sizes, point, row.place)
    values = code.values(sizes, point)
    if len(sizes) > 1:
        magnitudes = np.abs(values)
        with np.errstate(invalid="ignore"):
            allowance = _ASYMMETRY * magnitudes + _CANCELLATION * np.roll(magnitudes, 1)
            values[np.abs(values - code.values(sizes[::-1], point)) > allowance] = np.nan
    return values


def _as_text(array: Floats) -> str:
    return base64.b64encode(array.astype("<f8").tobytes()).decode()


def _from_text(text: str) -> Floats:
    return np.frombuffer(base64.b64decode(text, validate=True), dtype="<f8").astype(np.float64)
