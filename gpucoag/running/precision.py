"""Decides how many replicas a target precision needs, from the tallies alone, so that a seed repeats."""

import math

from gpucoag.model.target import Target
from gpucoag.results.record import Record

FIRST_CHECK = 100  # fewer replicas could underestimate a variance, and stop by luck
_MOST_GROWTH, _LEAST_GROWTH = 16, 1.05


def largest_error(record: Record, observable: str | None) -> tuple[float, bool]:
    """The largest standard error, and whether it rests on enough non-zero replicas."""
    sensitivities = record.sensitivities.values()
    if observable is None:
        estimates = [each.derivative for each in sensitivities] or [record.density]
    else:
        estimates = [each.observables[observable].derivative for each in sensitivities]
        estimates = estimates or [record.observables[observable]]
    worst = max(estimates, key=lambda estimate: estimate.standard_error.max())
    error = float(worst.standard_error.max())
    return error, bool(worst.trusted[worst.standard_error == error].all())


def replicas_needed(record: Record, target: Target) -> int:
    """The count at which to look again; the present one if the target is met."""
    assert target.standard_error is not None
    error, is_trusted = largest_error(record, target.observable)
    if is_trusted and error <= target.standard_error:
        return record.replicas
    growth = 1.02 * min(error / target.standard_error, _MOST_GROWTH) ** 2
    return math.ceil(record.replicas * min(max(growth, _LEAST_GROWTH if is_trusted else 2), _MOST_GROWTH))
