"""Reads the curves of a problem. Each becomes a function for formulas, and an array of parameters."""

import re
from collections.abc import Collection, Iterable, Mapping
from dataclasses import replace
from typing import Any

from gpucoag import checks, limits
from gpucoag.errors import InputError, shorten, unknown_name
from gpucoag.formula.balances import Term, analyse
from gpucoag.formula.curves import Curve, curves_in
from gpucoag.formula.dimensions import dimension_of
from gpucoag.formula.entries import as_entry
from gpucoag.formula.evaluation import evaluate
from gpucoag.formula.node import Node, names_in, nodes_in
from gpucoag.formula.parse import Definition, Scope, read_head
from gpucoag.posing.array_params import as_list, is_array, require_entry
from gpucoag.units.dimension import LENGTH, MASS, PURE, TIME, VOLUME, Dimension
from gpucoag.units.quantity import Quantity, has_unit, read_quantities, read_quantity

CURVE_EXAMPLE = '{ over = ["20nm", "500nm"], nodes = 24, value = "0.3/h" }'

_KEYS = ("over", "nodes", "value", "smoothness")
_SIZE_DIMENSIONS = (LENGTH, VOLUME, MASS)
_SMOOTHNESS_RANGE = (1e-6, 1e6)  # beyond it the penalty or the data would be lost in the other's rounding
_WORD = re.compile(r"[^\W\d]\w*")


def read_curves(
    curves: Mapping[str, Any], params: Mapping[str, Any], definitions: Mapping[str, Definition]
) -> tuple[dict[str, Curve], dict[str, Any]]:
    """Returns the curves under heads such as "wall(d)", and the user's parameters with the curves' values among them.

    A parameter such as "wall[3]" overrides one of a curve's own values, and a list under "wall" all of them.
    """
    by_head: dict[str, Curve] = {}
    params = dict(params)
    for head, settings in curves.items():
        name, argument = _read_head(head, {*definitions, *(curve.name for curve in by_head.values())})
        if name in params and not is_array(params[name]):
            raise InputError(
                f"{name} is both a curve and a parameter. Give one of them another name. Or set one node, as in "
                f"{name}[0]=VALUE, or all of them by a list or by the curve's own value."
            )
        if isinstance(settings, Curve):  # from a model, whose parameters have the values
            curve = settings
            own_values = None
        else:
            _check_keys(name, settings)
            curve = _read_nodes(name, argument, settings, params.get(name))
            own_values = _own_values(curve, settings.get("value"), definitions)
        params[name] = _with_overrides(curve, own_values, params)
        by_head[curve.head] = curve
        params = {key: value for key, value in params.items() if not _is_node_of(curve, key)}
    return by_head, params


def curve_names(heads: Iterable[str]) -> list[str]:
    return [read_head(head)[0] for head in heads]


def has_value(settings: Any) -> bool:
    """Whether a curve, as the user gives it, brings its own values."""
    return isinstance(settings, Mapping) and settings.get("value") is not None


def read_smoothness(name: str, value: Any) -> float | None:
    """Returns the checked smoothness of the curve of this name, or None if a fit is to choose it."""
    if value is None or (isinstance(value, str) and value == "auto"):
        return None
    title = f"The smoothness of the curve {name}"
    quantity = read_quantity(title, value)
    least, most = _SMOOTHNESS_RANGE
    if quantity.typed or not (quantity.value == 0 or least <= quantity.value <= most):
        raise InputError(
            f"{title} must be a bare number from {least:g} to {most:g}, or 0 for no smoothing, or auto; not "
            f"{shorten(value)}."
        )
    return quantity.value


def require_curve_arguments(title: str, root: Node, of_names: Mapping[str, Dimension | None]) -> None:
    """Refuses to evaluate a curve at what its nodes do not measure. Bare nodes in time are in seconds."""
    for call in curves_in(root):
        curve = call.curve
        given = dimension_of(title, call.argument, of_names)
        if given is None or given == curve.dimension:
            continue
        if curve.dimension:
            message = (
                f"{title} gives the curve {curve.name} {given.title}, but each of its nodes is {curve.dimension.title}."
            )
            if (given, curve.dimension) == (VOLUME, LENGTH):
                message += f" Write {curve.name}(diameter(x)) or {curve.name}(mobility_diameter(x))."
            raise InputError(message)
        if given == TIME and not curve.is_in_time:
            raise InputError(f"{title} gives the curve {curve.name} a time. Define it as {curve.name}(t).")
        if given not in (PURE, TIME):
            raise InputError(
                f"{title} gives the curve {curve.name} {given.title}, but its nodes have no unit. Give them one, as in "
                'over = ["20nm", "500nm"].'
            )


def _read_head(head: str, taken: Collection[str]) -> tuple[str, str]:
    name, arguments = read_head(head)
    if len(arguments) != 1:
        raise InputError(f"A curve takes one argument, as in {name}(d) or {name}(t); not {shorten(head)}.")
    if name in taken or name == "t":
        raise InputError(f"The curve {name} needs another name, since {name} is in use already.")
    return name, arguments[0]


def _check_keys(name: str, settings: Any) -> None:
    if not isinstance(settings, Mapping):
        raise InputError(f"The curve {name} takes keys as in {CURVE_EXAMPLE}, not {shorten(settings)}.")
    for key in settings:
        if key not in _KEYS:
            raise unknown_name(f"key of the curve {name}:", key, _KEYS)
    if settings.get("over") is None:
        raise InputError(f"The curve {name} needs its first and last node, as in {CURVE_EXAMPLE}.")


def _read_nodes(name: str, argument: str, settings: Mapping[str, Any], listed_in_params: Any) -> Curve:
    ends = read_quantities(f"An end of the curve {name}", settings["over"])
    if len(ends) != 2:
        raise InputError(f"The key over of the curve {name} takes its first and its last node, as in {CURVE_EXAMPLE}.")
    first, last = ends
    dimension = _dimension_of_ends(name, first, last)
    is_in_time = argument == "t" or dimension == TIME
    if is_in_time and dimension not in (None, TIME):
        raise InputError(f"The argument of the curve {name} is t, so its nodes must be times.")
    if dimension and dimension not in (TIME, *_SIZE_DIMENSIONS):
        raise InputError(f"The nodes of the curve {name} must be sizes or times, but each is {dimension.title}.")
    if not is_in_time and first.value <= 0:
        raise InputError(
            f"The nodes of the curve {name} are evenly spaced in the logarithm of a size, so the first must be "
            f"positive. A curve in time is written {name}(t)."
        )
    if first.value >= last.value:
        raise InputError(f"The last node of the curve {name} must lie above its first.")
    return Curve(
        name=name,
        argument=argument,
        over=(first.value, last.value),
        count=_read_count(name, settings, listed_in_params),
        is_in_time=is_in_time,
        dimension=dimension,
        smoothness=read_smoothness(name, settings.get("smoothness")),
        typed_unit=first.typed if first.value and first.typed else last.typed,
    )


def _dimension_of_ends(name: str, first: Quantity, last: Quantity) -> Dimension | None:
    """Returns the dimension that both ends have. A zero needs no unit."""
    dimensions = {end.dimension for end in (first, last) if end.value or end.dimension}
    if len(dimensions) > 1:
        raise InputError(f'Both ends of the curve {name} need a unit of one kind, as in over = ["20nm", "0.5um"].')
    dimension = dimensions.pop() if dimensions else None
    return None if dimension == PURE else dimension


def _read_count(name: str, settings: Mapping[str, Any], listed_in_params: Any) -> int:
    """Returns the number of nodes. A list of values implies it."""
    count = settings.get("nodes")
    if count is None:
        lists = [values for values in (settings.get("value"), listed_in_params) if is_array(values)]
        if not lists:
            raise InputError(f"The curve {name} needs its number of nodes, as in {CURVE_EXAMPLE}.")
        count = len(as_list(name, lists[0]))
    return checks.whole(f"The number of nodes of the curve {name}", count, 2, limits.MAX_WRT)


def _own_values(curve: Curve, value: Any, definitions: Mapping[str, Definition]) -> list[Quantity] | None:
    """Reads the key value: one quantity for all nodes, a list, or a formula in the argument."""
    if value is None:
        return None
    if is_array(value):
        return _listed_values(curve, value)
    title = f"The value of the curve {curve.name}"
    if isinstance(value, str) and _is_formula(title, value, curve.argument):
        return _values_of_formula(title, curve, value, definitions)
    return [read_quantity(title, value)] * curve.count


def _listed_values(curve: Curve, values: Any) -> list[Quantity]:
    items = as_list(curve.name, values)
    if len(items) != curve.count:
        raise InputError(f"The curve {curve.name} has {curve.count:,} nodes, but {len(items):,} values are given.")
    return [read_quantity(f"The value {name}", item) for name, item in zip(curve.parameters, items, strict=True)]


def _is_formula(title: str, text: str, argument: str) -> bool:
    """Tells a formula from a quantity, and refuses a text such as 0.3/d that would be both."""
    has_argument = argument in _WORD.findall(text)
    if has_argument and "(" in text:
        return True
    try:
        read_quantity(title, text)
    except InputError:
        return has_argument or "(" in text or "*" in text or not has_unit(text)
    if has_argument and has_unit(text):
        raise InputError(
            f"{title} is {shorten(text)}, where {argument} could be a unit or the curve's argument. Put the number of "
            "a formula in brackets, or for the unit give the argument another name."
        )
    return False


def _values_of_formula(title: str, curve: Curve, text: str, definitions: Mapping[str, Definition]) -> list[Quantity]:
    node = Scope(definitions=tuple(definitions.items()), has_units=True).parse(text)
    others = names_in(node) - {curve.argument}
    if others:
        raise InputError(
            f"{title} uses {shorten(min(others))}, but it may depend on {curve.argument} alone. Within a formula a "
            "unit needs a number of its own, as in 0.3/1h."
        )
    dimension_of(title, node, {curve.argument: curve.dimension})  # refuses to add unlike quantities
    dimension = _dimension_of_formula(curve, node)
    values = evaluate(node, {curve.argument: curve.nodes}).tolist()
    named = zip(curve.parameters, values, strict=True)
    return [Quantity(checks.finite(f"The value {name}", value), dimension) for name, value in named]


def _dimension_of_formula(curve: Curve, node: Node) -> Dimension | None:
    """Returns the dimension that the units in the formula give it. Without any, it is as unknown as a bare number's."""
    if not any(part.dimension and not part.args and part.dimension != PURE for part in nodes_in(node)):
        return None
    of_argument = curve.dimension or (TIME if curve.is_in_time else PURE)
    dimension = analyse(node, {curve.argument: Term.stated(curve.argument, of_argument)}).term.dimension
    return None if dimension == PURE else dimension


def _is_node_of(curve: Curve, name: Any) -> bool:
    entry = as_entry(name)
    return entry is not None and entry.array == curve.name


def _with_overrides(curve: Curve, own_values: list[Quantity] | None, params: Mapping[str, Any]) -> list[Quantity]:
    """Returns the checked value at each node. A bare number among the parameters has the curve's own dimension."""
    entries = {name: value for name, value in params.items() if _is_node_of(curve, name)}
    if curve.name in params:
        values = _listed_values(curve, params[curve.name])
    elif own_values:
        values = list(own_values)
    elif entries.keys() >= set(curve.parameters):  # as `Problem.params` lists them
        values = _listed_values(curve, [entries[name] for name in curve.parameters])
    else:
        raise InputError(f"The curve {curve.name} needs a value, as in {CURVE_EXAMPLE}.")
    _require_one_dimension(curve, own_values or values)
    dimension = (own_values or values)[0].dimension

    for name, value in entries.items():
        entry = as_entry(name)
        assert entry
        require_entry(entry, values, f"A value is given for {name}")
        values[entry.position] = read_quantity(f"The value {name}", value)
    if dimension:
        values = [value if value.dimension else replace(value, dimension=dimension) for value in values]
    _require_one_dimension(curve, values)
    _require_positive(curve, values)
    return values


def _require_one_dimension(curve: Curve, values: list[Quantity]) -> None:
    first = values[0].dimension
    for place, value in enumerate(values):
        if value.dimension != first:
            raise InputError(
                f"All values of the curve {curve.name} need a unit of one kind, but {curve.name}[0] is "
                f"{_kind(first)} and {curve.name}[{place}] is {_kind(value.dimension)}."
            )


def _kind(dimension: Dimension | None) -> str:
    return dimension.title if dimension else "a bare number"


def _require_positive(curve: Curve, values: list[Quantity]) -> None:
    for place, value in enumerate(values):
        if value.value <= 0:
            raise InputError(
                f"The curve {curve.name} is interpolated in logarithms, so its values must be positive, but "
                f"{curve.name}[{place}] is {value.as_typed}. For none at all, give a value that is small enough."
            )
