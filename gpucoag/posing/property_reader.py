"""Reads the properties that particles carry, of which an aggregate's area is one."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from typing import Any

from gpucoag import limits
from gpucoag.errors import InputError, shorten, unknown_name
from gpucoag.formula.amounts import amount_name
from gpucoag.formula.dimensions import dimension_of, require_dimension
from gpucoag.formula.node import SIZES, Node, names_in, number, total
from gpucoag.formula.parse import Definition
from gpucoag.model.properties import Property
from gpucoag.posing.component_reader import is_free_name, is_name
from gpucoag.posing.values import Values
from gpucoag.sizes.modes import AREA, PRIMARY_DIAMETER
from gpucoag.units import dimension
from gpucoag.units.dimension import Dimension
from gpucoag.units.quantity import Quantity

_KEYS = ("start", "rate")


def announce_properties(tables: Mapping[str, Any], values: Values, taken: Collection[str]) -> tuple[str, ...]:
    """Lets formulas use each property as a function of a particle, before any of them is read. Returns their names."""
    built_in = [AREA] if values.is_aggregate else []
    users = [name for name in tables if name not in built_in]
    names = (*built_in, *users)
    if len(names) > limits.MAX_PROPERTIES:
        raise InputError(f"A problem takes at most {limits.MAX_PROPERTIES} properties. An aggregate's area is one.")
    for name in users:
        if not is_name(name):
            raise InputError(f"A property needs a name of letters and digits, not {shorten(name)}.")
        if name in taken or not is_free_name(name) or (values.is_aggregate and name == PRIMARY_DIAMETER):
            raise InputError(f"The property {name} needs another name, since {name} has a meaning already.")
    if not names:
        return ()
    if "t" in values.given_names:
        raise InputError("With properties t is the time, so a parameter needs another name.")

    definitions = dict(values.scope.definitions)
    definitions |= {name: Definition(("v",), f"_amount_of_{name}(v)") for name in users}
    values.scope = replace(
        values.scope,
        definitions=tuple(definitions.items()),
        parameters=values.scope.parameters | set(users),
        components=(*values.scope.components, *names),
    )
    values.explain(names, "{0} is a property, so write {0}(x) for a particle's own.")
    return names


def read_properties(
    tables: Mapping[str, Any], names: Sequence[str], values: Values, sintering: Sequence[Node]
) -> tuple[dict[str, dict[str, Quantity | str]], tuple[Property, ...]]:
    """Returns the properties as checked arguments, and for the model. `sintering` has rates that the area gains."""
    specs = {}
    for name, table in tables.items():
        specs[name] = _checked_table(name, table, values, has_default_start=values.is_aggregate and name == AREA)

    properties = []
    for name in names:
        is_area = values.is_aggregate and name == AREA
        spec = specs.get(name, {})
        start = _formula(f"The start of {name}", spec.get("start", "_sphere_area(x)"), values, ("x", "t"))
        _refuse_properties_in_start(name, start, names)
        rates = []
        if "rate" in spec:
            rates.append(_formula(f"The rate of {name}", spec["rate"], values, ("x", *sorted(values.in_time))))
        if is_area:
            rates += sintering
        properties.append(Property(name=name, start=start, rate=total(rates) if rates else None, is_area=is_area))
    return specs, tuple(properties)


def _checked_table(name: str, table: Any, values: Values, has_default_start: bool) -> dict[str, Quantity | str]:
    usage = f'Write the property {name} as {{ start = VALUE }}, and add rate = "FORMULA" if it changes by itself.'
    if not isinstance(table, Mapping):
        raise InputError(usage)
    for key in table:
        if key not in _KEYS:
            raise unknown_name(f"key of the property {name}:", key, _KEYS)
    given = [key for key in _KEYS if table.get(key) is not None]
    if "start" not in given and not has_default_start:
        raise InputError(usage)
    return {key: values.quantity_or_formula(f"The {key} of {name}", table[key]) for key in given}


def _formula(title: str, value: Quantity | str, values: Values, variables: tuple[str, ...]) -> Node:
    if isinstance(value, str):
        return values.formula(title, value, variables)
    return number(value.value, value.dimension)


def _refuse_properties_in_start(name: str, start: Node, names: Sequence[str]) -> None:
    for other in names:
        if amount_name(other, "x") in names_in(start):
            raise InputError(
                f"The start of {name} uses the property {other}, which a new particle does not have yet. Beside "
                "parameters, a start may use the size, the components and t."
            )


def with_dimensions(
    properties: Sequence[Property], of_parameters: Mapping[str, Dimension | None], size_dimension: Dimension
) -> tuple[Property, ...]:
    """Gives each property the dimension of its start."""
    of_inputs = {"x": size_dimension, "t": dimension.TIME, **of_parameters}
    stated = []
    for carried in properties:
        title = f"The start of {carried.name}"
        if carried.is_area:
            require_dimension(title, carried.start, of_inputs, dimension.AREA)
            stated.append(replace(carried, dimension=dimension.AREA))
        elif size_dimension == dimension.VOLUME and _counts_charges(carried):
            stated.append(replace(carried, dimension=dimension.PURE))
        else:
            stated.append(replace(carried, dimension=dimension_of(title, carried.start, of_inputs)))
    return tuple(stated)


def _counts_charges(carried: Property) -> bool:
    """A fixed `charge` that starts as a bare number is in elementary charges, as `coulomb` takes it."""
    is_bare = carried.start.op == "number" and carried.start.dimension is None
    return carried.name == "charge" and is_bare and carried.rate is None


def dimensions_in_formulas(properties: Sequence[Property]) -> dict[str, Dimension | None]:
    """Returns the dimension of each name such as "charge@x"."""
    return {amount_name(carried.name, size): carried.dimension for carried in properties for size in SIZES}


def require_property_dimensions(
    properties: Sequence[Property],
    own_values: Sequence[tuple[str, Node]],
    of_names: Mapping[str, Dimension | None],
    size_dimension: Dimension,
) -> None:
    """Refuses a rate that is not in its property's unit per time, and a mode's own value that is not in that unit."""
    of_inputs = {"x": size_dimension, "t": dimension.TIME, **of_names}
    for carried in properties:
        # In reduced units the time is a pure number too.
        if carried.dimension is None or carried.dimension == size_dimension == dimension.PURE:
            continue
        if carried.rate is not None:
            require_dimension(
                f"The rate of {carried.name}", carried.rate, of_inputs, carried.dimension / dimension.TIME
            )
        for name, node in own_values:
            if name == carried.name:
                require_dimension(f"A mode's own {name}", node, of_inputs, carried.dimension)
