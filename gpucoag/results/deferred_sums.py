"""Exact sums over replicas that put off their work, since most runs never read them."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from gpucoag.arrays import Floats
from gpucoag.results.digit_array import DigitArray
from gpucoag.results.dyadic_array import DyadicArray

# Values wait until there are both so many replicas and so many values.
_LEAST_REPLICAS = 16  # the values of fewer take less room than their sums
_LEAST_VALUES = 2**15  # with fewer, the calls of NumPy cost more than their work

Summation = Callable[[Floats], DigitArray]  # over the last axis, which is the replica


@dataclass(frozen=True, eq=False)
class DeferredSums:
    """The total is that of three shares, of which any may be missing. How replicas fall among them changes nothing.

    Attributes:
        waiting: Values that are not summed yet. Their last axis is the replica.
        summed: The sums of the replicas that this process or its workers made.
        loaded: The sums that came from files.
    """

    summation: Summation
    waiting: Floats | None = None
    summed: DigitArray | None = None
    loaded: DyadicArray | None = None

    @classmethod
    def of(cls, summation: Summation, values: Floats) -> "DeferredSums":
        """Take values whose last axis is the replica. The caller must not change them afterwards."""
        return cls.combine([cls(summation, waiting=values)])

    @classmethod
    def combine(cls, parts: Sequence["DeferredSums"]) -> "DeferredSums":
        summation = parts[0].summation
        waiting = [part.waiting for part in parts if part.waiting is not None]
        summed = [part.summed for part in parts if part.summed is not None]
        loaded = [part.loaded for part in parts if part.loaded is not None]
        if len(waiting) > 1:
            waiting = [np.concatenate(waiting, axis=-1)]
        if waiting and waiting[0].shape[-1] >= _LEAST_REPLICAS and waiting[0].size >= _LEAST_VALUES:
            summed.append(summation(waiting.pop()))
        return cls(
            summation,
            waiting=waiting[0] if waiting else None,
            summed=sum(summed[1:], start=summed[0]) if summed else None,
            loaded=sum(loaded[1:], start=loaded[0]) if loaded else None,
        )

    def total(self) -> DyadicArray:
        summed = []
        if self.waiting is not None:
            summed.append(self.summation(self.waiting))
        if self.summed is not None:
            summed.append(self.summed)
        if not summed:
            assert self.loaded is not None
            return self.loaded
        total = sum(summed[1:], start=summed[0]).joined()
        return total if self.loaded is None else total + self.loaded

    def __eq__(self, other: object) -> bool:
        return isinstance(other, DeferredSums) and self.total() == other.total()
