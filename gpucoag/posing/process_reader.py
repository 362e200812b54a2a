"""Reads processes as users give them, and makes those of a model."""

import dataclasses
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, TypeVar

from gpucoag import checks, limits
from gpucoag.errors import InputError, shorten, unknown_name
from gpucoag.formula.amounts import uses_amounts
from gpucoag.formula.node import ONE, Node, apply, names_in, number, total
from gpucoag.formula.python_function import PythonFunction
from gpucoag.model.process_specs import (
    KINDS,
    Breakup,
    Condensation,
    Growth,
    Loss,
    ProcessSpec,
    Sintering,
    Source,
    kind_of,
)
from gpucoag.model.processes.breakup import FRAGMENTS, BreakupProcess
from gpucoag.model.processes.condensation import CondensationProcess
from gpucoag.model.processes.growth import GrowthProcess
from gpucoag.model.processes.loss import LossProcess
from gpucoag.model.processes.process import NO_COMPONENT, Process
from gpucoag.model.processes.source import SourceProcess
from gpucoag.model.rate_law import RateLaw, rate_law
from gpucoag.posing.function_reader import is_function, read_function
from gpucoag.posing.initial import ModeReader, is_distribution
from gpucoag.posing.values import Values
from gpucoag.posing.vapour_law import LAW_KEYS, standard_law
from gpucoag.sizes.mixture import Mixture
from gpucoag.sizes.space import SizeSpace
from gpucoag.units import dimension
from gpucoag.units.dimension import Dimension
from gpucoag.units.quantity import Quantity, Role, read_quantity

Spec = TypeVar("Spec", Source, Loss, Growth, Breakup)
_LEAST_SINTERING_TIME = 1e-40  # s; it is instant, and keeps the rate and its slope finite where the time is 0
_SPEED = Role(dimension.LENGTH / dimension.TIME, plausible=(0, 1e-3), other_units={"nm/h": (1e-9 / 3600, 0)})
_NAME = re.compile(r"[^\W\d]\w{0,60}")


def as_specs(processes: Any) -> list[ProcessSpec]:
    """Returns each process as its class, whether it was given so or as a table. Its values are not checked yet."""
    if processes is None:
        return []
    items = [processes] if isinstance(processes, Mapping) else checks.listed(processes)
    specs = [item if isinstance(item, ProcessSpec) else _from_table(item) for item in items]
    condensations = sum(isinstance(spec, Condensation) for spec in specs)
    if condensations > limits.MAX_CONDENSATIONS or len(specs) - condensations > limits.MAX_PROCESSES:
        raise InputError(
            f"A problem takes at most {limits.MAX_PROCESSES} processes, "
            f"beside {limits.MAX_CONDENSATIONS} condensations."
        )
    return specs


def _from_table(table: Any) -> ProcessSpec:
    if not isinstance(table, Mapping) or "kind" not in table:
        raise InputError(
            "A process is a Source, Loss, Growth, Breakup, Condensation or Sintering, or a table with a kind; "
            f"not {shorten(table)}."
        )
    settings = dict(table)
    kind = settings.pop("kind")
    if not isinstance(kind, str) or kind not in KINDS:
        raise unknown_name("kind of process", kind, KINDS)
    defaults = {field.name: field.default for field in dataclasses.fields(KINDS[kind])}
    for key in settings:
        if key not in defaults:
            raise unknown_name(f"key of a {kind}:", key, defaults)
    for key, default in defaults.items():
        if default is dataclasses.MISSING and key not in settings:
            raise InputError(f"A {kind} needs a {key}.")
    return KINDS[kind](**settings)


def read_factor(title: str, factor: Any, values: Values) -> tuple[str | None, Node | None]:
    """Returns a time factor as text and as a formula. Both are None if there is none."""
    if factor is None:
        return None, None
    if is_function(factor):
        raise InputError(
            f"{title} cannot be a Python function, since nothing could bound it between two times. Give a formula in "
            "t, or put its values into `tables` and call that."
        )
    text = factor if isinstance(factor, str) else repr(checks.finite(title, factor))
    if "t" in values.given_names:
        raise InputError(f"{title} takes t for the time, so a parameter needs another name.")
    return text, values.rate(title, text, (), dimension.PURE)


def _default_name(kinds: Sequence[str], place: int) -> str:
    """Returns the kind of the process at this place, with a number if several are of that kind."""
    kind = kinds[place]
    if kinds.count(kind) == 1:
        return kind
    return f"{kind}{kinds[:place].count(kind) + 1}"


def _owner(spec: ProcessSpec) -> str:
    kind = kind_of(spec)
    return f"the {kind}" if spec.name == kind else f"the {kind} {spec.name!r}"


class ReadProcesses(NamedTuple):
    """A problem's processes, once they are checked.

    Attributes:
        specs: All of them in the user's order, in a form that needs no file.
        processes: Those for the model, with the sources last.
        sintering: What each sintering adds to the rate of an aggregate's area.
    """

    specs: list[ProcessSpec]
    processes: list[Process]
    sintering: list[Node]


@dataclass(frozen=True)
class ProcessReader:
    """Checks a problem's processes. Each `_read_KIND` returns the checked specification and the process.

    Attributes:
        densities: By component, its density as a checked argument.
        variables: The names of the problem's variables.
    """

    values: Values
    modes: ModeReader
    space: SizeSpace
    densities: Mapping[str, Quantity | str]
    variables: Sequence[str]

    def read(self, specs: Sequence[ProcessSpec]) -> ReadProcesses:
        kinds = [kind_of(spec) for spec in specs]
        checked_specs: list[ProcessSpec] = []
        sintering = []
        processes: list[Process] = []
        for place, spec in enumerate(specs):
            name = _default_name(kinds, place) if spec.name is None else spec.name
            is_word = isinstance(name, str) and _NAME.fullmatch(name)
            if not is_word or any(name == earlier.name for earlier in checked_specs):
                raise InputError(f"A process needs a name of its own, of letters and digits; not {shorten(name)}.")
            checked_spec, effect = self._read_process(replace(spec, name=name))
            checked_specs.append(checked_spec)
            if isinstance(effect, Process):
                processes.append(effect)
            else:
                sintering.append(effect)
        return ReadProcesses(checked_specs, sorted(processes, key=lambda process: process.is_source), sintering)

    def _read_process(self, spec: ProcessSpec) -> tuple[ProcessSpec, Process | Node]:
        match spec:
            case Source():
                return self._read_source(spec)
            case Loss():
                return self._read_loss(spec)
            case Growth():
                return self._read_growth(spec)
            case Breakup():
                return self._read_breakup(spec)
            case Condensation():
                return self._read_condensation(spec)
            case Sintering():
                return self._read_sintering(spec)

    def _read_source(self, spec: Source) -> tuple[Source, Process]:
        if is_function(spec.rate):
            raise InputError(
                f"The rate of {spec.name} has no size, so it cannot be a Python function. Give a number or a formula, "
                "and a time_factor for its change in time."
            )
        spec, law = self._law(spec, dimension.RATE * dimension.CONCENTRATION, ())
        reader = self.modes.another()
        distribution = spec.size if is_distribution(spec.size) else {"law": "monodisperse", "size": spec.size}
        modes = reader.read(distribution)
        if not modes:
            raise InputError(f"The size of {spec.name} cannot be empty.")
        mixture = Mixture(modes, reader.formulas, self.space, law.owner)
        return replace(spec, size=modes), SourceProcess(str(spec.name), law, mixture)

    def _read_loss(self, spec: Loss) -> tuple[Loss, Process]:
        spec, law = self._law(spec)
        return spec, LossProcess(str(spec.name), law)

    def _read_growth(self, spec: Growth) -> tuple[Growth, Process]:
        spec, law = self._law(spec)
        step, node = self._formula(f"The step of {spec.name}", spec.step, Role(self.space.size_dimension), ("x",))
        if names_in(node) & self.values.in_time:
            raise InputError(
                f"The step of {spec.name} changes in time, which cannot be posed. Let its rate change instead."
            )
        if uses_amounts(node):
            raise InputError(f"The step of {spec.name} may depend on a particle's size, but not on its composition.")
        added = self._added_component(spec.component, law.owner)
        return replace(spec, step=step), GrowthProcess(name=str(spec.name), law=law, step=node, added=added)

    def _added_component(self, component: str | None, owner: str) -> int:
        """Returns the place of the component that a growth or a condensation adds."""
        names = self.space.components.names
        if component is None and names:
            raise InputError(
                f'With components, {owner} must name the one that it adds, as in component = "{names[0]}".'
            )
        if component is None:
            return NO_COMPONENT
        if component not in names:
            raise unknown_name("component", component, names)
        return names.index(component)

    def _read_breakup(self, spec: Breakup) -> tuple[Breakup, Process]:
        spec, law = self._law(spec)
        if not isinstance(spec.fragments, str) or spec.fragments not in FRAGMENTS:
            raise unknown_name("kind of fragments", spec.fragments, FRAGMENTS)
        return spec, BreakupProcess(str(spec.name), law, spec.fragments)

    def _read_condensation(self, spec: Condensation) -> tuple[Condensation, Process]:
        added = self._added_component(spec.component, _owner(spec))
        if spec.vapour is not None and spec.vapour not in self.variables:
            raise InputError(
                f"The vapour of {spec.name} must be one of the variables, and {shorten(spec.vapour)} is not. "
                'Add it, as in variables = { gas = { start = "1ug/m^3" } }.'
            )
        spec, formula = self._change_of_size(spec)
        text, time_factor = read_factor(f"The time factor of {spec.name}", spec.time_factor, self.values)
        process = CondensationProcess(
            name=str(spec.name),
            law=rate_law(_owner(spec), formula, time_factor),
            added=added,
            vapour=spec.vapour,
            mass_per_size=self._density(spec) if spec.vapour else ONE,
        )
        return replace(spec, time_factor=text), process

    def _change_of_size(self, spec: Condensation) -> tuple[Condensation, Node]:
        """Returns the specification with its law checked, and a particle's change of size per time."""
        given = [key for key in ("rate", "speed") if getattr(spec, key) is not None]
        given += [key for key in LAW_KEYS if getattr(spec, key) is not None][:1]
        if len(given) != 1:
            clash = f", but it has both {given[0]} and {given[1]}" if given else ""
            raise InputError(
                f"The law of {spec.name} needs one of three: a rate, which is the mass that a particle gains per time; "
                f"a speed, which is that of its diameter; or its vapour's saturation, diffusivity and "
                f"molar_mass{clash}."
            )
        if self.values.stated_dimension(spec.rate) == _SPEED.dimension:
            raise InputError(
                f"The rate of {spec.name} must be the mass that a particle gains per time. This is a change of its "
                "diameter, so give it as speed."
            )
        if spec.rate is not None:
            wanted = dimension.MASS / dimension.TIME if self.space.is_physical else dimension.RATE
            rate, gain = self._formula(f"The rate of {spec.name}", spec.rate, Role(wanted), ("x",))
            return replace(spec, rate=rate), self._as_size(gain, spec)
        if not self.space.is_physical:
            raise InputError(f"The {given[0]} of {spec.name} needs a physical problem. Give --shape sphere, or a rate.")
        if spec.speed is not None:
            speed, node = self._formula(f"The speed of {spec.name}", spec.speed, _SPEED, ("x",), key="speed")
            return replace(spec, speed=speed), apply("mul", node, self.values.scope.parse("_volume_per_diameter(x)"))
        spec, text = standard_law(spec, self.values, self.space.components.names, self._density_text(spec))
        return spec, self._as_size(self.values.rate(f"The standard law of {spec.name}", text, ("x",), None), spec)

    def _as_size(self, mass: Node, spec: Condensation) -> Node:
        return apply("div", mass, self._density(spec)) if self.space.is_physical else mass

    def _density(self, spec: Condensation) -> Node:
        """Returns the mass of a unit of size of what condenses."""
        if not self.space.is_physical:
            return ONE
        return self.values.formula(f"The density of what {spec.name} adds", self._density_text(spec))

    def _density_text(self, spec: Condensation) -> str:
        if spec.component is None:
            return "density"
        density = self.densities[spec.component]
        return density if isinstance(density, str) else repr(density.value)

    def _read_sintering(self, spec: Sintering) -> tuple[Sintering, Node]:
        if not self.values.is_aggregate:
            raise InputError("Only aggregates sinter. Give --shape aggregate.")
        title = f"The time of {spec.name}"
        time, node = self._formula(title, spec.time, Role(dimension.TIME), ("x",))
        if isinstance(time, Quantity) and time.value < 0:
            raise InputError(f"{title} must not be negative, as {read_quantity(title, spec.time).as_typed} is.")
        text, time_factor = read_factor(f"The time factor of {spec.name}", spec.time_factor, self.values)
        # The square of the root is NaN for a negative time, which stops a run. An infinite time gives a rate of 0.
        root_of_rate = apply("div", ONE, apply("sqrt", total([node, number(_LEAST_SINTERING_TIME)])))
        lacking_area = self.values.scope.parse("_sphere_area(x) - _area(x)")
        rate = apply("mul", lacking_area, apply("mul", root_of_rate, root_of_rate))
        if time_factor is not None:
            rate = apply("mul", rate, time_factor)
        return replace(spec, time=time, time_factor=text), rate

    def _law(
        self, spec: Spec, wanted: Dimension = dimension.RATE, sizes: tuple[str, ...] = ("x",)
    ) -> tuple[Spec, RateLaw]:
        """Returns the specification with its rate and time factor checked, and their law."""
        rate, formula = self._formula(f"The rate of {spec.name}", spec.rate, Role(wanted), sizes)
        text, time_factor = read_factor(f"The time factor of {spec.name}", spec.time_factor, self.values)
        return replace(spec, rate=rate, time_factor=text), rate_law(_owner(spec), formula, time_factor)

    def _formula(
        self, title: str, typed: Any, role: Role, sizes: tuple[str, ...], key: str = ""
    ) -> tuple[Quantity | str | PythonFunction, Node]:
        """Reads a number, a quantity, a formula or a function. Returns it as a checked argument and as a formula.

        A derivative by the name `key` makes a parameter of a plain value.
        """
        if is_function(typed):
            place = title.removeprefix("The ").replace(" ", "_")
            return read_function(typed, self.values, key=place, title=title, size_count=1)
        value = self.values.value(title, key, typed, role, (*sizes, *self.values.in_time))
        if isinstance(value, str):
            return value, self.values.rate(title, value, ("x",), None)
        return Quantity(value), number(value)
