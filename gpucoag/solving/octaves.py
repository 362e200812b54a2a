"""A grid as octaves of evenly spaced classes, in which the hop that a partner causes is the same for every class.

A hop is counted in the gaps of the octave that it starts in. The next octave's classes are every second point of that
lattice, so rounding to the lattice first changes nothing. Whole sizes are such a grid too, with places left empty.
"""

from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy import sparse

from gpucoag.arrays import Floats, Ints
from gpucoag.sizes.grid import Classes


class Octaves:
    """Rates of hops are by row of the state, octave, place and length, with minus their sum at length 0. The lengths
    are padded to three times the resolution and one.

    Attributes:
        slots: By octave and place; 0 where there is no class.
        gaps: Of each octave.
        near: How many octaves below a particle's own can make it hop by more than one gap.
        lengths: By the place of a partner in those, and by length: the chance of that hop, or minus their sum.
    """

    def __init__(self, classes: Classes) -> None:
        self.classes, self._in_units = classes, replace(classes, grid=replace(classes.grid, unit=1.0))
        self.resolution = resolution = classes.grid.resolution
        units = self._in_units.sizes[1:]
        powers = np.frexp(units / resolution)[1] - 1
        self.slots = np.zeros((powers[-1] - powers[0] + 1, resolution), dtype=np.int64)
        places = np.ldexp(units, -powers).astype(np.int64) - resolution
        self.slots[powers - powers[0], places] = np.arange(1, classes.slots)
        self._places, self._ends = np.flatnonzero(self.slots), self.slots.max(axis=1).tolist()
        gaps = 2.0 ** np.arange(powers[0], powers[-1] + 1)
        self.gaps, self._lattice = gaps * classes.grid.unit, np.outer(gaps, np.arange(resolution, 4 * resolution))
        self.near = (2 * resolution - 1).bit_length() - 1
        partners = np.outer(2.0 ** np.arange(-self.near, 0), np.arange(resolution, 2 * resolution)).reshape(-1, 1)
        self.lengths = np.maximum(1 - np.abs(partners - np.arange(resolution + 1)), 0) * (np.arange(resolution + 1) > 0)
        self.lengths[:, 0] = -self.lengths.sum(axis=1)

    @cached_property
    def _rounding(self) -> tuple[Ints, Floats]:
        """By the two ways, octave and point of the lattice: the slot that it is rounded to, and the chance."""
        slot, chance = self._in_units.locate(self._lattice)
        return np.array([slot, slot + 1]), np.array([1 - chance, chance])

    @cached_property
    def _arrivals(self) -> sparse.csr_array:
        (targets, chances), n = self._rounding, self.classes.slots
        counted = np.where(targets < n, 1, replace(self.classes, slots=targets.max() + 1).sizes[targets])
        points = np.tile(np.arange(self._lattice.size), 2)
        return sparse.csr_array(((chances * counted).ravel(), (np.minimum(targets, n).ravel(), points)))

    def by_place(self, by_slot: Floats) -> Floats:
        """With an axis of length 1 between octave and place, for products of matrices."""
        return by_slot.take(self.slots[:, None], axis=-1)

    def by_slot(self, by_place: Floats) -> Floats:
        """By row. Octaves that are missing at the top have 0."""
        found, places = np.zeros((len(by_place), self.classes.slots)), self._places[: self._ends[by_place.shape[1] - 1]]
        found[:, 1 : len(places) + 1] = by_place.reshape(len(by_place), -1).take(places, axis=1)
        return found

    def add_on_lattice(self, change: Floats, hops: Floats, densities: Floats) -> None:
        """Adds the change at each point, from densities by place. The leading axes of all three broadcast."""
        # Read in lines that are one shorter, each place's hops land one point further.
        *leading, places, line = hops.shape
        skewed = hops.reshape(*leading, places * line)[..., :-places].reshape(*leading, places, line - 1)
        change[..., : leading[-1], :, :] += densities[..., : leading[-1], :, :] @ skewed

    def rounded(self, on_lattice: Floats) -> Floats:
        """By block, row and slot; and then the mass that passes the last."""
        found: Floats = self._arrivals @ on_lattice.reshape(-1, self._lattice.size).T
        return found.T.reshape(*on_lattice.shape[:2], -1)

    def bands(self, hops: Floats) -> Floats:
        """For one row: by the classes passed, from 0 to one more than the resolution, and by slot."""
        n, points = self.classes.slots, np.arange(self.resolution)[:, None] + np.arange(2 * self.resolution)
        targets, chances = (each[:, : len(hops)].take(points, axis=-1) for each in self._rounding)
        slots = self.slots[: len(hops), :, None]
        passed = np.clip(targets - slots, 0, self.resolution + 1)
        rates = hops[..., : 2 * self.resolution] * chances * (targets < n)
        found = np.bincount((passed * n + slots).ravel(), rates.ravel(), (self.resolution + 2) * n)
        return found.reshape(-1, n).astype(np.float64)
