"""The labels of particles: ⊙ is 0, and then each pair has a ⊕ and a ⊖. See kernels/layout.cuh."""

import numpy as np

from gpucoag.arrays import Flags, Ints

SHARED = 0  # the label ⊙
PLUS, MINUS = 0, 1  # the sides


def label_of(pair: Ints | int, side: Ints | Flags | int) -> Ints:
    """Returns the label of one side of a pair. A side that is given as a flag says whether it is MINUS."""
    return np.asarray(1 + 2 * pair + side)


def side_of(label: Ints) -> Ints:
    """Returns the side of a label that is not ⊙."""
    return (label - 1) & 1


def opposite(label: Ints) -> Ints:
    """Swaps ⊕ and ⊖ within each pair."""
    return ((label - 1) ^ 1) + 1
