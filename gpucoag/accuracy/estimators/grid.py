"""The error from rounding sizes to the classes of a grid."""

import numpy as np

from gpucoag.accuracy.estimators.bias import Bias, finite_to_mean_field_ratio
from gpucoag.accuracy.labelled import Labelled
from gpucoag.accuracy.refinement import Refinement
from gpucoag.accuracy.subject import Subject
from gpucoag.fields.accounts import vanished_fragments


def grid_bias(refinement: Refinement) -> Bias:
    """Takes the error from Richardson extrapolation, and adds the two parts that follow no order."""
    subject = refinement.subject
    vanished = _vanished_number(subject)
    if subject.grid is None:
        return Bias(signed=subject.zeros(), uncertainty=subject.zeros(), shared=vanished)
    extrapolation = refinement.extrapolation()
    ratio = finite_to_mean_field_ratio(refinement)
    return Bias(
        signed=(extrapolation.error + subject.sampling_excess) * ratio,
        uncertainty=extrapolation.error_uncertainty * ratio,
        shared=vanished,
    )


def _vanished_number(subject: Subject) -> Labelled:
    """No finer grid brings back the fragments that fell below the first class, so the number lacks them."""
    missing = subject.zeros()
    for account in vanished_fragments(subject.answer):
        missing.observable("moment0")[:] += np.abs(subject.numbers.observable(account))
    return missing
