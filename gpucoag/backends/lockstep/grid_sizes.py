"""The classes of a grid, each with its own slot. See kernels/grid_sizes.cuh."""

import numpy as np

from gpucoag.arrays import Flags, Floats, Ints, Words
from gpucoag.backends.faults import bad_mixed_rate
from gpucoag.backends.lockstep.own_slots import OwnSlots
from gpucoag.backends.lockstep.particles import NOTHING, Particles
from gpucoag.backends.lockstep.random import uniform
from gpucoag.backends.lockstep.records import mixed_rates
from gpucoag.backends.lockstep.sizes import Mergers, Sizes
from gpucoag.backends.lockstep.timing import Moments, sum_of_terms
from gpucoag.planning.grid_slots import GridSlots
from gpucoag.planning.plan import Plan
from gpucoag.planning.scheme import KERNEL
from gpucoag.planning.triangle import row_start
from gpucoag.planning.weights import PLACE_BITS, Weights, classes_above


class GridSizes(OwnSlots, Sizes):
    rounds = True

    def __init__(self, plan: Plan, slots: GridSlots) -> None:
        self._plan = plan
        self._slots = slots
        self._grid = slots.classes.grid
        self.units = slots.units
        self.weights = slots.weights

    @property
    def slots_in_use(self) -> int:
        return self._slots.dense

    def mass_of(self, size: Ints) -> Floats:
        return np.asarray(self.units[size] * self._grid.unit)

    def weight_of(self, size: Ints) -> Floats:
        if self.weights:
            return self.weights.weights[size]
        return np.where(size == NOTHING, 0.0, 1.0)

    def mergers(self, x: Ints, y: Ints, rounding: Words) -> Mergers:
        if self.weights:
            return _weighted_mergers(self.weights, x, y, rounding)
        high, low = np.maximum(x, y), np.minimum(x, y)
        distance = classes_above(self._slots.places[high], self._slots.places[low], self._grid.resolution)
        random_fraction = (rounding >> (64 - PLACE_BITS)).view(np.int64)
        return Mergers.taking_both(high + ((distance + random_fraction) >> PLACE_BITS))

    def merged(self, x: Particles, y: Particles, sums: Ints) -> Particles:
        if x.contents is None or y.contents is None:
            return Particles.new(x.rows, sums)
        return self.resized(x.rows, x.contents + y.contents, self.units[x.size] + self.units[y.size], sums)

    def resized(self, rows: Ints, contents: Floats | None, units: Floats, size: Ints) -> Particles:
        """Returns new particles of this size, with the composition of contents that add up to `units`."""
        if contents is not None:
            new_units = self.units.take(size, mode="clip")  # a size beyond the tables stops the replica later
            contents = contents * (new_units / units)[:, None, None]
        return Particles.new(rows, size, contents)

    def rounded(self, units: Floats, fraction: Floats) -> Ints:
        """Rounds sizes to a neighbouring class without bias. Below the first class, the lower neighbour is NOTHING."""
        keys, chance_up = self._grid.locate(units * self._grid.unit)
        on_grid = self._slots.classes.slots_of(keys + (fraction < chance_up))
        smallest = self.units[1]
        below_grid = np.where(fraction * smallest < units, 1, NOTHING)
        return np.where(units < smallest, below_grid, on_grid)

    def can_merge(self, form: int, x: Ints, y: Ints) -> Flags:
        law = self._plan.model.kernel_law
        if law.is_varying:
            return np.ones(len(x), dtype=bool)
        entries = self._entries(form, x, y)
        if law.is_mixed:
            _, most, _ = entries.T
            return np.asarray(most != 0)
        return np.asarray(entries[:, 0] != 0)

    def _entries(self, form: Ints | int, x: Ints, y: Ints) -> Floats:
        """Returns the kernel's entries in the table of pairs, by row and entry."""
        pair = row_start(np.maximum(x, y)) + np.minimum(x, y)
        return np.asarray(self._slots.ratios[pair, form])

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
        law = self._plan.model.kernel_law
        entries = self._entries(form, np.where(is_real, x.size, NOTHING), np.where(is_real, y.size, NOTHING))
        if law.is_varying:
            return scale * sum_of_terms(self._plan, KERNEL, form, now, entries)
        if not law.is_mixed:
            return np.asarray(scale * entries[:, 0])

        # Where the level lies clear of a mixed kernel's range, the nearer end stands for the formula.
        least, most, formula_factor = entries.T
        is_below = level < scale * least
        ratios = np.where(is_below, least, most)
        is_between = (level >= scale * least) & (level < scale * most)
        sides = np.broadcast_to(form, is_between.shape)[is_between]
        x, y = x.subset(is_between), y.subset(is_between)
        exact = formula_factor[is_between] * mixed_rates(self._plan, KERNEL, sides, now.time[is_between], [x, y])
        is_bounded = (exact >= 0) & (exact <= 1)
        if not is_bounded.all():
            raise bad_mixed_rate(self._plan, KERNEL, np.maximum(x.size, y.size)[~is_bounded][0])
        ratios[is_between] = exact
        return np.asarray(scale * ratios)


def _weighted_mergers(weights: Weights, x: Ints, y: Ints, rounding: Words) -> Mergers:
    """One random point decides both the class of the sum and which of the two particles go."""
    high, low = np.maximum(x, y), np.minimum(x, y)
    odds = weights.odds(high, low)
    point = uniform(rounding) * odds.top
    takes_low = point < weights.lightness[low]
    takes_high = point >= odds.whole - weights.lightness[high]
    x_is_low = x < y
    return Mergers(
        sum=odds.below + (point < odds.up),
        takes_x=np.where(x_is_low, takes_low, takes_high),
        takes_y=np.where(x_is_low, takes_high, takes_low),
    )
