"""The first stage of posing: which names the problem's formulas may use, and what each one means."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from typing import Any

from gpucoag import checks
from gpucoag.errors import InputError, shorten, unknown_name
from gpucoag.formula.curves import Curve
from gpucoag.formula.lookup import Lookup
from gpucoag.formula.parse import Scope, read_definitions
from gpucoag.model import physics
from gpucoag.model.catalogue import BUILT_IN, BuiltIn
from gpucoag.model.physics import Parameter
from gpucoag.model.process_specs import ProcessSpec
from gpucoag.posing.arguments import Arguments, as_mapping
from gpucoag.posing.array_params import with_arrays_as_lists
from gpucoag.posing.component_reader import component_names, read_densities, with_components
from gpucoag.posing.curve_reader import read_curves
from gpucoag.posing.feedback_reader import announce_feedback
from gpucoag.posing.function_reader import is_function
from gpucoag.posing.process_reader import as_specs
from gpucoag.posing.property_reader import announce_properties
from gpucoag.posing.table_reader import read_tables
from gpucoag.posing.values import Values
from gpucoag.sizes.components import Components
from gpucoag.sizes.modes import AREA
from gpucoag.units import quantity
from gpucoag.units.quantity import Quantity, read_quantity


@dataclass(frozen=True, kw_only=True)
class Symbols:
    """The names of a problem, and the arguments that decide on them.

    Attributes:
        values: It parses formulas with these names, and notes the parameters that they use.
        kernel: A built-in kernel's name, or a formula. It is empty for a Python function.
        shape: The shape's name; None unless the problem is physical.
        params: The user's parameters, with each array as a list, unchecked. A curve's values are such an array.
        wrt: The names to differentiate by, also unchecked; None for the default.
        varied: Those names, and the ones with errors. A plain value that has such a name becomes a parameter.
        processes: The processes, whose formulas are not read yet.
        densities: Each component's density. It is empty unless the problem is physical.
        properties: Their names. An aggregate's area comes first.
        notes: One line for each table's file, which says how it was read.
    """

    values: Values
    kernel: str
    built_in: BuiltIn | None
    shape: str | None
    params: dict[str, Any]
    define: dict[str, Any]
    wrt: list[Any] | None
    varied: list[Any]
    processes: list[ProcessSpec]
    tables: dict[str, Lookup]
    curves: dict[str, Curve]
    components: Components
    densities: dict[str, Quantity | str]
    properties: tuple[str, ...]
    notes: list[str]

    @property
    def kernel_formula(self) -> str:
        return self.built_in.formula if self.built_in else self.kernel


def read_symbols(arguments: Arguments) -> Symbols:
    kernel = _kernel_text(arguments.kernel)
    define = as_mapping("define", arguments.define)
    curves, params = read_curves(
        as_mapping("curves", arguments.curves), as_mapping("params", arguments.params), read_definitions(define)
    )
    params = with_arrays_as_lists(params)
    processes = as_specs(arguments.processes)
    built_in = _built_in(kernel, arguments.shape, {*params, *define})
    shape = _shape_name(arguments.shape, built_in)
    is_physical = shape is not None
    wrt = None if arguments.wrt is None else checks.listed(arguments.wrt)
    varied = [*(wrt or ()), *as_mapping("param_errors", arguments.param_errors)]

    clock = read_quantity("The clock at the start", arguments.clock_at_start or 0, quantity.TIME)
    notes: list[str] = []
    tables = read_tables(
        as_mapping("tables", arguments.tables), {*params, *read_definitions(define)}, clock.value, notes
    )
    has_units = is_physical or bool(processes or tables or curves or arguments.variables or arguments.properties)
    property_tables = as_mapping("properties", arguments.properties)
    scope = replace(_scope(shape, define, params, tables, has_units), curves=tuple(curves.values()))
    scope = _with_missing_functions(scope, read_definitions(define), has_charge=physics.CHARGE in property_tables)
    declared = _declared_parameters(built_in, is_physical)
    values = Values(
        scope=scope,
        params=params,
        declared=declared,
        wrt=varied,
        is_physical=is_physical,
        is_aggregate=shape == physics.AGGREGATE,
        clock_at_start=clock.value,
    )

    built_in_functions = physics.called_only(shape) if shape else frozenset()
    taken = {*params, *declared, *read_definitions(define), *(dict(scope.definitions).keys() - built_in_functions)}
    announce_feedback(arguments, values, taken | {table.name for table in tables.values()})
    names = component_names(arguments.components, is_physical, taken)
    if names and "t" in params:
        raise InputError("With components t is the time, so a parameter needs another name.")
    densities = read_densities(arguments.components, names, values)
    components = with_components(values, names, densities)
    taken |= {*names, *values.feedback, *(table.name for table in tables.values())}
    if values.is_aggregate and AREA in names:
        raise InputError(f"The component {AREA} needs another name, since an aggregate has that property.")
    properties = announce_properties(property_tables, values, taken)
    return Symbols(
        values=values,
        kernel=kernel,
        built_in=built_in,
        shape=shape,
        params=params,
        define=define,
        wrt=wrt,
        varied=varied,
        processes=processes,
        tables=tables,
        curves=curves,
        components=components,
        densities=densities,
        properties=properties,
        notes=notes,
    )


def _kernel_text(kernel: Any) -> str:
    if is_function(kernel):
        return ""
    if isinstance(kernel, int | float) and not isinstance(kernel, bool):
        return repr(kernel)
    if not isinstance(kernel, str):
        raise InputError(f"A formula must be text, not {shorten(kernel)}.")
    return kernel.strip()


def _built_in(kernel: str, shape: str | None, user_names: Collection[str]) -> BuiltIn | None:
    """Returns the built-in kernel of this name. A name of the user's hides a physical one."""
    built_in = BUILT_IN.get(kernel)
    if built_in is None:
        return None
    if built_in.is_physical:
        return None if kernel in user_names else built_in
    if shape and kernel != "constant":
        physical = ", ".join(name for name, other in BUILT_IN.items() if other.is_physical)
        raise InputError(
            f"The {kernel} kernel is for masses in monomers. With a shape, use a formula or one of {physical}."
        )
    return built_in


def _shape_name(shape: str | None, built_in: BuiltIn | None) -> str | None:
    if not shape:
        return "sphere" if built_in and built_in.is_physical else None
    if not isinstance(shape, str) or shape not in physics.SHAPES:
        raise unknown_name("shape", shape, physics.SHAPES)
    return shape


def _declared_parameters(built_in: BuiltIn | None, is_physical: bool) -> dict[str, Parameter]:
    """Returns the parameters for which gpucoag has a default or a dimension."""
    declared: dict[str, Parameter] = {}
    if built_in:
        declared |= built_in.parameters
    if is_physical:
        declared |= physics.KNOWN
    return declared


def _scope(
    shape: str | None, define: Mapping[str, Any], params: Collection[str], tables: Mapping[str, Lookup], has_units: bool
) -> Scope:
    definitions = read_definitions(define)
    clashes = set(definitions) & set(params)
    if clashes:
        raise InputError(f"{min(clashes)} is both a parameter and a definition.")
    hiding_names = set(params)
    if shape:
        hiding_names |= physics.called_only(shape) - set(definitions)
        definitions = {**physics.definitions(shape), **definitions}
    return Scope(
        definitions=tuple(definitions.items()),
        has_units=has_units,
        parameters=frozenset(hiding_names) & set(definitions),
        lookups=tuple(tables.values()),
    )


def _with_missing_functions(scope: Scope, users_names: Collection[str], has_charge: bool) -> Scope:
    """Says what a problem lacks for each built-in function of particles that change, should it call one."""
    definitions = dict(scope.definitions)
    if not has_charge and physics.CHARGE not in users_names and "coulomb" not in users_names:
        definitions.pop("coulomb", None)
    missing = dict.fromkeys(physics.called_only(physics.AGGREGATE), "--shape aggregate")
    missing["coulomb"] = f"a physical problem with the property {physics.CHARGE}, in elementary charges"
    return replace(scope, definitions=tuple(definitions.items()), missing=tuple(sorted(missing.items())))
