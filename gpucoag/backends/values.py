"""The observables of each replica of a batch, which may lie on the host or on a device."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from gpucoag.arrays import Floats, Ints, Objects
from gpucoag.fields.field import ALL_OUTPUTS
from gpucoag.planning.plan import Plan
from gpucoag.results.exact_sums import column_sums


class ValueSums(NamedTuple):
    """Sums over replicas, by time, pair, part and column. They are in the units of `exact_sums`."""

    sums: Objects
    squares: Objects
    nonzero: Ints  # how many replicas have a value other than 0

    @classmethod
    def of(cls, values: Floats) -> "ValueSums":
        """`values` has the replicas on its first axis."""
        shape = values.shape[1:]
        sums, squares = column_sums(values.reshape(len(values), -1))
        return cls(sums.reshape(shape), squares.reshape(shape), np.count_nonzero(values, axis=0))


def volume_scales(plan: Plan) -> Floats:
    """Returns for each output time the factor that makes a replica's values those of its first volume."""
    if not plan.model.is_weighted:
        return np.ones(len(plan.model.times))
    return np.asarray(2.0 ** -plan.clock.levels_at(plan.model.times))


class BatchValues(ABC):
    """Holds values by replica, time, pair, part and column. Reading multiplies them by `volume_scales`."""

    @abstractmethod
    def add(self, places: Ints, additions: Floats) -> None:
        """`places` are distinct, and count replicas × times. `additions` is by place, pair, part and column."""

    @abstractmethod
    def chunks(self, columns: Ints) -> Iterator[Floats]:
        """Yields copies of these columns, for some replicas at a time and in their order."""

    @abstractmethod
    def sums(self, outputs: slice = ALL_OUTPUTS) -> ValueSums:
        """Sums the values at a run of output times."""

    def release(self) -> None:  # noqa: B027
        """Gives back a device's memory now, whoever still refers to this."""


class HostValues(BatchValues):
    def __init__(self, plan: Plan, replicas: int) -> None:
        self._plan = plan
        self._scales = volume_scales(plan)
        self.array = np.zeros((replicas, *plan.value_shape))

    def add(self, places: Ints, additions: Floats) -> None:
        self.array.reshape(-1, *additions.shape[1:])[places] += additions

    def chunks(self, columns: Ints) -> Iterator[Floats]:
        yield self._scaled(self.array.take(columns, axis=-1))

    def sums(self, outputs: slice = ALL_OUTPUTS) -> ValueSums:
        return ValueSums.of(self._scaled(self.array[:, outputs], outputs))

    def _scaled(self, values: Floats, outputs: slice = ALL_OUTPUTS) -> Floats:
        if not self._plan.model.is_weighted:
            return values
        return values * self._scales[outputs, None, None, None]
