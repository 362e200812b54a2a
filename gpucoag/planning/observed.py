"""The observables' values at each size, without their many zeros."""

import functools
import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from gpucoag.arrays import Floats, Ints
from gpucoag.planning.scheme import Scheme

_BLOCK_VALUES = 2**21
_Values = tuple[list[Floats], Floats, Floats]


@dataclass(frozen=True, eq=False)
class ObservedTable:
    """Row i has the entries from `starts[i]` to `starts[i + 1]`.

    An entry is a column and, by pair, three values: the observable's own shift, and its value in each system.
    """

    starts: Ints
    columns: Ints
    values: Floats

    @classmethod
    def of(cls, scheme: Scheme, keys: Ints) -> "ObservedTable":
        return cls._of(
            functools.partial(_values, scheme), keys, scheme.model.observables.accounts_column * scheme.majorants
        )

    @classmethod
    def of_mixing(cls, scheme: Scheme, keys: Ints) -> "ObservedTable":
        """The factors of the columns that sum a quantity over the particles' records. Its columns count from those."""
        return cls._of(functools.partial(_factors, scheme), keys, len(scheme.model.observables.mixing.quantity_of))

    @classmethod
    def _of(cls, values_at: Callable[[Ints], _Values], keys: Ints, width: int) -> "ObservedTable":
        step = max(1, _BLOCK_VALUES // width)
        lengths, columns, values = [], [], []
        for first in range(0, len(keys), step):
            shifts, upper, lower = values_at(keys[first : first + step])
            is_entry = functools.reduce(np.logical_or, [part != 0 for part in (*shifts, upper, lower)])
            entries = np.nonzero(is_entry)
            lengths.append(np.bincount(entries[0], minlength=len(upper)))
            columns.append(entries[1])
            by_pair = [np.stack([part[entries] for part in (shift, upper, lower)], axis=-1) for shift in shifts]
            values.append(np.stack(by_pair, axis=1))
        return cls(np.cumsum(np.concatenate([[0], *lengths])), np.concatenate(columns), np.concatenate(values))

    @functools.cached_property
    def is_unusable(self) -> NDArray[np.bool_]:
        """By entry."""
        marks = np.zeros(len(self.columns), dtype=np.bool_)
        marks[np.flatnonzero(np.isnan(self.values)) // math.prod(self.values.shape[1:])] = True
        return marks

    def entries(self, rows: Ints) -> tuple[Ints, Ints]:
        """Every entry of these rows, and which of them it belongs to."""
        lengths = self.starts[rows + 1] - self.starts[rows]
        owner = np.repeat(np.arange(len(rows)), lengths)
        return np.arange(len(owner)) + (self.starts[rows] - np.cumsum(lengths) + lengths)[owner], owner


def _values(scheme: Scheme, keys: Ints) -> _Values:
    """Each pair's shift, and the values in the two systems, by key and column."""
    observables = scheme.model.observables
    first, last = scheme.sides[0].params, scheme.sides[-1].params
    upper = observables.values(keys, first)
    lower = (
        observables.values(keys, last)
        if any(first[name] != last[name] for name in observables.moving_names & set(first))
        else upper
    )
    shifts = [gain * observables.slopes(keys, first, name) for name, gain in scheme.gains.items()]
    weights = scheme.model.space.weighting.weights(scheme.model.space.sizes(keys))[:, None]
    return [each * weights for each in shifts or [upper - lower]], upper * weights, lower * weights


def _factors(scheme: Scheme, keys: Ints) -> _Values:
    space, mixing = scheme.model.space, scheme.model.observables.mixing
    weights = space.weighting.weights(space.sizes(keys))[:, None]
    upper, lower = (mixing.factors(keys, side.params) * weights for side in (scheme.sides[0], scheme.sides[-1]))
    return [upper - lower], upper, lower
