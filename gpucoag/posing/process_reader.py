"""From processes as users give them to reactions."""

import dataclasses
import re
from collections.abc import Mapping
from typing import Any

from gpucoag import checks, limits
from gpucoag.errors import InputError, shorten, unknown_name
from gpucoag.formula.node import Node, number
from gpucoag.model.jumps import Reaction
from gpucoag.model.process_specs import KINDS, ProcessSpec, as_table
from gpucoag.posing.initial import ModeReader, is_distribution
from gpucoag.posing.values import Values
from gpucoag.sizes.grid import Grid
from gpucoag.sizes.mixture import Mixture
from gpucoag.sizes.shape import Shape
from gpucoag.units import dimension
from gpucoag.units.dimension import Dimension
from gpucoag.units.quantity import Quantity, Role

_FRAGMENTS = ("uniform", "halves")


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
    return text, values.formula(title, text, ("t",), dimension.PURE)


def read_reactions(
    specs: list[ProcessSpec], values: Values, reader: ModeReader, grid: Grid, shape: Shape | None
) -> tuple[list[ProcessSpec], list[Reaction]]:
    """The processes in a form that needs no file, and their reactions."""
    checked, reactions = [], list[Reaction]()
    processes = [{key: value for key, value in as_table(spec).items() if value is not None} for spec in specs]
    kinds = [process["kind"] for process in processes]
    for index, process in enumerate(processes):
        kind = process["kind"]
        name = process.get("name", kind + (str(kinds[: index + 1].count(kind)) if kinds.count(kind) > 1 else ""))
        if not (isinstance(name, str) and re.fullmatch(r"[^\W\d]\w{0,60}", name)) or name in (
            each.name for each in reactions
        ):
            raise InputError(f"A process needs a name of its own, of letters and digits; not {shorten(name)}.")
        own: dict[str, Any] = {"kind": kind, "name": name}
        wanted = dimension.RATE * (dimension.CONCENTRATION if kind == "source" else dimension.PURE)
        own["rate"], rate = _of_size(f"The rate of {name}", process.get("rate"), values, wanted, kind != "source")
        own["time_factor"], factor = read_factor(f"The time factor of {name}", process.get("time_factor"), values)
        step = mixture = None
        if kind == "growth":
            wanted = dimension.VOLUME if shape else dimension.PURE
            own["step"], step = _of_size(f"The step of {name}", process.get("step"), values, wanted, True)
        if kind == "breakup":
            if process.get("fragments") not in _FRAGMENTS:
                raise unknown_name("kind of fragments", process.get("fragments"), _FRAGMENTS)
            own["fragments"] = process["fragments"]
        if kind == "source":
            size, sizes = process.get("size"), reader.another()
            own["size"] = sizes.read(size if is_distribution(size) else {"law": "monodisperse", "size": size})
            if not own["size"]:
                raise InputError(f"The size of {name} cannot be empty.")
            mixture = Mixture(own["size"], sizes.formulas, grid, shape)
        checked.append(_from_table(own))
        reactions.append(Reaction(kind, name, rate, factor, step, own.get("fragments"), mixture))
    return checked, reactions


def _of_size(
    title: str, given: Any, values: Values, wanted: Dimension, may_use_size: bool
) -> tuple[Quantity | str, Node]:
    value = values.value(title, "", given, Role(wanted), ("x",) if may_use_size else ())
    if isinstance(value, str):
        return value, values.formula(title, value, ("x",))
    return Quantity(value), number(value)
