"""The error from following particles through time: that of the steps, and that of the events that bounds cut off."""

import numpy as np

from gpucoag.accuracy.companions import Shift
from gpucoag.accuracy.estimators.bias import Bias
from gpucoag.accuracy.labelled import Labelled
from gpucoag.accuracy.subject import Subject
from gpucoag.planning.scheme import Part
from gpucoag.results.excess import missed_shares

RESPONSE_TO_RATE = 2  # ∂ln/∂ln of a number by a rate; that of the number of particles by the kernel is about 1


def time_bias(subject: Subject, of_steps: Shift | None) -> Bias:
    of_bounds = missed_events_error(subject)
    if of_steps is None:
        return Bias(signed=subject.zeros(), uncertainty=of_bounds)
    return Bias(
        signed=of_steps.signed,
        uncertainty=of_steps.standard_error + of_bounds,
        unconfirmed=of_steps.error - of_steps.confirmed,
    )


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
