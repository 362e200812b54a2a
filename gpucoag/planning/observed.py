"""The observables' values at each size, without their many zeros."""

import functools
import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from gpucoag.arrays import Flags, Floats, Ints
from gpucoag.model.columns import width
from gpucoag.planning.scheme import Scheme

_VALUES_AT_ONCE = 2**21  # of the full table, which is made in blocks to limit the memory


class _Block(NamedTuple):
    """Some rows of the full table. The arrays are by key and column."""

    shifts: list[Floats]  # by pair: how much the observable itself differs between the two systems
    upper: Floats
    lower: Floats


@dataclass(frozen=True, eq=False, kw_only=True)
class ObservedTable:
    """A sparse table in compressed rows. Row i has the entries from `starts[i]` to `starts[i + 1]`.

    Attributes:
        columns: The observables' column of each entry.
        values: By entry, pair and `Part`: the observable's own shift, and its value in each system.
    """

    starts: Ints
    columns: Ints
    values: Floats

    @classmethod
    def of(cls, scheme: Scheme, keys: Ints) -> "ObservedTable":
        """Tabulates what one particle of each size adds to the sums that depend on its size alone."""
        values_per_key = width(scheme.model.observables.layout.tabulated) * scheme.majorants
        return cls._compress(functools.partial(_tabulate, scheme), keys, values_per_key)

    @classmethod
    def of_mixing(cls, scheme: Scheme, keys: Ints) -> "ObservedTable":
        """Tabulates the factors of the sums over the particles' records. Its columns count from the first of those."""
        values_per_key = width(scheme.model.observables.layout.mixing)
        return cls._compress(functools.partial(_tabulate_factors, scheme), keys, values_per_key)

    @classmethod
    def _compress(cls, tabulate: Callable[[Ints], _Block], keys: Ints, values_per_key: int) -> "ObservedTable":
        keys_at_once = max(1, _VALUES_AT_ONCE // values_per_key)
        row_lengths, columns, values = [], [], []
        for first in range(0, len(keys), keys_at_once):
            block = tabulate(keys[first : first + keys_at_once])
            is_entry = (block.upper != 0) | (block.lower != 0)
            for shift in block.shifts:
                is_entry |= shift != 0
            entries = np.nonzero(is_entry)
            entry_rows, entry_columns = entries
            upper, lower = block.upper[entries], block.lower[entries]
            by_pair = [np.stack([shift[entries], upper, lower], axis=-1) for shift in block.shifts]
            row_lengths.append(np.bincount(entry_rows, minlength=len(is_entry)))
            columns.append(entry_columns)
            values.append(np.stack(by_pair, axis=1))
        return cls(
            starts=np.cumsum(np.concatenate([[0], *row_lengths])),
            columns=np.concatenate(columns),
            values=np.concatenate(values),
        )

    @functools.cached_property
    def is_unusable(self) -> Flags:
        """Whether each entry holds a NaN."""
        values_per_entry = math.prod(self.values.shape[1:])
        is_unusable = np.zeros(len(self.columns), dtype=np.bool_)
        is_unusable[np.flatnonzero(np.isnan(self.values)) // values_per_entry] = True
        return is_unusable

    def entries(self, rows: Ints) -> tuple[Ints, Ints]:
        """Returns every entry of these rows, and for each the index in `rows` of the row that it belongs to."""
        lengths = self.starts[rows + 1] - self.starts[rows]
        owner = np.repeat(np.arange(len(rows)), lengths)
        entries_before = np.cumsum(lengths) - lengths
        return np.arange(len(owner)) + (self.starts[rows] - entries_before)[owner], owner


def _tabulate(scheme: Scheme, keys: Ints) -> _Block:
    observables = scheme.model.observables
    upper_params, lower_params = scheme.sides[0].params, scheme.sides[-1].params
    upper = observables.values(keys, upper_params)
    lower = upper
    differing_names = {name for name in upper_params if upper_params[name] != lower_params[name]}
    if differing_names & observables.moving_names:
        lower = observables.values(keys, lower_params)

    if scheme.gains:
        shifts = [gain * observables.slopes(keys, upper_params, name) for name, gain in scheme.gains.items()]
    else:
        shifts = [upper - lower]
    weights = _weights(scheme, keys)
    return _Block(shifts=[shift * weights for shift in shifts], upper=upper * weights, lower=lower * weights)


def _tabulate_factors(scheme: Scheme, keys: Ints) -> _Block:
    mixing = scheme.model.observables.mixing
    weights = _weights(scheme, keys)
    upper = mixing.factors(keys, scheme.sides[0].params) * weights
    lower = mixing.factors(keys, scheme.sides[-1].params) * weights
    return _Block(shifts=[upper - lower], upper=upper, lower=lower)


def _weights(scheme: Scheme, keys: Ints) -> Floats:
    """Returns a column with the number of real particles that a simulated one of each size stands for."""
    space = scheme.model.space
    return space.weighting.weights(space.sizes(keys))[:, None]
