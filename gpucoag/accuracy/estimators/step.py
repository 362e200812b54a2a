"""The error from the step ε of a difference."""

import numpy as np

from gpucoag.accuracy.estimators.bias import Bias, finite_to_mean_field_ratio
from gpucoag.accuracy.evidence import step_evidence
from gpucoag.accuracy.labelled import Labelled
from gpucoag.accuracy.refinement import Refinement
from gpucoag.accuracy.subject import Subject
from gpucoag.running.foresight import STRAIGHTNESS


def step_bias(refinement: Refinement) -> Bias:
    """Takes the solver's difference at the same step, less its derivative. Without that, the run's evidence serves."""
    subject = refinement.subject
    if not subject.steps:
        return Bias(signed=subject.zeros(), uncertainty=subject.zeros())
    course_error = _course_error(subject)
    if refinement.step_bias is None:
        return Bias(signed=subject.zeros(), uncertainty=step_evidence(subject) + course_error)

    solved = refinement.step_bias * finite_to_mean_field_ratio(refinement)
    is_unsolved = np.isnan(solved.array)
    if not is_unsolved.any():
        return Bias(signed=solved, uncertainty=course_error)
    evidence = step_evidence(subject)
    # Where the run's own number is undefined, so is its error.
    is_needed = is_unsolved | np.isnan(evidence.array)
    evidence.array[~is_needed] = 0
    return Bias(signed=solved.nan_as_zero(), uncertainty=evidence + course_error)


def _course_error(subject: Subject) -> Labelled:
    """A variable has no noise, but a difference divides the error of its two courses by the step."""
    if subject.has_exact_sizes:  # every replica has its own variables, and no course
        return subject.zeros()
    variables = subject.model.feedback.variables
    columns = [column for column, name in enumerate(subject.numbers.observables) if name in variables]
    magnitudes = np.abs(subject.numbers.value[:, columns])
    errors = subject.zeros()
    for name, step in subject.steps.items():
        errors.derivative(name)[:, columns] = STRAIGHTNESS * magnitudes / step.epsilon
    return errors
