"""What a grid's classes and the buckets of exact sizes have in common."""

from gpucoag.arrays import Ints
from gpucoag.backends.faults import OutOfSlotsError
from gpucoag.backends.lockstep.sizes import Places


class OwnSlots(Places):
    """Each size is its own slot, and its own row of the tickets."""

    def size_in(self, rows: Ints, slot: Ints) -> Ints:
        return slot

    def slot_for(self, rows: Ints, size: Ints) -> Ints:
        if (size >= self.slots_in_use).any():
            raise OutOfSlotsError
        return size

    def give_back(self, rows: Ints, slot: Ints) -> None:
        raise AssertionError("No slot is borrowed.")

    def cell_of(self, size: Ints) -> Ints:
        return size
