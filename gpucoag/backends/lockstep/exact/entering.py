"""New particles of the start and of the sources. See kernels/exact/entering.cuh."""

from collections.abc import Sequence

import numpy as np

from gpucoag.arrays import Floats, Ints
from gpucoag.backends.lockstep.exact.placing import Population
from gpucoag.backends.lockstep.exact.systems import System
from gpucoag.backends.lockstep.random import evenly_spread, start_phases, uniform
from gpucoag.backends.lockstep.records import members_of
from gpucoag.planning.exact.records import fresh_records
from gpucoag.planning.exact.states import Culprit, bad_state

_START_MIXTURE = 0


def first_population(systems: Sequence[System], seed: int, replicas: range) -> Population:
    """Draws every replica's start by systematic sampling, so that the mean of every count is exact."""
    slots = systems[0].plan.exact
    assert slots
    first_bits, second_bits = start_phases(seed, replicas)
    phases = uniform(first_bits)
    counts = np.maximum(np.ceil(slots.entering.total(_START_MIXTURE) - phases), 0).astype(np.int64)
    rows, places = members_of(counts)
    levels = evenly_spread(second_bits[rows], places)
    times = np.zeros(len(rows))
    by_side = [entering_records(system, _START_MIXTURE, places + phases[rows], levels, times) for system in systems]
    return Population(rows, np.stack(by_side, axis=1))


def entering_records(system: System, mixture: int, points: Floats, levels: Floats, times: Floats) -> Floats:
    """Returns the records at these points of a mixture's running sums.

    The system takes a particle if its level lies below the system's chance, and otherwise its record is 0.
    """
    slots = system.plan.exact
    assert slots
    entering = slots.entering
    fields = system.dynamics.fields
    first, end = entering.firsts[mixture : mixture + 2]
    edges = np.concatenate([[0], entering.ends[first:end]])
    cells: Ints = np.searchsorted(edges[1:-1], points, "right")
    fractions = np.minimum((points - edges[cells]) / (edges[cells + 1] - edges[cells]), 1)
    is_taken = levels < entering.chances[first + cells, system.side]
    cells = first + cells[is_taken]
    times = times[is_taken]

    lows = entering.lows[cells, system.side]
    sizes = lows + fractions[is_taken] * (entering.highs[cells, system.side] - lows)
    modes = entering.modes[cells]
    fresh = fresh_records(system.dynamics, system.params, sizes, entering.shares[modes, system.side], modes, times)
    for field in range(fields.amounts, len(fields.names)):
        is_undefined = ~np.isfinite(fresh[:, field])
        if is_undefined.any():
            raise bad_state(system.dynamics, Culprit.UNDEFINED_FIELD, field, float(times[is_undefined][0]))
    if fields.delay is not None:
        fresh[:, fields.delay] = sizes * (system.condensed_until - times)

    records = np.zeros((len(points), fields.count))
    records[is_taken] = fresh
    return records
