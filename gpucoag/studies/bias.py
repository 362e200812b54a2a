"""The mean field's bias from the step ε of a difference.

A difference divides the solver's error by ε, while the true bias falls as a power of ε. At small steps the solver's
error is thus the larger one. There the bias comes from a longer step, scaled by that power.
"""

import functools
from typing import NamedTuple

import numpy as np

from gpucoag.arrays import Flags, Floats
from gpucoag.errors import InputError
from gpucoag.model.forms import sides_of
from gpucoag.model.model import Model
from gpucoag.planning.steps import steps_for
from gpucoag.studies.references import reference_derivative

_SOLVER_ERROR = 2e-9  # of a reference, as a share of its value
_RESOLVED = 100  # a bias of so many times the solver's error has a square that is right to 2%
_SPARE_STEPS = 2.0 ** np.arange(-3, 4)  # times the default ε; they serve if the study's own are all too short
_CHECKED_SIZES = 32  # the kernel must be valid up to this multiple of the smallest size


class Biases(NamedTuple):
    """Both arrays are by ε and time."""

    squared: Floats  # summed over the sizes; 0 if the solver finds none at any step
    is_extrapolated: Flags


class _Bias(NamedTuple):
    """The norms over the sizes at one step, by time."""

    norm: Floats
    solver_error: Floats

    @property
    def is_resolved(self) -> Flags:
        return np.asarray(self.norm >= _RESOLVED * self.solver_error)


def squared_biases(model: Model, observable: str | None, epsilons: Floats) -> Biases:
    derivative = reference_derivative(model, observable, None).values
    default_step = steps_for(model, None)[model.wrt[0]]
    order = 2 if default_step.upper_share == 1 / 2 else 1  # a step from a bound or a kink is one-sided
    spare_steps = [step for step in default_step.epsilon * _SPARE_STEPS if has_valid_rates(model, step)]
    steps = sorted({*epsilons.tolist(), *spare_steps})

    @functools.cache
    def solved_bias(epsilon: float) -> _Bias:
        difference = reference_derivative(model, observable, epsilon)
        scale = 2 * difference.magnitude / epsilon + np.linalg.norm(derivative, axis=1)
        return _Bias(np.linalg.norm(difference.values - derivative, axis=1), _SOLVER_ERROR * scale)

    def extrapolated(epsilon: float, output: int) -> float:
        for step in steps:
            if step > epsilon and solved_bias(step).is_resolved[output]:
                return float(solved_bias(step).norm[output] * (epsilon / step) ** order)
        return 0.0

    norms = np.array([solved_bias(epsilon).norm for epsilon in epsilons])
    is_extrapolated = ~np.array([solved_bias(epsilon).is_resolved for epsilon in epsilons])
    for index, output in np.argwhere(is_extrapolated):
        epsilon = epsilons[index]
        # The power fails across a kink, so the result must stay within what the solver allows at this step.
        greatest = norms[index, output] + solved_bias(epsilon).solver_error[output]
        norms[index, output] = min(extrapolated(epsilon, output), greatest)
    return Biases(norms**2, is_extrapolated)


def has_valid_rates(model: Model, epsilon: float) -> bool:
    """Tell whether the rates are valid on both sides of the difference."""
    parameter = model.wrt[0]
    sides = sides_of(model, parameter, steps_for(model, epsilon)[parameter])
    try:
        reach = model.reach([side.params for side in sides])
        sizes = reach.sizes[0] * np.arange(1, _CHECKED_SIZES + 1)
        for side in sides:
            side.kernel(model).checked(sizes[:, None], sizes)
            for process in model.processes:
                classes = reach.classes(float(reach.sizes[-1]))
                process.require_usable(classes, process.jumps(classes, side.params), side.params)
    except InputError:
        return False
    return True
