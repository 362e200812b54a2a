"""The buckets of exact sizes, each with its own slot. See kernels/exact/buckets.cuh."""

import numpy as np

from gpucoag.arrays import Flags, Ints
from gpucoag.backends.lockstep.own_slots import OwnSlots
from gpucoag.planning.exact.slots import ExactSlots


class BucketPlaces(OwnSlots):
    rounds = True

    def __init__(self, slots: ExactSlots) -> None:
        self._slots = slots

    @property
    def slots_in_use(self) -> int:
        return self._slots.dense

    def can_merge(self, form: int, x: Ints, y: Ints) -> Flags:
        return np.ones(len(x), dtype=bool)
