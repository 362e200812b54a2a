"""The error from the finite number of replicas."""

import numpy as np

from gpucoag.accuracy.estimators.residual import Residual
from gpucoag.accuracy.labelled import Labelled
from gpucoag.accuracy.subject import Subject

_CHANCE_MISS = 2  # half-widths; one sound interval in twenty misses a little, but hardly any by this much


def noise_error(subject: Subject, residual: Residual | None) -> Labelled:
    """Returns the half-width of the 95% interval, widened where the solver shows that it has plainly missed."""
    half_widths = subject.half_widths
    if residual is None:
        return half_widths
    is_too_narrow = residual.is_noise & (residual.miss.array > _CHANCE_MISS * half_widths.array)
    return half_widths + np.where(is_too_narrow, residual.excess.array, 0)
