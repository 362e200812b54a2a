"""The error from the finite number N of particles."""

import numpy as np

from gpucoag.accuracy.companions import Shift
from gpucoag.accuracy.estimators.residual import Residual
from gpucoag.accuracy.evidence import particle_evidence, solved_shares
from gpucoag.accuracy.labelled import Labelled
from gpucoag.accuracy.refinement import Refinement
from gpucoag.accuracy.subject import Subject

TAIL_MARGIN = 2  # on `tail_bias`, when N is chosen from it; that estimate is only of first order


def particle_error(subject: Subject, residual: Residual | None, from_runs: Shift | None) -> Labelled:
    """Returns the miss that the other errors leave unexplained. Within their margin, the run's evidence decides.

    A bias that companions with fewer particles have confirmed counts too, and a derivative has that of its value.
    """
    if residual is None:
        return subject.zeros()
    measured = np.where(residual.is_noise, 0, residual.excess.array)
    suggested = residual.evidence * abs(subject.numbers.nan_as_zero())
    largest_possible = residual.miss + residual.margin
    errors = np.maximum(measured, np.fmin(suggested.array, largest_possible.array))
    if from_runs is not None:
        magnitudes = abs(subject.numbers.nan_as_zero())
        confirmed = from_runs.confirmed.nan_as_zero()
        shares = np.divide(confirmed.value, magnitudes.value, out=0 * confirmed.value, where=magnitudes.value > 0)
        confirmed.derivatives[:] = np.minimum(shares, 1) * magnitudes.derivatives
        errors = np.maximum(errors, confirmed.array)
    return subject.labelled(errors)


def tail_bias(refinement: Refinement) -> Labelled:
    """Returns the relative bias from N that the mean field's own tail implies, or 0 if nothing was solved.

    A run with far too few particles lacks that tail, and so underrates the N that it needs.
    """
    evidence = solved_shares(refinement.finest) if refinement.finest else []
    return particle_evidence(refinement.subject, evidence)
