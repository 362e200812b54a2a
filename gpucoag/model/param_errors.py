"""How well a problem's parameters are known: their standard deviations, and the correlations between them."""

import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from gpucoag.arrays import Flags, Floats
from gpucoag.formula.entries import as_entry, without_index

UNKNOWN = "unknown"  # in place of an error, as for a value that a fit's data did not determine

Correlation = float | list[list[float]]  # of every pair of some parameters, or their whole matrix


@dataclass(frozen=True)
class ParamError:
    """One standard deviation.

    Attributes:
        size: In SI units, or as a share of the value if it is relative. It is NaN if it is unknown.
        fitted: The value that a fit found with this error, in SI units. The error says nothing of any other value.
    """

    size: float
    is_relative: bool = False
    fitted: float | None = None

    def deviation_at(self, value: float) -> float:
        return self.size * abs(value) if self.is_relative else self.size

    def describe(self, unit: str = "") -> Any:
        """Returns it as a problem file has it. Without a unit its numbers are bare."""

        def with_unit(value: float) -> str | float:
            return f"{value!r} {unit}" if unit else value

        deviation: str | float
        if np.isnan(self.size):
            deviation = UNKNOWN
        elif self.is_relative:
            deviation = f"{100 * self.size:.12g}%"  # fewer digits than a float's, so that it reads back as itself
        else:
            deviation = with_unit(self.size)
        if self.fitted is None:
            return deviation
        return {"deviation": deviation, "fitted": with_unit(self.fitted)}


@dataclass(frozen=True, eq=False)
class ParamCovariance:
    """The errors of the parameters that have any, at a problem's values. An array counts as its entries.

    Attributes:
        deviations: The standard deviations in SI units, with NaN for one that is unknown.
        is_fitted: Whether each came from a fit.
    """

    names: tuple[str, ...]
    deviations: Floats
    correlation: Floats
    is_fitted: Flags

    @classmethod
    def of(
        cls, errors: Mapping[str, ParamError], correlations: Mapping[str, Correlation], params: Mapping[str, float]
    ) -> "ParamCovariance":
        by_entry = errors_by_entry(errors, params)
        names = tuple(name for name, error in by_entry.items() if error.size != 0)
        return cls(
            names=names,
            deviations=np.array([by_entry[name].deviation_at(params[name]) for name in names]),
            correlation=correlation_matrix(correlations, names, params),
            is_fitted=np.array([by_entry[name].fitted is not None for name in names], dtype=bool),
        )

    @property
    def groups(self) -> dict[str, list[int]]:
        """The places of the entries of each array or curve, and the one place of every other parameter."""
        places: dict[str, list[int]] = {}
        for place, name in enumerate(self.names):
            places.setdefault(without_index(name), []).append(place)
        return places


def errors_by_entry(errors: Mapping[str, ParamError], params: Collection[str]) -> dict[str, ParamError]:
    """Returns the error of each parameter that has one. An entry's own error comes before that of its whole array."""
    by_entry = {}
    for name in params:
        error = errors.get(name) or errors.get(without_index(name))
        if error:
            by_entry[name] = error
    return by_entry


def correlated_names(key: str, params: Collection[str]) -> list[str]:
    """Returns the parameters in a key such as "a, wall", with each array as its entries."""
    names = []
    for name in re.findall(r"[^,\s]+", key):
        is_array = name not in params and not as_entry(name)
        entries = [entry for entry in params if without_index(entry) == name] if is_array else []
        names += entries or [name]
    return names


def as_matrix(correlation: Correlation, size: int) -> Floats:
    if isinstance(correlation, list):
        return np.array(correlation)
    matrix = np.full((size, size), correlation)
    np.fill_diagonal(matrix, 1)
    return matrix


def correlation_matrix(
    correlations: Mapping[str, Correlation], names: Sequence[str], params: Collection[str]
) -> Floats:
    """Returns the matrix of these parameters. Of two keys that have one pair, the later counts."""
    place_of = {name: place for place, name in enumerate(names)}
    matrix = np.eye(len(names))
    for key, correlation in correlations.items():
        listed = correlated_names(key, params)
        rows = [row for row, name in enumerate(listed) if name in place_of]
        places = [place_of[listed[row]] for row in rows]
        matrix[np.ix_(places, places)] = as_matrix(correlation, len(listed))[np.ix_(rows, rows)]
    return matrix
