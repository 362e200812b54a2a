"""Draws each replica's first state by systematic sampling. See kernels/start.cuh."""

import numpy as np

from gpucoag.arrays import Ints, Words
from gpucoag.backends.lockstep.ensemble import Ensemble
from gpucoag.backends.lockstep.random import GOLDEN_STEP, start_phases, uniform
from gpucoag.backends.lockstep.records import fresh_amounts, members_of
from gpucoag.planning.plan import Plan
from gpucoag.planning.start import START_BITS

_START_MIXTURE = 0


def start_replicas(ensemble: Ensemble, seed: int, replicas: range) -> None:
    plan = ensemble.plan
    sides = len(plan.scheme.sides)
    first_bits, second_bits = start_phases(seed, replicas)
    phase = _as_phase(first_bits)  # both sides share it, so that their starts differ as little as they can
    signed_phase = _as_phase(second_bits)

    for row, size in enumerate(plan.start_sizes.tolist()):
        by_side = [_sampled_counts(plan, row, side, phase) for side in range(sides)]
        by_slope = [_sampled_counts(plan, row, sides + pair, signed_phase) for pair in range(plan.slopes)]
        if ensemble.records:
            _write_records(ensemble, size, by_side, second_bits)
        for label, counts in enumerate(_counts_by_label(plan, by_side, by_slope)):
            rows = np.flatnonzero(counts)
            if len(rows):
                sizes = np.full_like(rows, size)
                ensemble.change(rows, ensemble.sizes.slot_for(rows, sizes), sizes, label, counts[rows])


def _as_phase(bits: Words) -> Ints:
    """Returns a uniform fraction of one particle, in the fixed point of the start's table."""
    return (bits >> (64 - START_BITS)).view(np.int64)


def _sampled_counts(plan: Plan, row: int, form: int, phase: Ints) -> Ints:
    """Returns each replica's count of one size: the whole numbers that its shifted tail sum passes there."""
    from_here = (plan.start.tail_sums[row, form] + phase) >> START_BITS
    from_next = (plan.start.tail_sums[row + 1, form] + phase) >> START_BITS
    return np.asarray(from_here - from_next)


def _counts_by_label(plan: Plan, by_side: list[Ints], by_slope: list[Ints]) -> list[Ints]:
    upper, lower = by_side[0], by_side[-1]
    if plan.scheme.is_signed:
        by_label = [upper]
        for signed_count in by_slope:
            by_label += [np.maximum(signed_count, 0), np.maximum(-signed_count, 0)]
        return by_label
    shared = np.minimum(upper, lower) if plan.scheme.shares_particles else np.zeros_like(upper)
    return [shared, upper - shared, lower - shared]


def _write_records(ensemble: Ensemble, slot: int, by_side: list[Ints], random_bits: Words) -> None:
    """Deals one class's particles out to its modes in proportion, from an offset that differs between classes."""
    assert ensemble.records
    assert ensemble.plan.mixing
    offsets = uniform(random_bits + np.uint64(slot * GOLDEN_STEP % 2**64))
    for side, counts in enumerate(by_side):
        rows, place = members_of(counts)
        slots = np.full_like(rows, slot)
        fractions = (place + offsets[rows]) / counts[rows]
        amounts = fresh_amounts(ensemble.plan.mixing, _START_MIXTURE, side, slots, fractions)
        ensemble.records.write(rows, slots, place, side, amounts)
