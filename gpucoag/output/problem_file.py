"""A model as the text of a problem file that needs no other file."""

import json
from collections.abc import Mapping
from typing import Any

import numpy as np

from gpucoag.formula.entries import without_index
from gpucoag.formula.function_table import Tables
from gpucoag.formula.lookup import Lookup
from gpucoag.formula.python_function import PythonFunction
from gpucoag.model.model import Model
from gpucoag.model.process_specs import ProcessSpec, as_table
from gpucoag.model.spec import ProblemSpec, is_in_use
from gpucoag.posing.tabulation import tabulate_for_problem_file
from gpucoag.sizes.modes import SIZE_KEYS, SizeLaw, Table
from gpucoag.units.dimension import PURE
from gpucoag.units.quantity import Quantity


def problem_text(model: Model, comment: str = "", fit_keys: Mapping[str, Any] | None = None) -> str:
    """Returns the problem as TOML, with the comment's lines at its top and any keys for a fit at its end."""
    import tomli_w

    keys = _with_values_in_curves(model.spec) | {"param_errors": None, "param_correlations": None}
    arguments = {key: _as_toml(value) for key, value in keys.items() if is_in_use(key, value)}
    if model.space.is_physical and isinstance(arguments.get("concentration"), float):
        arguments["concentration"] = f"{arguments['concentration']!r} m-3"
    arguments |= _as_toml(dict(fit_keys or {}))
    if model.functions:
        arguments = _with_tables(arguments, tabulate_for_problem_file(model))
        arguments["kernel"] = arguments.pop("kernel")  # its table may be very long, so it goes last
    heading = "".join(f"# {line}\n" for line in comment.splitlines())
    return heading + tomli_w.dumps(arguments) + _errors_text(model) + _correlations_text(model.spec)


def _errors_text(model: Model) -> str:
    """Returns the table of errors with one line for each, where the library would write a table for each."""
    if not model.spec.param_errors:
        return ""
    dimensions = {without_index(name): of_entry for name, of_entry in model.dimensions.items()} | dict(model.dimensions)
    lines = ["", "[param_errors]"]
    for name, error in model.spec.param_errors.items():
        dimension = dimensions[name] or PURE
        described = error.describe("" if dimension == PURE else dimension.unit)
        if isinstance(described, dict):
            text = "{ " + ", ".join(f"{key} = {_literal(value)}" for key, value in described.items()) + " }"
        else:
            text = _literal(described)
        lines.append(f"{_literal(name)} = {text}")
    return "\n".join(lines) + "\n"


def _correlations_text(spec: ProblemSpec) -> str:
    """Returns the table of correlations with a line for each row, where the library would take one for each number."""
    if not spec.param_correlations:
        return ""
    lines = ["", "[param_correlations]"]
    for names, correlation in spec.param_correlations.items():
        if isinstance(correlation, list):
            lines += [f"{_literal(names)} = [", *(f"    {_literal(row)}," for row in correlation), "]"]
        else:
            lines.append(f"{_literal(names)} = {_literal(correlation)}")
    return "\n".join(lines) + "\n"


def _literal(value: str | float | list[float]) -> str:
    """TOML spells these as JSON does."""
    return json.dumps(value, ensure_ascii=False)


def _with_values_in_curves(spec: ProblemSpec) -> dict[str, Any]:
    """Returns the problem's keys, with each curve's values beside its nodes and not among the parameters."""
    params = dict(spec.params)
    curves = {head: curve.describe() | {"value": params.pop(curve.name)} for head, curve in spec.curves.items()}
    return vars(spec) | {"params": params, "curves": curves}


def _with_tables(value: Any, tables: Tables) -> Any:
    """Returns the arguments with its table in place of each Python function."""
    if isinstance(value, PythonFunction):
        return value.describe() | tables[value.key].describe()
    if isinstance(value, dict):
        return {key: _with_tables(entry, tables) for key, entry in value.items()}
    if isinstance(value, list):
        return [_with_tables(entry, tables) for entry in value]
    return value


def _as_toml(value: Any) -> Any:
    """Returns a checked argument as the numbers, texts, lists and tables that a problem file would give for it."""
    if isinstance(value, Quantity):
        return _quantity_as_toml(value)
    if isinstance(value, SizeLaw):
        return _size_law_as_toml(value)
    if isinstance(value, Table):
        return _size_table_as_toml(value)
    if isinstance(value, Lookup):
        return value.describe()
    if isinstance(value, ProcessSpec):
        return _as_toml(as_table(value))
    if isinstance(value, dict):
        return {key: _as_toml(entry) for key, entry in value.items() if entry is not None}
    if isinstance(value, list | tuple):
        return [_as_toml(entry) for entry in value]
    if isinstance(value, np.ndarray):
        return value.tolist()
    return value


def _quantity_as_toml(quantity: Quantity) -> str | float:
    if quantity.dimension and quantity.dimension != PURE:
        return f"{quantity.value!r} {quantity.dimension.unit}"
    return quantity.value


def _size_law_as_toml(law: SizeLaw) -> dict[str, Any]:
    entries: dict[str, Any] = {"law": law.kind}
    for key, value in law.values.items():
        is_volume = law.by_volume and key in SIZE_KEYS and not isinstance(value, str)
        entries[key] = f"{value!r} m3" if is_volume else value
    return entries | dict(law.fractions) | dict(law.properties)


def _size_table_as_toml(table: Table) -> Any:
    sizes_key = "volumes" if table.by_volume else "sizes"
    counts_key = "concentrations" if table.is_concentration else "counts"
    entries: dict[str, Any] = {sizes_key: table.sizes, f"upper_{sizes_key}": table.highs, counts_key: table.counts}
    if table.is_aerodynamic:
        entries["diameter_kind"] = "aerodynamic"
    return _as_toml(entries | dict(table.fractions) | dict(table.properties))
