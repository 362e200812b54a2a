"""Models that are posed again from other models, with changes.

To change only the parameters or the grid, `Model.with_params` and `Model.with_grid` are far cheaper.
"""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from gpucoag import checks
from gpucoag.model import physics
from gpucoag.model.model import Model
from gpucoag.model.spec import ProblemSpec, edge_values
from gpucoag.posing.arguments import Arguments, as_mapping
from gpucoag.posing.builder import build_model
from gpucoag.posing.observable_reader import kept_edges
from gpucoag.units.quantity import Quantity, Role, has_unit, read_quantity


def changed_model(model: Model, **changes: Any) -> Model:
    """Poses the model again with some arguments changed, as `Problem.replace` does."""
    spec = model.spec
    if "observe" in changes or "bins" in changes:
        spec = with_bins_as_formulas(model)
    keywords = dict(vars(spec))
    old_params = dict(spec.params)
    if "initial" in changes:
        keywords["particles"] = None
    if "kernel" in changes:
        keywords["wrt"] = None
        old_params = _params_beside_kernel(model)
    new_params = _with_old_dimensions(as_mapping("params", changes.get("params")), old_params)
    keywords |= changes
    keywords["params"] = old_params | new_params
    requested = {*new_params, *checks.listed(changes.get("wrt") or ())}
    changed = build_model(Arguments.of(keywords), spare=frozenset(old_params) - requested)
    return replace(
        changed,
        typed_units={**model.typed_units, **changed.typed_units},
        given=changed.given & {*changes, *model.given},
        fit_keys=model.fit_keys,
    )


def _params_beside_kernel(model: Model) -> dict[str, Quantity]:
    """Returns the parameters that outlast a change of the kernel."""
    names = set(model.names_beside_kernel)
    if model.space.is_physical:
        names.update(physics.KNOWN)
    return {name: value for name, value in model.spec.params.items() if name in names}


def _with_old_dimensions(new_params: Mapping[str, Any], old_params: Mapping[str, Quantity]) -> dict[str, Any]:
    """Gives a bare number the dimension of the value that it replaces. A physical constant has one in any case."""
    params = dict(new_params)
    for name, value in new_params.items():
        dimension = old_params[name].dimension if name in old_params else None
        if dimension and name not in physics.KNOWN and not has_unit(value):
            params[name] = read_quantity(f"The parameter {name}", value, Role(dimension))
    return params


def at_params(model: Model, params: Mapping[str, float], **changes: Any) -> Model:
    """Poses the model again at these values in SI units, and keeps its channels."""
    quantities = {name: Quantity(value, model.dimensions[name]) for name, value in params.items()}
    changes.setdefault("channels", kept_edges(model.observables.channels.tolist()) or None)
    return changed_model(model, params=quantities, **changes)


def with_bins_as_formulas(model: Model) -> ProblemSpec:
    """Returns the model's arguments with the bins among the observables, where sizes are whole."""
    spec = model.spec
    formulas, edges = model.space.split_bins(edge_values(spec.bins))
    return replace(spec, observe=[*spec.observe, *formulas], bins=kept_edges(edges))
