"""A batch's values on a GPU, which sums them exactly. The host gets only the sums and a few columns."""

import functools
import math
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from gpucoag.arrays import Floats, Ints, Objects
from gpucoag.backends.declarations import BLOCK, constants
from gpucoag.backends.values import BatchValues, ValueSums, volume_scales
from gpucoag.fields.field import ALL_OUTPUTS
from gpucoag.native.sources import expanded
from gpucoag.planning.plan import Plan
from gpucoag.results.exact_sums import SCALE_BITS

ENTRY_POINTS = ("add_values", "take_values", "sum_values")
CHUNK_VALUES = 2**20  # that go to or come from the device at once
SUMS_AT_ONCE = 2**13
_SUMMED_IN_A_LAUNCH = 2**25  # values, which takes some milliseconds
_REPLICAS_PER_THREAD = 32

# An exact sum is an integer in limbs. Its words hold those of the sum, those of the squares, and the count of nonzeros.
_LIMB_BITS = 32
_UNIT_BITS = 1074  # the least double is 2**-1074
_LARGEST_SHIFT = 2046  # of a double's mantissa, in that unit
_SQUARE_AT = _LARGEST_SHIFT // _LIMB_BITS + 3
_NONZERO_AT = _SQUARE_AT + (2 * _LARGEST_SHIFT + 64) // _LIMB_BITS + 3
_SUM_WORDS = _NONZERO_AT + 1


@functools.cache
def source() -> str:
    shape = {
        "BLOCK": BLOCK,
        "REPLICAS_PER_THREAD": _REPLICAS_PER_THREAD,
        "LIMB_BITS": _LIMB_BITS,
        "SQUARE_AT": _SQUARE_AT,
        "NONZERO_AT": _NONZERO_AT,
        "SUM_WORDS": _SUM_WORDS,
    }
    return expanded("values.cu", {"limbs.cuh": constants(shape)})


class DeviceValues(BatchValues):
    """All its memory is taken at the start, since the next batch may leave none while this one is tallied."""

    def __init__(self, cupy: Any, entries: Mapping[str, Any], plan: Plan, replicas: int) -> None:
        self._entries = entries
        self._replicas = replicas
        self._shape = plan.value_shape
        self._outputs = plan.value_shape.times
        self._per_place = math.prod(plan.value_shape[1:])
        self._per_replica = math.prod(plan.value_shape)
        self._sums_at_once = min(self._per_replica, SUMS_AT_ONCE, max(_SUMMED_IN_A_LAUNCH // replicas, 1))
        chunk_values = min(max(CHUNK_VALUES, self._per_replica), replicas * self._per_replica)
        self.array = cupy.zeros((replicas, *plan.value_shape), np.float64)
        self._scales = cupy.asarray(volume_scales(plan))
        self._chunk = cupy.zeros(chunk_values, np.float64)
        self._indices = cupy.zeros(max(chunk_values // self._per_place, plan.value_shape.columns), np.int64)
        self._limbs = cupy.zeros((self._sums_at_once, _SUM_WORDS), np.int64)

    def _launch(self, name: str, threads: int, *arguments: Any) -> None:
        typed = tuple(np.int64(argument) if isinstance(argument, int) else argument for argument in arguments)
        self._entries[name]((math.ceil(threads / BLOCK),), (BLOCK,), typed)

    def add(self, places: Ints, additions: Floats) -> None:
        places_at_once = self._chunk.size // self._per_place
        for first in range(0, len(places), places_at_once):
            some_places = places[first : first + places_at_once]
            count = len(some_places) * self._per_place
            self._indices[: len(some_places)].set(some_places)
            self._chunk[:count].set(additions[first : first + places_at_once].ravel())
            self._launch("add_values", count, self.array, self._per_place, self._indices, self._chunk, count)

    def chunks(self, columns: Ints, outputs: slice = ALL_OUTPUTS) -> Iterator[Floats]:
        all_columns = self._shape.columns
        rows_per_replica = self._per_replica // all_columns
        replicas_at_once = self._chunk.size // (rows_per_replica * len(columns))
        self._indices[: len(columns)].set(columns)
        shape = self._outputs, self._per_place, all_columns, self._indices, len(columns)
        for first in range(0, self._replicas, replicas_at_once):
            count = min(replicas_at_once, self._replicas - first) * rows_per_replica * len(columns)
            first_row = first * rows_per_replica
            self._launch("take_values", count, self.array, self._scales, *shape, first_row, self._chunk, count)
            yield self._chunk[:count].get().reshape(-1, *self._shape[:-1], len(columns))[:, outputs]

    def sums(self, outputs: slice = ALL_OUTPUTS) -> ValueSums:
        times = range(self._outputs)[outputs]
        skipped = times.start * self._per_place
        entries = len(times) * self._per_place
        sums = np.zeros(entries, dtype=object)
        squares = np.zeros(entries, dtype=object)
        nonzero = np.zeros(entries, dtype=np.int64)
        shape = self._outputs, self._per_place, self._replicas
        for first in range(0, entries, self._sums_at_once):
            count = min(self._sums_at_once, entries - first)
            threads = count * math.ceil(self._replicas / _REPLICAS_PER_THREAD)
            self._limbs.fill(0)
            self._launch("sum_values", threads, self.array, self._scales, *shape, skipped + first, count, self._limbs)
            words = self._limbs[:count].get()
            used = np.flatnonzero(words[:, _NONZERO_AT])
            words = words[used]
            sums[first + used] = _joined(words[:, :_SQUARE_AT], SCALE_BITS - _UNIT_BITS)
            squares[first + used] = _joined(words[:, _SQUARE_AT:_NONZERO_AT], 2 * (SCALE_BITS - _UNIT_BITS))
            nonzero[first + used] = words[:, _NONZERO_AT]
        block_shape = (len(times), *self._shape[1:])
        return ValueSums(sums.reshape(block_shape), squares.reshape(block_shape), nonzero.reshape(block_shape))

    def release(self) -> None:
        del self.array, self._scales, self._chunk, self._indices, self._limbs


def _joined(limbs: Ints, shift: int) -> Objects:
    """Joins each row of limbs into a Python integer, and multiplies that by 2**shift."""
    totals = np.zeros(len(limbs), dtype=object)
    used = np.flatnonzero(limbs.any(axis=0)).tolist()
    if not used:
        return totals
    for limb in used:
        totals += limbs[:, limb].astype(object) << (limb - used[0]) * _LIMB_BITS
    return totals << used[0] * _LIMB_BITS + shift
