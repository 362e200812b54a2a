"""A model as a description that is fit for JSON, and back. Files, clusters and studies know a problem by it."""

from collections.abc import Mapping
from dataclasses import astuple
from typing import Any

import numpy as np

from gpucoag.formula.curves import Curve
from gpucoag.formula.lookup import Lookup
from gpucoag.formula.python_function import MARKER, PythonFunction, Source
from gpucoag.model.model import Model
from gpucoag.model.param_errors import ParamError
from gpucoag.model.process_specs import ProcessSpec, as_table
from gpucoag.model.spec import ParameterValue, is_in_use
from gpucoag.posing.arguments import Arguments
from gpucoag.posing.array_params import by_array, by_entry
from gpucoag.posing.builder import build_model, first_particles
from gpucoag.posing.channel_reader import kept_edges
from gpucoag.posing.copies import with_bins_as_formulas
from gpucoag.posing.function_reader import SOURCE
from gpucoag.sizes.modes import SizeLaw, Table, describe_mode, rebuild_mode
from gpucoag.units.dimension import PURE, Dimension
from gpucoag.units.quantity import Quantity

_ALWAYS_DESCRIBED = ("kernel", "params", "wrt", "times", "particles", "initial", "concentration", "observe")


def describe(model: Model, is_rounded: bool = True) -> dict[str, Any]:
    """Returns all that fixes the problem. A key appears only if it is in use, so that older descriptions still match.

    A run starts from whole counts where it can, and `is_rounded` says to describe those. Of a Python function it
    has only the place and the parameters, so `require_same_functions` must compare the values.
    """
    spec = with_bins_as_formulas(model)
    start = model.start
    rounded = start.rounded if is_rounded else None
    description = dict(vars(spec))
    if rounded:
        description["initial"] = [rounded.sizes, rounded.counts]
    else:
        description["initial"] = list(start.mixture.modes) or "empty"
    if not isinstance(spec.concentration, str) and (start.stated_concentration or rounded):
        description["concentration"] = model.concentration
    description["channels"] = model.observables.channels.tolist()
    description["observe"] = list(dict.fromkeys(spec.observe))
    description["variables"] = {name: _with_units(variable) for name, variable in spec.variables.items()}
    description["properties"] = {name: _with_units(carried) for name, carried in spec.properties.items()}
    description["exact_sizes"] = model.has_exact_sizes or None
    description["placed_grid"] = model.space.is_placed
    description["dimensions"] = {
        name: astuple(dimension) for name, dimension in model.dimensions.items() if dimension and dimension != PURE
    }
    if _has_left_its_anchor(model):
        description["grid_anchor"] = model.grid_anchor
    return {
        key: _for_json(value) for key, value in description.items() if key in _ALWAYS_DESCRIBED or is_in_use(key, value)
    }


def _has_left_its_anchor(model: Model) -> bool:
    """Whether `Model.with_params` has moved the first particles off the size on which the grid is placed."""
    if not model.space.is_placed:
        return False
    return model.grid_anchor != first_particles(model.start.mixture, model.processes).grid_anchor(model.params)


def _with_units(variable: Mapping[str, Quantity | str]) -> dict[str, float | str]:
    """Writes a variable's or a property's start and rate with units, since nothing else gives their dimensions."""
    written: dict[str, float | str] = {}
    for key, value in variable.items():
        if isinstance(value, str):
            written[key] = value
        elif value.dimension and value.dimension != PURE:
            written[key] = f"{value.value!r} {value.dimension.unit}"
        else:
            written[key] = value.value
    return written


def _for_json(value: Any) -> Any:
    if isinstance(value, SizeLaw | Table):
        return describe_mode(value)
    if isinstance(value, Lookup | Curve | ParamError | PythonFunction):
        return value.describe()
    if isinstance(value, ProcessSpec):
        return _for_json(as_table(value))
    if isinstance(value, Mapping):
        return {key: _for_json(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_for_json(item) for item in value]
    if isinstance(value, np.ndarray):
        return value.tolist()
    if isinstance(value, Quantity):
        return value.value
    return value


def rebuild_model(description: Mapping[str, Any], sources: Mapping[str, Source] | None = None) -> Model:
    """Undoes `describe`. Numbers become quantities, which are taken as checked and so give no warning.

    `sources` has the table or the code of each Python function, by its key.
    """
    keywords = dict(description)
    if sources:
        keywords |= {key: _with_sources(keywords.get(key, []), sources) for key in ("kernel", "observe", "processes")}
    is_placed = keywords.pop("placed_grid", False)
    grid_anchor = keywords.pop("grid_anchor", None)
    dimensions = {name: Dimension(*powers) for name, powers in keywords.pop("dimensions", {}).items()}
    keywords["params"] = _rebuild_params(keywords["params"], dimensions)
    keywords["initial"] = _rebuild_start(keywords["initial"])
    keywords["concentration"] = _as_checked(keywords["concentration"])
    keywords["processes"] = [_rebuild_process(process) for process in keywords.get("processes", ())]
    for key in ("bins", "channels"):
        if key in keywords:
            keywords[key] = kept_edges([float(edge) for edge in keywords[key]])
    if isinstance(keywords.get("components"), dict):
        keywords["components"] = {name: _as_checked(density) for name, density in keywords["components"].items()}
    keywords.setdefault("exact_sizes", False)
    arguments = Arguments.of(keywords)
    return build_model(arguments, may_place=is_placed, grid_anchor=grid_anchor, is_established=True, is_stored=True)


def _with_sources(value: Any, sources: Mapping[str, Source]) -> Any:
    if isinstance(value, list):
        return [_with_sources(item, sources) for item in value]
    if isinstance(value, dict) and MARKER in value:
        return value | {SOURCE: sources[value[MARKER]]}
    if isinstance(value, dict):
        return {key: _with_sources(item, sources) for key, item in value.items()}
    return value


def _rebuild_params(values: Mapping[str, Any], dimensions: Mapping[str, Dimension]) -> dict[str, ParameterValue]:
    return by_array({name: Quantity(value, dimensions.get(name)) for name, value in by_entry(values).items()})


def _as_checked(value: float | str | None) -> Quantity | str | None:
    return Quantity(value) if isinstance(value, float | int) else value


def _rebuild_start(initial: Any) -> Any:
    """The start is described as "empty", as a list of modes, or as the sizes and their counts."""
    if isinstance(initial, str):
        return initial
    if isinstance(initial[0], dict):
        return [rebuild_mode(mode) for mode in initial]
    return tuple(initial)


def _rebuild_process(process: Mapping[str, Any]) -> Mapping[str, Any]:
    if process["kind"] == "condensation":
        return {key: _as_checked(value) for key, value in process.items()}
    if "size" not in process:
        return process
    return {**process, "size": [rebuild_mode(mode) for mode in process["size"]]}
