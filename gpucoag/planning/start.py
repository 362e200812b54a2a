"""The table from which each replica draws its start."""

import numpy as np

from gpucoag.arrays import Ints
from gpucoag.errors import InputError
from gpucoag.model.reach import Reach
from gpucoag.planning.scheme import Scheme

START_BITS = 30  # of the fraction in an expected count
_MOST_PARTICLES = 2**31 - 2


def start_table(scheme: Scheme, reach: Reach) -> tuple[Ints, Ints]:
    """The keys that can be occupied; and by key and form, the expected count of that key and all larger ones.

    A last row of zeros ends the sums, which are in fixed point.
    """
    model, start = scheme.model, scheme.model.start
    if start.rounded:
        keys = start.rounded.sizes
        sums = np.zeros((len(keys) + 1, len(scheme.forms)), dtype=np.int64)
        sums[:-1, : len(scheme.sides)] = np.cumsum(start.rounded.counts[::-1])[::-1, None] << START_BITS
        return keys, sums
    keys = reach.keys
    gains = [1.0] * len(scheme.sides) + list(scheme.gains.values())
    columns = [gain * form.start(start, keys) for form, gain in zip(scheme.forms, gains, strict=True)]
    counts = model.space.counts(np.stack(columns, axis=1)) * model.space.weighting.lightness(reach.sizes)[:, None]
    if np.abs(counts).sum(axis=0).max() > _MOST_PARTICLES:
        raise InputError("A replica would start with more than 2e9 particles. Give a smaller N, epsilon or weight.")
    sums = np.rint(np.cumsum(counts[::-1], axis=0)[::-1] * 2**START_BITS).astype(np.int64)
    sums = np.vstack([sums, np.zeros_like(sums[:1])])
    occurs = np.diff(sums, axis=0).any(axis=1)
    return keys[occurs], sums[np.append(occurs, True)]
