"""Gives the numbers in tables the checks of plausibility that typed numbers get."""

from collections.abc import Mapping

import numpy as np

from gpucoag.arrays import Floats
from gpucoag.errors import warn
from gpucoag.formula.dimensions import dimension_of
from gpucoag.formula.evaluation import evaluate
from gpucoag.formula.lookup import Lookup, lookups_in
from gpucoag.formula.node import SIZES, Node, names_in
from gpucoag.model.model import Model
from gpucoag.model.physics import KNOWN
from gpucoag.units import dimension, quantity
from gpucoag.units.dimension import Dimension
from gpucoag.units.quantity import read_quantity

_ROLES_OF_ARGUMENTS = {role.dimension: role for role in (quantity.DIAMETER, quantity.TEMPERATURE, quantity.PRESSURE)}


def warn_of_implausible_tables(model: Model) -> None:
    """Warns where a table gives a physical quantity an unlikely value, or has an argument in an unlikely unit."""
    if not model.scope.lookups or not model.space.is_physical:
        return
    for name in KNOWN:
        if name in model.spec.define:
            _check_definition(model, name)
    of_names = {**dict.fromkeys(SIZES, dimension.VOLUME), "t": dimension.TIME, **model.dimensions}
    for lookup, place, looked_up_at in _bare_arguments([law.formula for law in model.laws], of_names):
        role = _ROLES_OF_ARGUMENTS[looked_up_at]
        title = f"The last knot of argument {place + 1} in the table {lookup.name}"
        read_quantity(title, float(lookup.knots[place][-1]), role)  # warns if it is implausible


def _check_definition(model: Model, name: str) -> None:
    """Checks a built-in parameter, such as the temperature, that the user defines by tables."""
    node = model.scope.parse(name)
    uses = lookups_in(node)
    if not uses or not names_in(node) <= {"t", *model.params}:
        return
    values = evaluate(node, {"t": _times_at_knots(model, uses), **model.params})
    values = values[np.isfinite(values)]
    if not len(values):
        return
    parameter = KNOWN[name]
    title = f"The {name} from the table {uses[0][0].name}"
    is_bare = any(lookup.dimensions[-1] is None for lookup, _ in uses)
    if is_bare and parameter.role and parameter.role.plausible:
        read_quantity(
            title, _extreme(values, parameter.role.plausible[0]), parameter.role
        )  # warns if it is implausible
    low, high = parameter.span
    extreme = _extreme(values, low)
    if not low <= extreme <= high:
        reached = model.message_units.text(extreme, parameter.role.dimension if parameter.role else None)
        warn(f"{title} reaches {reached}, which is outside its physical range of {low:g} to {high:g}.")


def _times_at_knots(model: Model, uses: list[tuple[Lookup, list[Node]]]) -> Floats:
    """Returns the output times, the start and the knots in time between them, all on the clock that formulas see."""
    start = model.spec.clock_at_start
    knots = [lookup.knots[0] for lookup, _ in uses if lookup.takes_time]
    times = np.concatenate([[start], start + np.array(model.times), *knots])
    return np.asarray(times[(times >= start) & (times <= start + model.times[-1])])


def _extreme(values: Floats, low: float) -> float:
    """Returns the least value if it is below a range that starts at `low`, and else the greatest."""
    return float(values.min() if values.min() < low else values.max())


def _bare_arguments(
    formulas: list[Node], of_names: Mapping[str, Dimension | None]
) -> list[tuple[Lookup, int, Dimension]]:
    """Returns each argument that has no unit in its table, with its place and the dimension that it is given."""
    arguments = {}
    for formula in formulas:
        for lookup, args in lookups_in(formula):
            for place, arg in enumerate(args):
                given = dimension_of(f"An argument of {lookup.name}", arg, of_names)
                if lookup.dimensions[place] is None and given and given in _ROLES_OF_ARGUMENTS:
                    arguments[lookup.name, place] = (lookup, place, given)
    return list(arguments.values())
