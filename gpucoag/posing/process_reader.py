"""Reads processes as users give them, and makes those of a model."""

import dataclasses
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, TypeVar

from gpucoag import checks, limits
from gpucoag.errors import InputError, shorten, unknown_name
from gpucoag.formula.amounts import uses_amounts
from gpucoag.formula.node import Node, names_in, number
from gpucoag.model.process_specs import KINDS, Breakup, Growth, Loss, ProcessSpec, Source, kind_of
from gpucoag.model.processes.breakup import FRAGMENTS, BreakupProcess
from gpucoag.model.processes.growth import GrowthProcess
from gpucoag.model.processes.loss import LossProcess
from gpucoag.model.processes.process import NO_COMPONENT, Process
from gpucoag.model.processes.source import SourceProcess
from gpucoag.model.rate_law import RateLaw, rate_law
from gpucoag.posing.initial import ModeReader, is_distribution
from gpucoag.posing.values import Values
from gpucoag.sizes.mixture import Mixture
from gpucoag.sizes.space import SizeSpace
from gpucoag.units import dimension
from gpucoag.units.dimension import Dimension
from gpucoag.units.quantity import Quantity, Role

Spec = TypeVar("Spec", bound=ProcessSpec)
_NAME = re.compile(r"[^\W\d]\w{0,60}")


def as_specs(processes: Any) -> list[ProcessSpec]:
    """Returns each process as its class, whether it was given so or as a table. Its values are not checked yet."""
    if processes is None:
        return []
    items = [processes] if isinstance(processes, Mapping) else checks.listed(processes)
    if len(items) > limits.MAX_PROCESSES:
        raise InputError(f"A problem takes at most {limits.MAX_PROCESSES} processes.")
    return [item if isinstance(item, ProcessSpec) else _from_table(item) for item in items]


def _from_table(table: Any) -> ProcessSpec:
    if not isinstance(table, Mapping) or "kind" not in table:
        raise InputError(
            f"A process is a Source, Loss, Growth or Breakup, or a table with a kind; not {shorten(table)}."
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


@dataclass(frozen=True)
class ProcessReader:
    """Checks a problem's processes. Each `_read_KIND` returns the checked specification and the process."""

    values: Values
    modes: ModeReader
    space: SizeSpace

    def read(self, specs: Sequence[ProcessSpec]) -> tuple[list[ProcessSpec], list[Process]]:
        """Returns the processes in a form that needs no file, and those for the model, which has the sources last."""
        kinds = [kind_of(spec) for spec in specs]
        checked_specs = []
        processes: list[Process] = []
        for place, spec in enumerate(specs):
            name = _default_name(kinds, place) if spec.name is None else spec.name
            is_word = isinstance(name, str) and _NAME.fullmatch(name)
            if not is_word or any(name == earlier.name for earlier in processes):
                raise InputError(f"A process needs a name of its own, of letters and digits; not {shorten(name)}.")
            checked_spec, process = self._read_process(replace(spec, name=name))
            checked_specs.append(checked_spec)
            processes.append(process)
        return checked_specs, sorted(processes, key=lambda process: process.is_source)

    def _read_process(self, spec: ProcessSpec) -> tuple[ProcessSpec, Process]:
        match spec:
            case Source():
                return self._read_source(spec)
            case Loss():
                return self._read_loss(spec)
            case Growth():
                return self._read_growth(spec)
            case Breakup():
                return self._read_breakup(spec)

    def _read_source(self, spec: Source) -> tuple[Source, Process]:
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
        step, node = self._formula(f"The step of {spec.name}", spec.step, self.space.size_dimension, ("x",))
        if names_in(node) & self.values.in_time:
            raise InputError(
                f"The step of {spec.name} changes in time, which cannot be posed. Let its rate change instead."
            )
        if uses_amounts(node):
            raise InputError(f"The step of {spec.name} may depend on a particle's size, but not on its composition.")
        added = self._added_component(spec.component, law.owner)
        return replace(spec, step=step), GrowthProcess(name=str(spec.name), law=law, step=node, added=added)

    def _added_component(self, component: str | None, owner: str) -> int:
        """Returns the place of the component that a growth adds."""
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

    def _law(
        self, spec: Spec, wanted: Dimension = dimension.RATE, sizes: tuple[str, ...] = ("x",)
    ) -> tuple[Spec, RateLaw]:
        """Returns the specification with its rate and time factor checked, and their law."""
        rate, formula = self._formula(f"The rate of {spec.name}", spec.rate, wanted, sizes)
        text, time_factor = read_factor(f"The time factor of {spec.name}", spec.time_factor, self.values)
        kind = kind_of(spec)
        owner = f"the {kind}" if spec.name == kind else f"the {kind} {spec.name!r}"
        return replace(spec, rate=rate, time_factor=text), rate_law(owner, formula, time_factor)

    def _formula(
        self, title: str, typed: Any, wanted: Dimension, sizes: tuple[str, ...]
    ) -> tuple[Quantity | str, Node]:
        """Reads a number, a quantity or a formula. Returns it as a checked argument and as a formula."""
        value = self.values.value(title, "", typed, Role(wanted), (*sizes, *self.values.in_time))
        if isinstance(value, str):
            return value, self.values.rate(title, value, ("x",), None)
        return Quantity(value), number(value)
