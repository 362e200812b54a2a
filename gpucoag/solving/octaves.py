"""A grid as octaves of evenly spaced classes, in which the hop that a partner causes is the same for every class.

A class's *place* is its position in its octave. A hop's *length* is counted in the gaps of the octave that it starts
in, and it ends on that octave's *lattice*: the points, one gap apart, from its first class to four times that size. The
next octave's classes are every second point of the lattice, so rounding to the lattice first changes nothing. Whole
sizes are such a grid too, with places left empty.

Rates of hops are by octave, place and length, with minus their sum at length 0. Their last axis is padded with zeros
to one more than the lattice has points.
"""

from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from gpucoag.arrays import Floats, Ints
from gpucoag.sizes.grid import Classes


class _Rounding(NamedTuple):
    """Where the points of the lattices are rounded to. Both arrays are by direction (down, up), octave and point."""

    slots: Ints
    chances: Floats


class Octaves:
    """The geometry of some classes.

    Attributes:
        slots: The slot by octave and place; 0 where there is no class.
        gaps: The distance between the classes of each octave.
        lattice_points: How many points each octave's lattice has.
        near_octaves: How many octaves below a particle's own can make it hop by more than one gap.
        length_chances: By the place of a partner in those octaves and by length: the chance of that hop. Length 0 has
            minus their sum.
    """

    def __init__(self, classes: Classes) -> None:
        resolution = classes.grid.resolution
        self.classes = classes
        self.resolution = resolution
        self._classes_in_units = replace(classes, grid=replace(classes.grid, unit=1.0))

        # A size in units is (resolution + place) × 2^power.
        sizes = self._classes_in_units.sizes[1:]
        powers = np.frexp(sizes / resolution)[1] - 1
        places = np.ldexp(sizes, -powers).astype(np.int64) - resolution
        self.slots = np.zeros((powers[-1] - powers[0] + 1, resolution), dtype=np.int64)
        self.slots[powers - powers[0], places] = np.arange(1, classes.slots)
        self._filled_places = np.flatnonzero(self.slots)
        self._last_slots = self.slots.max(axis=1).tolist()

        gaps_in_units = 2.0 ** np.arange(powers[0], powers[-1] + 1)
        self.gaps = gaps_in_units * classes.grid.unit
        self.lattice_points = 3 * resolution
        self._lattice = np.outer(gaps_in_units, resolution + np.arange(self.lattice_points))

        self.near_octaves = (2 * resolution - 1).bit_length() - 1
        self.length_chances = _length_chances(resolution, self.near_octaves)

    @cached_property
    def _rounding(self) -> _Rounding:
        below, chance_of_above = self._classes_in_units.locate(self._lattice)
        return _Rounding(slots=np.array([below, below + 1]), chances=np.array([1 - chance_of_above, chance_of_above]))

    @cached_property
    def _rounding_matrix(self) -> sparse.csr_array:
        """The map from the points of all lattices to the slots, and in a last row to the mass that passes them."""
        targets, chances = self._rounding
        slot_count = self.classes.slots
        target_sizes = replace(self.classes, slots=targets.max() + 1).sizes[targets]
        entries = chances * np.where(targets < slot_count, 1, target_sizes)
        rows = np.minimum(targets, slot_count)
        points = np.tile(np.arange(self._lattice.size), 2)
        return sparse.csr_array((entries.ravel(), (rows.ravel(), points)))

    def by_place(self, by_slot: Floats) -> Floats:
        """Turns a last axis of slots into octave, an axis of length 1 for products of matrices, and place."""
        return by_slot.take(self.slots[:, None], axis=-1)

    def by_slot(self, by_place: Floats) -> Floats:
        """Turns an array by row, octave and place into one by row and slot. Octaves missing at the top get 0."""
        row_count, octave_count = by_place.shape[:2]
        last_slot = self._last_slots[octave_count - 1]
        by_slot = np.zeros((row_count, self.classes.slots))
        by_slot[:, 1 : last_slot + 1] = by_place.reshape(row_count, -1).take(self._filled_places[:last_slot], axis=1)
        return by_slot

    def change_on_lattice(self, hops: Floats, densities: Floats) -> Floats:
        """Returns the change at each point, by row, block, octave, an axis of length 1, and point.

        Args:
            hops: The rates by row, octave, place and length. Octaves missing at the top have none.
            densities: By row and block, and then as `by_place` gives them. One of the two has a single row.
        """
        row_count, octave_count, places, width = hops.shape
        # Read in lines that are one shorter, each place's hops land one point further.
        in_one_line = hops.reshape(row_count, 1, octave_count, places * width)[..., :-places]
        by_point = in_one_line.reshape(row_count, 1, octave_count, places, width - 1)
        if octave_count == len(self.slots):
            return densities @ by_point
        change = np.zeros((max(row_count, len(densities)), *densities.shape[1:-1], self.lattice_points))
        np.matmul(densities[:, :, :octave_count], by_point, out=change[:, :, :octave_count])
        return change

    def rounded(self, on_lattice: Floats) -> Floats:
        """Rounds a change on the lattices to the slots. The result is by row, block, and slot or else lost mass."""
        by_column: Floats = self._rounding_matrix @ on_lattice.reshape(-1, self._lattice.size).T
        return by_column.T.reshape(*on_lattice.shape[:2], -1)

    def bands(self, hops: Floats) -> Floats:
        """Returns one row's rates of hops by the classes passed, from 0 to the resolution plus 1, and by slot."""
        slot_count = self.classes.slots
        band_count = self.resolution + 2
        lengths = np.arange(2 * self.resolution)
        points = np.arange(self.resolution)[:, None] + lengths
        targets = self._rounding.slots[:, : len(hops)].take(points, axis=-1)
        chances = self._rounding.chances[:, : len(hops)].take(points, axis=-1)
        origins = self.slots[: len(hops), :, None]
        passed = np.clip(targets - origins, 0, band_count - 1)
        rates = np.where(targets < slot_count, hops[..., : len(lengths)] * chances, 0)
        bands = np.bincount((passed * slot_count + origins).ravel(), rates.ravel(), band_count * slot_count)
        return bands.reshape(band_count, slot_count).astype(np.float64)


def _length_chances(resolution: int, near_octaves: int) -> Floats:
    """A partner's size in gaps lies between two lengths, and is rounded to either at random."""
    octave_scales = 2.0 ** np.arange(-near_octaves, 0)
    partner_sizes = np.outer(octave_scales, np.arange(resolution, 2 * resolution)).reshape(-1, 1)
    chances: Floats = np.maximum(1 - np.abs(partner_sizes - np.arange(resolution + 1)), 0)
    chances[:, 0] = 0
    chances[:, 0] = -chances.sum(axis=1)
    return chances
