"""The bins of a histogram of replicas' values."""

import math

import numpy as np

from gpucoag.arrays import Floats

_ROUNDING = 1e-12  # values that differ by less than this share are equal but for rounding
_OFF_LATTICE = 1e-6  # of the spacing; a value that is farther from every point does not lie on the lattice
_MOST_SKIPPED = 16  # the two closest values may be so many spacings apart
_FINEST_LATTICE = 1000  # points in a bin; one point more or less then changes a count by only 0.1%


def bin_edges(values: Floats, bins: int) -> Floats:
    """Return the edges of at most so many equal bins that cover the values.

    Counts of particles lie on a lattice. Each bin then holds equally many of its points, with the edges halfway between
    two. Other edges would give some bins a point more than their neighbours, and so draw peaks that do not exist.
    """
    low = float(values.min())
    high = float(values.max())
    rounding = _ROUNDING * max(abs(low), abs(high))
    if high - low <= rounding:
        # A wide range puts values that differ by rounding alone into one bin.
        margin = abs(high) / 2 if high else 0.5
        return np.linspace(low - margin, high + margin, bins + 1)

    intervals = _lattice_intervals(np.unique(values), rounding, _FINEST_LATTICE * bins)
    if intervals is None:
        return np.linspace(low, high, bins + 1)
    spacing = (high - low) / intervals
    points = intervals + 1
    points_in_bin = math.ceil(points / bins)
    bin_count = math.ceil(points / points_in_bin)
    return low + spacing * (points_in_bin * np.arange(bin_count + 1) - 0.5)


def _lattice_intervals(distinct: Floats, rounding: float, most_intervals: int) -> int | None:
    """Return into how many steps the coarsest lattice through the sorted values cuts their range, if there is one."""
    span = distinct[-1] - distinct[0]
    gaps = np.diff(distinct)
    gaps = gaps[gaps > max(rounding, _OFF_LATTICE * span / most_intervals)]
    if len(gaps) == 0:
        return None
    shares = (distinct - distinct[0]) / span
    for steps_in_gap in range(1, _MOST_SKIPPED + 1):
        intervals = round(steps_in_gap * span / gaps.min())
        if intervals > most_intervals:
            break
        places = shares * intervals
        if np.abs(places - np.rint(places)).max() <= _OFF_LATTICE:
            return int(intervals)
    return None
