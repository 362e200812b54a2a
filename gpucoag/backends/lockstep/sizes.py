"""The two size spaces, for a batch of replicas. See kernels/whole_sizes.cuh and kernels/grid_sizes.cuh."""

from typing import cast

import numpy as np

from gpucoag.arrays import Flags, Floats, Ints, Words
from gpucoag.backends.faults import OutOfSlotsError, bad_pair, out_of_range
from gpucoag.planning.cells import SMALL, cell_of
from gpucoag.planning.grid_slots import PLACE_BITS, GridSlots
from gpucoag.planning.plan import Plan
from gpucoag.planning.whole_slots import WholeSlots

NOTHING = 0


class WholeSizes:
    rounds = False

    def __init__(self, plan: Plan, slots: WholeSlots, replicas: int) -> None:
        self._plan, self._slots = plan, slots
        self._sizes = np.zeros((replicas, plan.borrowed), dtype=np.int64)  # 0 in a free slot
        self._free = np.tile(np.arange(plan.borrowed), (replicas, 1))  # a stack, with its top at `_taken`
        self._taken = np.zeros(replicas, dtype=np.int64)
        self._ever_taken = 0

    @property
    def slots_in_use(self) -> int:
        return self._plan.dense + self._ever_taken

    def size_in(self, rows: Ints, slot: Ints) -> Ints:
        large = np.flatnonzero(slot >= self._plan.dense)
        size = slot.copy()
        size[large] = self._sizes[rows[large], slot[large] - self._plan.dense]
        return size

    def mass_of(self, size: Ints) -> Floats:
        return size.astype(np.float64)

    def sum(self, x: Ints, y: Ints, _: Words) -> Ints:
        return x + y

    def cell_of(self, size: Ints) -> Ints:
        return cell_of(size)

    def can_merge(self, form: int, x: Ints, y: Ints) -> Flags:
        return np.asarray(self._plan.scheme.kernels[form](x, y) != 0)

    def ratio(self, form: Ints | int, x: Ints, y: Ints) -> Floats:
        """The true rate over its majorant, checked."""
        plan, is_large = self._plan, (x | y) >= SMALL
        entry = np.where(is_large, 0, (x * SMALL + y) * len(plan.scheme.forms) + form)
        ratio: Floats = self._slots.ratios.take(entry)
        for each in np.unique(form).tolist() if is_large.any() else ():
            kernel, large = plan.scheme.kernels[each], np.flatnonzero(is_large & (form == each))
            ratio[large] = kernel(x[large], y[large]) / plan.majorants[plan.scheme.majorant_of(each)](
                x[large], y[large]
            )
            for index in large[~((ratio[large] <= 1) & (ratio[large] >= -kernel.signed))]:
                raise bad_pair(plan, each, int(x[index]), int(y[index]))
        return ratio

    def slot_for(self, rows: Ints, size: Ints) -> Ints:
        large = np.flatnonzero(size >= self._plan.dense)
        if not len(large):
            return size
        if size.max() > self._slots.domain.largest:
            raise out_of_range(self._plan)
        owners, wanted = rows[large], size[large]
        matches = self._sizes[owners, : self._ever_taken + 1] == wanted[:, None]
        place, missing = matches.argmax(axis=1), ~matches.any(axis=1)
        place[missing] = self._borrow(owners[missing], wanted[missing])
        slot = size.copy()
        slot[large] = self._plan.dense + place
        return slot

    def _borrow(self, rows: Ints, size: Ints) -> Ints:
        if (self._taken[rows] == self._free.shape[1]).any():
            raise OutOfSlotsError
        place = self._free[rows, self._taken[rows]]
        self._taken[rows] += 1
        self._ever_taken = int(self._taken[rows].max(initial=self._ever_taken))
        self._sizes[rows, place] = size
        return place

    def give_back(self, rows: Ints, slot: Ints) -> None:
        self._sizes[rows, slot - self._plan.dense] = 0
        self._taken[rows] -= 1
        self._free[rows, self._taken[rows]] = slot - self._plan.dense


class GridSizes:
    rounds = True  # so it needs a further random number, and does not keep the mass

    def __init__(self, plan: Plan, slots: GridSlots) -> None:
        self._forms, self._slots, self._classes = len(plan.scheme.forms), slots, slots.classes
        self.slots_in_use, self.units = slots.dense, slots.units

    def size_in(self, _: Ints, slot: Ints) -> Ints:
        return slot

    def mass_of(self, size: Ints) -> Floats:
        return np.asarray(self.units[size] * self._classes.grid.unit)

    def sum(self, x: Ints, y: Ints, fraction: Words) -> Ints:
        high = np.maximum(x, y)
        own, other = self._slots.places[high], self._slots.places[np.minimum(x, y)]
        apart = np.minimum((own - other) & 0xFFFFFFFF, 63)
        own_mantissa = own >> PLACE_BITS << PLACE_BITS
        mantissa = own_mantissa + (other >> PLACE_BITS << PLACE_BITS >> apart)
        place = np.minimum(mantissa, (mantissa >> 1) + (self._classes.grid.resolution << PLACE_BITS))
        return np.asarray(
            high + ((place - own_mantissa + (fraction >> (64 - PLACE_BITS)).view(np.int64)) >> PLACE_BITS)
        )

    def rounded(self, units: Floats, fraction: Floats) -> Ints:
        keys, chance = self._classes.grid.locate(units * self._classes.grid.unit)
        above = self._classes.slots_of(keys + (fraction < chance))
        return np.where(units < self.units[1], fraction * self.units[1] < units, above)

    def cell_of(self, size: Ints) -> Ints:
        return size

    def can_merge(self, form: int, x: Ints, y: Ints) -> Flags:
        return np.asarray(self.ratio(form, x, y) != 0)

    def ratio(self, form: Ints | int, x: Ints, y: Ints) -> Floats:
        high = np.maximum(x, y)
        return np.asarray(self._slots.ratios.take(((high * (high + 1) >> 1) + np.minimum(x, y)) * self._forms + form))

    def slot_for(self, _: Ints, size: Ints) -> Ints:
        if (size >= self.slots_in_use).any():
            raise OutOfSlotsError
        return size

    def give_back(self, rows: Ints, slot: Ints) -> None:
        raise AssertionError("A grid borrows no slots.")


def sizes_for(plan: Plan, replicas: int) -> WholeSizes | GridSizes:
    slots = plan.slots
    return (
        WholeSizes(plan, slots, replicas) if isinstance(slots, WholeSlots) else GridSizes(plan, cast(GridSlots, slots))
    )
