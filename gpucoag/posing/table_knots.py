"""Puts the rows of a user's table on the knots of its arguments."""

import math
from collections.abc import Sequence

import numpy as np

from gpucoag import limits
from gpucoag.arrays import Floats, Ints
from gpucoag.errors import InputError, inform, warn
from gpucoag.units.dimension import PURE, Dimension
from gpucoag.units.display import pretty
from gpucoag.units.typed_unit import TypedUnit


def on_knots(
    name: str, columns: list[Floats], dimensions: Sequence[Dimension | None], may_step: bool
) -> tuple[list[Floats], Floats]:
    """Returns each argument's ascending knots, and the values with an axis for each argument.

    `columns` has one array for each argument and then the values. The rows may come in any order. Those of one argument
    may have gaps, and a symmetric table may give only one half. With `may_step`, two rows at one knot of the first
    argument make a step, and that knot is returned twice.
    """
    *arguments, row_values = _complete_rows(name, columns)
    knots = [np.unique(argument) for argument in arguments]
    shape = [len(axis) for axis in knots]
    _check_shape(name, shape)

    places = tuple(np.searchsorted(axis, argument) for axis, argument in zip(knots, arguments, strict=True))
    cells = np.ravel_multi_index(places, shape)
    direction = _direction(places) if may_step else 0
    values = _first_in_cells(cells, row_values, shape)
    last_values = _first_in_cells(cells[::-1], row_values[::-1], shape)
    is_accounted_for = row_values == values.flat[cells]
    if direction:
        is_accounted_for |= row_values == last_values.flat[cells]
    if not is_accounted_for.all():
        where = _point_text([argument[~is_accounted_for][0] for argument in arguments], dimensions)
        raise _two_values(name, where, may_step)

    if direction and not np.array_equal(values, last_values, equal_nan=True):
        before, after = (values, last_values)[::direction]
        knots[0], values = _with_steps(knots[0], before, after)
    elif _is_one_half(knots, values):
        inform(f"The table {name} has one half of its values, and is taken to be symmetric.")
        values = np.where(np.isnan(values), values.T, values)
    if np.isnan(values).any():
        gap = np.argwhere(np.isnan(values))[0]
        where = _point_text([axis[index] for axis, index in zip(knots, gap, strict=True)], dimensions)
        raise InputError(f"The table {name} has no value at ({where}). It needs one for every pair of its arguments.")
    return knots, values


def _point_text(point: list[float], dimensions: Sequence[Dimension | None]) -> str:
    """Writes a row's arguments. Those that had a unit are in SI units by now."""
    units = [TypedUnit(pretty((of_column or PURE).unit)) for of_column in dimensions[:-1]]
    return ", ".join(unit.text(value) for value, unit in zip(point, units, strict=True))


def _complete_rows(name: str, columns: list[Floats]) -> list[Floats]:
    """Leaves out the rows that lack something, and warns unless they are the blank half of a symmetric table."""
    is_complete = np.isfinite(columns).all(axis=0)
    complete = [column[is_complete] for column in columns]
    has_arguments = np.isfinite(columns[:-1]).all(axis=0)
    pairs = zip(columns[:-1], complete, strict=False)
    has_lost_knots = any(not np.isin(given[has_arguments], kept).all() for given, kept in pairs)
    gaps = (has_arguments & ~is_complete).sum()
    if gaps and (has_lost_knots or len(columns) == 2):
        warn(f"The table {name} lacks a value in {gaps:,} of its rows, and is interpolated across them.")
    return complete


def _check_shape(name: str, shape: list[int]) -> None:
    if min(shape) < 2:
        raise InputError(f"The table {name} needs two or more different values of each argument.")
    if math.prod(shape) > limits.MAX_TABLE_VALUES:
        raise InputError(
            f"The table {name} spans {math.prod(shape):,} values, above the limit of "
            f"{limits.MAX_TABLE_VALUES:,}. Thin it out."
        )


def _direction(places: tuple[Ints, ...]) -> int:
    """Returns 1 if the first argument rises along the rows, at each knot of the second, -1 if it falls, and else 0."""
    second = places[1] if len(places) > 1 else np.zeros_like(places[0])
    order = np.argsort(second, kind="stable")
    moves = np.diff(places[0][order])[np.diff(second[order]) == 0]
    if (moves >= 0).all():
        return 1
    return -1 if (moves <= 0).all() else 0


def _first_in_cells(cells: Ints, row_values: Floats, shape: list[int]) -> Floats:
    """Returns the value of the first row in each cell of the table, and NaN for a cell that has none."""
    filled, first_rows = np.unique(cells, return_index=True)
    values = np.full(shape, np.nan)
    values.flat[filled] = row_values[first_rows]
    return values


def _two_values(name: str, where: str, may_step: bool) -> InputError:
    if may_step:
        remedy = "A step takes just two rows at one time, in a table whose rows are in the order of time."
    else:
        remedy = 'For steps, give one value at each knot and interpolation = "previous".'
    return InputError(f"The table {name} has two values at {where}. {remedy}")


def _with_steps(knots: Floats, before: Floats, after: Floats) -> tuple[Floats, Floats]:
    """Repeats each knot at which the values before and after differ."""
    steps = np.flatnonzero((before != after).reshape(len(knots), -1).any(axis=1))
    return np.insert(knots, steps, knots[steps]), np.insert(after, steps, before[steps], axis=0)


def _is_one_half(knots: list[Floats], values: Floats) -> bool:
    """Whether the table is square, and has exactly one of every two values that mirror each other."""
    if len(knots) != 2 or not np.array_equal(knots[0], knots[1]):
        return False
    has_one = np.isnan(values) != np.isnan(values.T)
    return bool(has_one[np.triu_indices(len(values), 1)].all())
