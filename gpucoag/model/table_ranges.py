"""Where a problem looks up its tables beyond their edges."""

from collections.abc import Mapping

import numpy as np
from numpy.typing import ArrayLike

from gpucoag.arrays import Flags, Floats
from gpucoag.errors import InputError, warn
from gpucoag.formula.evaluation import evaluate
from gpucoag.formula.lookup import Lookup, lookups_in
from gpucoag.formula.node import Node, names_in, substituted
from gpucoag.model.model import Model
from gpucoag.units.dimension import PURE

_NOTABLE_SHARE = 0.05
_TIMES, _MOST_SIZES = 1025, 64


def _formulas(model: Model) -> dict[str, Node]:
    found = {f"the rate of {law.owner}": law.formula for law in model.laws}
    found |= {f"the time factor of {law.owner}": law.factor for law in model.laws if law.factor}
    found |= {f"the variable {name}": each.rate for name, each in model.feedback.variables.items()}
    return found | {f"the observable {name}": node for name, node in model.observables.formulas.items()}


def _span(lookup: Lookup, place: int) -> str:
    own = lookup.dimensions[place]
    return f"{lookup.knots[place][0]:g} to {lookup.knots[place][-1]:g}{f' {own.unit}' if own and own != PURE else ''}"


def _is_outside(lookup: Lookup, place: int, values: Floats) -> Flags:
    low, high = lookup.knots[place][[0, -1]]
    return np.asarray((values < low - 1e-9 * abs(low)) | (values > high + 1e-9 * abs(high)))


def require_times_in_tables(model: Model) -> None:
    """That holds for every argument that depends on nothing but the time and the parameters."""
    for title, root in _formulas(model).items():
        for lookup, args in lookups_in(root):
            for place, arg in enumerate(args):
                if names_in(arg) <= {"t", *model.params}:
                    times = np.linspace(0, model.times[-1], _TIMES)
                    values = evaluate(arg, {"t": times, **model.params})
                    if (outside := _is_outside(lookup, place, values)).any():
                        worst = np.flatnonzero(outside)[0 if outside[0] else -1]
                        raise InputError(
                            f"At t = {times[worst]:g}, {title} needs the table {lookup.name} at {values[worst]:g}, "
                            f"but it "
                            f"covers only {_span(lookup, place)}."
                        )


def warn_of_sizes_beyond_tables(
    model: Model, sizes: np.ndarray, densities: Floats, feedback: Mapping[str, Floats]
) -> None:
    """`densities` are by output time and size, and so is the feedback by time."""
    if not (model.scope.lookups and len(sizes)):
        return
    firsts = np.arange(0, len(sizes), -(-len(sizes) // _MOST_SIZES))
    x, numbers = sizes[firsts].astype(np.float64), np.add.reduceat(np.nan_to_num(np.abs(densities)), firsts, axis=1)
    outputs = np.unique(np.linspace(0, len(numbers) - 1, 8).astype(np.int64))
    typical = {name: each for name, each in model.kernel_law.typical.items() if "@" in name}
    known: dict[str, ArrayLike] = {
        "t": np.array(model.times)[outputs, None, None],
        **model.params,
        "x": x[:, None],
        "y": x,
    }
    known |= {name: each[outputs, None, None] for name, each in feedback.items()}
    pairs = numbers[outputs, :, None] * numbers[outputs, None, :]
    for title, root in _formulas(model).items():
        root = substituted(root, typical)
        for lookup, args in lookups_in(root):
            rates = np.nan_to_num(np.abs(evaluate(root, known))) * pairs
            weighings = [rates, rates * np.minimum(x[:, None], x) if "y" in names_in(root) else rates * x[:, None]]
            for place, arg in enumerate(args):
                outside = _is_outside(lookup, place, evaluate(arg, known))
                share = max(
                    ((each * outside).sum(axis=(1, 2)) / (each.sum(axis=(1, 2)) + 1e-300)).max() for each in weighings
                )
                if share > _NOTABLE_SHARE:
                    warn(
                        f"Up to {share:.0%} of {title} comes from beyond the table {lookup.name}, which covers "
                        f"{_span(lookup, place)}. There it takes the value at the edge."
                    )
