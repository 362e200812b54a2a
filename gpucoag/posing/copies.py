"""Models that are posed again from other models, with changes.

To change only the parameters or the grid, `Model.with_params` and `Model.with_grid` are far cheaper.
"""

from collections.abc import Collection, Mapping
from dataclasses import replace
from typing import Any

from gpucoag import checks
from gpucoag.formula.entries import without_index
from gpucoag.model import physics
from gpucoag.model.model import Model
from gpucoag.model.spec import ParameterValue, ProblemSpec, edge_values
from gpucoag.posing.arguments import Arguments, as_mapping
from gpucoag.posing.array_params import by_entry, with_arrays_as_lists
from gpucoag.posing.builder import build_model
from gpucoag.posing.channel_reader import kept_edges
from gpucoag.posing.curve_reader import curve_names, has_value
from gpucoag.posing.function_reader import is_function
from gpucoag.posing.name_clashes import name_clashes
from gpucoag.posing.param_error_reader import with_changed_errors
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
    # A function that replaces another, or its saved table, takes over the parameters.
    if "kernel" in changes and not (is_function(changes["kernel"]) and is_function(spec.kernel)):
        keywords["wrt"] = None
        old_params = _params_beside_kernel(model)
    new_params = as_mapping("params", changes.get("params"))
    renewed: set[str] = set()
    if "curves" in changes:
        renewed = _renewed_curves(spec, as_mapping("curves", changes["curves"]))
        old_params = {name: value for name, value in old_params.items() if name not in renewed}
        keywords["wrt"] = keywords["wrt"] and _wrt_with_whole_curves(spec, renewed)
    keywords |= changes
    keywords |= with_changed_errors(vars(spec), changes)
    of_renewed = {name: value for name, value in new_params.items() if without_index(name) in renewed}
    of_others = {name: value for name, value in new_params.items() if name not in of_renewed}
    keywords["params"] = _merged_params(old_params, of_others) | of_renewed
    requested = {without_index(name) for name in [*new_params, *checks.listed(changes.get("wrt") or ())]}
    requested.update(curve_names(as_mapping("curves", changes.get("curves"))))
    requested.update(map(without_index, as_mapping("param_errors", changes.get("param_errors"))))
    spare = frozenset({*spec.params, *renewed}) - requested
    changed = build_model(Arguments.of(keywords), spare=spare, is_established=bool(name_clashes(model)))
    return replace(
        changed,
        typed_units={**model.typed_units, **changed.typed_units},
        given=changed.given & {*changes, *model.given},
        fit_keys=model.fit_keys,
    )


def _renewed_curves(spec: ProblemSpec, curves: Mapping[str, Any]) -> set[str]:
    """Returns the names of the curves, old or new, that keep no old values once these replace the model's."""
    without_values = [head for head, settings in curves.items() if not has_value(settings)]
    return set(curve_names([*spec.curves, *curves])) - set(curve_names(without_values))


def _wrt_with_whole_curves(spec: ProblemSpec, renewed: Collection[str]) -> list[str]:
    """Returns `wrt` with a curve's name for all its nodes, since their number may change."""
    wrt = set(spec.wrt)
    whole = {curve.name for curve in spec.curves.values() if curve.name in renewed and wrt >= set(curve.parameters)}
    return list(dict.fromkeys(without_index(name) if without_index(name) in whole else name for name in spec.wrt))


def _params_beside_kernel(model: Model) -> dict[str, ParameterValue]:
    """Returns the parameters that outlast a change of the kernel."""
    names = {without_index(name) for name in model.names_beside_kernel}
    names.update(curve.name for curve in model.spec.curves.values())  # as a table does, for the new kernel to use
    if model.space.is_physical:
        names.update(physics.KNOWN)
    return {name: value for name, value in model.spec.params.items() if name in names}


def _merged_params(old_params: Mapping[str, ParameterValue], new_params: Mapping[str, Any]) -> dict[str, Any]:
    """Returns all the parameters, with arrays as lists. A new bare number has the dimension of the old value."""
    old_quantities = by_entry(old_params)
    params = with_arrays_as_lists({**old_params, **new_params})
    for name in {without_index(name) for name in new_params} & set(old_params):
        value = params[name]
        if isinstance(value, list):
            params[name] = [
                _like_old_value(entry, item, old_quantities.get(entry) or old_quantities.get(name))
                for entry, item in by_entry({name: value}).items()
            ]
        else:
            params[name] = _like_old_value(name, value, old_quantities.get(name))
    return params


def _like_old_value(name: str, value: Any, old: Quantity | None) -> Any:
    """A physical constant is left to the builder, which knows its dimension and also what is plausible."""
    if old is None or old.dimension is None or name in physics.KNOWN or has_unit(value):
        return value
    return read_quantity(f"The parameter {name}", value, Role(old.dimension))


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
