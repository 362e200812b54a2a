"""Arrays of integers of any length, which hold a tally's exact sums in little memory.

As a Python integer an exact sum takes hundreds of bytes, nearly all of them trailing zeros. A run with many output
times has millions, so a large array is packed, and only one block of its times is unpacked at once.
"""

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from gpucoag.arrays import Ints, Objects

_BLOCK_ENTRIES = 2**15  # which take up to 11 MB unpacked


def time_blocks(shape: Sequence[int]) -> list[slice]:
    """Cut the first axis, which is the time, into the blocks that an array of this shape has."""
    times = shape[0]
    times_at_once = max(_BLOCK_ENTRIES // math.prod(shape[1:]), 1)
    return [slice(first, min(first + times_at_once, times)) for first in range(0, times, times_at_once)]


@dataclass(frozen=True, eq=False)
class _PlainBlock:
    """Integers as they are, which is quicker if they are few."""

    integers: Objects

    def unpacked(self) -> Objects:
        return self.integers

    def take(self, places: Ints) -> Objects:
        return self.integers.take(places)


@dataclass(frozen=True, eq=False)
class _PackedBlock:
    """The integers other than 0, each as an odd mantissa and a shift.

    Attributes:
        places: Where they lie in the flattened block, in ascending order.
        mantissas: Their bytes, one integer after another.
        starts: Where each begins in `mantissas`, and then where the last one ends.
    """

    shape: tuple[int, ...]
    places: NDArray[np.uint32]
    shifts: NDArray[np.uint16]
    mantissas: bytes
    starts: NDArray[np.uint32]

    @classmethod
    def of(cls, integers: Objects) -> "_PackedBlock":
        places = np.flatnonzero(integers)
        nonzero = integers.take(places).tolist()
        shifts = [(value & -value).bit_length() - 1 for value in nonzero]
        odd = [value >> shift for value, shift in zip(nonzero, shifts, strict=True)]
        mantissas = [value.to_bytes(value.bit_length() // 8 + 1, signed=True) for value in odd]
        return cls(
            shape=integers.shape,
            places=places.astype(np.uint32),
            shifts=np.array(shifts, dtype=np.uint16),
            mantissas=b"".join(mantissas),
            starts=np.cumsum([0, *map(len, mantissas)], dtype=np.uint32),
        )

    def unpacked(self) -> Objects:
        integers = np.zeros(math.prod(self.shape), dtype=object)
        integers[self.places] = self._integers(np.arange(len(self.places)))
        return integers.reshape(self.shape)

    def take(self, places: Ints) -> Objects:
        """Return the integers at these places of the flattened block, in the shape of `places`."""
        integers = np.zeros(places.shape, dtype=object)
        if len(self.places):
            entries = np.minimum(np.searchsorted(self.places, places), len(self.places) - 1)
            is_nonzero = self.places[entries] == places
            integers[is_nonzero] = self._integers(entries[is_nonzero])
        return integers

    def _integers(self, entries: Ints) -> Objects:
        starts = self.starts[entries].tolist()
        ends = self.starts[entries + 1].tolist()
        shifts = self.shifts[entries].tolist()
        integers = [
            int.from_bytes(self.mantissas[start:end], signed=True) << shift
            for start, end, shift in zip(starts, ends, shifts, strict=True)
        ]
        return np.array(integers, dtype=object)


class IntegerArray:
    """Python integers by time and further axes. It is filled with its `time_blocks`, in their order."""

    def __init__(self, shape: Sequence[int], blocks: Iterable[Objects] = ()) -> None:
        self.shape = tuple(shape)
        self._blocks: list[_PlainBlock | _PackedBlock] = []
        for block in blocks:
            self.append(block)

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    def append(self, block: Objects) -> None:
        if self.size <= _BLOCK_ENTRIES:
            self._blocks.append(_PlainBlock(block))
        else:
            self._blocks.append(_PackedBlock.of(block))

    def blocks(self) -> Iterator[Objects]:
        for block in self._blocks:
            yield block.unpacked()

    def blocks_of(self, outputs: slice, *index: int | slice | Ints) -> Iterator[Objects]:
        """Yield the entries `[outputs, *index]` for some of those times at once, and unpack nothing else."""
        wanted = range(self.shape[0])[outputs]
        entries_per_time = math.prod(self.shape[1:])
        places = np.arange(entries_per_time).reshape(self.shape[1:])[index]
        for times, block in zip(time_blocks(self.shape), self._blocks, strict=True):
            rows = np.arange(max(times.start, wanted.start), min(times.stop, wanted.stop)) - times.start
            if len(rows):
                yield block.take(np.add.outer(entries_per_time * rows, places))

    @classmethod
    def total(cls, parts: Sequence["IntegerArray"]) -> "IntegerArray":
        """Add up arrays of one shape."""
        same_times = zip(*(part.blocks() for part in parts), strict=True)
        return cls(parts[0].shape, (sum(blocks[1:], start=blocks[0]) for blocks in same_times))

    def __eq__(self, other: object) -> bool:
        return (
            isinstance(other, IntegerArray)
            and self.shape == other.shape
            and all(map(np.array_equal, self.blocks(), other.blocks()))
        )
