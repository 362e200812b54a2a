"""A model as a description that is fit for JSON, and back. Files, clusters and studies know a problem by it."""

from collections.abc import Mapping
from dataclasses import astuple
from typing import Any

import numpy as np

from gpucoag.formula.lookup import Lookup
from gpucoag.model.model import Model
from gpucoag.model.process_specs import ProcessSpec, as_table
from gpucoag.model.spec import is_in_use
from gpucoag.posing.arguments import Arguments
from gpucoag.posing.builder import build_model, first_particles
from gpucoag.posing.copies import with_bins_as_formulas
from gpucoag.posing.observable_reader import kept_edges
from gpucoag.sizes.modes import SizeLaw, Table, describe_mode, rebuild_mode
from gpucoag.units.dimension import PURE, Dimension
from gpucoag.units.quantity import Quantity

_ALWAYS_DESCRIBED = ("kernel", "params", "wrt", "times", "particles", "initial", "concentration", "observe")


def describe(model: Model, is_rounded: bool = True) -> dict[str, Any]:
    """All that fixes the problem. A key appears only if it is in use, so that older descriptions still match.

    A run starts from whole counts where it can, and `is_rounded` says to describe those.
    """
    spec, start = with_bins_as_formulas(model), model.start
    rounded = start.rounded if is_rounded else None
    given = vars(spec) | {
        "channels": model.observables.channels.tolist(),
        "initial": [rounded.sizes, rounded.counts] if rounded else list(start.mixture.modes) or "empty",
        "observe": list(dict.fromkeys(spec.observe)),
        "variables": {
            name: {key: _with_unit(each) for key, each in own.items()} for name, own in spec.variables.items()
        },
        "placed_grid": model.space.is_placed,
        "dimensions": {name: astuple(each) for name, each in model.dimensions.items() if each and each != PURE},
    }
    if model.space.is_placed and model.grid_anchor != first_particles(start.mixture, model.processes).grid_anchor(
        model.params
    ):
        given["grid_anchor"] = model.grid_anchor
    if not isinstance(spec.concentration, str) and (start.stated_concentration or rounded):
        given["concentration"] = model.concentration
    return {key: _plain(value) for key, value in given.items() if key in _ALWAYS_DESCRIBED or is_in_use(key, value)}


def rebuild_model(description: Mapping[str, Any]) -> Model:
    given = dict(description)
    is_placed = given.pop("placed_grid", False)
    anchor = given.pop("grid_anchor", None)
    dimensions = {name: Dimension(*powers) for name, powers in given.pop("dimensions", {}).items()}
    given["params"] = {name: Quantity(value, dimensions.get(name)) for name, value in given["params"].items()}
    if not isinstance(initial := given["initial"], str):
        given["initial"] = [rebuild_mode(each) for each in initial] if isinstance(initial[0], dict) else tuple(initial)
    if isinstance(given["concentration"], float | int):
        given["concentration"] = Quantity(given["concentration"])
    for key in {"bins", "channels"} & set(given):
        given[key] = kept_edges([float(edge) for edge in given[key]])
    if isinstance(densities := given.get("components"), dict):
        given["components"] = {
            name: each if isinstance(each, str) else Quantity(each) for name, each in densities.items()
        }
    given["processes"] = [
        {**each, "size": [rebuild_mode(mode) for mode in each["size"]]} if "size" in each else each
        for each in given.get("processes", ())
    ]
    return build_model(Arguments(**given), may_place=is_placed, grid_anchor=anchor)


def _with_unit(value: Quantity | str) -> float | str:
    if isinstance(value, str):
        return value
    return f"{value.value!r} {value.dimension.unit}" if value.dimension and value.dimension != PURE else value.value


def _plain(value: Any) -> Any:
    if isinstance(value, SizeLaw | Table):
        return describe_mode(value)
    if isinstance(value, Lookup):
        return value.describe()
    if isinstance(value, ProcessSpec):
        return _plain(as_table(value))
    if isinstance(value, Mapping):
        return {key: _plain(each) for key, each in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(each) for each in value]
    return value.tolist() if isinstance(value, np.ndarray) else value.value if isinstance(value, Quantity) else value
