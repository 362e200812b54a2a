"""The step of a difference: how long it is by default, and to which side of λ it goes."""

import functools
import math
from collections.abc import Mapping

from gpucoag import stages
from gpucoag.errors import InputError, shorten
from gpucoag.model.catalogue import default_epsilon, has_papers_epsilon
from gpucoag.model.forms import Step
from gpucoag.model.method import PerParameter, per_parameter
from gpucoag.model.model import Model
from gpucoag.model.smoothness import is_kinked
from gpucoag.model.typed_units import TypedUnits
from gpucoag.planning.response import NUDGE, Response
from gpucoag.planning.rounding import two_digits
from gpucoag.planning.zero_parameters import zero_parameters

_UP, _CENTRAL, _DOWN = 1, 0, -1  # the directions of a step

# The relative change of the tables between the two systems. A step that makes more than the most gets the aim.
_MOST_CHANGE = 0.15
_AIMED_CHANGE = 0.1
_ADDED_EVENTS = 0.03  # for each particle, by a step from a rate of 0

_MOST_BEND = 0.03  # the relative error of a table's difference quotient, as from a kink within the step
_MOST_HALVINGS = 4

# Rounding would spoil a difference with a smaller step.
_LEAST_RELATIVE_EPSILON = 1e-9
_LEAST_EPSILON = 1e-100

# The search for a step with the aimed change
_MOST_TRIALS = 40
_LARGEST_FACTOR = 1e3  # between two trials


def steps_for(model: Model, epsilon: PerParameter, one_sided: Mapping[str, int] | None = None) -> dict[str, Step]:
    """Returns for each parameter the step that the user stated, or else the default."""
    stated_epsilons = per_parameter("epsilon", epsilon, model)
    stated_directions = one_sided or {}
    for name, direction in stated_directions.items():
        if name not in model.wrt or direction not in (_UP, _CENTRAL, _DOWN):
            raise InputError(f"one_sided takes 1 or -1 for some of {', '.join(model.wrt)}; not {shorten(one_sided)}.")

    steps = {}
    for name in model.wrt:
        stages.begin(stages.SIZING)
        response = Response(model, name)
        if name in stated_epsilons:
            length = stated_epsilons[name]
            step = Step(length, _direction(response, NUDGE * length, stated_directions.get(name)))
        else:
            step = _default_step(response, stated_directions.get(name))
        if step.epsilon < max(_LEAST_RELATIVE_EPSILON * abs(model.params[name]), _LEAST_EPSILON):
            units = TypedUnits(model)
            raise InputError(
                f"epsilon = {units.change_text(name, step.epsilon)} is too small beside "
                f"{name} = {units.parameter_text(name, model.params[name])}: rounding "
                "would spoil the difference. The tangent method needs no epsilon."
            )
        steps[name] = step
    return steps


def scale_of(model: Model, name: str) -> float:
    """Returns a change of the parameter that matters: its value, or from 0 one that adds an event for each particle."""
    if model.params[name] != 0:
        return abs(model.params[name])
    zeros = zero_parameters(model)
    from_rates = zeros.from_rates(name)
    return from_rates.scale if from_rates else _scale_from_zero(model, zeros.stand_in(name))


@functools.lru_cache(maxsize=64)
def _scale_from_zero(model: Model, name: str) -> float:
    return _default_step(Response(model, name), None).epsilon / _ADDED_EVENTS


def _direction(response: Response, distance: float, stated_direction: int | None) -> int:
    """Chooses the direction away from a bound that lies within this distance of λ, and upwards from a kink."""
    if stated_direction is not None:
        return stated_direction
    is_open_above = response.allows(distance)
    is_open_below = response.allows(-distance)
    if is_open_above and not is_open_below:
        return _UP
    if is_open_below and not is_open_above:
        return _DOWN
    if is_open_above and is_kinked(response.model, response.name):
        return _UP
    return _CENTRAL


def _default_step(response: Response, stated_direction: int | None) -> Step:
    model, name = response.model, response.name
    epsilon = default_epsilon(model.kernel, name, model.params[name])
    if has_papers_epsilon(model.kernel, name) and model.params[name] != 0 and name not in model.names_beside_kernel:
        return Step(epsilon, stated_direction or _CENTRAL)

    epsilon = _sized_epsilon(response, epsilon)
    direction = _direction(response, epsilon / 2, stated_direction)
    for _ in range(_MOST_HALVINGS):
        if response.bend(Step(epsilon, direction)) <= _MOST_BEND:
            break
        epsilon /= 2
    return Step(epsilon, direction)


def _sized_epsilon(response: Response, guess: float) -> float:
    """Corrects a guess of ε by how much it changes the tables."""
    direction = _UP
    if not response.allows(NUDGE * guess) and response.allows(-NUDGE * guess):
        direction = _DOWN

    if response.starts_from_nothing:
        epsilon = _epsilon_for_change(response, guess, direction, _ADDED_EVENTS)
        if response.model.params[response.name] == 0:
            return epsilon
        return min(epsilon, guess)

    if response.change(Step(guess, _CENTRAL)) < math.inf:
        direction = _CENTRAL
    if response.change(Step(guess, direction)) > _MOST_CHANGE:
        return _epsilon_for_change(response, guess, direction, _AIMED_CHANGE)
    return guess


def _epsilon_for_change(response: Response, guess: float, direction: int, aim: float) -> float:
    """Finds the ε at which the tables change by the aim, to within 10%.

    It scales ε as if the change were linear, and bisects the logarithm where that cannot be trusted.
    """
    epsilon = guess
    low, high = 0.0, math.inf
    for _ in range(_MOST_TRIALS):
        change = response.change(Step(epsilon, direction))
        if 0.9 * aim < change < 1.1 * aim or high < 1.1 * low:
            return two_digits(epsilon)
        if change < aim:
            low = epsilon
        else:
            high = epsilon

        factor = aim / change if change else math.inf
        epsilon *= min(max(factor, 1 / _LARGEST_FACTOR), _LARGEST_FACTOR)
        is_trusted = low < epsilon < high and change < 1
        is_bracketed = 0 < low * high < math.inf
        if is_bracketed and not is_trusted:
            epsilon = math.sqrt(low * high)
    return guess  # no table follows the parameter
