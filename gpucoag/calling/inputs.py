"""What a function takes, and the model at other values of that."""

from collections import Counter
from typing import Any

from gpucoag import checks
from gpucoag.arrays import Floats
from gpucoag.errors import InputError, collected_warnings
from gpucoag.formula.entries import entry_names
from gpucoag.model.model import Model, without_param_errors
from gpucoag.model.table_ranges import require_times_in_tables
from gpucoag.posing.builder import first_particles
from gpucoag.posing.copies import at_params


def with_inputs(model: Model, names: Any) -> Model:
    """Returns the model with the inputs as its `wrt`, in the user's order. None stands for the model's own."""
    model = without_param_errors(model)  # a run would differentiate by those parameters too
    if names is not None:
        listed = checks.listed(names)
        if tuple(listed) != model.wrt:
            with collected_warnings():  # they were given when it was posed
                model = at_params(model, {}, wrt=listed)
        _require_distinct(model, listed)
    if not model.wrt:
        raise InputError("A function needs at least one input. Name some of the problem's parameters as its inputs.")
    return model


def _require_distinct(model: Model, names: list[str]) -> None:
    """`wrt` drops a repeated name, which would shift the user's later values to other inputs."""
    entries = []
    for name in names:
        value = model.spec.params.get(name)
        entries += entry_names(name, len(value)) if isinstance(value, list) else [name]
    for name, count in Counter(entries).items():
        if count > 1:
            raise InputError(f"{name} is among the inputs more than once. Name each input once.")


def model_at(model: Model, values: Floats) -> Model:
    """Returns the model at these values of its `wrt`, on the same channels. It refuses what posing would refuse."""
    params = {
        name: checks.finite(f"The parameter {name}", value)
        for name, value in zip(model.wrt, values.tolist(), strict=True)
    }
    moved = model.with_params(params)
    if _must_be_posed_again(moved):
        return at_params(model, params)
    if moved.gas:
        moved.gas.require_positive(moved.params, moved.times[-1])
    require_times_in_tables(moved)
    return moved


def _must_be_posed_again(model: Model) -> bool:
    """Says whether a curve has a value that posing refuses, or the grid has to follow particles of one size."""
    for curve in model.curves.values():
        if any(model.params[name] <= 0 for name in curve.parameters):
            return True
    first = first_particles(model.start.mixture, model.rates.typed_processes)
    if first.names.isdisjoint(model.wrt):
        return False
    return first.grid_anchor(model.params) != model.grid_anchor
