"""A problem's Python functions: what they are called with, and whether two problems have the same ones."""

from collections.abc import Collection

import numpy as np

from gpucoag.arrays import Floats
from gpucoag.errors import InputError
from gpucoag.formula.evaluation import evaluate
from gpucoag.formula.function_code import FunctionCode
from gpucoag.formula.function_table import VALUE, FunctionTable
from gpucoag.formula.node import Node, names_in
from gpucoag.formula.python_function import PythonFunction
from gpucoag.model.model import Model
from gpucoag.sizes.modes import Params

_PARTNERS = 12  # with which each class is paired, in a sample of a kernel's pairs
_SAME_VALUE = 1e-9  # relative; it allows for another machine's rounding


def point_of(function: PythonFunction, call: Node, params: Params) -> Floats:
    """Returns the values that the function gets for its parameters."""
    return np.array([float(evaluate(argument, params)) for argument in call.args[function.size_count :]])


def places_moved_by(function: PythonFunction, call: Node, names: Collection[str]) -> list[int]:
    """Returns the places in the function's point that depend on any of these parameters."""
    arguments = call.args[function.size_count :]
    return [place for place, argument in enumerate(arguments) if not names_in(argument).isdisjoint(names)]


def tabulated_parameters(model: Model) -> set[str]:
    """Returns the parameters that cannot move, since only a table is left of a function that takes them."""
    calls = [call for function, call in model.functions.items() if isinstance(function.source, FunctionTable)]
    return {name for call in calls for name in names_in(call) if name in model.params}


def sample_of(function: PythonFunction, sizes: Floats) -> Floats:
    """Returns all these sizes, and for a kernel each with a few partners, as the columns of an array."""
    if function.size_count == 1:
        return sizes[None]
    partners = sizes[np.unique(np.linspace(0, len(sizes) - 1, _PARTNERS).astype(np.intp))]
    pairs = np.stack(np.meshgrid(sizes, partners)).reshape(2, -1)
    return np.hstack([pairs, [sizes, sizes]])


def sampled_values(model: Model) -> list[list[float]]:
    """Returns each function's values on a sample of the early classes, which tell it from others."""
    values = []
    for function, call in model.functions.items():
        sample = sample_of(function, model.reach().early_classes.sizes[1:])
        values.append(function.evaluated(sample, point_of(function, call, model.params)).tolist())
    return values


def require_same_functions(first: Model, second: Model, complaint: str) -> None:
    """Compares the functions of two problems that are otherwise the same, by their values on a sample of classes."""
    for (one, call), other in zip(first.functions.items(), second.functions, strict=True):
        if isinstance(one.source, FunctionCode):
            one, other = other, one
        if isinstance(one.source, FunctionTable):
            sizes = one.source.sizes
            points = one.source.points[one.source.places == VALUE]
        else:
            sizes = first.likely_sizes
            points = point_of(one, call, first.params)[None]
        if isinstance(other.source, FunctionTable):
            sizes = np.intersect1d(sizes, other.source.sizes)
        sample = sample_of(one, sizes)
        for point in points:
            values = one.evaluated(sample, point)
            if not np.allclose(values, other.evaluated(sample, point), rtol=_SAME_VALUE, atol=0, equal_nan=True):
                raise InputError(f"{complaint} the values of a Python function: {one.title[0].lower()}{one.title[1:]}.")
