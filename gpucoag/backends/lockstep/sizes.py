"""The two size spaces, for a batch of replicas. See kernels/whole_sizes.cuh and kernels/grid_sizes.cuh."""

from typing import NamedTuple, cast

import numpy as np

from gpucoag.arrays import Flags, Floats, Ints, Words
from gpucoag.backends.faults import OutOfSlotsError, bad_mixed_rate, bad_pair, out_of_range
from gpucoag.backends.lockstep.particles import Particles
from gpucoag.backends.lockstep.random import uniform
from gpucoag.backends.lockstep.records import mixed_rates
from gpucoag.backends.lockstep.timing import Moments, sum_of_terms
from gpucoag.planning.cells import SMALL, cell_of
from gpucoag.planning.grid_slots import GridSlots
from gpucoag.planning.plan import Plan
from gpucoag.planning.weights import PLACE_BITS, classes_above
from gpucoag.planning.whole_slots import WholeSlots

NOTHING = 0


class Mergers(NamedTuple):
    """What merges of x and y do. With weights, a particle that is heavier than their sum may live on."""

    sum: Ints
    takes_x: Flags
    takes_y: Flags

    @classmethod
    def of_both(cls, sums: Ints) -> "Mergers":
        return cls(sums, *np.ones((2, len(sums)), dtype=bool))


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

    def mergers(self, x: Ints, y: Ints, _: Words) -> Mergers:
        return Mergers.of_both(x + y)

    def cell_of(self, size: Ints) -> Ints:
        return cell_of(size)

    def can_merge(self, form: int, x: Ints, y: Ints) -> Flags:
        return np.asarray(self._plan.scheme.kernels[form](x, y) != 0)

    def merged(self, x: Particles, y: Particles, sums: Ints) -> Particles:
        return Particles.new(x.rows, sums)

    def rates_against(
        self,
        form: Ints | int,
        x: Particles,
        y: Particles,
        real: Flags,
        now: Moments,
        level: Floats,
        scale: Floats | float,
    ) -> Floats:
        """The true rate, in the units of the level. Pairs that are not real are not looked at."""
        return scale * self._ratio(form, x.size * real, y.size * real)

    def _ratio(self, form: Ints | int, x: Ints, y: Ints) -> Floats:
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
        self._plan, self._slots, self._classes = plan, slots, slots.classes
        self.slots_in_use, self.units, self.weights = slots.dense, slots.units, slots.weights

    def size_in(self, _: Ints, slot: Ints) -> Ints:
        return slot

    def mass_of(self, size: Ints) -> Floats:
        return np.asarray(self.units[size] * self._classes.grid.unit)

    def weight_of(self, size: Ints) -> Floats:
        return self.weights.weights[size] if self.weights else np.asarray(1.0 * (size != NOTHING))

    def mergers(self, x: Ints, y: Ints, fraction: Words) -> Mergers:
        high, low = np.maximum(x, y), np.minimum(x, y)
        if not self.weights:
            above = classes_above(self._slots.places[high], self._slots.places[low], self._classes.grid.resolution)
            return Mergers.of_both(high + ((above + (fraction >> (64 - PLACE_BITS)).view(np.int64)) >> PLACE_BITS))
        odds, lightness = self.weights.odds(high, low), self.weights.lightness
        point = uniform(fraction) * odds.top
        takes_low, takes_high = point < lightness[low], point >= odds.whole - lightness[high]
        takes_x, takes_y = np.where(x < y, [takes_low, takes_high], [takes_high, takes_low])
        return Mergers(odds.below + (point < odds.up), takes_x, takes_y)

    def rounded(self, units: Floats, fraction: Floats) -> Ints:
        keys, chance = self._classes.grid.locate(units * self._classes.grid.unit)
        above = self._classes.slots_of(keys + (fraction < chance))
        return np.where(units < self.units[1], fraction * self.units[1] < units, above)

    def cell_of(self, size: Ints) -> Ints:
        return size

    def can_merge(self, form: int, x: Ints, y: Ints) -> Flags:
        law = self._plan.model.kernel_law
        return np.asarray((self._entries(form, x, y)[:, int(law.is_mixed)] != 0) | law.is_varying)

    def _entries(self, form: Ints | int, x: Ints, y: Ints) -> Floats:
        high = np.maximum(x, y)
        return np.asarray(self._slots.ratios[(high * (high + 1) >> 1) + np.minimum(x, y), form])

    def rates_against(
        self,
        form: Ints | int,
        x: Particles,
        y: Particles,
        real: Flags,
        now: Moments,
        level: Floats,
        scale: Floats | float,
    ) -> Floats:
        """As on whole sizes. Where the level lies clear of a mixed kernel's range, the nearer end stands for it."""
        entries = self._entries(form, x.size * real, y.size * real)
        if self._plan.model.kernel_law.is_varying:
            return scale * sum_of_terms(self._plan, 0, form, now, entries)
        if not self._plan.model.kernel_law.is_mixed:
            return np.asarray(scale * entries[:, 0])
        least, most, factor = entries.T
        ratio, between = np.where(level < scale * least, least, most), (level >= scale * least) & (level < scale * most)
        sides = np.broadcast_to(form, between.shape)[between]
        ratio[between] = own = factor[between] * mixed_rates(
            self._plan, 0, sides, now.time[between], [x(between).body, y(between).body]
        )
        for slot in np.maximum(x.size, y.size)[between][~((own >= 0) & (own <= 1))]:
            raise bad_mixed_rate(self._plan, 0, slot)
        return np.asarray(scale * ratio)

    def resized(self, rows: Ints, contents: Floats | None, units: Floats, size: Ints) -> Particles:
        """The amounts of one size, scaled to another. A size beyond the tables stops the replica."""
        if contents is not None:
            contents = contents * (self.units.take(size, mode="clip") / units)[:, None, None]
        return Particles.new(rows, size, contents)

    def merged(self, x: Particles, y: Particles, sums: Ints) -> Particles:
        if x.contents is None or y.contents is None:
            return Particles.new(x.rows, sums)
        return self.resized(x.rows, x.contents + y.contents, self.units[x.size] + self.units[y.size], sums)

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
