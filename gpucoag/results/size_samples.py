"""Lays out the kept counts by size as each replica's density or derivative."""

import numpy as np

from gpucoag.arrays import Floats, Ints
from gpucoag.planning.gas_scales import GasScales
from gpucoag.planning.scheme import Part, Scheme
from gpucoag.results.kept_counts import KeptCounts, Row


def size_samples(
    counts: KeptCounts, scheme: Scheme, pair: int, part: Part, *, outputs: slice, keys: Ints, unit: Floats
) -> Floats:
    """Return one part by replica, time and size. It is 0 where a replica has no particle.

    Args:
        keys: Those of the sizes that make the last axis.
        unit: What a count of 1 stands for, by time and size, or by time and an axis of length 1.
    """
    assert counts.rows is not None
    times = range(len(scheme.model.times))[outputs]
    all_outputs = counts.rows[:, Row.OUTPUT]
    rows = counts.rows[(all_outputs >= times.start) & (all_outputs < times.stop)]
    time_index = rows[:, Row.OUTPUT] - times.start
    size_index = np.searchsorted(keys, rows[:, Row.KEY])
    amounts = _amounts(rows, scheme, pair, part)

    samples = np.zeros((len(counts.labels), len(times), len(keys)))
    unit_by_row = np.broadcast_to(unit, samples.shape[1:])[time_index, size_index]
    samples[rows[:, Row.REPLICA], time_index, size_index] = amounts * unit_by_row
    return samples


def _amounts(rows: Ints, scheme: Scheme, pair: int, part: Part) -> Floats:
    """Return each row's count in one part, per actual volume if the gas's density changes."""
    counts = scheme.parts(*rows[:, Row.COUNTS :].T)
    if not scheme.model.gas:
        return np.asarray(counts[part], dtype=np.float64)
    upper, lower, shift = (by_time[rows[:, Row.OUTPUT]] for by_time in GasScales.of(scheme, pair))
    if part == Part.DIFFERENCE:
        return np.asarray(lower * counts[Part.DIFFERENCE] + shift * counts[Part.UPPER])
    return np.asarray((upper if part == Part.UPPER else lower) * counts[part])
