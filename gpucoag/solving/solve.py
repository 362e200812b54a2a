"""The entry point that solves Smoluchowski's equation and its forward sensitivity."""

import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial

import numpy as np

from gpucoag.arrays import Floats, Ints
from gpucoag.errors import warn
from gpucoag.fields.accounts import review_answer
from gpucoag.fields.columns import channel_edges, columns_of, occupied_channels
from gpucoag.fields.field import DENSITY, LOST_MASS, OBSERVED, Aspect, Key
from gpucoag.fields.store import quantities_of
from gpucoag.model.forms import Side, Step, sides_of
from gpucoag.model.method import PerParameter, for_own_wrt
from gpucoag.model.model import Model, with_uncertain_in_wrt
from gpucoag.planning.steps import steps_for
from gpucoag.posing.problem import Problem, model_of
from gpucoag.solving.influence import influence_on, require_mappable
from gpucoag.solving.linearity import review_param_errors
from gpucoag.solving.mean_field import DEFAULT_MAX_SIZE, MeanField
from gpucoag.solving.preparation import checked_truncation, reviewed_for_solver
from gpucoag.solving.solution import Solution, solution_of
from gpucoag.solving.solved_answer import SolvedAnswer, SolvedFields, has_difference
from gpucoag.solving.system import System

_EMPTY_CHANNEL = 1e-10  # a channel is left out if it always holds less than this share of the fullest


@dataclass(frozen=True, eq=False)
class _Difference:
    """The solutions on the two sides of a parameter's value."""

    upper: MeanField
    lower: MeanField
    epsilon: float


def solve(
    problem: Problem,
    *,
    epsilon: PerParameter = None,
    max_size: int = DEFAULT_MAX_SIZE,
    hops: bool = False,
    influence: str | None = None,
    progress: Callable[[float, float], None] | None = None,
) -> Solution:
    """Solve the mean-field equation, to about 1e-8 of the density (1e-6 on a grid), and warn if mass is lost.

    N plays no part: a start given as weights is used without rounding. Parameters that have errors are
    differentiated by too, for the solution's `from_params`.

    Args:
        epsilon: Also give the central difference at this ε, which has the ε-bias of a run and no other.
        max_size: The truncation may grow to this many sizes or classes. Whole sizes end at 2,048 if the kernel
            is not smooth, and a grid at 4,096 classes.
        hops: Let growth hop from class to class as it does in a run. That is less accurate than the default.
        influence: An observable's name. The solution's `influence` then maps what it rests on at the last time.
        progress: Called often with the work done and the work in all.
    """
    began = time.perf_counter()
    posed = model_of(problem)
    if influence is not None:
        require_mappable(posed, influence)
    max_size = checked_truncation(max_size)
    model = reviewed_for_solver(with_uncertain_in_wrt(posed))
    steps = {} if epsilon is None else steps_for(model, for_own_wrt(epsilon, posed))
    system_count = 1 + 2 * len(steps)
    task_count = system_count if influence is None else system_count + 1

    def report(tasks_done: int, clock: float) -> None:
        if progress:
            progress(tasks_done + clock / model.times[-1], task_count)

    central, differences = _solve_systems(model, steps, max_size, hops, report)
    size_keys = _size_keys(central, differences)
    maps = None
    if influence is not None:
        maps = influence_on(influence, central, size_keys, max_size, partial(report, system_count))
    answer = SolvedAnswer(
        store=_fields_of(model, central, differences, size_keys),
        influence=maps,
        problem=problem,
        epsilons={parameter: step.epsilon for parameter, step in steps.items()},
        seconds=time.perf_counter() - began,
        hops=hops,
        work=central.work + sum(sides.upper.work + sides.lower.work for sides in differences.values()),
    )
    review_answer(answer)
    review_param_errors(model)
    return solution_of(answer)


def _solve_systems(
    model: Model, steps: Mapping[str, Step], max_size: int, hops: bool, report: Callable[[int, float], None]
) -> tuple[MeanField, dict[str, _Difference]]:
    """Solve the problem with its derivatives, and then the two sides of each difference.

    `report` is called with the number of systems that are done, and the time in the present one.
    """
    systems = [System(model, Side(model.params), model.wrt, hops=hops)]
    for parameter, step in steps.items():
        systems += [System(model, side, hops=hops) for side in sides_of(model, parameter, step)]

    solved = []
    for index, system in enumerate(systems):
        solved.append(MeanField.of(system, max_size, partial(report, index)))
    complaints = [mean_field.complaint for mean_field in solved if mean_field.complaint]
    if complaints:
        warn(complaints[0])

    central = solved.pop(0)
    differences = {}
    for parameter, step in steps.items():
        upper = solved.pop(0)
        lower = solved.pop(0)
        differences[parameter] = _Difference(upper, lower, step.epsilon)
    return central, differences


def _all_systems(central: MeanField, differences: Mapping[str, _Difference]) -> list[MeanField]:
    systems = [central]
    for difference in differences.values():
        systems += [difference.upper, difference.lower]
    return systems


def _size_keys(central: MeanField, differences: Mapping[str, _Difference]) -> Ints:
    """Return the sizes that any of the systems has."""
    return np.unique(np.concatenate([system.keys for system in _all_systems(central, differences)]))


def _fields_of(
    model: Model, central: MeanField, differences: Mapping[str, _Difference], size_keys: Ints
) -> SolvedFields:
    """Put every quantity of the solved systems under its key."""
    systems = _all_systems(central, differences)
    channels = _occupied_channels(central)

    arrays = {Key(LOST_MASS): np.max([system.lost_mass for system in systems], axis=0)}
    for quantity in quantities_of(model):
        value, *derivatives = _read(central, quantity, size_keys, channels)
        arrays[quantity] = value
        for parameter, derivative in zip(model.wrt, derivatives, strict=True):
            arrays[quantity.with_aspect(Aspect.DERIVATIVE, parameter)] = derivative
        if has_difference(quantity):
            for parameter, difference in differences.items():
                (upper,) = _read(difference.upper, quantity, size_keys, channels)
                (lower,) = _read(difference.lower, quantity, size_keys, channels)
                arrays[quantity.with_aspect(Aspect.DIFFERENCE, parameter)] = (upper - lower) / difference.epsilon

    return SolvedFields(
        model=model,
        sizes=model.space.sizes(size_keys),
        diameters=model.diameters(size_keys),
        edges=channel_edges(model.observables, channels),
        arrays=arrays,
        parameters=model.wrt,
    )


def _read(solved: MeanField, quantity: Key, size_keys: Ints, channels: slice) -> Floats:
    """Return a quantity's value and then its derivatives, each with the axes of its field."""
    if quantity.family == DENSITY:
        return solved.at_keys(size_keys)
    if quantity.family == OBSERVED:
        return solved.observables[quantity.member]
    columns = columns_of(quantity, solved.system.model.observables, channels)
    return np.ascontiguousarray(solved.columns[:, :, columns])


def _occupied_channels(solved: MeanField) -> slice:
    """Return the channels that hold some number or volume at some time."""
    if not len(solved.system.model.observables.channels):
        return slice(0, 0)
    is_occupied = []
    for spectrum in (solved.number_spectrum[0], solved.volume_spectrum[0]):
        fullest = spectrum.max(axis=1, keepdims=True)
        is_occupied.append((spectrum > _EMPTY_CHANNEL * fullest).any(axis=0))
    return occupied_channels(np.any(is_occupied, axis=0))
