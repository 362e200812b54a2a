"""Whole sizes, of which the large ones borrow their slots. See kernels/whole_sizes.cuh."""

import numpy as np

from gpucoag.arrays import Flags, Floats, Ints, Words
from gpucoag.backends.faults import OutOfSlotsError, bad_pair, out_of_range
from gpucoag.backends.lockstep.particles import NOTHING, Particles
from gpucoag.backends.lockstep.sizes import Mergers, Sizes
from gpucoag.backends.lockstep.timing import Moments
from gpucoag.planning.cells import SMALL, cell_of
from gpucoag.planning.plan import Plan
from gpucoag.planning.whole_slots import WholeSlots


class WholeSizes(Sizes):
    """A *place* is the index of a borrowed slot among the borrowed ones."""

    rounds = False

    def __init__(self, plan: Plan, slots: WholeSlots, replicas: int) -> None:
        self._plan = plan
        self._slots = slots
        self._dense = plan.dense
        self._size_in_place = np.full((replicas, plan.borrowed), NOTHING, dtype=np.int64)
        self._free_places = np.tile(np.arange(plan.borrowed), (replicas, 1))  # a stack, with its top at `_taken`
        self._taken = np.zeros(replicas, dtype=np.int64)
        self._most_taken = 0  # by any replica at any time

    @property
    def slots_in_use(self) -> int:
        return self._dense + self._most_taken

    def size_in(self, rows: Ints, slot: Ints) -> Ints:
        large = np.flatnonzero(slot >= self._dense)
        size = slot.copy()
        size[large] = self._size_in_place[rows[large], slot[large] - self._dense]
        return size

    def slot_for(self, rows: Ints, size: Ints) -> Ints:
        large = np.flatnonzero(size >= self._dense)
        if not len(large):
            return size
        if size.max() > self._slots.domain.largest:
            raise out_of_range(self._plan)
        large_rows, large_sizes = rows[large], size[large]
        matches = self._size_in_place[large_rows, : self._most_taken + 1] == large_sizes[:, None]
        place = matches.argmax(axis=1)
        is_new = ~matches.any(axis=1)
        place[is_new] = self._borrow(large_rows[is_new], large_sizes[is_new])
        slot = size.copy()
        slot[large] = self._dense + place
        return slot

    def _borrow(self, rows: Ints, size: Ints) -> Ints:
        if (self._taken[rows] == self._plan.borrowed).any():
            raise OutOfSlotsError
        place = self._free_places[rows, self._taken[rows]]
        self._taken[rows] += 1
        self._most_taken = int(self._taken[rows].max(initial=self._most_taken))
        self._size_in_place[rows, place] = size
        return place

    def give_back(self, rows: Ints, slot: Ints) -> None:
        place = slot - self._dense
        self._size_in_place[rows, place] = NOTHING
        self._taken[rows] -= 1
        self._free_places[rows, self._taken[rows]] = place

    def mass_of(self, size: Ints) -> Floats:
        return size.astype(np.float64)

    def cell_of(self, size: Ints) -> Ints:
        return cell_of(size)

    def mergers(self, x: Ints, y: Ints, rounding: Words) -> Mergers:
        return Mergers.taking_both(x + y)

    def merged(self, x: Particles, y: Particles, sums: Ints) -> Particles:
        return Particles.new(x.rows, sums)

    def can_merge(self, form: int, x: Ints, y: Ints) -> Flags:
        return np.asarray(self._plan.scheme.kernels[form](x, y) != 0)

    def rates_against(
        self,
        form: Ints | int,
        x: Particles,
        y: Particles,
        *,
        is_real: Flags,
        now: Moments,
        level: Floats,
        scale: Floats | float,
    ) -> Floats:
        return scale * self._ratios(form, np.where(is_real, x.size, NOTHING), np.where(is_real, y.size, NOTHING))

    def _ratios(self, forms: Ints | int, x: Ints, y: Ints) -> Floats:
        """Returns the kernel over its majorant: from the table for small sizes, and from the formula for others."""
        is_large = np.maximum(x, y) >= SMALL
        entry = (x * SMALL + y) * len(self._plan.scheme.forms) + forms
        ratios: Floats = self._slots.ratios.take(np.where(is_large, 0, entry))
        if is_large.any():
            for form in np.unique(forms).tolist():
                large = np.flatnonzero(is_large & (forms == form))
                ratios[large] = self._evaluated_ratios(form, x[large], y[large])
        return ratios

    def _evaluated_ratios(self, form: int, x: Ints, y: Ints) -> Floats:
        plan = self._plan
        kernel = plan.scheme.kernels[form]
        majorant = plan.majorants[plan.scheme.majorant_of(form)]
        ratios = kernel(x, y) / majorant(x, y)
        least = -1 if kernel.signed else 0
        is_bounded = (ratios >= least) & (ratios <= 1)
        if not is_bounded.all():
            first = np.flatnonzero(~is_bounded)[0]
            raise bad_pair(plan, form, int(x[first]), int(y[first]))
        return ratios
