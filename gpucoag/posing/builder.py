"""Builds a model from the arguments of `Problem`, in stages."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from gpucoag import checks, limits
from gpucoag.errors import InputError, warn
from gpucoag.formula.amounts import amounts_of
from gpucoag.formula.node import Node, number
from gpucoag.model import capabilities
from gpucoag.model.capabilities import Task
from gpucoag.model.law_splitter import LawSplitter
from gpucoag.model.model import Model
from gpucoag.model.observables import Observables
from gpucoag.model.param_errors import errors_by_entry
from gpucoag.model.processes.process import Process
from gpucoag.model.processes.source import SourceProcess
from gpucoag.model.properties import Property, typical_properties
from gpucoag.model.rates import Rates
from gpucoag.model.reach import Reach
from gpucoag.model.spec import Edge, ProblemSpec
from gpucoag.model.table_ranges import require_times_in_tables
from gpucoag.model.variables import Feedback
from gpucoag.posing.arguments import Arguments
from gpucoag.posing.array_params import by_array
from gpucoag.posing.channel_reader import kept_edges, read_channels
from gpucoag.posing.component_reader import typical_composition
from gpucoag.posing.exact_sizes import (
    is_exact_by_default,
    read_exact_sizes,
    require_rounded_sizes_suffice,
    with_exact_sizes,
)
from gpucoag.posing.name_clashes import review_names
from gpucoag.posing.observable_reader import Wanted
from gpucoag.posing.parameters import Parameters, read_parameters
from gpucoag.posing.structure import Structure, in_parcel, read_structure
from gpucoag.posing.symbols import Symbols, read_symbols
from gpucoag.sizes.mixture import Mixture
from gpucoag.sizes.physical_space import PhysicalSpace
from gpucoag.sizes.start import Start, WeightingRule, default_particles
from gpucoag.units import dimension, quantity
from gpucoag.units.message_units import MessageUnits
from gpucoag.units.names import parse_unit
from gpucoag.units.quantity import has_unit, read_quantities, read_quantity
from gpucoag.units.typed_unit import unit_of_time

_TIMES_THAT_SET_THE_UNIT = 20  # the first few show how the user writes times, and a list may have thousands


@dataclass(frozen=True, kw_only=True)
class _Discretisation:
    """A problem's structure at its parameters, on its sizes and up to its last time.

    Attributes:
        channels: The spectrum's channels as a checked argument.
    """

    times: tuple[float, ...]
    grid_anchor: float | None
    start: Start
    rates: Rates
    observables: Observables
    channels: Sequence[Edge] | int | None


def build_model(
    arguments: Arguments,
    spare: frozenset[str] = frozenset(),
    may_place: bool = True,
    grid_anchor: float | None = None,
    is_established: bool = False,
    is_stored: bool = False,
) -> Model:
    """Checks the arguments, reads their files and parses their formulas.

    Args:
        spare: Parameters that came with an earlier version of the problem. They are dropped if nothing uses them.
        may_place: Whether to place the grid on a start of one size, which the first releases did not do.
        grid_anchor: The size to place the grid on instead, for a model whose parameters moved after it was placed.
        is_established: Whether its names have their meaning already, as in a saved answer, even if they are ambiguous.
        is_stored: Whether the arguments are a description, which states the kind of sizes even if the user did not.
    """
    symbols = read_symbols(arguments)
    structure = read_structure(arguments, symbols)
    parameters = read_parameters(arguments, symbols, structure, spare)
    structure = replace(structure, properties=parameters.properties)
    exact_sizes = read_exact_sizes(arguments.exact_sizes)
    if is_stored and exact_sizes == is_exact_by_default(structure, parameters.numbers):
        arguments = replace(arguments, exact_sizes=None)  # so that a changed copy is free to choose again
    structure = _with_kind_of_sizes(structure, parameters, exact_sizes)
    structure = in_parcel(structure)  # only now, since dimensions are checked on the formulas as they were typed
    units = MessageUnits(structure.start.space.is_physical, _typed_units(arguments, symbols, parameters))
    if structure.gas:
        time_unit = unit_of_time(_typed_time_unit(arguments), units.is_physical)
        structure = replace(structure, gas=replace(structure.gas, time_unit=time_unit))
    discrete = _discretise(arguments, structure, parameters, units, may_place, grid_anchor)
    model = Model(
        spec=_checked_arguments(arguments, symbols, structure, parameters, discrete),
        scope=symbols.values.scope,
        formula=symbols.kernel_formula or str(structure.kernel),
        params=parameters.numbers,
        dimensions=parameters.dimensions,
        start=discrete.start,
        rates=discrete.rates,
        observables=discrete.observables,
        feedback=structure.feedback,
        gas=structure.gas,
        properties=structure.properties,
        typed_formulas=parameters.formulas,
        grid_anchor=discrete.grid_anchor,
        notes=(*symbols.notes, *structure.notes),
        typed_units=units.typed,
        given=frozenset(name for name in ("particles", "grid") if getattr(arguments, name) is not None),
    )
    review_names(model, is_established)
    require_times_in_tables(model)
    if model.is_weighted:
        capabilities.require(model, Task.ADD_WEIGHTS)
    return model


def _with_kind_of_sizes(structure: Structure, parameters: Parameters, exact_sizes: bool | None) -> Structure:
    if exact_sizes is None:
        exact_sizes = is_exact_by_default(structure, parameters.numbers)
    if exact_sizes:
        return with_exact_sizes(structure, parameters.numbers)
    require_rounded_sizes_suffice(structure)
    return structure


def _read_passes(passes: Any, is_exact: bool) -> int | None:
    if passes is None:
        return None
    if not is_exact:
        raise InputError("Only a run with exact sizes has passes, and this problem has none. Leave out passes.")
    return checks.whole("The number of passes", passes, 1, limits.MAX_PASSES)


def first_particles(start: Mixture, processes: Sequence[Process]) -> Mixture:
    """Returns the start, or the first source's distribution if the start is empty."""
    if start.modes:
        return start
    return _sources(processes)[0]


def _sources(processes: Sequence[Process]) -> list[Mixture]:
    return [process.mixture for process in processes if isinstance(process, SourceProcess)]


def _discretise(
    arguments: Arguments,
    structure: Structure,
    parameters: Parameters,
    units: MessageUnits,
    may_place: bool,
    grid_anchor: float | None,
) -> _Discretisation:
    times = _read_times(arguments.times)
    time_unit = unit_of_time(_typed_time_unit(arguments), structure.start.space.is_physical)
    if structure.gas:
        structure.gas.require_positive(parameters.numbers, times[-1])
    if grid_anchor is None:
        grid_anchor = first_particles(structure.start, structure.processes).grid_anchor(parameters.numbers)
    start = _start(structure, parameters, grid_anchor if may_place else None)
    rates = Rates(
        typed_kernel_law=structure.kernel_law,
        typed_processes=tuple(structure.processes),
        start=start,
        make_splitter=partial(
            _law_splitter,
            feedback=structure.feedback,
            properties=structure.properties,
            wrt=(*parameters.wrt, *errors_by_entry(parameters.errors, parameters.numbers)),
            end=times[-1],
        ),
        units=units,
    )
    rates.check()
    if start.rounded and start.rounded.warning:
        warn(start.rounded.warning)

    space = start.mixture.space
    channel_space = space
    if structure.channel_shape and isinstance(space, PhysicalSpace):
        channel_space = replace(space, shape=structure.channel_shape)
    reach = Reach.of(start, rates.processes, times[-1], [parameters.numbers], time_unit)
    reach = replace(reach, space=channel_space)
    if space.is_exact and structure.weighting is not None:
        # Doubling lets particles outgrow a replica's first mass. Other problems keep the channels that they always had.
        reach = replace(reach, can_grow=True)
    channels, channel_edges = read_channels(arguments.channels, reach, parameters.numbers)
    wanted = _with_dimensions(structure.wanted, parameters)
    return _Discretisation(
        times=times,
        grid_anchor=grid_anchor,
        start=start,
        rates=rates,
        observables=wanted.observables(channel_edges, len(structure.processes), reach, space),
        channels=channels,
    )


def _read_times(times: Any) -> tuple[float, ...]:
    quantities = read_quantities("An output time", times, quantity.TIME)
    seconds = np.unique([time.value + 0.0 for time in quantities])  # the sum turns -0.0 into 0.0
    if not 0 < len(seconds) <= limits.MAX_TIMES:
        raise InputError(f"Give between 1 and {limits.MAX_TIMES:,} output times, not {len(seconds):,}.")
    if seconds[0] < 0:
        earliest = min(quantities, key=lambda time: time.value)
        raise InputError(f"An output time must not be negative, as {earliest.as_typed} is.")
    return tuple(seconds.tolist())


def _start(structure: Structure, parameters: Parameters, grid_anchor: float | None) -> Start:
    mixture = structure.start
    if grid_anchor is not None:
        space = mixture.space.placed_on(grid_anchor, has_processes=bool(structure.processes))
        mixture = replace(mixture, space=space)
    weighting_rule = None
    if structure.weighting is not None:
        weighting_rule = WeightingRule(structure.weighting, first_particles(mixture, structure.processes))
    return Start(
        mixture=mixture,
        stated_concentration=structure.concentration.formula,
        particles=structure.particles or default_particles(mixture),
        params=parameters.numbers,
        weighting_rule=weighting_rule,
    )


def _law_splitter(
    start: Start,
    processes: Sequence[Process],
    *,
    feedback: Feedback,
    properties: Sequence[Property],
    wrt: Sequence[str],
    end: float,
) -> LawSplitter:
    """Finds the typical composition and feedback. A model calls this again at other values or on another grid."""
    space = start.mixture.space
    mixtures = [start.mixture, *_sources(processes)]
    typical: dict[str, Node] = {}
    if space.components:
        typical |= amounts_of(typical_composition(mixtures, start.params, wrt))
    if properties:
        typical |= typical_properties(properties, mixtures, {**typical, "t": number(end / 2)}, start.params, end)
    at_start = feedback.at_start(start, typical) if feedback.names else {}
    return LawSplitter.of(typical, at_start, start.params, end, space.is_exact)


def _with_dimensions(wanted: Wanted, parameters: Parameters) -> Wanted:
    """States the dimensions of the variables and the percentiles, which their observables' formulas do not show."""
    derived = dict(wanted.derived)
    for name, variable_dimension in parameters.variable_dimensions.items():
        derived[name] = replace(derived[name], dimension=variable_dimension)
    for name in wanted.percentiles:
        derived[name] = replace(derived[name], dimension=dimension.LENGTH)
    return replace(wanted, derived=derived)


def _checked_arguments(
    arguments: Arguments, symbols: Symbols, structure: Structure, parameters: Parameters, discrete: _Discretisation
) -> ProblemSpec:
    wanted = structure.wanted
    return ProblemSpec(
        kernel=structure.kernel,
        times=discrete.times,
        particles=discrete.start.particles,
        params=by_array(parameters.quantities),
        param_errors=parameters.errors,
        param_correlations=parameters.correlations,
        wrt=parameters.wrt,
        initial=None if arguments.initial is None else list(structure.start.modes) or "empty",
        concentration=structure.concentration.argument,
        observe=wanted.observe,
        bins=kept_edges(wanted.bins),
        grid=structure.start.space.settings.get("grid"),
        shape=symbols.shape,
        define={head: text if isinstance(text, str) else repr(text) for head, text in symbols.define.items()},
        processes=structure.process_specs,
        time_factor=structure.time_factor,
        gas_density=structure.gas_density,
        clock_at_start=symbols.values.clock_at_start,
        derive=wanted.derive,
        channels=discrete.channels,
        channel_kind=arguments.channel_kind if structure.channel_shape else None,
        weighting=structure.weighting,
        components=symbols.densities or list(symbols.components.names),
        fraction_map=wanted.mapped,
        tables=symbols.tables,
        curves={head: curve for head, curve in symbols.curves.items() if curve.parameters[0] in parameters.numbers},
        variables=structure.variable_specs,
        properties=structure.property_specs,
        exact_sizes=read_exact_sizes(arguments.exact_sizes),
        passes=_read_passes(arguments.passes, structure.start.space.is_exact),
    )


def _typed_time_unit(arguments: Arguments) -> str | None:
    """Returns the shortest of the units in which the user wrote the output times."""
    times = read_quantities("", arguments.times)[:_TIMES_THAT_SET_THE_UNIT]
    time_units = [time.typed for time in times if time.typed]
    return min(time_units, key=lambda unit: parse_unit(unit).scale, default=None)


def _typed_units(arguments: Arguments, symbols: Symbols, parameters: Parameters) -> dict[str, str]:
    """Returns the units in which the user wrote, under the keys that `Model.typed_units` has."""
    by_dimension = {}
    bins = checks.listed(arguments.bins)
    if bins and has_unit(bins[0]):
        by_dimension[dimension.LENGTH] = read_quantity("", bins[0]).typed
    by_dimension |= {kind: unit for kind, unit in symbols.values.typed_units.items() if unit}
    if time_unit := _typed_time_unit(arguments):
        by_dimension[dimension.TIME] = time_unit
    units = {f"[{kind.unit}]": unit for kind, unit in by_dimension.items()}
    units |= {name: value.typed for name, value in parameters.quantities.items()}
    return {key: unit for key, unit in units.items() if unit}
