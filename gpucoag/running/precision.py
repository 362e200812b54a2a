"""Decides how many replicas a target precision needs, from the tallies alone, so that a seed repeats."""

import math

from gpucoag.fields.estimate import Estimate
from gpucoag.model.target import Target
from gpucoag.results.record import Record
from gpucoag.results.result import Result

FIRST_CHECK = 100  # fewer replicas could underestimate a variance, and stop by luck

# Factors on the number of replicas from one check to the next.
_MOST_GROWTH = 16  # an early variance is too rough to extrapolate further
_LEAST_GROWTH = 1.05  # so that the checks stay few
_UNTRUSTED_GROWTH = 2  # the least, while the error rests on few non-zero replicas
_MARGIN = 1.02  # so that the next check is likely to be the last


def _targeted_estimates(result: Result, observable: str | None) -> list[Estimate]:
    """The derivatives of the observable or of the density; or, if the run has no derivatives, its values."""
    sensitivities = list(result.sensitivities.values())
    if observable is None:
        if sensitivities:
            return [sensitivity.derivative for sensitivity in sensitivities]
        return [result.density]
    if sensitivities:
        return [sensitivity.observables[observable].derivative for sensitivity in sensitivities]
    return [result.observables[observable]]


def largest_error(record: Record, observable: str | None) -> tuple[float, bool]:
    """The largest standard error, and whether it rests on enough non-zero replicas."""
    estimates = _targeted_estimates(Result(record), observable)
    worst = max(estimates, key=lambda estimate: estimate.standard_error.max())
    error = float(worst.standard_error.max())
    is_trusted = bool(worst.trusted[worst.standard_error == error].all())
    return error, is_trusted


def replicas_needed(record: Record, target: Target) -> int:
    """The count of replicas at which to look again, which is the present count if the target is met."""
    assert target.standard_error is not None
    error, is_trusted = largest_error(record, target.observable)
    if is_trusted and error <= target.standard_error:
        return record.replicas
    excess = min(error / target.standard_error, _MOST_GROWTH)  # capped here too, so that its square stays finite
    least_growth = _LEAST_GROWTH if is_trusted else _UNTRUSTED_GROWTH
    growth = max(_MARGIN * excess**2, least_growth)
    return math.ceil(record.replicas * min(growth, _MOST_GROWTH))
