"""The error from going through time in steps: a run's passes and missed events, or the solver's tolerance."""

import numpy as np

from gpucoag.accuracy.companions import Shift
from gpucoag.accuracy.estimators.bias import Bias
from gpucoag.accuracy.labelled import Labelled
from gpucoag.accuracy.refinement import Refinement
from gpucoag.accuracy.subject import Subject
from gpucoag.fields.tolerance import tolerance_errors
from gpucoag.planning.scheme import Part
from gpucoag.results.excess import missed_shares

RESPONSE_TO_RATE = 2  # ∂ln/∂ln of a number by a rate; that of the number of particles by the kernel is about 1
_TOLERANCE_MARGIN = 3  # on what a coarse grid shows, since the steps on another grid are not the same


def time_bias(refinement: Refinement, of_steps: Shift | None) -> Bias:
    subject = refinement.subject
    if subject.record is None:
        return _tolerance_bias(refinement)
    of_bounds = missed_events_error(subject)
    if of_steps is None:
        return Bias(signed=subject.zeros(), uncertainty=of_bounds)
    return Bias(
        signed=of_steps.signed,
        uncertainty=of_steps.standard_error + of_bounds,
        unconfirmed=of_steps.error - of_steps.confirmed,
    )


def _tolerance_bias(refinement: Refinement) -> Bias:
    """Takes the bound that holds for most problems, unless solves at two tolerances have shown more."""
    subject = refinement.subject
    bound = subject.labelled(tolerance_errors(subject.lineup))
    if refinement.tolerance_shift is None:
        return Bias(signed=subject.zeros(), uncertainty=bound, unconfirmed=bound)
    measured = abs(refinement.tolerance_shift.nan_as_zero()) * _TOLERANCE_MARGIN
    is_bounded = measured.array <= bound.array
    return Bias(signed=subject.zeros(), uncertainty=bound.where(is_bounded, measured), unconfirmed=bound)


def missed_events_error(subject: Subject) -> Labelled:
    """Takes each rate to be too low throughout, by its share of missed events."""
    errors = subject.zeros()
    if not subject.record or not subject.has_exact_sizes:
        return errors
    magnitudes = abs(subject.numbers.nan_as_zero())
    names = list(subject.steps)
    for index, estimator in enumerate(subject.record.estimators):
        upper = missed_shares(estimator, Part.UPPER).sum(axis=1, keepdims=True)
        lower = missed_shares(estimator, Part.LOWER).sum(axis=1, keepdims=True)
        larger = np.maximum(upper, lower)
        if index == 0:
            errors.value[:] = larger * magnitudes.value
        if names:
            name = names[index]
            of_slope = np.abs(upper - lower) / subject.steps[name].epsilon * magnitudes.value
            errors.derivative(name)[:] = larger * magnitudes.derivative(name) + of_slope
    if not subject.model.processes:  # merges alone keep these
        for name in ("moment1", *subject.model.space.components.names):
            errors.observable(name)[:] = 0
    return errors * RESPONSE_TO_RATE
