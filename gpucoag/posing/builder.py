"""From `Problem`'s arguments to a model."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from gpucoag import checks, limits
from gpucoag.errors import InputError, shorten, unknown_name, warn
from gpucoag.formula.factors import split_in_time
from gpucoag.formula.lookup import lookups_in
from gpucoag.formula.node import SIZES, Node, names_in, number
from gpucoag.formula.parse import Scope, read_definitions
from gpucoag.model import physics
from gpucoag.model.catalogue import BUILT_IN, BuiltIn
from gpucoag.model.derived import LARGEST, finite_only
from gpucoag.model.model import Model, require_finite_system
from gpucoag.model.process_specs import ProcessSpec, Source
from gpucoag.model.processes.process import Process
from gpucoag.model.processes.source import SourceProcess
from gpucoag.model.rate_law import RateLaw
from gpucoag.model.rates import Rates
from gpucoag.model.reach import Reach
from gpucoag.model.spec import ProblemSpec
from gpucoag.model.table_ranges import require_times_in_tables
from gpucoag.model.variables import Feedback
from gpucoag.posing.arguments import Arguments, as_mapping
from gpucoag.posing.component_reader import component_names, read_densities, typical_composition, with_components
from gpucoag.posing.feedback_reader import (
    LawSplitter,
    announce_feedback,
    feedback_dimensions,
    read_variables,
    used_sums,
)
from gpucoag.posing.initial import ModeReader
from gpucoag.posing.observable_reader import kept_edges, percentile_of, read_channel_shape, read_channels, read_wanted
from gpucoag.posing.process_reader import ProcessReader, as_specs, read_factor
from gpucoag.posing.table_reader import read_tables
from gpucoag.posing.values import Values
from gpucoag.reading.options import Options
from gpucoag.sizes.grid import DEFAULT_RESOLUTION, PHYSICAL_UNIT, Grid
from gpucoag.sizes.grid_space import GridSpace
from gpucoag.sizes.mixture import Mixture
from gpucoag.sizes.modes import Mode, SizeLaw, Table
from gpucoag.sizes.physical_space import PhysicalSpace
from gpucoag.sizes.shape import Shape
from gpucoag.sizes.space import SizeSpace
from gpucoag.sizes.start import Start, WeightingRule, default_particles
from gpucoag.sizes.whole_space import WholeSpace
from gpucoag.units import dimension, quantity
from gpucoag.units.names import parse_unit
from gpucoag.units.quantity import Quantity, has_unit, read_quantities, read_quantity

_STAND_IN = SizeLaw("lognormal", {"median": 1e-7, "gsd": 1.5})  # a physical problem may leave its start to a fit


def build_model(
    given: Arguments, spare: frozenset[str] = frozenset(), may_place: bool = True, grid_anchor: float | None = None
) -> Model:
    """Parameters in `spare` came with an earlier version of the problem, and are dropped if nothing uses them.

    `may_place` lets a grid be placed on a start of one size, which the first releases did not do.
    """
    kernel = _kernel_text(given.kernel)
    params, define = as_mapping("params", given.params), as_mapping("define", given.define)
    given_specs, entry = as_specs(given.processes), _built_in(kernel, given, {*params, *define})
    shape_name = _shape_name(given, entry)
    wrt = None if given.wrt is None else checks.listed(given.wrt)
    known = {**(entry.parameters if entry else {}), **(physics.KNOWN if shape_name else {})}
    notes: list[str] = []
    tables = read_tables(as_mapping("tables", given.tables), {*params, *read_definitions(define)}, notes)
    scope = _scope(shape_name, define, params, bool(given_specs or tables or given.variables))
    values = Values(replace(scope, lookups=tuple(tables.values())), params, known, wrt or [], bool(shape_name))
    values.clock_at_start = read_quantity("The clock at the start", given.clock_at_start or 0, quantity.TIME).value
    announce_feedback(
        given, values, {*params, *known, *dict(scope.definitions), *(each.name for each in tables.values())}
    )
    names = component_names(given.components, bool(shape_name), {*params, *known, *dict(values.scope.definitions)})
    if names and "t" in params:
        raise InputError("With components t is the time, so a parameter needs another name.")
    densities = read_densities(given.components, names, values)
    components = with_components(values, names, densities)
    formula = entry.formula if entry else kernel
    rate = values.rate("The kernel", formula, SIZES, dimension.COAGULATION_RATE)
    if rate.name == kernel and kernel not in (*SIZES, *params, *values.in_time):
        raise InputError(f"{unknown_name('kernel', kernel, BUILT_IN)} Or give a formula in x and y.")
    factor_text, factor = read_factor("The kernel's time factor", given.time_factor, values)
    weighting = _weighting(given)
    needs_grid = bool(given_specs or names) or weighting is not None or _needs_grid(given, values, rate, factor)
    space = _size_space(given, shape_name, needs_grid, values)
    space = replace(space, components=components)
    reader = ModeReader(values, space, reading_options(given.reading, params, space))
    particles = _particles(given)
    mixture = Mixture(_start_modes(given.initial, reader, particles, given_specs), reader.formulas, space)
    specs, processes = ProcessReader(values, reader, space).read(given_specs)
    if not reader.notes and (unused := list(given.reading.stated)):
        raise InputError(f"--{unused[0].replace('_', '-')} is for a start that is read from a file, and there is none.")
    concentration, concentration_node = _concentration(given.concentration, mixture, values, wrt, weighting is not None)
    wanted = read_wanted(given, values, processes, space)

    channel_shape = read_channel_shape(given.channel_kind, values, space)
    variable_specs, variables = read_variables(given, values)
    laws = [RateLaw("the kernel", rate, factor), *(each.law for each in processes)]
    rates = [
        *(node for law in laws for node in (law.formula, law.factor) if node),
        *(each.rate for each in variables.values()),
    ]
    feedback = Feedback(variables, used_sums(rates, wanted, values, variables))
    quantities = values.parameters(spare)
    numbers = {name: each.value for name, each in quantities.items()}
    dimensions = {name: each.dimension for name, each in quantities.items()}
    of_feedback = feedback_dimensions(feedback, dimensions, space.is_physical)
    values.check_dimensions(of_feedback | dimensions, wanted.formulas)
    stated = {name: of_feedback[name] for name in variables} | dict.fromkeys(wanted.percentiles, dimension.LENGTH)
    wanted.derived.update({name: replace(wanted.derived[name], dimension=each) for name, each in stated.items()})
    if wrt is None:
        wrt = [name for name in (list(entry.parameters)[:1] if entry else params) if name in numbers]
    wrt_names = _wrt(
        [name for name in wrt if not isinstance(name, str) or name in numbers or name not in spare], numbers
    )
    times = _times(given.times)
    first = first_particles(mixture, processes)
    grid_anchor = grid_anchor or first.grid_anchor(numbers)
    if may_place and grid_anchor is not None:
        space = space.placed_on(grid_anchor, bool(processes))
    mixture = replace(mixture, space=space)
    rule = None if weighting is None else WeightingRule(weighting, first)
    start = Start(mixture, concentration_node, particles or default_particles(mixture), numbers, rule)
    model_rates = Rates(
        typed_kernel_law=laws[0],
        typed_processes=tuple(processes),
        start=start,
        make_splitter=partial(_law_splitter, feedback=feedback, wrt=wrt_names, end=times[-1]),
    )
    _ = model_rates.kernel_law
    processes = list(model_rates.processes)
    if start.rounded and start.rounded.warning:
        warn(start.rounded.warning)
    channel_space = replace(space, shape=channel_shape) if channel_shape and isinstance(space, PhysicalSpace) else space
    reach = replace(Reach.of(start, processes, times[-1], [numbers]), space=channel_space)
    channels, edges = read_channels(given.channels, reach, numbers)
    spec = ProblemSpec(
        kernel=kernel,
        times=times,
        particles=start.particles,
        params=quantities,
        wrt=wrt_names,
        initial=None if given.initial is None else list(mixture.modes) or "empty",
        concentration=concentration,
        observe=wanted.observe,
        bins=kept_edges(wanted.bins),
        grid=space.settings.get("grid"),
        shape=shape_name,
        define={head: text if isinstance(text, str) else repr(text) for head, text in define.items()},
        processes=specs,
        time_factor=factor_text,
        clock_at_start=values.clock_at_start,
        derive=wanted.derive,
        channels=channels,
        channel_kind=given.channel_kind if channel_shape else None,
        weighting=weighting,
        components=densities or list(names),
        fraction_map=wanted.mapped,
        tables=tables,
        variables=variable_specs,
    )
    model = Model(
        spec=spec,
        scope=values.scope,
        formula=formula,
        rates=model_rates,
        grid_anchor=grid_anchor,
        params=numbers,
        dimensions=dimensions,
        start=start,
        observables=wanted.observables(edges, len(processes), reach, space),
        feedback=feedback,
        notes=(*notes, *reader.notes),
        typed_units=_typed_units(given, values, quantities),
        given=frozenset(name for name in ("particles", "grid") if getattr(given, name) is not None),
    )
    require_times_in_tables(model)
    for name in finite_only(wanted.derived, model.observables.names):
        require_finite_system(model, f"The observable {name}" if name in LARGEST else f"The probability {name}")
    return model


def _kernel_text(given: Any) -> str:
    if isinstance(given, int | float) and not isinstance(given, bool):
        return repr(given)
    if not isinstance(given, str):
        raise InputError(f"A formula must be text, not {shorten(given)}.")
    return given.strip()


def _built_in(kernel: str, given: Arguments, own_names: set[str]) -> BuiltIn | None:
    entry = BUILT_IN.get(kernel)
    if entry and entry.is_physical and kernel in own_names:
        return None
    if entry and given.shape and not entry.is_physical and kernel != "constant":
        physical = ", ".join(name for name, each in BUILT_IN.items() if each.is_physical)
        raise InputError(
            f"The {kernel} kernel is for masses in monomers. With a shape, use a formula or one of {physical}."
        )
    return entry


def _shape_name(given: Arguments, entry: BuiltIn | None) -> str | None:
    name = given.shape or ("sphere" if entry and entry.is_physical else None)
    if name is not None and (not isinstance(name, str) or name not in physics.SHAPES):
        raise unknown_name("shape", name, physics.SHAPES)
    return name


def _size_space(given: Arguments, shape_name: str | None, needs_grid: bool, values: Values) -> SizeSpace:
    title = "The grid's number of classes to a doubling"
    resolution = checks.whole(title, DEFAULT_RESOLUTION if given.grid is None else given.grid, 1, limits.MAX_RESOLUTION)
    if shape_name:
        shape = Shape(shape_name, values.of_size("The shape", "mobility_diameter(x)"))
        return PhysicalSpace(grid=Grid(resolution, PHYSICAL_UNIT), shape=shape)
    return GridSpace(grid=Grid(resolution)) if needs_grid or given.grid is not None else WholeSpace()


def _needs_grid(given: Arguments, values: Values, kernel: Node, factor: Node | None) -> bool:
    """Whole sizes take a kernel that is a formula of the sizes times one of the time, and no percentile."""
    of_size = split_in_time(kernel, values.in_time, set(SIZES))[0]
    has_feedback = given.variables or any(names_in(each) & values.feedback for each in (kernel, factor) if each)
    has_percentile = any(percentile_of(item, values) for item in checks.listed(given.observe or ()))
    return bool(names_in(of_size) & values.in_time or lookups_in(of_size) or has_feedback or has_percentile)


def _weighting(given: Arguments) -> float | None:
    if given.weighting is None:
        return None
    if not 0 <= (exponent := checks.finite("The weighting", given.weighting)) <= 1:
        raise InputError(f"The weighting must lie between 0 and 1, not {exponent:g}.")
    return exponent


def first_particles(start: Mixture, processes: Sequence[Process]) -> Mixture:
    return start if start.modes else next(each.mixture for each in processes if isinstance(each, SourceProcess))


def _law_splitter(
    start: Start, processes: Sequence[Process], *, feedback: Feedback, wrt: Sequence[str], end: float
) -> LawSplitter:
    sources = [process.mixture for process in processes if isinstance(process, SourceProcess)]
    shares = typical_composition([start.mixture, *sources], start.params, wrt) if start.mixture.space.components else {}
    return LawSplitter.of(shares, feedback.at_start(start) if feedback.names else {}, start.params, end)


def _scope(shape: str | None, define: Mapping[str, Any], params: Mapping[str, Any], has_processes: bool) -> Scope:
    own = read_definitions(define)
    for name in sorted(set(own) & set(params)):
        raise InputError(f"{name} is both a parameter and a definition.")
    definitions = {**(physics.definitions(shape) if shape else {}), **own}
    return Scope(tuple(definitions.items()), shape is not None or has_processes, frozenset(params) & set(definitions))


def _particles(given: Arguments) -> int | None:
    if given.particles is None:
        return None
    return checks.whole("The number of particles N", given.particles, 1, limits.MAX_PARTICLES)


def reading_options(reading: Options | Mapping[str, Any], params: Mapping[str, Any], space: SizeSpace) -> Options:
    """Adds to the user's options what the problem knows: its kind of size, and the particles' density."""
    if not isinstance(reading, Options):  # BRIDGE: use Options.of(reading)
        reading = Options.of(reading)
    options = replace(reading, sizes=space.name)
    if space.is_physical and "density" in params:
        return replace(options, density=read_quantity("The parameter density", params["density"]).value)
    return options


def _start_modes(initial: Any, reader: ModeReader, particles: int | None, processes: list[ProcessSpec]) -> list[Mode]:
    if initial is None or (isinstance(initial, str) and initial == "monomers"):
        if reader.space.is_physical:
            return [replace(_STAND_IN, fractions=dict.fromkeys(reader.space.components.names[:1], 1.0))]
        return [Table(np.ones(1), np.array([float(particles or limits.DEFAULT_PARTICLES)]))]
    modes = reader.read(initial)
    if not modes and not any(isinstance(process, Source) for process in processes):
        raise InputError("An empty start needs a source among the processes.")
    return modes


def _concentration(
    given: Any, mixture: Mixture, values: Values, wrt: list[Any] | None, is_weighted: bool
) -> tuple[Quantity | str | None, Node | None]:
    """As an argument, and as a formula; the formula is None if the modes give it."""
    if given is None and mixture.modes and mixture.modes[0].is_concentration:
        if "concentration" not in (wrt or ()) or mixture.formulas:
            return None, None
        given = Quantity(float(mixture.amounts({}).sum()))
    stands_in = any(isinstance(mode, SizeLaw) and mode.values is _STAND_IN.values for mode in mixture.modes)
    if is_default := given is None:
        is_scaled_by_run = is_weighted and not mixture.modes
        if mixture.space.is_physical and not (stands_in or is_scaled_by_run):
            warn("No concentration is given, so it is 1 per m³. Give one, such as --concentration 1e5/cm^3.")
        given = Quantity(1.0)
    value = values.value("The concentration", "concentration", given, mixture.space.concentration_role)
    if isinstance(value, str):
        return value, values.formula("The concentration", value)
    return None if is_default and (not mixture.space.is_physical or stands_in) else Quantity(value), number(value)


def _wrt(names: list[Any], params: Mapping[str, float]) -> tuple[str, ...]:
    for name in names:
        if not isinstance(name, str) or name not in params:
            raise unknown_name("parameter to differentiate by", name, params)
    if len(set(names)) > limits.MAX_DERIVATIVES:
        raise InputError(f"One run takes at most {limits.MAX_DERIVATIVES} derivatives; name some with --wrt.")
    return tuple(dict.fromkeys(names))


def _times(times: Any) -> tuple[float, ...]:
    values = np.unique([each.value + 0.0 for each in read_quantities("An output time", times, quantity.TIME)])
    if not 0 < len(values) <= limits.MAX_TIMES:
        raise InputError(f"Give between 1 and {limits.MAX_TIMES:,} output times, not {len(values):,}.")
    if values[0] < 0:
        raise InputError(f"An output time must not be negative, as {values[0]:g} is.")
    return tuple(values.tolist())


def _typed_units(given: Arguments, values: Values, params: Mapping[str, Quantity]) -> dict[str, str]:
    times = [each.typed for each in read_quantities("", given.times)[:20] if each.typed]
    times.sort(key=lambda unit: parse_unit(unit).scale)
    edges = [read_quantity("", each).typed for each in checks.listed(given.bins)[:1] if has_unit(each)]
    kinds = dict(zip([dimension.LENGTH], edges, strict=False)) | {k: v for k, v in values.typed_units.items() if v}
    kinds |= dict(zip([dimension.TIME], times, strict=False))
    found = {f"[{kind.unit}]": unit for kind, unit in kinds.items()} | {k: each.typed for k, each in params.items()}
    return {key: unit for key, unit in found.items() if unit}
