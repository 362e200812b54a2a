"""Models made from other models, with changes."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from gpucoag import checks
from gpucoag.model import physics
from gpucoag.model.model import Model
from gpucoag.model.spec import ProblemSpec
from gpucoag.posing.arguments import Arguments, as_mapping
from gpucoag.posing.builder import build_model
from gpucoag.posing.observable_reader import kept_edges
from gpucoag.units.quantity import Quantity, Role, has_unit, read_quantity


def changed_model(model: Model, **changes: Any) -> Model:
    """What `Problem.replace` does."""
    spec = with_bins_as_formulas(model) if {"observe", "bins"} & set(changes) else model.spec
    arguments, params = dict(vars(spec)), dict(spec.params)
    if "initial" in changes:
        arguments["particles"] = None
    if "kernel" in changes:
        kept = model.names_beside_kernel | set(physics.KNOWN if model.space.is_physical else ())
        arguments, params = arguments | {"wrt": None}, {name: params[name] for name in params if name in kept}
    new = as_mapping("params", changes.pop("params", None))
    for name in set(new) & set(params):
        stated = params[name].dimension
        if stated and name not in physics.KNOWN and not has_unit(new[name]):
            new[name] = read_quantity(f"The parameter {name}", new[name], Role(stated))
    spare = frozenset(params) - set(new) - set(checks.listed(changes.get("wrt") or ()))
    changed = build_model(Arguments.of(arguments | changes | {"params": params | new}), spare)
    given = changed.given & {*changes, *model.given}
    return replace(
        changed, typed_units={**model.typed_units, **changed.typed_units}, given=given, fit_keys=model.fit_keys
    )


def at_params(model: Model, params: Mapping[str, float], **changes: Any) -> Model:
    """The model at values that need no check, with the same channels."""
    values = {name: Quantity(value, model.dimensions[name]) for name, value in params.items()}
    channels = kept_edges(model.observables.channels.tolist()) or None
    return changed_model(model, params=values, **{"channels": channels, **changes})


def with_bins_as_formulas(model: Model) -> ProblemSpec:
    """On whole sizes a bin is a formula like any other."""
    spec = model.spec
    formulas, edges = model.space.split_bins(
        [edge.value if isinstance(edge, Quantity) else np.inf for edge in spec.bins]
    )
    return replace(spec, observe=[*spec.observe, *formulas], bins=kept_edges(edges))
