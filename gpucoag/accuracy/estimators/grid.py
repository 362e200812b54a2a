"""The error from rounding sizes to the classes of a grid."""

import numpy as np

from gpucoag.accuracy.companions import Shift
from gpucoag.accuracy.estimators.bias import Bias, finite_to_mean_field_ratio
from gpucoag.accuracy.interpolation import interpolation_error_of_counts
from gpucoag.accuracy.labelled import Labelled
from gpucoag.accuracy.refinement import Refinement
from gpucoag.accuracy.subject import Subject
from gpucoag.fields.accounts import vanished_fragments


def grid_bias(refinement: Refinement, from_runs: Shift | None) -> Bias:
    """Takes the solver's estimate, which has no noise, and that of the companion runs wherever the solver has none."""
    solved = _solved_bias(refinement)
    if from_runs is None:
        return solved
    is_unsolved = np.isnan(solved.error.array)
    return Bias(
        signed=from_runs.signed.where(is_unsolved, solved.signed),
        uncertainty=from_runs.standard_error.where(is_unsolved, solved.uncertainty),
        shared=solved.shared,
        unconfirmed=(from_runs.error - from_runs.confirmed).where(is_unsolved, 0),
    )


def _solved_bias(refinement: Refinement) -> Bias:
    """Takes the error from Richardson extrapolation, and adds the two parts that follow no order."""
    subject = refinement.subject
    if subject.has_exact_sizes:  # only percentiles are taken from classes
        keys, densities = subject.densities_by_class()
        of_percentiles = interpolation_error_of_counts(subject.model, keys, densities, subject.numbers)
        return Bias(signed=subject.zeros(), uncertainty=of_percentiles)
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
