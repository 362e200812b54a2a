"""The second stage of posing: all the formulas of a problem, which hold at any values of its parameters."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from gpucoag import checks, limits
from gpucoag.errors import InputError, unknown_name, warn
from gpucoag.formula.curves import curves_in
from gpucoag.formula.entries import as_entry
from gpucoag.formula.factors import split_in_time
from gpucoag.formula.lookup import lookups_in
from gpucoag.formula.node import SIZES, Node, names_in, number
from gpucoag.formula.python_function import PythonFunction
from gpucoag.model.catalogue import BUILT_IN
from gpucoag.model.derived import read_derived
from gpucoag.model.gas import GAS_TITLE, Gas
from gpucoag.model.process_specs import Condensation, ProcessSpec, Source
from gpucoag.model.processes.process import Process
from gpucoag.model.properties import Property
from gpucoag.model.rate_law import RateLaw, rate_law
from gpucoag.model.variables import Feedback, Variable
from gpucoag.posing.arguments import Arguments, as_mapping
from gpucoag.posing.channel_reader import read_channel_shape, read_shape
from gpucoag.posing.feedback_reader import read_variables, used_sums
from gpucoag.posing.function_reader import NamedFunction, is_function, read_function, with_functions_named
from gpucoag.posing.initial import ModeReader
from gpucoag.posing.observable_reader import Wanted, percentile_of, read_wanted
from gpucoag.posing.process_reader import ProcessReader, read_factor
from gpucoag.posing.property_reader import read_properties
from gpucoag.posing.symbols import Symbols
from gpucoag.posing.values import Values
from gpucoag.reading.options import Options
from gpucoag.sizes.fractional_space import FRACTIONAL_UNIT, FractionalSpace
from gpucoag.sizes.grid import DEFAULT_RESOLUTION, PHYSICAL_UNIT, Grid
from gpucoag.sizes.grid_space import GridSpace
from gpucoag.sizes.mixture import Mixture
from gpucoag.sizes.modes import AREA, PRIMARY_DIAMETER, Mode, SizeLaw, Table
from gpucoag.sizes.physical_space import PhysicalSpace
from gpucoag.sizes.shape import Shape
from gpucoag.sizes.space import SizeSpace
from gpucoag.sizes.whole_space import WholeSpace
from gpucoag.units import dimension
from gpucoag.units.quantity import Quantity, read_quantity

_STAND_IN = SizeLaw("lognormal", {"median": 1e-7, "gsd": 1.5})  # a physical problem may leave its start to a fit


@dataclass(frozen=True, kw_only=True)
class Concentration:
    """The number density at time 0.

    Attributes:
        argument: It as a checked argument; None if the user gave none and it need not be kept.
        formula: It as a formula of the parameters; None if the start's modes give it.
    """

    argument: Quantity | str | None
    formula: Node | None


@dataclass(frozen=True, kw_only=True)
class Structure:
    """A problem whose formulas are parsed, before its parameters have values.

    Attributes:
        kernel: The kernel as a checked argument.
        kernel_law: The kernel as it was typed, with its time factor.
        time_factor: The text of that factor.
        gas: The gas whose density changes, which the laws do not yet take into account; None for a fixed volume.
        gas_density: The text of its formula.
        start: The start's modes, in a space whose grid is not placed yet.
        particles: N, if the user gave it.
        weighting: The exponent A, if the user gave it.
        process_specs: The processes as checked arguments, in the user's order.
        processes: The same for the model, with the sources last.
        channel_shape: What gives a volume the channels' kind of diameter; None for the mobility diameter.
        variable_specs: The variables as checked arguments.
        property_specs: The properties likewise.
        own_properties: Each value that a mode gives to a property, with that property's name.
        notes: One line for each distribution's file, which says how it was read.
    """

    kernel: str | PythonFunction
    kernel_law: RateLaw
    time_factor: str | None
    gas: Gas | None
    gas_density: str | None
    start: Mixture
    concentration: Concentration
    particles: int | None
    weighting: float | None
    process_specs: list[ProcessSpec]
    processes: list[Process]
    wanted: Wanted
    channel_shape: Shape | None
    variable_specs: dict[str, dict[str, Quantity | str]]
    feedback: Feedback
    property_specs: dict[str, dict[str, Quantity | str]]
    properties: tuple[Property, ...]
    own_properties: list[tuple[str, Node]]
    notes: list[str]


def read_structure(arguments: Arguments, symbols: Symbols) -> Structure:
    """Reads every formula and every distribution. Their order fixes that of the parameters in results."""
    values = symbols.values
    checked_kernel, kernel = _read_kernel(arguments.kernel, symbols)
    factor_text, factor = read_factor("The kernel's time factor", arguments.time_factor, values)
    kernel_law = rate_law("the kernel", kernel, factor)
    gas_text, gas = _read_gas(arguments.gas_density, values)
    weighting = _read_weighting(arguments.weighting)
    space = _size_space(arguments, symbols, kernel_law)

    property_keys = (*symbols.properties, PRIMARY_DIAMETER) if values.is_aggregate else symbols.properties
    reader = ModeReader(values, space, reading_options(arguments.reading, symbols.params, space), property_keys)
    particles = _read_particles(arguments.particles)
    start = Mixture(_start_modes(arguments.initial, reader, particles, symbols.processes), reader.formulas, space)
    process_reader = ProcessReader(values, reader, space, symbols.densities, list(arguments.variables or ()))
    process_specs, processes, sintering = process_reader.read(symbols.processes)
    property_tables = as_mapping("properties", arguments.properties)
    property_specs, properties = read_properties(property_tables, symbols.properties, values, sintering)
    if not reader.notes:
        _refuse_reading_options(arguments.reading)
    concentration = _read_concentration(arguments.concentration, start, symbols, is_weighted=weighting is not None)

    channel_shape = read_channel_shape(arguments.channel_kind, values, space)
    observed_properties = _observed_properties(arguments, symbols)
    wanted = read_wanted(arguments, values, processes, space, channel_shape, observed_properties)
    vapours = frozenset(spec.vapour for spec in process_specs if isinstance(spec, Condensation) and spec.vapour)
    totals = [*space.components.names, *observed_properties]
    totals = [name for name in totals if name not in values.feedback]
    variable_specs, variables = read_variables(arguments, values, vapours, totals)
    rates = _rate_formulas(kernel_law, processes, variables, properties)
    feedback = Feedback(variables, used_sums(rates, wanted, values, variables, totals), vapours)
    return Structure(
        kernel=checked_kernel,
        kernel_law=kernel_law,
        time_factor=factor_text,
        gas=gas,
        gas_density=gas_text,
        start=start,
        concentration=concentration,
        particles=particles,
        weighting=weighting,
        process_specs=process_specs,
        processes=processes,
        wanted=wanted,
        channel_shape=channel_shape,
        variable_specs=variable_specs,
        feedback=feedback,
        property_specs=property_specs,
        properties=properties,
        own_properties=reader.own_properties,
        notes=reader.notes,
    )


def _observed_properties(arguments: Arguments, symbols: Symbols) -> list[str]:
    """Returns the properties whose totals are observables. The user may have taken the name of an aggregate's area."""
    users_names = {*symbols.values.given_names, *symbols.values.feedback, *read_derived(arguments.derive)}
    if symbols.values.is_aggregate and AREA in users_names:
        return [name for name in symbols.properties if name != AREA]
    return list(symbols.properties)


def reading_options(options: Options, params: Mapping[str, Any], space: SizeSpace) -> Options:
    """Adds to the user's options what the problem knows: its kind of size, and the particles' density."""
    options = replace(options, sizes=space.name)
    if not space.is_physical or "density" not in params or isinstance(params["density"], list):
        return options
    return replace(options, density=read_quantity("The parameter density", params["density"]).value)


def _read_kernel(given: Any, symbols: Symbols) -> tuple[str | PythonFunction, Node]:
    """Returns the kernel as a checked argument and as a formula."""
    values = symbols.values
    if is_function(given):
        return read_function(given, values, key="kernel", title="The kernel", size_count=2)
    kernel = values.rate("The kernel", symbols.kernel_formula, SIZES, dimension.COAGULATION_RATE)
    is_one_word = kernel.name == symbols.kernel and not as_entry(kernel.name)
    if is_one_word and symbols.kernel not in (*SIZES, *values.given_names, *values.in_time):
        raise InputError(f"{unknown_name('kernel', symbols.kernel, BUILT_IN)} Or give a formula in x and y.")
    return symbols.kernel, kernel


def _read_gas(density: Any, values: Values) -> tuple[str | None, Gas | None]:
    """Returns the gas's density as text, and the gas. Both are None if the volume is fixed."""
    if density is None:
        return None, None
    text = density if isinstance(density, str) else repr(checks.finite(GAS_TITLE, density))
    if "t" in values.given_names:
        raise InputError(f"{GAS_TITLE} takes t for the time, so a parameter needs another name.")
    return text, Gas(values.formula(GAS_TITLE, text, ("t",)))


def in_parcel(structure: Structure) -> Structure:
    """Returns the structure with the laws and the sums of a parcel of its gas, whose volume may change."""
    gas = structure.gas
    if gas is None:
        return structure
    vapours = structure.feedback.vapours
    return replace(
        structure,
        kernel_law=gas.acting_on_kernel(structure.kernel_law, vapours),
        processes=[gas.acting_on_process(process, vapours) for process in structure.processes],
        properties=tuple(gas.acting_on_property(carried, vapours) for carried in structure.properties),
        feedback=gas.acting_on_feedback(structure.feedback),
    )


def _read_weighting(weighting: Any) -> float | None:
    if weighting is None:
        return None
    exponent = checks.finite("The weighting", weighting)
    if not 0 <= exponent <= 1:
        raise InputError(f"The weighting must lie between 0 and 1, not {exponent:g}.")
    return exponent


def _read_particles(particles: Any) -> int | None:
    if particles is None:
        return None
    return checks.whole("The number of particles N", particles, 1, limits.MAX_PARTICLES)


def _size_space(arguments: Arguments, symbols: Symbols, kernel_law: RateLaw) -> SizeSpace:
    components = symbols.components
    needs_grid = _needs_grid(arguments, symbols, kernel_law)
    resolution = DEFAULT_RESOLUTION
    if arguments.grid is not None:
        title = "The grid's number of classes to a doubling"
        resolution = checks.whole(title, arguments.grid, 1, limits.MAX_RESOLUTION)
    if symbols.shape:
        shape = read_shape(symbols.shape, "The shape", "mobility_diameter(x)", symbols.values)
        return PhysicalSpace(grid=Grid(resolution, PHYSICAL_UNIT), shape=shape, components=components)
    if any(isinstance(process, Condensation) for process in symbols.processes):
        return FractionalSpace(grid=Grid(resolution, FRACTIONAL_UNIT), components=components)
    if needs_grid or arguments.grid is not None:
        return GridSpace(grid=Grid(resolution), components=components)
    return WholeSpace()


def _needs_grid(arguments: Arguments, symbols: Symbols, kernel_law: RateLaw) -> bool:
    """Whole sizes take only a kernel that is a formula of the sizes times one of the time, and no percentile."""
    values = symbols.values
    if symbols.processes or symbols.components or arguments.weighting is not None:
        return True
    if symbols.properties or arguments.exact_sizes:
        return True
    observe = with_functions_named(arguments.observe or ())
    if is_function(arguments.kernel) or any(isinstance(item, NamedFunction) for item in observe):
        return True
    percentiles = [percentile_of(item, values) for item in observe]
    if any(percentiles) or arguments.variables:
        return True
    if any(names_in(node) & values.feedback for node in _formulas_of(kernel_law)):
        return True
    of_size, _ = split_in_time(kernel_law.formula, values.in_time, set(SIZES))
    return bool(names_in(of_size) & values.in_time or lookups_in(of_size) or curves_in(of_size))


def _start_modes(
    initial: Any, reader: ModeReader, particles: int | None, processes: Sequence[ProcessSpec]
) -> list[Mode]:
    if initial is None or (isinstance(initial, str) and initial == "monomers"):
        return [_default_start(reader.space, particles)]
    modes = reader.read(initial)
    if not modes and not any(isinstance(process, Source) for process in processes):
        raise InputError("An empty start needs a source among the processes.")
    return modes


def _default_start(space: SizeSpace, particles: int | None) -> Mode:
    if not space.is_physical:
        return Table(sizes=np.ones(1), counts=np.array([float(particles or limits.DEFAULT_PARTICLES)]))
    if space.components:
        return replace(_STAND_IN, fractions={space.components.names[0]: 1.0})
    return _STAND_IN


def _is_stand_in(start: Mixture) -> bool:
    return any(isinstance(mode, SizeLaw) and mode.values is _STAND_IN.values for mode in start.modes)


def _refuse_reading_options(options: Options) -> None:
    unused = list(options.stated)
    if unused:
        flag = "--" + unused[0].replace("_", "-")
        raise InputError(f"{flag} is for a start that is read from a file, and there is none.")


def _read_concentration(stated: Any, start: Mixture, symbols: Symbols, is_weighted: bool) -> Concentration:
    if stated is not None:
        return _stated_concentration(stated, start.space, symbols.values)
    if start.modes and start.modes[0].is_concentration:
        if "concentration" in symbols.varied and not start.formulas:
            total = Quantity(float(start.amounts({}).sum()))
            return _stated_concentration(total, start.space, symbols.values)
        return Concentration(argument=None, formula=None)
    return _default_concentration(start, symbols.values, is_weighted)


def _stated_concentration(stated: Any, space: SizeSpace, values: Values) -> Concentration:
    value = values.value("The concentration", "concentration", stated, space.concentration_role)
    if isinstance(value, str):
        return Concentration(argument=value, formula=values.formula("The concentration", value))
    return Concentration(argument=Quantity(value), formula=number(value))


def _default_concentration(start: Mixture, values: Values, is_weighted: bool) -> Concentration:
    """It is 1. A physical problem keeps that as an argument, so that its copies do not warn again."""
    is_real_start = start.space.is_physical and not _is_stand_in(start)
    is_scaled_by_run = is_weighted and not start.modes
    if is_real_start and not is_scaled_by_run:
        warn("No concentration is given, so it is 1 per m³. Give one, such as --concentration 1e5/cm^3.")
    concentration = _stated_concentration(Quantity(1.0), start.space, values)
    is_parameter = isinstance(concentration.argument, str)
    if is_real_start or is_parameter:
        return concentration
    return replace(concentration, argument=None)


def _rate_formulas(
    kernel_law: RateLaw, processes: Sequence[Process], variables: Mapping[str, Variable], properties: Sequence[Property]
) -> list[Node]:
    """Returns every formula that may use the feedback."""
    formulas = _formulas_of(kernel_law)
    for process in processes:
        formulas += _formulas_of(process.law)
    formulas += [carried.rate for carried in properties if carried.rate is not None]
    return formulas + [variable.rate for variable in variables.values()]


def _formulas_of(law: RateLaw) -> list[Node]:
    return [law.formula] if law.factor is None else [law.formula, law.factor]
