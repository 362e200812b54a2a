"""A grid as octaves of evenly spaced classes, whose hops end on lattices. See tape/panels.py.

The next octave's classes are every second point of a lattice, so rounding to the lattice first changes nothing. Whole
sizes are such a grid too, with places left empty.
"""

import functools
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from gpucoag.arrays import Floats, Ints
from gpucoag.sizes.grid import Classes
from gpucoag.tape.panels import Panels


class Rounding(NamedTuple):
    """The sparse map from the points of all lattices to the slots, and in a last row to the mass that passes them."""

    rows: Ints
    points: Ints
    entries: Floats


class Octaves(NamedTuple):
    panels: Panels
    rounding: Rounding


@functools.lru_cache(maxsize=16)
def octaves_of(classes: Classes, lists_far_partners: bool) -> Octaves:
    resolution = classes.grid.resolution
    in_units = replace(classes, grid=replace(classes.grid, unit=1.0))

    # A size in units is (resolution + place) × 2^power.
    sizes = in_units.sizes
    powers = np.frexp(sizes[1:] / resolution)[1] - 1
    places = np.ldexp(sizes[1:], -powers).astype(np.int64) - resolution
    slots = np.zeros((powers[-1] - powers[0] + 1, resolution), dtype=np.int64)
    slots[powers - powers[0], places] = np.arange(1, classes.slots)
    gaps = 2.0 ** np.arange(powers[0], powers[-1] + 1)
    panels = Panels(slots, sizes, gaps, lists_far_partners)

    reached = np.arange(3 * resolution - 1)  # by the sum of two sizes of the octave
    points = (panels.lattice_points * np.arange(len(gaps))[:, None] + reached).ravel()
    below, chances_of_above = in_units.locate(np.outer(gaps, resolution + reached).ravel())
    targets = np.concatenate([below, below + 1])
    chances = np.concatenate([1 - chances_of_above, chances_of_above])
    target_sizes = replace(classes, slots=int(targets.max()) + 1).sizes[targets]
    entries = chances * np.where(targets < classes.slots, 1, target_sizes)
    (kept,) = entries.nonzero()
    rounding = Rounding(np.minimum(targets, classes.slots)[kept], np.tile(points, 2)[kept], entries[kept])
    return Octaves(panels, rounding)
