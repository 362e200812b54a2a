"""The observables of each replica of a batch, which may lie on the host or on a device."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from gpucoag.arrays import Floats, Ints, Objects
from gpucoag.fields.field import ALL_OUTPUTS
from gpucoag.planning.gas_scales import GasScales
from gpucoag.planning.plan import Plan
from gpucoag.planning.scheme import Part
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
    def chunks(self, columns: Ints, outputs: slice = ALL_OUTPUTS) -> Iterator[Floats]:
        """Yields copies of these columns at a run of output times, for some replicas at a time and in their order."""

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

    def chunks(self, columns: Ints, outputs: slice = ALL_OUTPUTS) -> Iterator[Floats]:
        yield self._scaled(self.array[:, outputs].take(columns, axis=-1), outputs)

    def sums(self, outputs: slice = ALL_OUTPUTS) -> ValueSums:
        return ValueSums.of(self._scaled(self.array[:, outputs], outputs))

    def _scaled(self, values: Floats, outputs: slice = ALL_OUTPUTS) -> Floats:
        if not self._plan.model.is_weighted:
            return values
        return values * self._scales[outputs, None, None, None]


class CompressedValues:
    """Reads a finished batch's values as those per actual volume of a gas whose density changes.

    It converts each replica's values before they are summed, so that variances need no covariance.
    """

    def __init__(self, plan: Plan, values: BatchValues) -> None:
        self._values = values
        self._layout = plan.model.observables.layout
        self._scales = [GasScales.of(plan.scheme, pair) for pair in range(plan.pairs)]

    def chunks(self, columns: Ints, outputs: slice = ALL_OUTPUTS) -> Iterator[Floats]:
        """Yields what `BatchValues.chunks` does. The columns must ascend."""
        sum_count = np.searchsorted(columns, self._layout.sums.stop)
        for chunk in self._values.chunks(columns, outputs):
            for pair, all_scales in enumerate(self._scales):
                scales = all_scales.at(outputs)
                amounts = chunk[:, :, pair, :, :sum_count]
                amounts[:, :, Part.DIFFERENCE] *= scales.lower
                amounts[:, :, Part.DIFFERENCE] += scales.shift * amounts[:, :, Part.UPPER]
                amounts[:, :, Part.UPPER] *= scales.upper
                amounts[:, :, Part.LOWER] *= scales.lower
            yield chunk

    def sums(self, outputs: slice = ALL_OUTPUTS) -> ValueSums:
        """Sums the values at a run of output times."""
        chunks = self.chunks(np.arange(self._layout.count), outputs)
        totals = ValueSums.of(next(chunks))
        for chunk in chunks:
            for total, part in zip(totals, ValueSums.of(chunk), strict=True):
                np.add(total, part, out=total)
        return totals
