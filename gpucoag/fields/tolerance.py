"""A bound on what the solver's tolerance leaves wrong in a solution. It follows from the solution alone.

The solver holds each step to a relative tolerance, and to an absolute one in sizes that hold next to nothing. The bound
has the same two parts. `python -m bench.tolerance` checks its constants against far tighter solves.
"""

from typing import NamedTuple

import numpy as np

from gpucoag.arrays import Floats
from gpucoag.fields.answer import Answer
from gpucoag.fields.field import DENSITY, Aspect, Key
from gpucoag.fields.lineup import Lineup
from gpucoag.formula.node import names_in
from gpucoag.model.model import Model
from gpucoag.sizes.grid_space import GridSpace


class _Tolerances(NamedTuple):
    """What the errors of all steps add up to.

    Attributes:
        relative: As a share of a number.
        stray: The share of the population that may be at any size, which covers the truncation too.
    """

    relative: float
    stray: float


_ON_GRID = _Tolerances(relative=5e-7, stray=1e-10)  # five times the tolerance of a step, and its absolute one
_ON_WHOLE_SIZES = _Tolerances(relative=1e-7, stray=3e-8)  # each truncation on the way may drop 1e-10 of the mass
_BEYOND_TRUNCATION = 2 ** np.arange(1, 9)  # multiples of the largest size, which stand for all that were left out
_VARIABLE_FLOOR = 0.01  # of its largest magnitude so far; a variable's tolerance does not follow it further down


def tolerance_errors(lineup: Lineup) -> Floats:
    """Returns the bound for each of a solution's numbers, by row, time and column of the lineup."""
    answer = lineup.answer
    tolerances = _ON_WHOLE_SIZES if answer.model.spec.grid is None else _ON_GRID
    slopes = [answer[Key(DENSITY, Aspect.DERIVATIVE, name)].values for name in answer.parameters]
    densities = np.abs(np.nan_to_num([answer.central(DENSITY), *slopes]))
    responses = _responses(densities, answer.sizes)

    # A derivative that is 0 by a law of conservation is a sum of terms that are not, and has their error.
    magnitudes = np.abs(lineup.values)
    magnitudes[0] = _with_variable_floors(lineup, magnitudes[0])
    magnitudes[1:] += responses[1:, :, None] * magnitudes[0]
    errors = tolerances.relative * magnitudes
    errors += tolerances.stray * _of_stray_particles(lineup, densities, responses)
    return _with_derived(lineup, errors)


def _responses(densities: Floats, sizes: np.ndarray) -> Floats:
    """Returns each row's magnitude over that of the values, by row and time. It is by number or by mass, if more."""
    totals = np.array([densities.sum(axis=-1), densities @ sizes])
    ratios = np.divide(totals, totals[:, :1], out=np.zeros_like(totals), where=totals[:, :1] > 0)
    return np.asarray(ratios.max(axis=0))


def _with_variable_floors(lineup: Lineup, magnitudes: Floats) -> Floats:
    """Takes the values' magnitudes by time and column, and raises those of variables that have nearly run out."""
    model = lineup.answer.model
    floored = magnitudes.copy()
    for name, start in model.feedback.variable_starts(model.params).items():
        column = lineup.names.index(name)
        peaks = np.fmax(np.fmax.accumulate(magnitudes[:, column]), abs(start))
        floored[:, column] = np.maximum(magnitudes[:, column], _VARIABLE_FLOOR * peaks)
    return floored


def _of_stray_particles(lineup: Lineup, densities: Floats, responses: Floats) -> Floats:
    """Returns what each column would hold if the whole population were spread evenly over the solver's sizes."""
    answer = lineup.answer
    observables = answer.model.observables
    is_solved = densities[0] > 0  # the truncation grows with the time
    size_counts = np.maximum(is_solved.sum(axis=-1, keepdims=True), 1)
    most_particles = _most_particles_by_size(answer, densities[0])
    spread = is_solved * most_particles / size_counts

    columns = np.zeros(lineup.values.shape[1:])
    sums = spread @ _weights(answer.model, answer.sizes)
    # An observable that counts only sizes beyond the truncation comes out as 0, and yet is not exact.
    larger_sizes = float(answer.sizes[-1]) * _BEYOND_TRUNCATION
    beyond = (most_particles[:, -1:] / _BEYOND_TRUNCATION) @ _weights(answer.model, larger_sizes)
    sums = np.where(sums > 0, sums, beyond / len(larger_sizes))
    for place, observable in enumerate(observables.listed):
        if observable.column < observables.layout.tabulated.stop:
            columns[:, place] = sums[:, observable.column]
    cells = columns[:, len(lineup.names) :]
    cells[:] = spread.sum(axis=-1, keepdims=True) / cells.shape[1]
    return responses[:, :, None] * columns


def _most_particles_by_size(answer: Answer, density: Floats) -> Floats:
    """Returns how many particles of each size the population at its largest so far would make, by time and size."""
    model = answer.model
    reach = model.reach()
    entering = model.space.densities(reach.counts)
    number = np.maximum(np.maximum.accumulate(density.sum(axis=-1)), entering.sum())
    mass = np.maximum(np.maximum.accumulate(density @ answer.sizes), entering @ reach.sizes)
    return np.asarray(np.minimum(number[:, None], mass[:, None] / answer.sizes))


def _weights(model: Model, sizes: np.ndarray) -> Floats:
    """Returns the magnitude of what one particle adds to each tabulated column, by size and column."""
    keys = sizes
    if isinstance(model.space, GridSpace):
        keys, _ = model.space.grid.locate(sizes)
    return np.abs(np.nan_to_num(model.observables.values(keys.astype(np.int64), model.params)))


def _with_derived(lineup: Lineup, errors: Floats) -> Floats:
    """Raises the errors of formulas of observables to what those of their inputs make, as in a small difference."""
    answer = lineup.answer
    observables = answer.model.observables
    inputs = {name: lineup.values[..., column] for column, name in enumerate(lineup.names)}
    used = set().union(*map(names_in, observables.derived.values()))
    inherited = np.zeros_like(errors)
    with np.errstate(all="ignore"):
        unmoved = observables.with_derived(inputs, answer.model.params, answer.parameters)
        for name in sorted(used.intersection(inputs)):
            moved_input = inputs[name] + errors[..., lineup.names.index(name)]
            moved = observables.with_derived(inputs | {name: moved_input}, answer.model.params, answer.parameters)
            for column, result in enumerate(lineup.names):
                if result in observables.derived:
                    inherited[..., column] += np.nan_to_num(np.abs(moved[result] - unmoved[result]))
    return np.maximum(errors, inherited)
