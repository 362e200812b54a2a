"""The table from which each replica draws its start, by systematic sampling."""

from typing import NamedTuple

import numpy as np

from gpucoag.arrays import Floats, Ints
from gpucoag.errors import InputError
from gpucoag.model.reach import Reach
from gpucoag.planning.scheme import Scheme

START_BITS = 30  # of the fraction in an expected count
_MOST_PARTICLES = 2**31 - 2  # so that a count fits 32 bits after rounding up


class StartTable(NamedTuple):
    """Has a row for each size that a start can hold.

    Attributes:
        keys: The sizes' keys, in ascending order.
        tail_sums: The expected count of each size and all larger ones, by row and form. They are in fixed point, and
            a further row of zeros ends them.
    """

    keys: Ints
    tail_sums: Ints

    @classmethod
    def of(cls, scheme: Scheme, reach: Reach) -> "StartTable":
        rounded = scheme.model.start.rounded
        if rounded:  # the counts are whole and no parameter moves them, so the slopes stay 0
            tail_sums = np.zeros((len(rounded.sizes) + 1, len(scheme.forms)), dtype=np.int64)
            tail_sums[:-1, : len(scheme.sides)] = _tail_sums(rounded.counts)[:, None] << START_BITS
            return cls(rounded.sizes, tail_sums)

        counts = _expected_counts(scheme, reach)
        if np.abs(counts).sum(axis=0).max() > _MOST_PARTICLES:
            raise InputError("A replica would start with more than 2e9 particles. Give a smaller N, epsilon or weight.")
        tail_sums = np.zeros((len(counts) + 1, len(scheme.forms)), dtype=np.int64)
        tail_sums[:-1] = np.rint(_tail_sums(counts) * 2**START_BITS)
        occurs = np.diff(tail_sums, axis=0).any(axis=1)
        return cls(reach.keys[occurs], tail_sums[np.append(occurs, True)])


def _expected_counts(scheme: Scheme, reach: Reach) -> Floats:
    """Returns the expected number of simulated particles, by key and form. A slope counts signed particles."""
    model = scheme.model
    gains = [1.0] * len(scheme.sides) + list(scheme.gains.values())
    densities = [gain * form.start(model.start, reach.keys) for form, gain in zip(scheme.forms, gains, strict=True)]
    lightness = model.space.weighting.lightness(reach.sizes)
    return np.asarray(model.space.counts(np.stack(densities, axis=1)) * lightness[:, None])


def _tail_sums(counts: np.ndarray) -> np.ndarray:
    return np.cumsum(counts[::-1], axis=0)[::-1]
