"""An error whose sign can be told, as that of the step or of the grid."""

from dataclasses import dataclass

import numpy as np

from gpucoag.accuracy.labelled import Labelled
from gpucoag.accuracy.refinement import Refinement
from gpucoag.arrays import Floats

_FAR_BELOW = 0.5  # of the mean field; a finite system below it is too unlike the mean field to share its errors


@dataclass(frozen=True)
class Bias:
    """How far one cause has moved the numbers.

    Attributes:
        signed: The shift, as far as it has been measured.
        uncertainty: How far the true shift may differ from that.
        shared: The magnitude of a further error that the solver has too, so that comparing with it shows nothing.
        unconfirmed: The part of the error that is only a bound, or the noise of the companion run that measured it.
    """

    signed: Labelled
    uncertainty: Labelled
    shared: Labelled | float = 0.0
    unconfirmed: Labelled | float = 0.0

    @property
    def error(self) -> Labelled:
        return abs(self.signed) + self.uncertainty + self.shared


def finite_to_mean_field_ratio(refinement: Refinement) -> Floats | float:
    """Returns the factor from the mean field's errors to the answer's, by time and column.

    It is 1 unless the answer is a finite system. An observable far below the mean field's has NaN.
    """
    subject = refinement.subject
    if not subject.is_finite_system:
        return 1.0
    mean_field = np.abs(refinement.extrapolation().limit.value)
    if refinement.solutions:
        # Where the mean field runs away, the limit of coarse solutions may be near 0 by chance.
        finest = refinement.solutions[max(refinement.solutions)]
        mean_field = np.maximum(mean_field, np.abs(finest.value))
    with np.errstate(all="ignore"):
        ratios = (abs(subject.numbers) + subject.half_widths) / mean_field
    ratios = ratios.with_array(np.fmin(ratios.array, 1))
    ratios.observed[ratios.observed < _FAR_BELOW] = np.nan
    return ratios.value
