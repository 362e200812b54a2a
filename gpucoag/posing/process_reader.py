"""From processes as users give them to those of a model."""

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
from gpucoag.model.processes.process import Process
from gpucoag.model.processes.source import SourceProcess
from gpucoag.model.rate_law import RateLaw
from gpucoag.posing.initial import ModeReader, is_distribution
from gpucoag.posing.values import Values
from gpucoag.sizes.mixture import Mixture
from gpucoag.sizes.space import SizeSpace
from gpucoag.units import dimension
from gpucoag.units.dimension import Dimension
from gpucoag.units.quantity import Quantity, Role

Spec = TypeVar("Spec", bound=ProcessSpec)


def as_specs(given: Any) -> list[ProcessSpec]:
    """Each process as its class, whether it was given so or as a table. Its values are not checked yet."""
    items = [given] if isinstance(given, Mapping) else checks.listed(() if given is None else given)
    if len(items) > limits.MAX_PROCESSES:
        raise InputError(f"A problem takes at most {limits.MAX_PROCESSES} processes.")
    return [item if isinstance(item, ProcessSpec) else _from_table(item) for item in items]


def _from_table(table: Any) -> ProcessSpec:
    if not isinstance(table, Mapping) or "kind" not in table:
        raise InputError(
            f"A process is a Source, Loss, Growth or Breakup, or a table with a kind; not {shorten(table)}."
        )
    kind, given = table["kind"], {key: value for key, value in table.items() if key != "kind"}
    if not isinstance(kind, str) or kind not in KINDS:
        raise unknown_name("kind of process", kind, KINDS)
    defaults = {each.name: each.default for each in dataclasses.fields(KINDS[kind])}
    for key in given:
        if key not in defaults:
            raise unknown_name(f"key of a {kind}:", key, defaults)
    for key, default in defaults.items():
        if default is dataclasses.MISSING and key not in given:
            raise InputError(f"A {kind} needs a {key}.")
    return KINDS[kind](**given)


def read_factor(title: str, given: Any, values: Values) -> tuple[str | None, Node | None]:
    if given is None:
        return None, None
    text = given if isinstance(given, str) else repr(checks.finite(title, given))
    if "t" in values.given_names:
        raise InputError(f"{title} takes t for the time, so a parameter needs another name.")
    return text, values.rate(title, text, (), dimension.PURE)


@dataclass(frozen=True)
class ProcessReader:
    """Checks a problem's processes. Each `_read_KIND` gives the checked specification and the process."""

    values: Values
    modes: ModeReader
    space: SizeSpace

    def read(self, specs: Sequence[ProcessSpec]) -> tuple[list[ProcessSpec], list[Process]]:
        """The processes in a form that needs no file; and for the model, with the sources last."""
        kinds, names, found = list(map(kind_of, specs)), set[str](), []
        for index, (kind, spec) in enumerate(zip(kinds, specs, strict=True)):
            numbered = f"{kind}{kinds[: index + 1].count(kind)}" if kinds.count(kind) > 1 else kind
            name = numbered if spec.name is None else spec.name
            if not (isinstance(name, str) and re.fullmatch(r"[^\W\d]\w{0,60}", name)) or name in names:
                raise InputError(f"A process needs a name of its own, of letters and digits; not {shorten(name)}.")
            names.add(name)
            found.append(getattr(self, f"_read_{kind}")(replace(spec, name=name)))
        return [spec for spec, _ in found], sorted((process for _, process in found), key=lambda each: each.is_source)

    def _read_source(self, spec: Source) -> tuple[Source, Process]:
        spec, law = self._law(spec, dimension.RATE * dimension.CONCENTRATION, ())
        reader = self.modes.another()
        modes = reader.read(spec.size if is_distribution(spec.size) else {"law": "monodisperse", "size": spec.size})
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
        names = self.space.components.names
        if uses_amounts(node):
            raise InputError(f"The step of {spec.name} may depend on a particle's size, but not on its composition.")
        if spec.component is None and names:
            raise InputError(
                f'With components, {law.owner} must name the one that it adds, as in component = "{names[0]}".'
            )
        if spec.component is not None and spec.component not in names:
            raise unknown_name("component", spec.component, names)
        added = names.index(spec.component) if spec.component else -1
        return replace(spec, step=step), GrowthProcess(str(spec.name), law, node, added)

    def _read_breakup(self, spec: Breakup) -> tuple[Breakup, Process]:
        spec, law = self._law(spec)
        if not isinstance(spec.fragments, str) or spec.fragments not in FRAGMENTS:
            raise unknown_name("kind of fragments", spec.fragments, FRAGMENTS)
        return spec, BreakupProcess(str(spec.name), law, spec.fragments)

    def _law(
        self, spec: Spec, wanted: Dimension = dimension.RATE, sizes: tuple[str, ...] = ("x",)
    ) -> tuple[Spec, RateLaw]:
        rate, of_size = self._formula(f"The rate of {spec.name}", spec.rate, wanted, sizes)
        text, time_factor = read_factor(f"The time factor of {spec.name}", spec.time_factor, self.values)
        kind = kind_of(spec)
        owner = f"the {kind}" if spec.name == kind else f"the {kind} {spec.name!r}"
        return replace(spec, rate=rate, time_factor=text), RateLaw(owner, of_size, time_factor)

    def _formula(
        self, title: str, given: Any, wanted: Dimension, sizes: tuple[str, ...]
    ) -> tuple[Quantity | str, Node]:
        value = self.values.value(title, "", given, Role(wanted), (*sizes, *self.values.in_time))
        if isinstance(value, str):
            return value, self.values.rate(title, value, ("x",), None)
        return Quantity(value), number(value)
