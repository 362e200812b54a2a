"""The buckets of exact sizes, each with its own slot. See kernels/exact/buckets.cuh."""

import numpy as np

from gpucoag.arrays import Flags, Ints
from gpucoag.backends.faults import OutOfSlotsError
from gpucoag.backends.lockstep.sizes import Places
from gpucoag.planning.exact.slots import ExactSlots


class BucketPlaces(Places):
    rounds = True

    def __init__(self, slots: ExactSlots) -> None:
        self._slots = slots

    @property
    def slots_in_use(self) -> int:
        return self._slots.dense

    def size_in(self, rows: Ints, slot: Ints) -> Ints:
        return slot

    def slot_for(self, rows: Ints, size: Ints) -> Ints:
        if (size >= self.slots_in_use).any():
            raise OutOfSlotsError
        return size

    def give_back(self, rows: Ints, slot: Ints) -> None:
        raise AssertionError("Buckets borrow no slots.")

    def cell_of(self, size: Ints) -> Ints:
        return size

    def can_merge(self, form: int, x: Ints, y: Ints) -> Flags:
        return np.ones(len(x), dtype=bool)
