"""Checks of where a problem looks up its tables beyond their edges."""

import math
from collections.abc import Mapping

import numpy as np
from numpy.typing import ArrayLike

from gpucoag.arrays import Flags, Floats
from gpucoag.errors import InputError, warn
from gpucoag.formula.evaluation import evaluate
from gpucoag.formula.lookup import Lookup, lookups_in
from gpucoag.formula.node import Node, names_in, substituted
from gpucoag.model.model import Model
from gpucoag.model.observables import listed_name
from gpucoag.model.typed_units import TypedUnits
from gpucoag.units.dimension import LENGTH, PURE, TIME
from gpucoag.units.display import pretty
from gpucoag.units.typed_unit import NO_UNIT, TypedUnit

_NOTABLE_SHARE = 0.05  # of a rate, that may come from beyond a table without a warning
_EDGE_TOLERANCE = 1e-9  # relative, for the rounding of units
_CHECKED_TIMES = 1025
# The distribution is coarsened to this, so that a sum over all its pairs is cheap.
_MOST_SIZES = 64
_MOST_OUTPUTS = 8


def require_times_in_tables(model: Model) -> None:
    """Refuses a table's argument that leaves its range, if it depends on nothing but the time and the parameters."""
    if not model.scope.lookups:
        return
    for title, root in _formulas(model).items():
        for lookup, args in lookups_in(root):
            for place, arg in enumerate(args):
                if names_in(arg) <= {"t", *model.params}:
                    _require_in_range(model, title, lookup, place, arg)


def _require_in_range(model: Model, title: str, lookup: Lookup, place: int, arg: Node) -> None:
    times = np.linspace(0, model.times[-1], _CHECKED_TIMES)
    values = evaluate(arg, {"t": times, **model.params})
    is_outside = _is_outside(lookup, place, values)
    if is_outside.any():
        worst = 0 if is_outside[0] else np.flatnonzero(is_outside)[-1]
        when = model.time_unit.text(times[worst])
        needed = _argument_unit(model, lookup, place).text(values[worst])
        raise InputError(
            f"At t = {when}, {title} needs the table {lookup.name} at {needed}, "
            f"but it covers only {_range_text(model, lookup, place)}."
        )


def warn_of_sizes_beyond_tables(
    model: Model, sizes: np.ndarray, densities: Floats, feedback: Mapping[str, Floats]
) -> None:
    """Warns where a notable share of a rate or an observable comes from beyond a table's edges.

    `densities` are by output time and size, and each array of `feedback` is by output time.
    """
    if not model.scope.lookups or not len(sizes):
        return
    outputs = np.unique(np.linspace(0, len(densities) - 1, _MOST_OUTPUTS).astype(np.int64))
    group_starts = np.arange(0, len(sizes), math.ceil(len(sizes) / _MOST_SIZES))
    numbers = np.add.reduceat(np.nan_to_num(np.abs(densities[outputs])), group_starts, axis=1)

    # From here on, arrays broadcast to the axes of the output time, x and y.
    y = sizes[group_starts].astype(np.float64)
    x = y[:, None]
    pairs = numbers[:, :, None] * numbers[:, None, :]
    inputs: dict[str, ArrayLike] = {"t": np.array(model.times)[outputs, None, None], **model.params, "x": x, "y": y}
    inputs |= {name: course[outputs, None, None] for name, course in feedback.items()}

    for title, formula in _formulas(model).items():
        root = substituted(formula, model.kernel_law.typical_amounts)
        moved_mass = np.minimum(x, y) if "y" in names_in(root) else x
        for lookup, args in lookups_in(root):
            for place, arg in enumerate(args):
                is_outside = _is_outside(lookup, place, evaluate(arg, {name: inputs[name] for name in names_in(arg)}))
                if not is_outside.any():
                    continue
                rates = np.nan_to_num(np.abs(evaluate(root, inputs))) * pairs
                share = max(_greatest_share(rates, is_outside), _greatest_share(rates * moved_mass, is_outside))
                if share > _NOTABLE_SHARE:
                    warn(
                        f"Up to {share:.0%} of {title} comes from beyond the table {lookup.name}, which covers "
                        f"{_range_text(model, lookup, place)}. There it takes the value at the edge."
                    )


def _greatest_share(weights: Floats, flags: Flags) -> float:
    """Returns the flagged share of the weights at the time when it is greatest. Both are by time, x and y."""
    shares = (weights * flags).sum(axis=(1, 2)) / (weights.sum(axis=(1, 2)) + 1e-300)
    return float(shares.max())


def _formulas(model: Model) -> dict[str, Node]:
    """Returns the formulas that may look up a table, by what messages call them."""
    formulas = {}
    if model.gas:  # it comes first, since the time factors have it in them
        formulas["the gas density"] = model.gas.density
    formulas |= {f"the rate of {law.owner}": law.formula for law in model.laws}
    formulas |= {f"the time factor of {law.owner}": law.factor for law in model.laws if law.factor}
    formulas |= {f"the variable {name}": variable.rate for name, variable in model.feedback.variables.items()}
    for name, node in model.observables.formulas.items():
        if lookups_in(node):  # of an average's hidden sums, one that has the table stands for all
            formulas[f"the observable {listed_name(name)}"] = node
    return formulas


def _argument_unit(model: Model, lookup: Lookup, place: int) -> TypedUnit:
    """Returns the unit for one of a table's arguments: the user's for a time or a length, and else the SI unit."""
    dimension = lookup.dimensions[place]
    if dimension is None or dimension == PURE:
        return NO_UNIT
    if dimension == TIME:
        return model.time_unit
    if dimension == LENGTH:
        return TypedUnits(model, lookup.knots[place]).length
    return TypedUnit(pretty(dimension.unit))


def _range_text(model: Model, lookup: Lookup, place: int) -> str:
    knots = lookup.knots[place]
    unit = _argument_unit(model, lookup, place)
    return f"{knots[0] / unit.size:g} to {unit.text(knots[-1])}"


def _is_outside(lookup: Lookup, place: int, values: Floats) -> Flags:
    low, high = lookup.knots[place][[0, -1]]
    return np.asarray((values < low - _EDGE_TOLERANCE * abs(low)) | (values > high + _EDGE_TOLERANCE * abs(high)))
