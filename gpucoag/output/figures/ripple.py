"""Takes the grid's ripple out of a map by size, for a figure.

A grid's spacing repeats in every doubling of the size, and so do the errors of its rounding and of its flux of growth.
A mean over one doubling removes whatever has that period. It also joins the thin lines of a few discrete sizes.
"""

import numpy as np

from gpucoag.arrays import Floats

# A map has a ripple if the mean over a doubling takes away so many of its turns from rising to falling or back. The
# sharp edge at a percentile has fewer, and stays sharp.
_RIPPLE_TURNS = 6
_VISIBLE_STEP = 0.01  # from one class to the next, as a share of the peak


def spreading_over_doublings(sizes: Floats, least_rounded: float) -> Floats:
    """Returns the matrix, by target and source, that spreads each class over the doubling around it. It keeps the sum.

    Classes below `least_rounded` are exact whole sizes, and stay as they are.
    """
    edges = np.log2(np.concatenate([sizes[:1], sizes[1:] / 2 + sizes[:-1] / 2, sizes[-1:]]))
    middles = (edges[1:] + edges[:-1]) / 2
    overlaps = np.diff(np.clip(edges[:, None] - middles, -0.5, 0.5), axis=0)
    return np.where(sizes < least_rounded, np.eye(len(sizes)), overlaps / overlaps.sum(axis=0))


def has_ripple(entries: Floats, spread: Floats, widths: Floats) -> bool:
    """Compares a map with its spread form. Their last axis is the size, whose classes have these widths."""
    return _turns(entries, widths) - _turns(spread, widths) >= _RIPPLE_TURNS


def _turns(entries: Floats, widths: Floats) -> int:
    """Counts the visible turns in the density of a map's weight by size."""
    densities = np.abs(entries).sum(axis=0) / widths
    steps = np.diff(densities)
    directions = np.sign(steps[np.abs(steps) > _VISIBLE_STEP * densities.max()])
    return int(np.count_nonzero(np.diff(directions)))
