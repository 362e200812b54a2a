"""Tabulates a problem's Python functions, for a file or for a cluster's workers."""

import math
from collections.abc import Collection, Sequence
from typing import Any

import numpy as np

from gpucoag.arrays import Floats
from gpucoag.errors import InputError
from gpucoag.formula.function_code import FunctionCode
from gpucoag.formula.function_table import FunctionTable, Row, Tables
from gpucoag.formula.python_function import PythonFunction, Source
from gpucoag.model.functions import places_moved_by, point_of
from gpucoag.model.model import Model
from gpucoag.posing.description import describe, rebuild_model
from gpucoag.sizes.modes import Params

# The solves that measure a solution's errors go a little further than it did, and its observables are probed further.
_KERNEL_OCTAVES_ABOVE_SOLUTION = 3
_OCTAVES_ABOVE_SOLUTION = 12
# How far the tables in a problem file reach above the largest size that enters, and above the mean size.
_OCTAVES_ABOVE_LARGEST = 12
_OCTAVES_ABOVE_MEAN = 24
_MOST_IN_PROBLEM_FILE = 2**23  # entries of a kernel's table, which are 90 MB of text


def tabulate(
    model: Model, sizes: Floats, wrt: Collection[str], systems: Sequence[Params] = (), kernel_end: float = math.inf
) -> Tables:
    """Tabulates each function at these sizes: its values in the model and in these other systems, and its slopes.

    The kernel's table is by far the largest, and stops at the size `kernel_end`. A function that is a table already
    stays as it is.
    """
    _require_unchanged(model)
    posing_sizes = _sizes_in_posing(model, systems)
    tables = {}
    for function, call in model.functions.items():
        if isinstance(function.source, FunctionTable):
            tables[function.key] = function.source
            continue
        points = [tuple(point_of(function, call, params)) for params in [model.params, *systems]]
        rows = [Row(point) for point in dict.fromkeys(points)]
        rows += [Row(points[0], place) for place in places_moved_by(function, call, wrt)]
        classes = sizes[sizes <= kernel_end] if function.size_count == 2 else sizes
        all_sizes = np.unique(np.concatenate([classes, *posing_sizes[function.key]]))
        tables[function.key] = FunctionTable.of(function.source, function.size_count, all_sizes, rows)
    return tables


def tabulate_for_solution(model: Model, sizes: np.ndarray) -> Tables:
    """Tabulates the functions on a solution's classes, and a little further if they can be evaluated there."""
    if not model.functions:
        return {}
    further = model.reach().classes(float(sizes[-1]) * 2**_OCTAVES_ABOVE_SOLUTION).sizes[1:]
    kernel_end = float(sizes[-1]) * 2**_KERNEL_OCTAVES_ABOVE_SOLUTION
    try:
        return tabulate(model, np.union1d(sizes, further), model.wrt, kernel_end=kernel_end)
    except InputError:
        return tabulate(model, sizes.astype(np.float64), model.wrt)


def tabulate_for_problem_file(model: Model) -> Tables:
    """Tabulates the values and all the slopes, as far as a solution is likely to go and as a text can hold."""
    reach = model.reach()
    largest = max(reach.sizes[-1] * 2.0**_OCTAVES_ABOVE_LARGEST, reach.mass / reach.particles * 2**_OCTAVES_ABOVE_MEAN)
    sizes = reach.classes(largest).sizes[1:]
    for function, call in model.functions.items():
        if function.size_count == 2:
            rows = 1 + len(places_moved_by(function, call, model.params))
            sizes = sizes[: math.isqrt(2 * _MOST_IN_PROBLEM_FILE // rows) - 1]
    while True:
        try:
            return tabulate(model, sizes, model.params)
        except InputError:  # the function may fail for sizes far above those that the fit has met
            if sizes[-1] <= reach.sizes[-1]:
                raise
            sizes = sizes[sizes <= max(sizes[-1] / 2, reach.sizes[-1])]


def _require_unchanged(model: Model) -> None:
    for function in model.functions:
        if isinstance(function.source, FunctionCode) and function.source.has_changed:
            raise InputError(
                f"{function.title} is a Python function that no longer gives the values that it gave at first, so a "
                "file would keep the wrong table. Set back the variable that it reads, or make that a parameter."
            )


def _sizes_in_posing(model: Model, systems: Sequence[Params]) -> dict[str, list[Floats]]:
    """Poses the problem as opening a file will, and notes at which sizes that asks for each function, by its key.

    Some are no classes, as when the rate of a breakup is followed to ever smaller fragments.
    """
    asked: dict[str, list[Floats]] = {function.key: [] for function in model.functions}
    sources = {function.key: _noting(function, asked[function.key]) for function in model.functions}
    rebuild_model(describe(model), sources).reach(systems)
    return asked


def _noting(function: PythonFunction, asked: list[Floats]) -> Source:
    """Returns the function's source, made to add the sizes that it gets to this list."""
    source = function.source
    if isinstance(source, FunctionTable):
        return source

    def noted(*sizes: Floats, **parameters: Any) -> Any:
        asked.extend(map(np.copy, sizes))
        return source.function(*sizes, **parameters)

    return FunctionCode(noted, function.title, function.parameters)
