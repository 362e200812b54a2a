"""The third stage of posing: the values and dimensions of the parameters, and which to differentiate by."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from typing import Any

from gpucoag import limits
from gpucoag.errors import InputError, unknown_name
from gpucoag.formula.entries import as_entry, entry_names, without_index
from gpucoag.model.param_errors import Correlation, ParamError
from gpucoag.model.properties import Property
from gpucoag.model.spec import ParameterValue
from gpucoag.model.typed_formulas import TypedFormulas
from gpucoag.posing.arguments import Arguments
from gpucoag.posing.array_params import by_array, require_entry
from gpucoag.posing.feedback_reader import feedback_dimensions
from gpucoag.posing.moles import with_moles_counted
from gpucoag.posing.param_error_reader import read_param_errors
from gpucoag.posing.property_reader import dimensions_in_formulas, require_property_dimensions, with_dimensions
from gpucoag.posing.structure import Structure
from gpucoag.posing.symbols import Symbols
from gpucoag.units.dimension import LENGTH, VOLUME, Dimension
from gpucoag.units.quantity import Quantity


@dataclass(frozen=True, kw_only=True)
class Parameters:
    """The parameters that a problem's formulas use, with a name such as w[0] for each entry of an array.

    Attributes:
        quantities: Each one's checked value, or its default.
        numbers: The same as plain numbers in SI units.
        variable_dimensions: The dimension that follows from them for each variable; None where it is unknown.
        properties: The problem's properties, with the dimensions that follow likewise.
        formulas: All the formulas that they stand in.
    """

    quantities: dict[str, Quantity]
    numbers: dict[str, float]
    dimensions: dict[str, Dimension | None]
    variable_dimensions: dict[str, Dimension | None]
    properties: tuple[Property, ...]
    wrt: tuple[str, ...]
    errors: dict[str, ParamError]
    correlations: dict[str, Correlation]
    formulas: TypedFormulas


def read_parameters(arguments: Arguments, symbols: Symbols, structure: Structure, spare: frozenset[str]) -> Parameters:
    """Gives each parameter its value, and checks the formulas' dimensions. Those in `spare` may go unused."""
    formulas = _typed_formulas(symbols, structure)
    as_typed = symbols.values.parameters(spare)
    quantities = with_moles_counted(as_typed, symbols.values.typed_in_moles(as_typed), formulas)
    dimensions = {name: quantity.dimension for name, quantity in quantities.items()}
    space = structure.start.space
    properties = with_dimensions(structure.properties, dimensions, space.size_dimension)
    of_names = dimensions_in_formulas(properties) | dimensions
    of_feedback = feedback_dimensions(structure.feedback, of_names, space.is_physical)
    symbols.values.check_dimensions(of_feedback | of_names, structure.wanted.formulas)
    require_property_dimensions(properties, structure.own_properties, of_feedback | of_names, space.size_dimension)
    errors, correlations = read_param_errors(arguments, quantities, spare)
    return Parameters(
        quantities=quantities,
        numbers={name: quantity.value for name, quantity in quantities.items()},
        dimensions=dimensions,
        variable_dimensions={name: of_feedback[name] for name in structure.feedback.variables},
        wrt=_read_wrt(symbols, quantities, spare),
        errors=errors,
        correlations=correlations,
        properties=properties,
        formulas=replace(formulas, properties=properties),
    )


def _typed_formulas(symbols: Symbols, structure: Structure) -> TypedFormulas:
    wanted = structure.wanted
    is_physical = structure.start.space.is_physical
    stated: dict[str, Dimension] = {}
    if is_physical:
        stated |= dict.fromkeys(wanted.largest, VOLUME)
        stated |= dict.fromkeys(wanted.percentiles, LENGTH)
    return TypedFormulas(
        formulas=tuple(symbols.values.formulas),
        variables=structure.feedback.variables,
        sums=wanted.formulas | wanted.mixed,
        derived=wanted.derived,
        stated=stated,
        is_physical=is_physical,
        properties=structure.properties,
    )


def _read_wrt(symbols: Symbols, quantities: Mapping[str, Quantity], spare: frozenset[str]) -> tuple[str, ...]:
    """Returns the parameters to differentiate by. An array's name stands for all its entries."""
    params = by_array(quantities)
    requested = _default_wrt(symbols, params) if symbols.wrt is None else symbols.wrt
    names = []
    for name in requested:
        is_dropped = isinstance(name, str) and without_index(name) in spare and without_index(name) not in params
        if not is_dropped:
            names += _parameters_named(name, params)
    if len(set(names)) > limits.MAX_WRT:
        raise InputError(f"A problem takes at most {limits.MAX_WRT:,} derivatives; name some with --wrt.")
    return tuple(dict.fromkeys(names))


def _parameters_named(name: Any, params: Mapping[str, ParameterValue]) -> list[str]:
    entry = as_entry(name)
    if entry and entry.array in params:
        require_entry(entry, params[entry.array], f"A derivative by {name} is asked for")
        return [name]
    if not isinstance(name, str) or name not in params:
        raise unknown_name("parameter to differentiate by", name, params)
    value = params[name]
    return entry_names(name, len(value)) if isinstance(value, list) else [name]


def _default_wrt(symbols: Symbols, used: Collection[str]) -> list[str]:
    """Returns a built-in kernel's first parameter, or else all of the user's."""
    candidates = list(symbols.built_in.parameters)[:1] if symbols.built_in else list(symbols.params)
    return [name for name in candidates if name in used]
