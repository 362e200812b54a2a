"""Takes all replicas of a batch through one pass."""

from collections.abc import Sequence

import numpy as np

from gpucoag.arrays import Floats, Ints, Words
from gpucoag.backends.faults import out_of_range
from gpucoag.backends.lockstep.ensemble import Ensemble
from gpucoag.backends.lockstep.exact.placing import Population, populate, population_of
from gpucoag.backends.lockstep.exact.systems import System
from gpucoag.backends.lockstep.random import evenly_spread
from gpucoag.backends.lockstep.records import members_of
from gpucoag.planning.exact.schedule import Pass
from gpucoag.planning.exact.slots import NO_PASS


def make_pass(ensemble: Ensemble, systems: Sequence[System], index: int, volume: float, phases: Words) -> None:
    """Makes the pass at this place in the plan's table.

    Args:
        ensemble: The particles.
        systems: By side.
        index: The pass's place.
        volume: That of a replica at present, for a weight of 1.
        phases: Random bits by replica, which decide how many copies a record becomes as its weight changes.
    """
    plan = ensemble.plan
    assert plan.exact
    table = plan.exact.passes
    population = population_of(ensemble)
    rows, contents = population
    fractions = evenly_spread(phases[rows], population.places)
    copies = np.ones(contents.shape[:2], dtype=np.int64)  # by particle and side
    for system, end in zip(systems, table.ends[index].tolist(), strict=True):
        if end == NO_PASS:
            continue
        step = Pass(float(table.times[index]), system.condensed_until, end)
        lightness = system.lightness(contents[:, system.side])
        contents[:, system.side] = _advanced(ensemble, system, rows, contents[:, system.side], step, volume)
        if plan.model.space.weighting.exponent:
            ratios = np.where(lightness > 0, system.lightness(contents[:, system.side]) / lightness, 0)
            if np.bincount(rows, ratios).max(initial=0) > plan.most_particles:
                raise out_of_range(plan)
            copies[:, system.side] = np.floor(ratios + fractions)

    largest_held = np.max([system.held for system in systems], axis=0)
    for system in systems:
        system.held_shares = system.held / largest_held

    particle, copy = members_of(copies.max(axis=1))
    is_present = copy[:, None] < copies[particle]
    populate(ensemble, Population(rows[particle], np.where(is_present[:, :, None], contents[particle], 0)))


def _advanced(ensemble: Ensemble, system: System, rows: Ints, records: Floats, step: Pass, volume: float) -> Floats:
    """Returns one system's records after the pass, and brings its feedback and its accounts up to date."""
    weights = ensemble.plan.model.space.weighting.weights(system.sizes(records)) / volume
    passed = system.passes.advanced(records, weights, rows, system.variables, system.sums, step, system.tolerance)
    system.variables = passed.variables
    system.sums = passed.sums
    system.condensed_until = step.end
    system.hold_factors(step.end)
    processes = [drift.process for drift in system.dynamics.drifts]
    entries = np.stack([-passed.vanished, passed.added, passed.vanished], axis=-1)  # as in ACCOUNT_ENTRIES
    ensemble.accounts[:, system.label, processes] += volume * entries
    return passed.records
