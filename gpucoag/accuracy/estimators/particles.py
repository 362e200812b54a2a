"""The error from the finite number N of particles."""

import numpy as np

from gpucoag.accuracy.estimators.residual import Residual
from gpucoag.accuracy.evidence import particle_evidence, solved_shares
from gpucoag.accuracy.labelled import Labelled
from gpucoag.accuracy.refinement import Refinement
from gpucoag.accuracy.subject import Subject

TAIL_MARGIN = 2  # on `tail_bias`, when N is chosen from it; that estimate is only of first order


def particle_error(subject: Subject, residual: Residual | None) -> Labelled:
    """Returns the miss that the other errors leave unexplained. Within their margin, the run's evidence decides."""
    if residual is None:
        return subject.zeros()
    measured = np.where(residual.is_noise, 0, residual.excess.array)
    suggested = residual.evidence * abs(subject.numbers.nan_as_zero())
    largest_possible = residual.miss + residual.margin
    return subject.labelled(np.maximum(measured, np.fmin(suggested.array, largest_possible.array)))


def tail_bias(refinement: Refinement) -> Labelled:
    """Returns the relative bias from N that the mean field's own tail implies, or 0 if nothing was solved.

    A run with far too few particles lacks that tail, and so underrates the N that it needs.
    """
    evidence = solved_shares(refinement.finest) if refinement.finest else []
    return particle_evidence(refinement.subject, evidence)
