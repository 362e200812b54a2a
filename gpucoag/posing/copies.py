"""Models made from other models: with changes, or by way of a description that is fit for JSON."""

from collections.abc import Mapping
from dataclasses import astuple
from typing import Any

import numpy as np

from gpucoag import checks
from gpucoag.model import physics
from gpucoag.model.model import Model
from gpucoag.model.observables import bin_names
from gpucoag.posing.builder import build_model, mapping
from gpucoag.posing.observable_reader import kept_edges
from gpucoag.sizes.modes import Law, Table, describe_mode, rebuild_mode
from gpucoag.units.dimension import PURE, Dimension
from gpucoag.units.quantity import Quantity, Role, has_unit, read_quantity

_ALWAYS_DESCRIBED = ("kernel", "params", "wrt", "times", "particles", "initial", "concentration", "observe")


def describe(model: Model) -> dict[str, Any]:
    """All that fixes the problem. Files and studies are matched by it, so a key appears only if it is in use."""
    given = _with_bins_as_formulas(model) | {"channels": model.observables.channels.tolist()}
    given["initial"] = list(model.start.mixture.modes) or "empty"
    given["observe"] = list(dict.fromkeys(given["observe"]))
    given["dimensions"] = {name: astuple(each) for name, each in model.dimensions.items() if each and each != PURE}
    if not isinstance(given["concentration"], str) and (model.start.stated_concentration or model.start.rounded):
        given["concentration"] = model.concentration
    if rounded := model.start.rounded:
        given["initial"] = [rounded.sizes, rounded.counts]
    return {key: _plain(value) for key, value in given.items() if key in _ALWAYS_DESCRIBED or value}


def rebuild_model(description: Mapping[str, Any]) -> Model:
    given = dict(description)
    dimensions = {name: Dimension(*powers) for name, powers in given.pop("dimensions", {}).items()}
    given["params"] = {name: Quantity(value, dimensions.get(name)) for name, value in given["params"].items()}
    if not isinstance(initial := given["initial"], str):
        given["initial"] = [rebuild_mode(each) for each in initial] if isinstance(initial[0], dict) else tuple(initial)
    if isinstance(given["concentration"], float | int):
        given["concentration"] = Quantity(given["concentration"])
    for key in {"bins", "channels"} & set(given):
        given[key] = kept_edges([float(edge) for edge in given[key]])
    given["processes"] = [
        {**each, "size": [rebuild_mode(mode) for mode in each["size"]]} if "size" in each else each
        for each in given.get("processes", ())
    ]
    return build_model(given)


def changed_model(model: Model, **changes: Any) -> Model:
    """What `Problem.replace` does."""
    arguments = _with_bins_as_formulas(model) if {"observe", "bins"} & set(changes) else dict(model.arguments)
    if "initial" in changes:
        arguments["particles"] = None
    if "kernel" in changes:
        kept = model.names_beside_kernel | set(physics.KNOWN if model.shape else ())
        arguments |= {"params": {name: each for name, each in arguments["params"].items() if name in kept}, "wrt": None}
    new = mapping("params", changes.pop("params", None))
    for name in set(new) & set(arguments["params"]):
        stated = arguments["params"][name].dimension
        if stated and name not in physics.KNOWN and not has_unit(new[name]):
            new[name] = read_quantity(f"The parameter {name}", new[name], Role(stated))
    spare = frozenset(arguments["params"]) - set(new) - set(checks.listed(changes.get("wrt") or ()))
    return build_model(arguments | changes | {"params": arguments["params"] | new}, spare)


def at_params(model: Model, params: Mapping[str, float], **changes: Any) -> Model:
    """With values that need no check, and the same channels."""
    values = {name: Quantity(value, model.dimensions[name]) for name, value in params.items()}
    channels = kept_edges(model.observables.channels.tolist()) or None
    return changed_model(model, params=values, **{"channels": channels, **changes})


def _with_bins_as_formulas(model: Model) -> dict[str, Any]:
    """On whole sizes a bin is a formula like any other."""
    arguments = dict(model.arguments)
    if model.grid is None:
        edges = [getattr(edge, "value", np.inf) for edge in arguments["bins"]]
        arguments |= {"observe": [*arguments["observe"], *bin_names(edges)], "bins": ()}
    return arguments


def _plain(value: Any) -> Any:
    if isinstance(value, Law | Table):
        return describe_mode(value)
    if isinstance(value, Mapping):
        return {key: _plain(each) for key, each in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(each) for each in value]
    return value.tolist() if isinstance(value, np.ndarray) else value.value if isinstance(value, Quantity) else value
