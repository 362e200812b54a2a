"""The derivatives against which a study measures the methods' errors."""

from typing import NamedTuple

import numpy as np

from gpucoag.arrays import Floats, Ints
from gpucoag.errors import InputError
from gpucoag.model.model import Model
from gpucoag.planning.steps import steps_for
from gpucoag.reference.comparison import reference_derivatives, reference_difference
from gpucoag.solving.mean_field import DEFAULT_MAX_SIZE


class ReferenceDerivative(NamedTuple):
    keys: Ints  # the sizes, or the keys of a grid's classes
    values: Floats  # by time and key


def reference_derivative(model: Model, epsilon: float | None, finite: bool = False) -> ReferenceDerivative:
    """Return the density's derivative at every size that the solver could reach.

    Args:
        epsilon: If given, the result is the central difference at this step.
        finite: Take that difference at the model's N, where an exact law is known.
    """
    if model.spec.grid:
        keys = model.reach().classes(np.inf).keys[1:]
    else:
        keys = int(np.gcd.reduce(model.start.keys)) * np.arange(1, DEFAULT_MAX_SIZE + 1)
    parameter = model.wrt[0]
    if epsilon:
        reference = reference_difference(model, parameter, steps_for(model, epsilon)[parameter], keys, finite)
    else:
        reference = reference_derivatives(model, keys)[parameter]
    if np.isnan(reference.by_size).any():
        raise InputError(
            "This study needs a mean-field solution, and none reaches the last time. Give earlier --times."
        )
    return ReferenceDerivative(keys, reference.by_size)
