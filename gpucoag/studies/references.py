"""The mean field's derivatives and differences, against which a study measures the methods' errors."""

from typing import NamedTuple

import numpy as np

from gpucoag.arrays import Floats, Ints
from gpucoag.errors import InputError
from gpucoag.model import capabilities
from gpucoag.model.capabilities import Task
from gpucoag.model.forms import Side, sides_of
from gpucoag.model.model import Model
from gpucoag.planning.steps import steps_for
from gpucoag.reference.comparison import reference_derivatives, reference_difference
from gpucoag.solving.mean_field import DEFAULT_MAX_SIZE, MeanField
from gpucoag.solving.system import System

_TOLERANCE = 1e-10  # of the solver on a grid, which is then about as accurate as on whole sizes


class ReferenceDerivative(NamedTuple):
    keys: Ints  # the sizes, or the keys of a grid's classes; an observable has the one key 0
    values: Floats  # by time and key
    magnitude: Floats  # of the quantity that is differentiated, by time; the solver's errors are in proportion


def require_reference(model: Model, observable: str | None, task: Task) -> None:
    capabilities.require(model, task)
    if observable is not None and not model.observables[observable].has_mean_field:
        raise InputError(
            f"This study compares with the mean field, and the solver cannot give {observable}. "
            "Measure another observable, or use the variance and efficiency studies, which need no solver."
        )


def reference_derivative(
    model: Model, observable: str | None, epsilon: float | None, finite: bool = False
) -> ReferenceDerivative:
    """Return the derivative of an observable, or of the density at every size that the solver could reach.

    Args:
        epsilon: If given, the result is the difference at this step.
        finite: Take the density's difference at the model's N, where an exact law is known.
    """
    if observable is None and not model.spec.grid:
        return _on_whole_sizes(model, epsilon, finite)

    keys = model.reach().classes(np.inf).keys[1:] if observable is None else np.zeros(1, np.int64)
    if epsilon:
        parameter = model.wrt[0]
        sides = sides_of(model, parameter, steps_for(model, epsilon)[parameter])
        (upper,), (lower,) = (_solved(model, side, (), observable, keys) for side in sides)
        return ReferenceDerivative(keys, (upper - lower) / epsilon, np.linalg.norm(upper, axis=1))
    value, derivative = _solved(model, Side(model.params), model.wrt, observable, keys)
    return ReferenceDerivative(keys, derivative, np.linalg.norm(value, axis=1))


def _on_whole_sizes(model: Model, epsilon: float | None, finite: bool) -> ReferenceDerivative:
    """Return the density's derivative or difference, from a closed form if there is one."""
    keys = int(np.gcd.reduce(model.start.keys)) * np.arange(1, DEFAULT_MAX_SIZE + 1)
    parameter = model.wrt[0]
    if epsilon:
        reference = reference_difference(model, parameter, steps_for(model, epsilon)[parameter], keys, finite)
    else:
        reference = reference_derivatives(model, keys)[parameter]
    if np.isnan(reference.by_size).any():
        raise _unreached_time()
    return ReferenceDerivative(keys, reference.by_size, np.full(len(model.times), model.concentration))


def _solved(model: Model, side: Side, wrt: tuple[str, ...], observable: str | None, keys: Ints) -> Floats:
    """Return the solver's values by row, time and key."""
    solved = MeanField.of(System(model, side, wrt, hops=not model.has_exact_sizes), tolerance=_TOLERANCE)
    if not solved.trusted.all():
        raise _unreached_time()
    if observable is None:
        return solved.at_keys(keys)
    values = solved.observables[observable]
    if not np.isfinite(values).all():
        raise InputError(f"In the mean field, {observable} is undefined at one of the times. Give other --times.")
    return values[:, :, None]


def _unreached_time() -> InputError:
    return InputError("This study needs a mean-field solution, and none reaches the last time. Give earlier --times.")
